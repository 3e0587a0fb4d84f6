"""How hard a search tries the structures that are marked `thorough`."""

from math import inf
from typing import NamedTuple

from ax_mice.emulator.fitting.likelihood import Likelihood
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.gp.data import TrainingData

HOPELESS = 25.0  # in log evidence: too far behind for the remaining steps to close


class Effort(NamedTuple):
    """The limits of one search.

    Attributes:
        max_restarts: The most starts of one model that are followed for a while.
        max_lag: In log evidence: a structure that is farther behind the best is not grown.
    """

    max_restarts: float
    max_lag: float


QUICK = Effort(1, 0.0)  # it tries none of them
# On the best model alone, which about doubles a search's time. A model with a front is unsure in
# its passage until runs lie there, so a criterion that lowers the variance places the front.
FRONTS = Effort(2, 5.0)
THOROUGH = Effort(inf, HOPELESS)  # on several models: see `thorough.py`


def effort_for(options: EmulatorOptions, data: TrainingData, likelihood: Likelihood) -> Effort:
    """What is asked for, of one column. A step cannot afford fronts while it learns the noise."""
    name = options.search_for(is_step=False)
    if data.Y.shape[1] > 1 or (name == "fronts" and likelihood.learns_noise):
        return QUICK
    return {"quick": QUICK, "fronts": FRONTS, "thorough": THOROUGH}[name]
