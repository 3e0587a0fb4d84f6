"""Which fitted models to keep, how much to trust each, and how wide its error bars are."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.kernels.structure import STRUCTURES

MAX_MEMBERS = 3  # every prediction costs one solve for each
MIN_SHARE = 0.12  # of an equal share: a lighter member changes the average too little to pay
LOO_POWER = 2.0  # a weight goes as 1 / MSE², so twice the error has a sixteenth of it
SOLVED = 1e-3  # a leave-one-out error below this means that the quick search found the structure
PLAIN_MISJUDGED = 2.0  # the plain model's true error is seldom more times its leave-one-out error
OUTCLASSED = 10.0  # with so many times another's error, the plain model is no judge of it
SEARCH_COST = 6  # in runs: what choosing a model on the same runs is taken to use up
PARAMETER_COST = 2  # in runs, for each parameter that the runs had to pin down

Model = TypeVar("Model")


class Weighing(NamedTuple):
    """How evidence and leave-one-out error make a model's log weight.

    The evidence is tempered, since no model is the truth, and it cannot see what matters: a
    logarithm may explain the small outputs well and miss the large. So leave-one-out error in the
    output's own units has the larger say.

    Attributes:
        max_temper: The most by which the log evidence is multiplied.
        tempered_runs: However many runs there are, their evidence counts as that of this many.
        loo_runs: Leave-one-out has no say at two runs, and its whole say this many runs later.
    """

    max_temper: float
    tempered_runs: float
    loo_runs: float

    def temper(self, runs: float) -> float:
        return min(self.max_temper, self.tempered_runs / runs)

    def score(self, log_odds: float, mse: float, runs: int) -> float:
        """The log weight, from the tempered evidence and the leave-one-out error."""
        return log_odds - LOO_POWER * min(1, max(runs - 2, 0) / self.loo_runs) * np.log(mse)


ONE_LEVEL = Weighing(max_temper=0.1, tempered_runs=4, loo_runs=1)
# A dear level has a handful of runs, whose leave-one-out errors are mostly chance.
UPPER_LEVEL = Weighing(max_temper=1.0, tempered_runs=8, loo_runs=8)


def relative_loo_mse(fit: RemlObjective, scale: np.ndarray) -> float:
    """The mean squared leave-one-out error in the output's own units, over `scale`²."""
    transform, Z = fit.data.transform(fit.exponent), torch.from_numpy(fit.Z)
    errors = transform.inverse(Z) - transform.inverse(Z - torch.from_numpy(fit.leave_one_out()[0]))
    return (((errors.numpy() / scale) ** 2).mean(1) * fit.loo_inflation**2 + 1e-30).mean()


def relative_mse(residuals: Tensor, data: TrainingData) -> float:
    """The same, of a finished member's or ensemble's leave-one-out errors of one output."""
    return float((residuals / data.scale[0]).square().mean()) + 1e-30


def straying(distance: float, mse: float, plain_mse: float) -> float:
    """The log weight that a model loses for its root mean square `distance` from the plain one.

    Two models lie no farther apart than the sum of their errors. So whatever the plain model's
    error cannot explain is taken for an error of the other.
    """
    excess = max(distance - PLAIN_MISJUDGED * plain_mse**0.5, 0.0)
    return LOO_POWER * float(np.log1p(min(excess, 1e100) ** 2 / mse))


def weigh(scored: Sequence[tuple[Model, float]], count: int) -> list[tuple[Model, float]]:
    """From log weights: at most `count` models worth keeping, heaviest first, and their weights."""
    # Outputs near the largest float can make a score NaN.
    scores = np.nan_to_num([score for _, score in scored], nan=-1e300, neginf=-1e300)
    weights = np.exp(scores - scores.max())
    order = np.argsort(-weights, kind="stable")[:count]
    kept = [i for i in order if weights[i] >= MIN_SHARE / count * weights[order].sum()]
    return [(scored[i][0], float(weights[i] / weights[kept].sum())) for i in kept]


def misfit(fit: RemlObjective) -> float:
    """The mean of e²/s² of leave-one-out, which is 1 if the error bars are right."""
    errors, variance = fit.leave_one_out()
    return float(np.mean(errors**2 / variance * fit.loo_inflation[:, None] ** 2))


def variance_inflation(fit: RemlObjective) -> float:
    """The factor on the process variance that makes error bars hold.

    It gives leave-one-out errors their expected size, and then allows for the parameters that the
    runs had to pin down and for the model having been chosen on those same runs.
    """
    used = SEARCH_COST + PARAMETER_COST * _pinned(fit).sum()
    return misfit(fit) * (1 + used / (fit.data.observations * fit.Z.shape[1]))


def noise_inflation(fit: RemlObjective) -> float:
    """The factor on the noise of a run: learned noise fits the runs better than it will others."""
    if fit.spec.known_noise or not fit.spec.noise:
        return 1.0
    is_of_noise = fit.layout.mask(STRUCTURES[fit.spec.noise].priors(fit.X.shape[1]))
    return 1 + PARAMETER_COST * _pinned(fit)[is_of_noise].sum() / (fit.data.runs * fit.Z.shape[1])


def _pinned(fit: RemlObjective) -> np.ndarray:
    """How far the runs, and not the prior, have set each parameter: from 0 to 1."""
    return 1 - np.linalg.solve(fit.curvature, fit.layout.precision).diagonal()
