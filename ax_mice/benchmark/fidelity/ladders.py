"""Simulators with levels. Each of MLASCE's four examples has the largest budget of its paper."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy import pi

from ax_mice.benchmark.fidelity import battery, tsunami
from ax_mice.benchmark.problems import Problem, classics, families
from ax_mice.benchmark.problems.problem import Array, Function, box

__all__ = ["LADDERS", "Ladder"]


@dataclass(frozen=True, eq=False)
class Ladder:
    """Versions of one simulator, coarsest first, each from ``n x d`` points to ``n`` values.

    Attributes:
        name: Its name on the command line and in tables.
        levels: The versions.
        bounds: ``2 x d``.
        costs: Of one run at each level. If there are none they are measured, the top's being 1.
        budget: In the units of the costs.
        smoothness: MLASCE's Matérn ν for each increment.
        slow: Whether test values are few, and kept on disk.
        slow_test_size: How few.
    """

    name: str
    levels: Sequence[Function]
    bounds: Array
    costs: Sequence[float]
    budget: float
    smoothness: float | list[float] = 2.5
    slow: bool = False
    slow_test_size: int = 256

    @cached_property
    def top(self) -> Problem:
        size = self.slow_test_size if self.slow else 2048
        return Problem(self.name, self.levels[-1], self.bounds, test_size=size, slow=self.slow)


def _sums(*increments: Callable[[Array], Array]) -> list[Function]:
    """Levels of one input, each of which adds an increment to the one before."""

    def level(count: int, X: Array) -> Array:
        return np.sum([increment(X[:, 0]) for increment in increments[:count]], axis=0)

    return [partial(level, count + 1) for count in range(len(increments))]


def _peak(x: Array, centre: float, width: float) -> Array:
    s = 5**0.5 * abs(x - centre) / width
    return (1 + s + s * s / 3) * np.exp(-s)


def _mollifier(u: Array) -> Array:
    return np.exp(-1 / np.maximum((pi / 8) ** 2 - u * u, 1e-9))


def _bump(u: Array, power: int) -> Array:
    return 0.3 * np.exp(-8 * u * u) * (1 - abs(u) ** power)


def _ramp(u: Array) -> Array:
    v = u.clip(-1, 1)
    return 0.3 * np.exp(-12 * u * u) * np.where(v <= 0, (v + 1) ** 2 / 2, 1 - (v - 1) ** 2 / 2)


def _coarse_currin(X: Array) -> Array:
    """The mean over the corners of a small square."""
    corners = [X + [a, b] for a in (-0.05, 0.05) for b in (-0.05, 0.05)]
    return np.mean([classics.currin(corner) for corner in corners], axis=0)


def _coarse_borehole(X: Array) -> Array:
    """With 5 for 2π, and 1.5 for 1."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = X.T
    spread = np.log(reach / radius)
    resistance = 1.5 + 2 * length * upper / (spread * radius**2 * conductivity) + upper / lower
    return 5 * upper * (upper_head - lower_head) / (spread * resistance)


def _waves(spacing: float, X: Array) -> Array:
    return np.array([tsunami.wave_height(energy, x, y, spacing) for energy, x, y in X])


def _energies(model: str, X: Array) -> Array:
    return np.array([battery.energy(model, **dict(zip(battery.BOUNDS, x, strict=True))) for x in X])


_LINE = box([(0, pi)])
_ONE = _sums(
    np.sin,
    lambda x: _peak(x, pi / 3, 0.4),
    lambda x: (_peak(x, 3 * pi / 4, 0.2) - _peak(x, pi / 4, 0.2)) / 2,
)
_TWO = _sums(
    np.sin,
    lambda x: _mollifier(x - pi / 6) + _mollifier(x - 5 * pi / 6),
    lambda x: -_bump(x - pi / 4, 5) - _bump(x - 3 * pi / 4, 5),
    lambda x: _bump(x - pi / 3, 3) + _bump(x - 2 * pi / 3, 3),
    lambda x: _ramp(x - pi / 8) - _ramp(x - pi / 2) + _ramp(x - 7 * pi / 8),
)
_FOUR = [
    *_sums(np.cos, lambda x: 0.5 * np.cos(2 * x) + 0.3 * np.sin(3 * x)),
    _sums(np.cos, lambda x: 0.3 * (np.cos(4 * x) + np.sin(4 * x)))[-1],
]
_STRANGER = families.process_draw("stranger", [0.5, 0.5, 0.5], 2.5, seed=14)

LADDERS = (
    Ladder("example_1", _ONE, _LINE, (4, 16, 64), 500),
    Ladder("example_2", _TWO, _LINE, (0.5, 2, 8, 32, 128), 1450, [3.5, 2.5, 2.5, 1.5, 1.5]),
    Ladder(
        "tsunami",
        [partial(_waves, spacing) for spacing in (4.0, 3.0, 2.0)],
        box(list(tsunami.BOUNDS.values())),
        (4, 8, 20),
        280,
        slow=True,
    ),
    Ladder("example_4", _FOUR, _LINE, (1, 2, 4), 83),
    Ladder("currin", [_coarse_currin, classics.currin], classics.currin.bounds, (1, 10), 150),
    Ladder(
        "borehole", [_coarse_borehole, classics.borehole], classics.borehole.bounds, (1, 10), 200
    ),
    Ladder(
        "battery",
        [partial(_energies, model) for model in battery.MODELS],
        box(list(battery.BOUNDS.values())),
        (),
        16,
        slow=True,
    ),
    Ladder("unrelated", [_STRANGER, classics.hartmann], classics.hartmann.bounds, (1, 10), 300),
)
