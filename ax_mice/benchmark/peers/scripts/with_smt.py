"""SMT: its optimised Latin hypercube and its kriging, at their defaults."""

import numpy as np
from smt.sampling_methods import LHS
from smt.surrogate_models import KRG


def design(bounds: np.ndarray, runs: int, seed: int) -> np.ndarray:
    """A Latin hypercube optimised by enhanced stochastic evolution."""
    return LHS(xlimits=bounds.T, criterion="ese", seed=seed)(runs)


def predict(X: np.ndarray, y: np.ndarray, points: np.ndarray, noisy: bool) -> list[np.ndarray]:
    """The mean and variance at ``points``."""
    model = KRG(print_global=False, eval_noise=noisy)
    model.set_training_values(X, y)
    model.train()
    return [model.predict_values(points), model.predict_variances(points)]
