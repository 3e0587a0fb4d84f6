"""Runs that say only that a process is beyond some value there: expectation propagation.

Each such run is replaced by a *site*: a noisy pseudo-observation, chosen so that ordinary kriging
gives the mean and variance that the inequality would (Rasmussen and Williams 2006, §3.6).
"""

from math import log, pi

import numpy as np
import torch
from scipy.linalg import lapack
from scipy.special import log_ndtr
from torch import Tensor

from ax_mice.emulator.gp.kriging import Kriging

SWEEPS = 30
JITTER = 1e-10  # of the largest variance among the runs
SETTLED = 0.01  # in standard deviations of a cavity
DAMPING = 0.6  # all sites move at once, and neighbours that say the same would overshoot
# The fraction of a cavity's variance that its site removes: neither nothing nor all.
LEAST_SHRINK, MOST_SHRINK = 1e-8, 1 - 1e-4


def bounded(
    kriging: Kriging,
    variance: float,
    U: Tensor,
    Z: Tensor,
    noise: Tensor,
    sides: Tensor,
    sweeps: int = SWEEPS,
) -> Kriging:
    """A predictor of one column, whose process has this `variance`, with more runs.

    A run's side is 0 if the process equals its Z, −1 if it is at most that, and 1 if at least.
    """
    if (rows := sides != 0).any():
        with torch.no_grad():
            known = kriging if rows.all() else kriging.condition(U[~rows], noise[~rows], Z[~rows])
            at = known.project(U[rows])
            covariance = known.covariance(at, at)
            covariance.diagonal().copy_(at.variance + noise[rows] + JITTER * at.variance.max())
            given = (
                t.numpy() for t in (at.mean[:, 0], covariance * variance, Z[rows, 0], sides[rows])
            )
            values, variances = map(torch.from_numpy, sites(*given, sweeps=sweeps))
        noise = noise.index_put((rows,), noise[rows] + variances / variance)
        Z = Z.index_put((rows,), values[:, None])
    return kriging.condition(U, noise, Z)


def as_given(is_appended: Tensor) -> Tensor:
    """The rows that put runs back in their first order, after some were moved to the end."""
    return is_appended.int().argsort(stable=True).argsort()


def sites(
    mean: np.ndarray,
    covariance: np.ndarray,
    bounds: np.ndarray,
    sides: np.ndarray,
    *,
    sweeps: int = SWEEPS,
) -> tuple[np.ndarray, np.ndarray]:
    """The values and noise variances that stand for `sides * (z − bounds) ≥ 0`.

    z is normal with this `mean` and `covariance`.
    """
    values, noise = _matched(mean, covariance.diagonal(), bounds, sides)
    before = mean
    for _ in range(sweeps):
        L, failed = lapack.dpotrf(covariance + np.diag(noise), lower=1)
        if failed:
            noise = 10 * noise + 1e-10 * covariance.diagonal().max()
            continue
        root = lapack.dtrtri(L, lower=1)[0]
        precision = (root * root).sum(0)
        cavity = values - root.T @ (root @ (values - mean)) / precision
        variance = (1 / precision - noise).clip(1e-8 * covariance.diagonal())
        wanted, wanted_noise = _matched(cavity, variance, bounds, sides)
        old, new = (1 - DAMPING) / noise, DAMPING / wanted_noise
        values, noise = values + (wanted - values) * new / (old + new), 1 / (old + new)
        if (abs(cavity - before) < SETTLED * np.sqrt(variance)).all():
            break
        before = cavity
    return values, noise


def _matched(
    mean: np.ndarray, variance: np.ndarray, bounds: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The observations that give each normal the moments of its truncation."""
    sd = np.sqrt(variance)
    margin = sides * (mean - bounds) / sd
    a = margin.clip(-90, 30)  # farther, the ratios below lose their digits
    hazard = np.exp(-(a * a + log(2 * pi)) / 2 - log_ndtr(a))
    shrink = (hazard * (hazard + a)).clip(LEAST_SHRINK, MOST_SHRINK)
    beyond = (np.maximum(margin, a) + 1 / (hazard + a)).clip(0)
    return bounds + sides * sd * beyond, variance * (1 - shrink) / shrink
