"""The points that a criterion chooses among, and the polish of the best."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from torch import Tensor

from ax_mice.design.domain import Domain
from ax_mice.design.region import distinct

APART = 1e-6  # on the unit cube: a candidate closer than this to a run would repeat it
FIRST_STEP = 0.03  # of a climb, on the unit cube
LOG_STRETCH = 0.1, 1.6  # slight ones put a candidate on a face, and fivefold ones in a corner
NEIGHBOURS = 64  # in one round of polish: cheap beside a thousand candidates
MOVED = 0.6  # the fraction of its axes on which a neighbour moves, so that it can stay on a face


def gaps(domain: Domain, points: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Each point's distance to the nearest of `taken`, in features."""
    if not len(taken) or not len(points):
        return np.full(len(points), np.inf)
    return cdist(domain.encode(points), domain.encode(taken)).min(1)


def as_planned(domain: Domain, taken: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Each run as the `planned` point that it was rounded from, lest the rounding decide a tie."""
    distances = cdist(domain.encode(taken), domain.encode(planned))
    return np.where(distances.min(1)[:, None] < APART, planned[distances.argmin(1)], taken)


def draw_candidates(
    domain: Domain, count: int, taken: np.ndarray, rng: np.random.Generator, faces: bool = False
) -> np.ndarray:
    """At most `count` allowed points away from `taken`; none only if the domain is used up.

    With `faces`, half are pushed outwards, so that they land on faces, edges and corners.
    """
    if domain.listed is not None:
        unused = np.flatnonzero(domain.unused(taken))
        return domain.listed[rng.choice(unused, min(count, len(unused)), replace=False)]
    points = domain.sample(count + count // 50 + 1, rng)
    if faces:
        half = len(points) // 2
        quantiles = domain.quantiles(points[:half])
        centre, stretch = quantiles.mean(0), np.exp(rng.uniform(*LOG_STRETCH, (half, 1)))
        points[:half] = domain.moved(points[:half], centre + (quantiles - centre) * stretch)
    points = distinct(points)
    distance = gaps(domain, points, taken)
    farthest = np.sort(np.argsort(-distance, kind="stable")[:count])
    return points[farthest[distance[farthest] > APART]]


def neighbours(
    domain: Domain, points: np.ndarray, radius: float, taken: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Some allowed points around `points`, about `radius` away on each axis that they move."""
    each = NEIGHBOURS // len(points)
    if domain.listed is not None:
        rows = np.unique(domain.tree.query(domain.encode(points), min(each, domain.tree.n))[1])
        return domain.listed[rows[domain.unused(taken)[rows]]]
    starts = np.repeat(points, each, axis=0)
    moves = rng.normal(0, radius, starts.shape) * (rng.random(starts.shape) < MOVED)
    near = domain.moved(starts, domain.quantiles(starts) + moves)
    return near[gaps(domain, near, taken) > APART]


def climb(domain: Domain, points: np.ndarray, score: Callable[[Tensor], Tensor]) -> np.ndarray:
    """Allowed points uphill of `points` by the gradient of `score` (`N x features` to `N`)."""
    start = domain.encode(points)
    free = np.repeat(
        [axis.width == 1 and j not in domain.fixed for j, axis in enumerate(domain.axes)],
        [axis.width for axis in domain.axes],
    )

    first: list[float] = []

    def descent(flat: np.ndarray) -> tuple[float, np.ndarray]:
        """Scaled by the first slope, because within bounds the first step is the slope itself."""
        with torch.enable_grad():
            features = torch.tensor(flat.reshape(start.shape), requires_grad=True)
            total = -score(features).sum()
            (gradient,) = torch.autograd.grad(total, features)
        slope = (gradient.nan_to_num(0.0, 0.0, 0.0).numpy() * free).ravel()
        if not first:
            first.extend([total.item(), float(abs(slope).max()) / FIRST_STEP or 1.0])
        return (total.item() - first[0]) / first[1], slope / first[1]

    bounds, limits = [(0.0, 1.0)] * start.size, {"maxfun": 15, "ftol": 2e-6}
    found = minimize(descent, start.ravel(), jac=True, bounds=bounds, options=limits)
    return domain.moved(points, domain.quantiles(domain.decode(found.x.reshape(start.shape))))
