"""How far the simulator may be from the emulator, jointly over many points."""

import numpy as np
import torch
from scipy import stats

from ax_mice.emulator import Emulator, quiet_pools
from ax_mice.emulator.gp.kriging import factorise

DRAWS = 400
LEVELS = (0.025, 0.975)


@torch.no_grad()
def error_draws(model: Emulator, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`DRAWS x N` joint draws of a one-output `model` less its mean, from mirrored scores."""
    with quiet_pools(len(model.X)):
        posterior = model.posterior(torch.from_numpy(X))
        # At a run, a correlation is only rounding. As a covariance it spoils no other point's.
        covariance = posterior.covariance_matrix  # type: ignore[attr-defined]
        # A jitter of n makes any n x n matrix of correlations definite.
        root = factorise(covariance / covariance.diagonal().max().clamp_min(1e-300), most=5)
        root /= root.norm(dim=1, keepdim=True)
        half = torch.from_numpy(rng.standard_normal((DRAWS // 2, len(X)))) @ root.T
        values = model.distribution(X).at_score(torch.cat([half, -half])[..., None])
    return (values - posterior.mean)[..., 0].numpy()  # type: ignore[attr-defined]


def interval(
    value: np.ndarray, replicates: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """95 % bounds on statistics whose estimate is `value`.

    `replicates` (`R x k`) are independent estimates that average to about `value`: the sampling
    error. `shifts` (`DRAWS x k`) are what draws of the emulator's error do to the statistics.
    """
    sampling = stats.t.ppf(LEVELS[1], len(replicates) - 1) * stats.sem(replicates)
    low, high = np.quantile(shifts, LEVELS, axis=0)
    return value - np.hypot(sampling, low.clip(max=0)), value + np.hypot(sampling, high.clip(0))
