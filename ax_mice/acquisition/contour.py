"""Expected improvement for contours (Ranjan, Bingham and Michailidis, 2008)."""

from collections.abc import Sequence

from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.goal import Goal, Score, check_power, double, thresholds_of
from ax_mice.acquisition.normal import log_contour_improvement
from ax_mice.acquisition.view import Reading, View
from ax_mice.errors import check_positive

Levels = float | Sequence[float] | None


def contour_score(thresholds: Tensor, alpha: float, g: float) -> Score:
    """For ascending latent `levels`."""

    def score(at: Reading) -> Tensor:
        sd = at.sd.maximum(1e-5 * (thresholds - at.mean[:, None]).abs().amin(1))
        t = (thresholds - at.mean[:, None]) / sd[:, None]
        return at.sd.log() + log_contour_improvement(t, alpha, g) / g

    return score


class ContourEI(Goal):
    """The g-th root of E[εᵍ − min(|y − a₁|ᵍ, …, |y − aₖ|ᵍ, εᵍ)], with ε = α s(x), as a logarithm.

    y is on the latent scale. A threshold that no run has crossed is sought where a crossing is
    likeliest, and one far out of reach where the variance is largest.

    Args:
        model, output, X_pending, bounds: As for `Goal`.
        levels, level: The thresholds a, in the output's units, under either name.
        alpha: The half-width of the band, in standard deviations.
        g: The power. 2 is Ranjan's criterion, and 1 is Bichon's expected feasibility.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    def __init__(
        self,
        model: Model,
        levels: Levels = None,
        alpha: float = 1.96,
        g: float = 2.0,
        output: int = 0,
        level: Levels = None,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, output, X_pending, bounds)
        check_positive("alpha", alpha)
        check_power(g)
        self.levels, self.alpha, self.g = thresholds_of(level, levels), alpha, g

    def score(self, view: View) -> Score:
        return contour_score(view.latent(double(self.levels)), self.alpha, self.g)
