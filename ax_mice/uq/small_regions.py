"""Find, measure and evenly sample a region that is too small to hit: subset simulation.

Each stage keeps the points of least score, and lets copies of them wander among points that score
no more. The region's share is the product of the shares that were kept (Au and Beck, 2001).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ax_mice.design.domain import Domain

WALKERS, KEPT = 1024, 0.2
MOVES = 16  # of each walker in a stage
SMALLEST = 1e-12  # of the allowed points: no smaller share is sought
STALLED = 0.02  # of the way to the cutoff: a stage that gains less has found the least score
ACCEPTED = 0.3  # of the moves, to which their length is tuned


class Search(NamedTuple):
    """`points` and their `scores` are spread evenly over a `share` of the allowed points."""

    points: np.ndarray
    scores: np.ndarray
    share: float


def narrowed(
    domain: Domain,
    score: Callable[[np.ndarray], np.ndarray],
    start: Search,
    cutoff: float,
    rng: np.random.Generator,
) -> Search:
    """Until all the points score at most `cutoff`, or no smaller region would have such points."""
    (points, scores, share), reached, stride = start, np.inf, 1.0
    while share > SMALLEST and reached > cutoff and np.isfinite(scores).any():
        ranked = np.sort(scores[np.isfinite(scores)])
        level = max(ranked[min(int(KEPT * min(len(scores), WALKERS)), len(ranked) - 1)], cutoff)
        if level > cutoff and reached - level <= STALLED * (level - cutoff) < ranked[0] - cutoff:
            break
        if (is_kept := scores <= level).all() and level > cutoff:
            break
        share, reached = share * float(is_kept.mean()), level
        chosen = np.resize(rng.permutation(np.flatnonzero(is_kept)), WALKERS)
        points, scores = points[chosen], scores[chosen]
        for _ in range(MOVES):
            moved = _moved(domain, points, stride, rng)
            is_open = np.isfinite(moved).all(1) & domain.allows(moved)
            found = np.full(WALKERS, np.inf)
            found[is_open] = score(moved[is_open]) if is_open.any() else []
            is_taken = found <= level
            points[is_taken], scores[is_taken] = moved[is_taken], found[is_taken]
            stride = min(stride * float(np.exp(is_taken.mean() - ACCEPTED)), 1.0)
    return Search(points, scores, share)


def _moved(
    domain: Domain, points: np.ndarray, stride: float, rng: np.random.Generator
) -> np.ndarray:
    """Along the difference of two other walkers, which has the region's shape, and keeps to a
    linear equality. One move in ten goes the whole way, and so may reach another of its parts.
    A move out of the bounds is NaN."""
    quantiles = domain.quantiles(points)
    first, second = (quantiles[rng.permutation(len(points))] for _ in range(2))
    lengths = np.where(
        rng.random((len(points), 1)) < 0.1, 1.0, stride * rng.random((len(points), 1))
    )
    steps = lengths * (first - second)
    for j, axis in enumerate(domain.axes):  # walkers that share a value must be able to leave it
        if axis.size < np.inf:
            jumps = rng.choice([-1, 0, 1], len(points), p=[0.05, 0.9, 0.05])
            steps[:, j] += jumps / axis.size
    is_inside = (abs(quantiles + steps - 0.5) <= 0.5).all(1)
    return np.where(is_inside[:, None], domain.draw((quantiles + steps).clip(0, 1)), np.nan)
