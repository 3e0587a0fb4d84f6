"""Active learning MacKay: run where the emulator is least sure."""

from ax_mice.acquisition.base import Criterion, Scorer
from ax_mice.emulator import LatentGP


class ALM(Criterion):
    """s²(x), the predictive variance.

    Args:
        model, X_pending, bounds: As for `Criterion`.
    """

    repeats = True

    def scorer(self, process: LatentGP) -> Scorer:
        return process.variance
