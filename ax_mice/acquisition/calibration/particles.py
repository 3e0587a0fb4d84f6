"""A rough sample of a posterior, quick enough to be drawn before every run."""

import numpy as np
from scipy.optimize import brentq

from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.acquisition.inputs import spaced

FIRST_DRAW = 4  # times the particles, from the prior: a peak that these miss is not found later
KEPT = 0.4  # the fraction of the effective particles that one stage of tempering keeps
MAX_STAGES, MOVES = 12, 3


def particles(
    posterior: Posterior, count: int, power: float, rng: np.random.Generator
) -> np.ndarray:
    """`count` points of its unit cube, under the likelihood to a `power`; none if none is allowed.

    Sequential Monte Carlo: the power rises in stages, each of which resamples the points and moves
    them along the differences between others.
    """
    U = rng.random((FIRST_DRAW * count, posterior.dim))
    logs, reached = posterior.log_likelihood(U), 0.0
    U, logs = U[np.isfinite(logs)], logs[np.isfinite(logs)]
    for _ in range(MAX_STAGES if len(U) else 0):
        step = _next_step(logs - logs.max(), power - reached, KEPT * min(count, len(U)))
        rows = spaced(np.exp(step * (logs - logs.max())), count)
        U, logs, reached = U[rows], logs[rows], reached + step
        for _ in range(MOVES):
            lengths = 10 ** rng.uniform(-1.3, 0.1, (count, 1))
            tried = U + lengths * (rng.permutation(U) - rng.permutation(U))
            tried = abs(1 - abs(1 - abs(tried)))  # reflected at the faces
            new = posterior.log_likelihood(tried)
            is_taken = np.log(rng.random(count)) < reached * (new - logs)
            U[is_taken], logs[is_taken] = tried[is_taken], new[is_taken]
        if reached >= power * (1 - 1e-9):
            break
    return U


def _next_step(logs: np.ndarray, most: float, wanted: float) -> float:
    """The rise in the power that leaves `wanted` effective particles."""

    def surplus(log_step: float) -> float:
        weights = np.exp(np.exp(log_step) * logs)
        return float(weights.sum() ** 2 / (weights**2).sum() - wanted)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, -700, np.log(most), xtol=0.01)))
