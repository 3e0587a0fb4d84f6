"""Learn where the simulator fails, so that no more runs are spent there."""

from collections.abc import Callable

import numpy as np

from ax_mice.emulator import fit_emulator

SAFE = 0.8  # of an interpolant that is 1 at runs that worked and 0 at those that failed

Screen = Callable[[np.ndarray], np.ndarray]


def safety_screen(worked: np.ndarray, failed: np.ndarray, probe: np.ndarray) -> Screen:
    """A test of which features are likely to work, from those that did and those that did not.

    Crashes that have nothing to do with the inputs lower the interpolant everywhere. So the bar
    drops until it clears at least a share of the `probe` points that matches the runs that worked.
    """
    if not len(failed) or not len(worked):
        return lambda features: np.ones(len(features), bool)
    X = np.vstack([worked, failed])[-2000:]
    labels = np.repeat([1.0, 0.0], [len(worked), len(failed)])[-2000:]
    cube = [np.zeros(X.shape[1]), np.ones(X.shape[1])]
    noise = np.full(len(X), 1e-4)  # a point may fail once and work once
    model = fit_emulator(X, labels, cube, Yvar=noise, kernel="matern32", form="radial")

    def chance(features: np.ndarray) -> np.ndarray:
        return model.predict_mean(features)[:, 0].numpy()

    bar = min(SAFE, float(np.quantile(chance(probe), 1 - 0.7 * labels.mean())))
    return lambda features: chance(features) >= bar
