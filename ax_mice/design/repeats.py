"""When a noisy simulator is run again where it has been, and not at a new point."""

from math import log

import numpy as np
from scipy.spatial.distance import cdist

from ax_mice.design.candidates import APART
from ax_mice.design.domain import Domain
from ax_mice.design.region import distinct
from ax_mice.emulator.fitting.repeats import Repeats, first_at_same_point

# A repeat may bring this fraction less than the best new point, at `POINTS_PER_INPUT`, and in
# proportion at other sizes. It shows the noise by itself, and adds nothing to the cost of a fit.
CONCESSION, POINTS_PER_INPUT, MAX_CONCESSION = 0.02, 25, 0.5
MAX_COPIES = 5  # if so many repeats all give what they gave before, the simulator's seed is fixed


def copies(features: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Which runs are repeats, if every repeat has given the same outputs as before; else none."""
    first = first_at_same_point(features)
    is_repeat = first != np.arange(len(first))
    return is_repeat & ~(
        is_repeat.any() and Repeats.of(first, np.nan_to_num(Y), None).differs.any()
    )


def repeatable(domain: Domain, points: np.ndarray, Y: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Those of the finished runs' `points` at which another run is allowed, and may tell more.

    A point that has failed more often than it has worked is given up.
    """
    if not len(points) or (is_copy := copies(domain.encode(points), Y)).sum() >= MAX_COPIES:
        return points[:0]
    worked, points = points, distinct(points)
    if len(failed):
        points = points[_runs_at(domain, points, failed) <= _runs_at(domain, points, worked)]
    snapped = np.column_stack([axis.snap(x) for axis, x in zip(domain.axes, points.T, strict=True)])
    points = points[(snapped == points).all(1) & domain.allows(points)]
    if domain.listed is not None and len(points):
        points = points[domain.tree.query(domain.encode(points))[0] < APART]
    return points[_runs_at(domain, points, worked[is_copy]) == 0]


def least_repeated(domain: Domain, points: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The one of `points` that is among `taken` least often."""
    return points[_runs_at(domain, points, taken).argmin()]


def _runs_at(domain: Domain, points: np.ndarray, runs: np.ndarray) -> np.ndarray:
    return (cdist(domain.encode(points), domain.encode(runs)) < APART).sum(1)


def is_as_good(repeat: float, new: float, is_logarithm: bool, points: int, dim: int) -> bool:
    """Whether the best repeat's score is near enough to the best new point's."""
    kept = 1 - min(CONCESSION * points / (POINTS_PER_INPUT * dim), MAX_CONCESSION)
    return repeat >= (new + log(kept) if is_logarithm else new * kept)
