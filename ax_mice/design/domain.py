"""Where runs may go: axes, linear constraints, and perhaps a finite pool."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ax_mice.acquisition.base import sobol
from ax_mice.design.axis import Axis
from ax_mice.design.polytope import Polytope
from ax_mice.emulator import SAME_POINT
from ax_mice.errors import InputError, check_limit

LISTED = 50_000  # a discrete space of at most this many points is listed, as a pool


@lru_cache(maxsize=16)
def _sobol_digits(count: int, dim: int) -> np.ndarray:
    return (sobol(count, dim).numpy() * 2**30).astype(np.int64)


def _sobol(count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """A fresh Sobol set by a random digital shift, which is far cheaper than a new scramble."""
    return ((_sobol_digits(count, dim) ^ rng.integers(2**30, size=dim)) + 0.5) / 2**30


class Constraint(NamedTuple):
    """weights · point ≤ bound, or = bound."""

    weights: np.ndarray
    bound: float
    equality: bool = False


class Condition(NamedTuple):
    """Axis `child` exists only while axis `parent` exists and has one of `values`."""

    child: int
    parent: int
    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Domain:
    """A *point* is a row of axis values. Its *features* are what the emulator sees, in [0, 1]."""

    axes: tuple[Axis, ...]
    constraints: tuple[Constraint, ...] = ()
    pool: np.ndarray | None = None
    conditions: tuple[Condition, ...] = ()  # parents before their children
    fixed: Mapping[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_limit("inputs", self.width)

    @classmethod
    def box(cls, bounds: ArrayLike, pool: np.ndarray | None = None) -> "Domain":
        """Real inputs between `2 x d` bounds."""
        return cls(tuple(Axis(low, high) for low, high in np.array(bounds, float).T), pool=pool)

    @property
    def width(self) -> int:
        return sum(axis.width for axis in self.axes)

    def fixing(self, fixed: Mapping[int, float]) -> "Domain":
        """The part of the domain in which some axes have given values."""
        return replace(self, fixed={**self.fixed, **fixed}) if fixed else self

    def encode(self, points: np.ndarray) -> np.ndarray:
        return np.hstack([axis.encode(x) for axis, x in zip(self.axes, points.T, strict=True)])

    def decode(self, features: np.ndarray) -> np.ndarray:
        pieces = np.split(features, np.cumsum([axis.width for axis in self.axes])[:-1], axis=1)
        return self.settle(np.column_stack(list(map(Axis.decode, self.axes, pieces))))

    def draw(self, quantiles: np.ndarray) -> np.ndarray:
        """The points at `N x axes` quantiles, which may break the constraints."""
        return self.settle(np.column_stack(list(map(Axis.draw, self.axes, quantiles.T))))

    def quantiles(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack(list(map(Axis.quantile, self.axes, points.T)))

    def exists(self, points: np.ndarray) -> np.ndarray:
        """Which axes exist at each point: all, unless there are conditions."""
        exists = np.ones(points.shape, bool)
        for child, parent, values in self.conditions:
            exists[:, child] = exists[:, parent] & np.isin(points[:, parent], values)
        return exists

    def settle(self, points: np.ndarray) -> np.ndarray:
        """With the fixed values, and with one standard value wherever an axis does not exist."""
        points = points.copy()
        points[:, list(self.fixed)] = list(self.fixed.values())
        if not self.conditions:
            return points
        return np.where(self.exists(points), points, [a.draw(np.array(0.5)) for a in self.axes])

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Which points meet the constraints, to within rounding, and the fixed values."""
        allowed = (points[:, list(self.fixed)] == list(self.fixed.values())).all(1)
        for weights, bound, equality in self.constraints:
            excess = points @ weights - bound
            slack = np.minimum(1e-11 * (abs(points) @ abs(weights) + abs(bound)), 5e-9)
            allowed &= (abs(excess) if equality else excess) <= slack
        return allowed

    @cached_property
    def listed(self) -> np.ndarray | None:
        """Every allowed point, once each, if the domain is a pool or small and discrete."""
        if self.pool is not None:
            points = self.pool
        elif prod(1 if j in self.fixed else a.size for j, a in enumerate(self.axes)) <= LISTED:
            values = [
                np.array([self.fixed[j]]) if j in self.fixed else axis.all_values()
                for j, axis in enumerate(self.axes)
            ]
            points = self.settle(np.stack(np.meshgrid(*values), -1).reshape(-1, len(values)))
        else:
            return None
        points = points[self.allows(points)]
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    @cached_property
    def tree(self) -> KDTree:
        """Of the listed points' features."""
        assert self.listed is not None
        return KDTree(self.encode(self.listed), balanced_tree=False)

    def unused(self, taken: np.ndarray) -> np.ndarray:
        """Which of the listed points are not among `taken`."""
        unused = np.ones(self.tree.n + 1, bool)
        unused[self.tree.query(self.encode(taken), distance_upper_bound=SAME_POINT)[1]] = False
        return unused[:-1]

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """About `count` allowed points, spread evenly."""
        if self.listed is not None:
            return self.listed[rng.choice(len(self.listed), min(count, len(self.listed)), False)]
        found = []
        for _ in range(20):
            points = self.draw(_sobol(count, len(self.axes), rng))
            if self.constraints and self.allows(points).mean() < 0.3:
                points[:, self.tied] = self._polytope.sample(count, rng)
                points = self._snap(points)
            found.append(points[self.allows(points)])
            if sum(map(len, found)) >= count:
                break
        if not sum(map(len, found)):
            raise InputError(
                "No point that meets the constraints was found among the parameters' discrete "
                "values. Loosen a constraint, or list the allowed rows as a pool."
            )
        return np.vstack(found)[:count]

    def moved(self, points: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """Each point moved to its new `quantiles`, or as near as is allowed."""
        goals = self.draw(quantiles.clip(0, 1))
        if self.constraints:
            reached = self._polytope.towards(points[:, self.tied], goals[:, self.tied])
            goals[:, self.tied] = reached
            goals = self._snap(goals)
        return np.where(self.allows(goals)[:, None], goals, points)

    def _snap(self, points: np.ndarray) -> np.ndarray:
        return self.settle(np.column_stack(list(map(Axis.snap, self.axes, points.T))))

    @cached_property
    def tied(self) -> list[int]:
        """The axes that some constraint names."""
        return np.flatnonzero(np.any([c.weights for c in self.constraints], axis=0)).tolist()

    @cached_property
    def _polytope(self) -> Polytope:
        pins = [
            Constraint(np.eye(len(self.axes))[j], self.fixed[j], True)
            for j in self.tied
            if j in self.fixed
        ]
        low, high = np.array([(self.axes[j].low, self.axes[j].high) for j in self.tied]).T
        inequalities = self._matrix([c for c in self.constraints if not c.equality])
        equalities = self._matrix([c for c in self.constraints if c.equality] + pins)
        return Polytope(low, high, *inequalities, *equalities)

    def _matrix(self, constraints: Sequence[Constraint]) -> tuple[np.ndarray, np.ndarray]:
        weights = np.array([c.weights[self.tied] for c in constraints])
        return weights.reshape(-1, len(self.tied)), np.array([c.bound for c in constraints])
