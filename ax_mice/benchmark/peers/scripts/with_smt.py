"""SMT: its optimised Latin hypercube and its kriging, at their defaults."""

import numpy as np
from smt.sampling_methods import LHS
from smt.surrogate_models import GEKPLS, KRG


def design(bounds: np.ndarray, runs: int, seed: int) -> np.ndarray:
    """A Latin hypercube optimised by enhanced stochastic evolution."""
    return LHS(xlimits=bounds.T, criterion="ese", seed=seed)(runs)


def predict(X: np.ndarray, y: np.ndarray, points: np.ndarray, noisy: bool) -> list[np.ndarray]:
    """The mean and variance at ``points``."""
    model = KRG(print_global=False, eval_noise=noisy)
    model.set_training_values(X, y)
    model.train()
    return [model.predict_values(points), model.predict_variances(points)]


def predict_with_gradients(
    X: np.ndarray, y: np.ndarray, G: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """The mean of its gradient-enhanced kriging, on the unit cube."""
    dim = X.shape[1]
    sizes = {"n_comp": min(dim, 3), "extra_points": min(dim, 5)}
    model = GEKPLS(print_global=False, xlimits=np.tile([0.0, 1.0], (dim, 1)), **sizes)
    model.set_training_values(X, y)
    for j in range(dim):
        model.set_training_derivatives(X, G[:, [j]], j)
    model.train()
    return model.predict_values(points)
