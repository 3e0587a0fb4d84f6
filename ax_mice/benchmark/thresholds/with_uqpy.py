"""AK-MCS from UQpy's Gaussian process and U function. It runs in UQpy's own environment."""

from typing import Any

import numpy as np
from UQpy.sampling import UFunction
from UQpy.surrogates import GaussianProcessRegression
from UQpy.utilities.kernels import RBF
from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

POPULATION = 20_000  # drawn anew at each step, as UQpy's AdaptiveKriging does
CHUNK = 500  # UQpy forms the covariance matrix of all the points that it is asked about

state: dict[str, Any] = {}


class InChunks:
    """The fitted process, asked about a few points at a time."""

    def predict(self, points: np.ndarray, return_std: bool = True) -> tuple[np.ndarray, ...]:
        pieces = [
            state["model"].predict(points[start : start + CHUNK], True)
            for start in range(0, len(points), CHUNK)
        ]
        mean, sd = (np.concatenate([np.ravel(piece[k]) for piece in pieces]) for k in (0, 1))
        return mean, np.nan_to_num(sd).clip(1e-12)


def start(dim: int, seed: int) -> None:
    """Make the model."""
    optimizer = MinimizeOptimizer(bounds=[[0.1, 30.0]] * (dim + 1))
    state["model"] = GaussianProcessRegression(
        RBF(), [1.0] * (dim + 1), optimizer=optimizer, random_state=seed
    )
    state["rng"] = np.random.default_rng(seed)


def step(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Refit, and choose the point of a standard normal population whose sign is least sure."""
    state["model"].fit(X, y)
    population = state["rng"].standard_normal((POPULATION, X.shape[1]))
    return UFunction().evaluate_function(None, 1, InChunks(), population)[0][0]


def predict(X: np.ndarray, y: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The mean of the last fit."""
    state["model"].fit(X, y)
    return np.ravel(state["model"].predict(points))
