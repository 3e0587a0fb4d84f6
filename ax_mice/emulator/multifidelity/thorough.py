"""The thorough search of a level, over each link by which it may follow from a cheaper one."""

from dataclasses import replace

import numpy as np
import torch

from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.multifidelity.cokriging import CoKrigingPrior, LowerLevel
from ax_mice.emulator.multifidelity.links import CurvedLevel, ShiftedLevel
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective
from ax_mice.emulator.multifidelity.search import CoKrigingSearch

CURVE_SMOOTHNESS = 2.5  # ν, of a link that may saturate or bend sharply
MAX_SHIFT = 0.25  # of an input's range: a larger one would read the cheaper level far outside it
SHIFT_ROUNDS = 3  # of Gauss and Newton's method


def other_links(search: CoKrigingSearch) -> list[CoKrigingSearch]:
    """Searches with a curved link and with a shifted one, to the level that served best."""
    lower = search.lower[search.best.spec.level]
    if not np.isfinite(lower.spread):
        return []
    shifted = max(_shifts(search, lower), key=lambda found: found[1].evidence)[0]
    curved = CurvedLevel(lower.level, lower.ensemble, lower.process, CURVE_SMOOTHNESS)
    return [_over(search, curved), _over(search, shifted)]


def has_other_link(member: FittedGP) -> bool:
    prior = member.kriging.kernel
    return isinstance(prior, CoKrigingPrior) and isinstance(prior.lower, CurvedLevel | ShiftedLevel)


def _over(search: CoKrigingSearch, lower: LowerLevel) -> CoKrigingSearch:
    other = CoKrigingSearch(search.alone, [lower], search.options, [], search.effort)
    other.cheapest = search.cheapest
    return other


def _shifts(
    search: CoKrigingSearch, lower: LowerLevel
) -> list[tuple[ShiftedLevel, CoKrigingObjective]]:
    """The plain model's fit with no shift, and again wherever each fit says that it should be."""
    found, spec = [], replace(search.base, level=lower.level)
    shift = torch.zeros(search.dim, dtype=torch.float64)
    for _ in range(SHIFT_ROUNDS):
        moved = ShiftedLevel(lower.level, lower.ensemble, lower.process, shift)
        found.append((moved, fit := _over(search, moved).from_prior(spec)))
        shift = torch.from_numpy(fit.coefficients[1:]) * (fit.data.size / moved.terms_spread)
        shift = (shift / fit.rho).nan_to_num(0.0).clamp(-MAX_SHIFT, MAX_SHIFT)
    return found
