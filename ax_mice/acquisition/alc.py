"""Active learning Cohn: run where the variance falls most over the whole domain."""

from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer, distances, sobol
from ax_mice.emulator import LatentGP, Projection
from ax_mice.errors import check_flag


class ALC(Criterion):
    """The mean over reference points r of c(x, r)² / (s²(x) + the noise of a run).

    If runs bring gradients, what those would remove is added.

    Args:
        model, X_pending, bounds: As for `Criterion`.
        reference: Where accuracy counts, `R x d`. By default 512 points over the bounds.
        distance_penalty: Give Lam and Notz's IMSPE (their eq. 8): x's distance to the nearest run,
            over the mean variance that a run at x would leave. That is multiplied by the square of
            the present mean variance, which keeps the score in the units of a variance.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    def __init__(
        self,
        model: Model,
        reference: Tensor | None = None,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
        distance_penalty: bool = False,
    ) -> None:
        super().__init__(model, X_pending, bounds)
        check_flag("distance_penalty", distance_penalty)
        self.distance_penalty, self.repeats = distance_penalty, not distance_penalty
        dim = self.bounds.shape[1]
        self.reference = sobol(512, dim) if reference is None else self.to_unit(reference)

    def importance(self, process: LatentGP, reference: Projection) -> Tensor:
        """What a unit fall in latent variance is worth at each reference point."""
        return process.worth(reference)

    def scorer(self, process: LatentGP) -> Scorer:
        kriging = process.kriging
        reference = kriging.project(self.reference)
        weights = self.importance(process, reference) / len(self.reference)
        present = reference.variance @ weights

        def score(at: Projection) -> Tensor:
            fall = process.removed(at, reference) @ weights
            if not self.distance_penalty:
                return fall
            fraction_left = (1 - fall / present).clamp_min(1e-12)
            return present * distances(at.points, kriging.X).amin(1) / fraction_left

        return score
