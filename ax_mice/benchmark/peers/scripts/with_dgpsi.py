"""dgpsi: its single Gaussian process with a length-scale per input, and its default deep one."""

from typing import Any

import numpy as np
from dgpsi import dgp, emulator, gp, kernel, nb_seed

state: dict[str, Any] = {}


def start(X: np.ndarray, y: np.ndarray) -> None:
    """Fit the first runs, and compile the numba functions that a step calls."""
    state["model"] = gp(X, y[:, None], kernel(length=np.ones(X.shape[1]), scale_est=True))
    state["model"].train()
    step("mice", X, y, X[:10].copy(), X)


def step(
    criterion: str, X: np.ndarray, y: np.ndarray, candidates: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Refit from the last hyperparameters, and choose a candidate."""
    model = state["model"]
    model.update_xy(X, y[:, None])
    model.train()
    best, _ = model.metric(candidates, method=criterion.upper())
    return candidates[best[0]]


def deep_predict(X: np.ndarray, y: np.ndarray, points: np.ndarray, seed: int) -> list[np.ndarray]:
    """The mean and variance at ``points`` of two layers, trained on the standardised output."""
    np.random.seed(seed)
    nb_seed(seed)
    model = dgp(X, (y[:, None] - y.mean()) / y.std())
    model.train(disable=True)
    mean, variance = emulator(model.estimate()).predict(points)
    return [y.mean() + y.std() * mean, y.var() * variance]
