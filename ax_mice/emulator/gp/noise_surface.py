"""Smooth functions of the inputs, of which the logarithm of a noise variance is made."""

from collections.abc import Callable
from functools import lru_cache, partial
from types import ModuleType

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator.kernels.profiles import Array

MAX_JOINT_INPUTS = 8  # with more, the runs cannot show how the inputs act on the noise together
KNOTS = 5  # along each input
PATCHES_PER_INPUT, MAX_PATCHES = 8, 40
PENALTIES = np.inf, *10.0 ** np.arange(2, -7, -1)  # the first leaves one number
FLOOR = 1e-4  # of the mean variance: an exact run among noisy ones counts as this quiet


def slopes(X: Array, xp: ModuleType) -> Array:
    """`n x d`: each input, about the centre."""
    return X - 0.5


def bends(X: Array, xp: ModuleType) -> Array:
    """Each input's square, and with few inputs each pair's product. They average to zero."""
    centred, dim = X - 0.5, X.shape[1]
    first, second = (a.tolist() for a in np.triu_indices(dim * (dim <= MAX_JOINT_INPUTS), 1))
    return xp.hstack([centred**2 - 1 / 12, centred[:, first] * centred[:, second]])


def bumps(X: Array, xp: ModuleType) -> Array:
    """Bells along each input and, with few inputs, in patches of the cube. Their squares add up
    to about one everywhere."""
    dim, knots = X.shape[1], xp.asarray(np.linspace(0, 1, KNOTS + 4 * (X.shape[1] == 1)))
    along = xp.exp(-(((X[:, :, None] - knots) * (len(knots) - 1)) ** 2)).reshape(len(X), -1)
    if not 1 < dim <= MAX_JOINT_INPUTS:
        return along / dim**0.5
    centres, width, size = _patches(dim)
    squares = ((X[:, None, :] - xp.asarray(centres)) ** 2).sum(2)
    return xp.hstack([along / dim**0.5, xp.exp(-squares / width**2) / size]) / 2**0.5


@lru_cache
def _patches(dim: int) -> tuple[np.ndarray, float, float]:
    """Centres; a width at which neighbours overlap; and the bells' root sum of squares."""
    count = min(PATCHES_PER_INPUT * dim, MAX_PATCHES)
    points = qmc.Halton(dim, scramble=False).random(count + 257)[1:]
    squares = ((points[count:, None] - points[:count]) ** 2).sum(2)
    width = 2 * float(np.sqrt(squares.min(1).mean()))
    return points[:count], width, float(np.sqrt(np.exp(-2 * squares / width**2).sum(1).mean()))


def smoothed_variance(X: np.ndarray, variances: np.ndarray) -> Callable[[Tensor], Tensor]:
    """The variance to expect at any point, from those of the runs at `X`.

    It is a ridge regression of their logarithms, whose penalty is chosen by leave-one-out. It stays
    within their range, and has their mean where they vary for no reason that the inputs show.
    """
    variances = variances.clip(FLOOR * variances.mean())
    logs, basis = np.log(variances), _terms(X, np)
    centre, level = basis.mean(0), logs.mean()
    left, sizes, right = np.linalg.svd(basis - centre, full_matrices=False)
    parts = left.T @ (logs - level)

    def left_out(penalty: float) -> np.ndarray:
        kept = sizes**2 / (sizes**2 + penalty)
        leverage = left**2 @ kept + 1 / len(X)
        return (logs - level - left @ (kept * parts)) / (1 - leverage).clip(1e-9)

    penalty = min(PENALTIES, key=lambda size: np.mean(left_out(size) ** 2))
    weights = right.T @ (sizes * parts / (sizes**2 + penalty))
    # The mean of a variance lies above the exponential of its mean logarithm.
    level += np.log(np.mean(np.exp(logs - level - (basis - centre) @ weights))) - centre @ weights
    return partial(_variance_at, torch.from_numpy(weights), level, (logs.min(), logs.max()))


def _terms(U: Array, xp: ModuleType) -> Array:
    return xp.hstack([3 * slopes(U, xp), 3 * bends(U, xp), bumps(U, xp)])


def _variance_at(weights: Tensor, level: float, logs: tuple[float, float], U: Tensor) -> Tensor:
    return (_terms(U, torch) @ weights + level).clamp(*logs).exp()
