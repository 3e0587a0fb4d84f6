"""The starting design, made before anything is known of the simulator."""

import numpy as np
from scipy.spatial.distance import cdist

from ax_mice.design.domain import Domain

# Of the budget: enough for a search to see some structure, with most left to the criterion.
START_FRACTION = 0.25
MAX_RUNS_PER_INPUT = 10  # the usual size of a whole one-shot design; a start needs no more
RUNS_PER_INPUT, MIN_RUNS = 3, 8  # with no budget: a few for each length-scale


def default_initial_runs(dim: int, budget: int | None) -> int:
    """Enough to fit a first model, and a fixed fraction of the budget where that is known."""
    if budget is None:
        return max(RUNS_PER_INPUT * dim, MIN_RUNS)
    fewest = max(dim + 2, 5)  # the parameters of the plain model, and what a search needs
    return min(budget, max(min(round(START_FRACTION * budget), MAX_RUNS_PER_INPUT * dim), fewest))


def maximin_latin_hypercube(count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """`count x dim` centres of cells, one in each slice of each axis, and far from each other.

    Entries of a column are swapped while that lowers Σ distance⁻¹⁶, which the closest pairs rule.
    """
    X = (np.argsort(rng.random((count, dim)), axis=0) + 0.5) / count
    if dim == 1 or count < 3:
        return X
    squares = cdist(X, X, "sqeuclidean")
    np.fill_diagonal(squares, np.inf)
    crowding = _crowding(squares)
    for _ in range(min(30 * count, 1500)):
        i, j = rng.choice(count, p=crowding / crowding.sum()), rng.integers(dim)
        others = rng.choice(count - 1, min(count - 1, 32), replace=False)
        others += others >= i
        change = (X[others, j, None] - X[:, j]) ** 2 - (X[i, j] - X[:, j]) ** 2
        change[:, i] = change[np.arange(len(others)), others] = 0
        gain = crowding[i] + crowding[others] - _crowding(squares[i] + change)
        gain -= _crowding(squares[others] - change)
        if gain[best := gain.argmax()] > 0:
            k = others[best]
            X[[i, k], j] = X[[k, i], j]
            before = squares[[i, k]]
            squares[i] = squares[:, i] = before[0] + change[best]
            squares[k] = squares[:, k] = before[1] - change[best]
            crowding += _crowding(squares[[i, k]].T) - _crowding(before.T)
            crowding[[i, k]] = _crowding(squares[[i, k]])
            crowding = crowding.clip(1e-300)
    return X


def _crowding(squares: np.ndarray) -> np.ndarray:
    return np.square(np.square(np.square(1 / squares))).sum(-1)


def initial_design(
    domain: Domain, count: int, rng: np.random.Generator, jitter: bool = False
) -> np.ndarray:
    """At most `count` points: a Latin hypercube, or cluster centres where that cannot fit.

    Those are the rows of a pool, and the axes that constraints tie together. With `jitter` a point
    lies anywhere in its cell: in one input, the cells' centres are the same for every seed.
    """
    if domain.pool is not None:
        points = domain.sample(min(100 * count, 4096), rng)
        return points[_centres(domain.encode(points), count)]
    quantiles = maximin_latin_hypercube(count, len(domain.axes), rng)
    if jitter:
        quantiles += (rng.random(quantiles.shape) - 0.5) / count
    design = domain.draw(quantiles)
    if domain.is_constrained:
        points = domain.sample(min(100 * count, 4096), rng)
        rows = _centres(domain.quantiles(points)[:, domain.tied], count)
        design[:, domain.tied] = points[np.resize(rng.permutation(rows), count)][:, domain.tied]
    return design


def _centres(features: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows that cover `features` evenly."""
    gaps, chosen = np.full(len(features), np.inf), [0]
    for _ in range(min(count, len(features)) - 1):
        gaps = np.minimum(gaps, cdist(features, features[chosen[-1:]])[:, 0])
        chosen.append(int(gaps.argmax()))
    centres = features[chosen]
    for _ in range(3):  # a few of Lloyd's steps draw the farthest points in from the boundary
        labels = cdist(features, centres).argmin(1)
        centres = np.array([features[labels == k].mean(0) for k in np.unique(labels)])
    return np.unique(cdist(centres, features).argmin(1))
