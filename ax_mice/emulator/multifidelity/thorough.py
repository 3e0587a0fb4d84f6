"""The thorough search of a level, over each link by which it may follow from a cheaper one."""

from dataclasses import replace

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator.fitting.thorough import ThoroughSearch
from ax_mice.emulator.multifidelity.cokriging import LowerLevel
from ax_mice.emulator.multifidelity.links import CurvedLevel, ShiftedLevel
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective
from ax_mice.emulator.multifidelity.search import CoKrigingSearch

CURVES = (2.5, 25.0)  # ν: a link that may saturate or bend sharply, and one like a power
MAX_SHIFT = 0.25  # of an input's range: a larger one would read the cheaper level far outside it
SHIFT_SD = 0.06  # of the same: how far a coarse mesh is expected to misplace a feature
TRIED_SHIFTS = 128  # as starts, since slopes cannot see a shift that is wider than the feature
SHIFT_ROUNDS = 3  # of Gauss and Newton's method


class ThoroughCoKrigingSearch(ThoroughSearch, CoKrigingSearch):
    """The correction gets the dearer structures, as one level does."""

    def other_links(self) -> list["ThoroughCoKrigingSearch"]:
        """Searches with curved links and with a shifted one, to the level that served best."""
        lower = self.lower[self.best.spec.level]
        if not np.isfinite(lower.spread):
            return []
        starts = torch.zeros(self.dim, dtype=torch.float64), self._matching_shift(lower)
        rounds = [found for start in starts for found in self._shifts_from(start, lower)]
        shifted = max(rounds, key=lambda found: found[1].evidence)[0]
        curved = [CurvedLevel(lower.level, lower.ensemble, lower.process, nu) for nu in CURVES]
        return list(map(self._over, [*curved, shifted]))

    def _over(self, lower: LowerLevel) -> "ThoroughCoKrigingSearch":
        search = type(self)(self.alone, [lower], self.options, [])
        search.cheapest = self.cheapest
        return search

    def _matching_shift(self, lower: LowerLevel) -> Tensor:
        """The likeliest of many, if the runs were a multiple of the cheaper level and noise."""
        X, y = torch.from_numpy(self.few.X), torch.from_numpy(self.few.latent(None)[0][:, 0])
        normal = qmc.MultivariateNormalQMC(np.zeros(self.dim), seed=0).random(TRIED_SHIFTS)
        shifts = torch.from_numpy(SHIFT_SD * normal).clamp(-MAX_SHIFT, MAX_SHIFT)
        means = lower.guide_mean((X + shifts[:, None]).flatten(0, 1)).reshape(len(shifts), -1)
        means = (means - means.mean(1, keepdim=True)) / lower.spread
        explained = (means @ y) ** 2 / (means.square().sum(1) * y.var(correction=0) * len(y))
        misfit = len(y) * (1 - explained.nan_to_num(0.0)).clamp_min(1e-12).log()
        return shifts[(misfit + (shifts / SHIFT_SD).square().sum(1)).argmin()]

    def _shifts_from(
        self, shift: Tensor, lower: LowerLevel
    ) -> list[tuple[ShiftedLevel, CoKrigingObjective]]:
        """The plain model's fit at `shift`, and again wherever each fit says that it should be."""
        found, spec = [], replace(self.base, level=lower.level)
        for _ in range(SHIFT_ROUNDS):
            moved = ShiftedLevel(lower.level, lower.ensemble, lower.process, shift)
            found.append((moved, fit := self._over(moved)._from_prior(spec)))
            shift = torch.from_numpy(fit.coefficients[1:]) * (fit.data.size / moved.terms_spread)
            shift = (shift / fit.rho).nan_to_num(0.0).clamp(-MAX_SHIFT, MAX_SHIFT)
        return found
