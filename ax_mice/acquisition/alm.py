"""Active learning MacKay: run where the emulator is least sure."""

from ax_mice.acquisition.base import Criterion, Scorer
from ax_mice.emulator.process import Process


class ALM(Criterion):
    """s²(x), the predictive variance."""

    def scorer(self, process: Process) -> Scorer:
        return process.variance
