"""Learn where the simulator fails, so that no more runs are spent there."""

import numpy as np

from ax_mice.design.domain import Domain
from ax_mice.emulator import fit_emulator

# Of an interpolant that is 1 at runs that worked and 0 at those that failed. It is well above ½,
# because the criteria are drawn to the edge of the failing region, where no run has told anything.
SAFE = 0.8
MIN_OPEN = 0.7  # of the domain, times the fraction of runs that worked, is never screened off
MAX_RUNS = 2000  # that are interpolated


class Screen:
    """A test of which points are likely to work, from those that did and those that did not.

    Crashes that have nothing to do with the inputs lower the interpolant everywhere. So the bar
    drops until enough of the `probe` points, which stand for the domain, clear it.
    """

    def __init__(
        self, domain: Domain, worked: np.ndarray, failed: np.ndarray, probe: np.ndarray
    ) -> None:
        self._domain, self._model = domain, None
        if len(failed) and len(worked):
            X = domain.encode(np.vstack([worked, failed]))[-MAX_RUNS:]
            labels = np.repeat([1.0, 0.0], [len(worked), len(failed)])[-MAX_RUNS:]
            cube = [np.zeros(X.shape[1]), np.ones(X.shape[1])]
            noise = np.full(len(X), 1e-4)  # a point may fail once and work once
            self._model = fit_emulator(
                X, labels, cube, Yvar=noise, kernel="matern32", form="radial", limits="none"
            )
            chances = self._model.predict_mean(domain.encode(probe)).numpy()
            self._bar = min(SAFE, float(np.quantile(chances, 1 - MIN_OPEN * labels.mean())))

    def passes(self, points: np.ndarray) -> np.ndarray:
        """For each point, whether it is likely to work."""
        if self._model is None:
            return np.ones(len(points), bool)
        return self._model.predict_mean(self._domain.encode(points))[:, 0].numpy() >= self._bar

    def likely(self, points: np.ndarray) -> np.ndarray:
        """The points that pass, or all if none does."""
        passed = self.passes(points)
        return points[passed] if passed.any() else points
