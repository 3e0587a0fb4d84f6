"""Active learning Cohn: run where the variance falls most over the whole domain."""

from typing import Any

from botorch.models.model import Model
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer, sobol
from ax_mice.emulator.kriging import Projection
from ax_mice.emulator.process import Process


class ALC(Criterion):
    """The mean over reference points r of c(x, r)² / (s²(x) + the noise of a run).

    `reference` (`R x d`) says where accuracy counts: by default 512 points over the bounds.
    """

    def __init__(
        self,
        model: Model,
        reference: Tensor | None = None,
        X_pending: Tensor | None = None,
        bounds: Any = None,
    ) -> None:
        super().__init__(model, X_pending, bounds)
        dim = self.bounds.shape[1]
        self.reference = sobol(512, dim) if reference is None else self.to_unit(reference)

    def importance(self, process: Process, reference: Projection) -> Tensor:
        """What a unit fall in latent variance is worth at each reference point."""
        return process.amplitude(reference.mean)

    def scorer(self, process: Process) -> Scorer:
        kriging = process.kriging
        reference = kriging.project(self.reference)
        weights = self.importance(process, reference) / len(self.reference)
        noise = kriging.noise.median()

        def score(at: Projection) -> Tensor:
            return kriging.covariance(at, reference).square() @ weights / (at.variance + noise)

        return score
