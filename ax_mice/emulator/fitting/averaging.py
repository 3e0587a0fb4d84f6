"""Which fitted models to keep, how much to trust each, and how wide its error bars are."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.fitted import FittedGP

MAX_MEMBERS = 3  # every prediction costs one solve for each
MIN_WEIGHT = 0.04  # a lighter member changes the average too little to pay for that
LOO_POWER = 2.0  # a weight goes as 1 / MSE², so twice the error has a sixteenth of it
MIN_MISFIT = 0.3  # a few lucky errors must not shrink the variance further
SEARCH_COST = 6  # in runs: what choosing a model on the same runs is taken to use up
PARAMETER_COST = 2  # in runs, for each parameter that the runs had to pin down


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

    def temper(self, runs: int) -> float:
        return min(self.max_temper, self.tempered_runs / runs)

    def score(self, fit: RemlObjective, scale: np.ndarray) -> float:
        n, columns = fit.Z.shape
        power = LOO_POWER * min(1, max(n - 2, 0) / self.loo_runs)
        return fit.evidence / columns * self.temper(n) - power * np.log(
            relative_loo_mse(fit, scale)
        )


ONE_LEVEL = Weighing(max_temper=0.1, tempered_runs=4, loo_runs=1)
# A dear level has a handful of runs, whose leave-one-out errors are mostly chance.
UPPER_LEVEL = Weighing(max_temper=1.0, tempered_runs=8, loo_runs=8)


def relative_loo_mse(fit: RemlObjective, scale: np.ndarray) -> float:
    """The mean squared leave-one-out error in the output's own units, over `scale`²."""
    transform, Z = fit.data.transform(fit.exponent), torch.from_numpy(fit.Z)
    errors = transform.inverse(Z) - transform.inverse(Z - torch.from_numpy(fit.leave_one_out()[0]))
    return (((errors.numpy() / scale) ** 2).mean(1) * fit.loo_inflation**2 + 1e-30).mean()


def weigh(
    fits: Sequence[RemlObjective], score: Callable[[RemlObjective], float]
) -> list[tuple[RemlObjective, float]]:
    """The fits worth keeping, heaviest first, with weights that sum to one."""
    if len(fits) == 1:
        return [(fits[0], 1.0)]
    # Outputs near the largest float can make a score NaN.
    scores = np.nan_to_num(list(map(score, fits)), nan=-1e300, neginf=-1e300)
    weights = np.exp(scores - scores.max())
    order = np.argsort(-weights, kind="stable")[:MAX_MEMBERS]
    kept = [i for i in order if weights[i] >= MIN_WEIGHT * weights[order].sum()]
    return [(fits[i], float(weights[i] / weights[kept].sum())) for i in kept]


def pooled(
    candidates: Sequence[tuple[FittedGP, float]], scale: np.ndarray, count: int
) -> tuple[FittedGP, ...]:
    """The best `count` members from several searches, weighed by leave-one-out and their odds."""
    members, log_odds = zip(*candidates, strict=True)
    errors = np.array([float((m.residuals / scale[0]).square().mean()) for m in members])
    scores = np.nan_to_num(log_odds - LOO_POWER * np.log(errors + 1e-30), nan=-1e300, neginf=-1e300)
    order = np.argsort(-scores, kind="stable")[:count]
    weights = np.exp(scores[order] - scores.max())
    weights = weights[weights >= MIN_WEIGHT * MAX_MEMBERS / count * weights.sum()]
    kept = zip(order, weights / weights.sum(), strict=False)
    return tuple(replace(members[i], weight=float(weight)) for i, weight in kept)


def misfit(fit: RemlObjective) -> float:
    """The mean of e²/s² of leave-one-out, which is 1 if the error bars are right."""
    errors, variance = fit.leave_one_out()
    return float(np.mean(errors**2 / variance * fit.loo_inflation[:, None] ** 2))


def variance_inflation(fit: RemlObjective) -> float:
    """The factor on the process variance that makes error bars hold.

    It gives leave-one-out errors their expected size, and then allows for the parameters that the
    runs had to pin down and for the model having been chosen on those same runs.
    """
    pinned = len(fit.theta) - np.trace(np.linalg.solve(fit.curvature, fit.layout.precision))
    used = SEARCH_COST + PARAMETER_COST * pinned
    return max(misfit(fit), MIN_MISFIT) * (1 + used / fit.Z.size)
