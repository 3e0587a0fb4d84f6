"""UQpy's Gaussian process and its expected improvement for global fit."""

from typing import Any

import numpy as np
from UQpy.sampling import ExpectedImprovementGlobalFit
from UQpy.surrogates import GaussianProcessRegression
from UQpy.utilities.kernels import RBF
from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

state: dict[str, Any] = {}


def start(X: np.ndarray, y: np.ndarray) -> None:
    """Fit the first runs."""
    parameters = X.shape[1] + 1
    # Over its default bounds, up to 1,000, the search meets matrices that it cannot factorise.
    optimizer = MinimizeOptimizer(bounds=[[0.01, 30.0]] * parameters)
    state["model"] = GaussianProcessRegression(RBF(), [1.0] * parameters, optimizer=optimizer)
    state["model"].fit(X, y)


def step(
    criterion: str, X: np.ndarray, y: np.ndarray, candidates: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Refit from the last hyperparameters, and choose a candidate."""
    state["model"].fit(X, y)
    chosen, _, _ = ExpectedImprovementGlobalFit().evaluate_function(
        None, 1, state["model"], candidates, qoi=y[:, None], samples=X
    )
    return chosen[0]
