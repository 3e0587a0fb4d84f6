"""The thorough search of a level, over each link by which it may follow from a cheaper one."""

from dataclasses import replace

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator.multifidelity.cokriging import LowerLevel
from ax_mice.emulator.multifidelity.links import CurvedLevel, ShiftedLevel
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective
from ax_mice.emulator.multifidelity.search import CoKrigingSearch

CURVES = (2.5, 25.0)  # ν: a link that may saturate or bend sharply, and one like a power
MAX_SHIFT = 0.25  # of an input's range: a larger one would read the cheaper level far outside it
SHIFT_SD = 0.06  # of the same: how far a coarse mesh is expected to misplace a feature
TRIED_SHIFTS = 128  # as starts, since slopes cannot see a shift that is wider than the feature
SHIFT_ROUNDS = 3  # of Gauss and Newton's method


def other_links(search: CoKrigingSearch) -> list[CoKrigingSearch]:
    """Searches with curved links and with a shifted one, to the level that served best."""
    lower = search.lower[search.best.spec.level]
    if not np.isfinite(lower.spread):
        return []
    starts = torch.zeros(search.dim, dtype=torch.float64), _matching_shift(search, lower)
    rounds = [found for start in starts for found in _shifts_from(search, start, lower)]
    shifted = max(rounds, key=lambda found: found[1].evidence)[0]
    curved = [CurvedLevel(lower.level, lower.ensemble, lower.process, nu) for nu in CURVES]
    return [_over(search, link) for link in [*curved, shifted]]


def _over(search: CoKrigingSearch, lower: LowerLevel) -> CoKrigingSearch:
    other = CoKrigingSearch(search.alone, [lower], search.options, [], search.effort)
    other.cheapest = search.cheapest
    return other


def _matching_shift(search: CoKrigingSearch, lower: LowerLevel) -> Tensor:
    """The likeliest of many, if the runs were a multiple of the cheaper level and noise."""
    X, y = torch.from_numpy(search.few.X), torch.from_numpy(search.few.latent(None)[0][:, 0])
    normal = qmc.MultivariateNormalQMC(np.zeros(search.dim), seed=0).random(TRIED_SHIFTS)
    shifts = torch.from_numpy(SHIFT_SD * normal).clamp(-MAX_SHIFT, MAX_SHIFT)
    means = lower.guide_mean((X + shifts[:, None]).flatten(0, 1)).reshape(len(shifts), -1)
    means = (means - means.mean(1, keepdim=True)) / lower.spread
    explained = (means @ y) ** 2 / (means.square().sum(1) * y.var(correction=0) * len(y))
    misfit = len(y) * (1 - explained.nan_to_num(0.0)).clamp_min(1e-12).log()
    return shifts[(misfit + (shifts / SHIFT_SD).square().sum(1)).argmin()]


def _shifts_from(
    search: CoKrigingSearch, shift: Tensor, lower: LowerLevel
) -> list[tuple[ShiftedLevel, CoKrigingObjective]]:
    """The plain model's fit at `shift`, and again wherever each fit says that it should be."""
    found, spec = [], replace(search.base, level=lower.level)
    for _ in range(SHIFT_ROUNDS):
        moved = ShiftedLevel(lower.level, lower.ensemble, lower.process, shift)
        found.append((moved, fit := _over(search, moved).from_prior(spec)))
        shift = torch.from_numpy(fit.coefficients[1:]) * (fit.data.size / moved.terms_spread)
        shift = (shift / fit.rho).nan_to_num(0.0).clamp(-MAX_SHIFT, MAX_SHIFT)
    return found
