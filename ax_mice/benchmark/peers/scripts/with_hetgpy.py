"""hetGPy: its heteroskedastic process, and its design by IMSPE, which may repeat a run."""

import numpy as np
from hetgpy import hetGP
from hetgpy.IMSE import IMSPE_optim

KERNEL = "Matern5_2"
_kept: dict[str, hetGP] = {}


def fit(X: np.ndarray, y: np.ndarray) -> None:
    """From cold, at its defaults. It falls back to constant noise if that is likelier."""
    _kept["model"] = model = hetGP()
    model.mle(X, y, covtype=KERNEL)


def update(x: np.ndarray, y: np.ndarray) -> None:
    """With one more run, and a few steps of its optimiser."""
    _kept["model"].update(x, y, maxit=10)


def suggest(horizon: int, seed: int) -> np.ndarray:
    """The next run."""
    np.random.seed(seed)
    return np.ravel(IMSPE_optim(_kept["model"], h=horizon, seed=seed)["par"])


def predict(points: np.ndarray) -> list[np.ndarray]:
    """The mean, its variance, and the variance of the noise."""
    found = _kept["model"].predict(points)
    return [np.ravel(found[name]) for name in ("mean", "sd2", "nugs")]
