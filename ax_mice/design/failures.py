"""Keep the design out of the region where the simulator fails."""

import numpy as np

from ax_mice.design.domain import Domain
from ax_mice.emulator.success import SuccessModel

# The chance of lying outside the failing region that a point needs. It is well above ½, because
# the criteria are drawn to the edge of that region, where no run has told anything.
SAFE = 0.75
MIN_OPEN = 0.7  # of the domain, times the fraction of runs that worked, is never screened off


class Screen:
    """A test of which points are likely to work, from those that did and those that did not.

    Crashes that have nothing to do with the inputs lower the chances everywhere. So the bar
    drops until enough of the `probe` points, which stand for the domain, clear it.
    """

    def __init__(
        self, domain: Domain, worked: np.ndarray, failed: np.ndarray, probe: np.ndarray
    ) -> None:
        self._domain, self._model = domain, None
        if len(failed) and len(worked):
            self._model = SuccessModel(domain.encode(worked), domain.encode(failed))
            chances = self._model.outside_failures(domain.encode(probe)).numpy()
            kept = MIN_OPEN * len(worked) / (len(worked) + len(failed))
            self._bar = min(SAFE, float(np.quantile(chances, 1 - kept)))

    def passes(self, points: np.ndarray) -> np.ndarray:
        """For each point, whether it is likely to work."""
        if self._model is None:
            return np.ones(len(points), bool)
        return self._model.outside_failures(self._domain.encode(points)).numpy() >= self._bar

    def likely(self, points: np.ndarray) -> np.ndarray:
        """The points that pass, or all if none does."""
        passed = self.passes(points)
        return points[passed] if passed.any() else points
