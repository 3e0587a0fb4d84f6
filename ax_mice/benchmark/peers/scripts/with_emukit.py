"""Emukit. It has no default model: this is its tutorial's, with a length-scale per input.

Points are in the unit cube.
"""

from typing import Any

import GPy
import numpy as np
from emukit.core import ContinuousParameter, ParameterSpace
from emukit.core.loop import UserFunctionResult
from emukit.experimental_design import ExperimentalDesignLoop
from emukit.experimental_design.acquisitions import IntegratedVarianceReduction, ModelVariance
from emukit.model_wrappers import GPyModelWrapper

state: dict[str, Any] = {}


def start(X: np.ndarray, y: np.ndarray, seed: int = 0, restarts: int = 1) -> None:
    """Fit the first runs. Each fit starts from the last, and ``restarts - 1`` random points."""
    np.random.seed(seed)
    kernel = GPy.kern.RBF(X.shape[1], ARD=True)
    process = GPy.models.GPRegression(X, y[:, None], kernel, normalizer=True, noise_var=1e-10)
    model = GPyModelWrapper(process, n_restarts=restarts)
    model.optimize()
    space = ParameterSpace([ContinuousParameter(f"x{j}", 0, 1) for j in range(X.shape[1])])
    state.update(model=model, space=space, loop=ExperimentalDesignLoop(space, model), news=None)


def ask() -> np.ndarray:
    """The default loop's next run."""
    return state["loop"].get_next_points(state["news"])[0]


def tell(x: np.ndarray, y: float) -> None:
    """Keep a result for the loop's next step."""
    state["news"] = [UserFunctionResult(x, np.array([y]))]


def predict(X: np.ndarray, y: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Refit, and return the mean and variance at ``points``."""
    return _refit(X, y).predict(points)


def step(
    criterion: str, X: np.ndarray, y: np.ndarray, candidates: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Refit from the last hyperparameters, and choose a candidate."""
    model = _refit(X, y)
    if criterion == "alc":
        acquisition = IntegratedVarianceReduction(model, state["space"], x_monte_carlo=reference)
    else:
        acquisition = ModelVariance(model)
    return candidates[np.argmax(acquisition.evaluate(candidates))]


def _refit(X: np.ndarray, y: np.ndarray) -> GPyModelWrapper:
    state["model"].set_data(X, y[:, None])
    state["model"].optimize()
    return state["model"]
