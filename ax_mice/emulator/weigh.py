"""Which fitted structures to keep, how much to trust each, and how wide its error bars are."""

from collections.abc import Sequence

import numpy as np
import torch

from ax_mice.emulator.likelihood import Likelihood

MOST_MEMBERS = 4
LEAST_WEIGHT = 0.04


def optimism(fit: Likelihood) -> np.ndarray:
    """By how much each leave-one-out error would grow if the parameters were refitted too."""
    return 1 / (1 - fit.leverage)


def _errors(fit: Likelihood) -> np.ndarray:
    """Squared leave-one-out errors in the output's own units, over its variance: `n`."""
    transform, Z = fit.sample.transform(fit.exponent), torch.from_numpy(fit.Z)
    errors = transform.inverse(Z) - transform.inverse(Z - torch.from_numpy(fit.leave_one_out()[0]))
    return ((errors.numpy() / fit.sample.scale) ** 2).mean(1) * optimism(fit) ** 2 + 1e-30


def weigh(fits: Sequence[Likelihood]) -> list[tuple[Likelihood, float]]:
    """The fits worth keeping, heaviest first, with weights that sum to one."""
    if len(fits) == 1:
        return [(fits[0], 1.0)]
    n, columns = fits[0].Z.shape
    evidence = np.array([fit.evidence for fit in fits]) / columns
    errors = np.log([_errors(fit).mean() for fit in fits])
    score = (evidence * 4 / n) * 2 - 2 * errors
    weights = np.exp(score - score.max())
    order = np.argsort(-weights, kind="stable")[:MOST_MEMBERS]
    kept = [i for i in order if weights[i] >= LEAST_WEIGHT * weights[order].sum()]
    return [(fits[i], float(weights[i] / weights[kept].sum())) for i in kept]


def inflation(fit: Likelihood) -> float:
    """The factor on the process variance that makes leave-one-out errors their expected size."""
    errors, variance = fit.leave_one_out()
    return max(1.0, float(np.mean(errors**2 / variance * optimism(fit)[:, None] ** 4)))
