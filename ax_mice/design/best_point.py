"""The allowed point at which a criterion is largest."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction

from ax_mice.acquisition import Criterion
from ax_mice.design.botorch_criteria import SCORED_AT_ONCE, one_shot_optimum
from ax_mice.design.candidates import APART, climb, gaps, neighbours
from ax_mice.design.domain import Domain
from ax_mice.design.failures import Screen

# The radius on the unit cube within which the best candidates are improved, and how many are. The
# first is about the gap between a thousand candidates in three inputs.
COARSE_POLISH, FINE_POLISH = (0.12, 4), (0.04, 2)


class Proposal(NamedTuple):
    point: np.ndarray
    method: str  # "LatinHypercube", "SpaceFilling", or the criterion's class name
    score: float | None = None


def best_point(
    criterion: AcquisitionFunction,
    domain: Domain,
    points: np.ndarray,
    taken: np.ndarray,
    safe: Screen,
    rng: np.random.Generator,
) -> Proposal:
    """The best of `points`, of any that the criterion offers, and of those near the best."""
    polish = getattr(criterion, "polish", "none")
    if (offered := getattr(criterion, "offered", None)) is not None and domain.listed is None:
        more = domain.decode(offered.numpy())
        is_open = domain.allows(more) & (gaps(domain, more, taken) > APART) & safe.passes(more)
        points = np.vstack([points, more[is_open]])
    scores = scores_at(criterion, domain, points)
    for radius, count in (COARSE_POLISH, FINE_POLISH) if polish != "none" else ():
        best = points[np.argsort(-scores, kind="stable")[:count]]
        if polish == "gradient" and radius == FINE_POLISH[0] and domain.listed is None:
            near = climb(domain, best, partial(_scored, criterion))
            near = near[gaps(domain, near, taken) > APART]
        else:
            near = neighbours(domain, best, radius, taken, rng)
        if len(near) and len(near := near[safe.passes(near)]):
            points, scores = (
                np.vstack([points, near]),
                np.append(scores, scores_at(criterion, domain, near)),
            )
    if not np.isfinite(scores.max()) or scores.min() == scores.max():
        return Proposal(points[gaps(domain, points, taken).argmax()], "SpaceFilling")
    return Proposal(points[scores.argmax()], type(criterion).__name__, float(scores.max()))


def one_shot_point(
    criterion: AcquisitionFunction,
    domain: Domain,
    points: np.ndarray,
    taken: np.ndarray,
    safe: Screen,
) -> Proposal:
    """The optimum over the whole cube if it may be run, else the nearest of the allowed points."""
    features, score = one_shot_optimum(criterion, domain.width)
    best = domain.decode(features)
    is_open = domain.allows(best) & (gaps(domain, best, taken) > APART) & safe.passes(best)
    if domain.pool is not None or not is_open[0]:
        best = points[[gaps(domain, points, best).argmin()]]
    return Proposal(best[0], type(criterion).__name__, score)


def _scored(criterion: AcquisitionFunction, features: torch.Tensor) -> torch.Tensor:
    size = len(features) if isinstance(criterion, Criterion) else SCORED_AT_ONCE
    return torch.cat([criterion(piece[:, None, :]) for piece in features.split(size)])


def scores_at(criterion: AcquisitionFunction, domain: Domain, points: np.ndarray) -> np.ndarray:
    values = _scored(criterion, torch.from_numpy(domain.encode(points))).numpy()
    return np.where(np.isnan(values), -np.inf, values)
