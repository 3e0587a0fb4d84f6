"""By how much a level's error bars, over the domain, fall short of its misses at the runs."""

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from ax_mice.emulator.fitting.folds import ROUNDING
from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.multifidelity.cokriging import sobol_points

LINK_TERMS = 3  # a constant and two regressors
MAX_SHORTFALL = 4.0  # an output that is mostly on a limit has next to no error bar to widen


@torch.no_grad()
def shortfall(ensemble: Ensemble, misses: Tensor) -> float:
    """A factor of one or more. Few `misses` are an uncertain measure, so Student's t is used."""
    data = ensemble.data
    n, dim = data.X.shape
    _, _, lower, upper = ensemble.predict(sobol_points(dim))
    reach, miss = (
        float((gaps / torch.from_numpy(data.scale)).square().mean().sqrt())
        for gaps in ((upper - lower) / 2, misses)
    )
    needed = miss * stats.t.isf(0.025, max(n - LINK_TERMS, 2))
    return float(np.clip(needed / max(reach, ROUNDING), 1, MAX_SHORTFALL))
