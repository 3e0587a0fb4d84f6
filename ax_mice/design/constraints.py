"""Constraints on a domain's points: linear ones, and any others."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ax_mice.design.axis import Axis

TYPED_ROUNDING = 1e-3  # of a constraint's range: what any table's few digits may miss it by
MAX_ROUNDING = 0.02  # of that range: the most, however few decimals the table has
DECIMALS = (2, 3, 4)  # a row with fewer is taken to have two
NEWTON_STEPS = 30


class Constraint(NamedTuple):
    """weights · point ≤ bound, or = bound."""

    weights: np.ndarray
    bound: float
    equality: bool = False

    @property
    def axes(self) -> list[int]:
        return np.flatnonzero(self.weights).tolist()

    def excess(self, points: np.ndarray) -> np.ndarray:
        return points @ self.weights - self.bound

    def reach(self, axes: Sequence[Axis]) -> float:
        """The range of the excess within the bounds."""
        return float(abs(self.weights) @ [axis.high - axis.low for axis in axes])

    def is_met(self, points: np.ndarray) -> np.ndarray:
        """To within floating-point rounding, and within Ax's own tolerance."""
        slack = np.minimum(1e-11 * (abs(points) @ abs(self.weights) + abs(self.bound)), 5e-9)
        return (abs(self.excess(points)) if self.equality else self.excess(points)) <= slack


class Relation(NamedTuple):
    """excess(point) ≤ 0, or < 0, or = 0. Where the excess is NaN, it is not met.

    `size` is the usual size of the excess within the bounds.
    """

    excess: Callable[[np.ndarray], np.ndarray]
    axes: list[int]
    size: float
    equality: bool = False
    strict: bool = False

    def reach(self, axes: Sequence[Axis]) -> float:
        return 4 * self.size  # a uniform number is a quarter of its range from the middle

    def is_met(self, points: np.ndarray) -> np.ndarray:
        excess = self.excess(points)
        if self.equality:
            return abs(excess) <= 1e-10 * self.size
        return excess < 0 if self.strict else excess <= 1e-15 * self.size


def is_nearly_met(
    rule: Constraint | Relation, axes: Sequence[Axis], points: np.ndarray
) -> np.ndarray:
    """Whether rows of a table would meet it, but for the few decimals that they are written to."""
    named, excess = points[:, rule.axes], rule.excess(points)
    half = np.zeros(len(points))
    for decimals in reversed(DECIMALS):
        half[np.isclose(named, named.round(decimals), 1e-13, 0).all(1)] = 0.5 * 10.0**-decimals
    steps = [half[:, None] * (np.arange(len(axes)) == j) for j in rule.axes if axes[j].digits != 0]
    rounding = sum(np.nan_to_num(abs(rule.excess(points + step) - excess)) for step in steps)
    slack = np.clip(rounding, *rule.reach(axes) * np.array([TYPED_ROUNDING, MAX_ROUNDING]))
    return (abs(excess) if rule.equality else excess) <= slack


def projected(
    points: np.ndarray,
    equalities: Sequence[Constraint | Relation],
    axes: Sequence[Axis],
    free: list[int],
) -> np.ndarray:
    """Points moved along the `free` axes onto the equalities, by Gauss–Newton steps of least
    length. Some will not arrive, such as those that a bound holds back."""
    points, moving = points.copy(), np.arange(len(points))
    reaches = np.array([rule.reach(axes) for rule in equalities])

    def at(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = points[moving]
        moved[:, free] = np.column_stack(
            [axes[j].draw(u) for j, u in zip(free, quantiles.T, strict=True)]
        )
        return moved, np.column_stack([rule.excess(moved) for rule in equalities]) / reaches

    quantiles = np.column_stack([axes[j].quantile(points[:, j]) for j in free])
    for _ in range(NEWTON_STEPS):
        points[moving], excess = at(quantiles)
        is_inside = ((quantiles >= 0) & (quantiles <= 1)).all(1)
        is_off = (abs(excess).max(1) > 1e-14) & np.isfinite(excess).all(1) & is_inside
        moving, quantiles, excess = moving[is_off], quantiles[is_off], excess[is_off]
        if not len(moving):
            break
        steps = np.where(quantiles < 0.5, 1e-7, -1e-7)
        slopes = [
            (at(quantiles + steps * unit)[1] - excess) / (steps @ unit)[:, None]
            for unit in np.eye(len(free))
        ]
        inverse = np.linalg.pinv(np.nan_to_num(np.stack(slopes, axis=-1), posinf=0, neginf=0), 1e-9)
        change = -(inverse @ excess[..., None])[..., 0]
        quantiles = quantiles + change * (0.25 / abs(change).max(1).clip(0.25))[:, None]
    return points
