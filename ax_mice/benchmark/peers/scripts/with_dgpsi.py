"""dgpsi's single Gaussian process, with its default kernel and a length-scale per input."""

from typing import Any

import numpy as np
from dgpsi import gp, kernel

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
