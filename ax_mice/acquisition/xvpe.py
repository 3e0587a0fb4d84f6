"""Cross-validated prediction error (Lam and Notz, 2008)."""

from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer, distances
from ax_mice.emulator import LatentGP, Projection
from ax_mice.errors import check_name


class XVPE(Criterion):
    """A `summary` over runs i of Δᵢ² = (m(x) − m₋ᵢ(x))², the change when run i is left out.

    "arithmetic" is √(mean Δ²) times the distance to the nearest run; "geometric", "harmonic" and
    "maximin" are the geometric mean, harmonic mean and least of Δ². These do not see pending
    runs, so each is multiplied by the fraction of the variance that pending runs leave.

    Args:
        model, X_pending, bounds: As for `Criterion`.
        summary: `"arithmetic"`, `"geometric"`, `"harmonic"` or `"maximin"`.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    def __init__(
        self,
        model: Model,
        summary: str = "arithmetic",
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, X_pending, bounds)
        check_name("summary", summary, ["arithmetic", "geometric", "harmonic", "maximin"])
        self.summary = summary

    def scorer(self, process: LatentGP) -> Scorer:
        fitted = process.fitted
        errors = fitted.leave_one_out()[0]

        def score(at: Projection) -> Tensor:
            before = at if process.kriging is fitted else fitted.project(at.points)
            gains = (process.transform.slope(before.mean) * process.gain).square()
            changes = fitted.influence(before).square() * (errors.square() @ gains.T) + 1e-250
            left = at.variance / before.variance
            if self.summary == "arithmetic":
                return changes.mean(0).sqrt() * distances(at.points, process.kriging.X).amin(1)
            if self.summary == "geometric":
                return changes.log().mean(0).exp() * left
            if self.summary == "harmonic":
                return left / changes.reciprocal().mean(0)
            return changes.amin(0) * left

        return score
