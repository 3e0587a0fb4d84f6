"""Runs for a percentile of the output: the contour at its current estimate (Roy, 2008)."""

from collections.abc import Sequence

from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.contour import contour_score
from ax_mice.acquisition.failure import contour_options, relative_band
from ax_mice.acquisition.goal import Goal, Score, double, percentiles_of
from ax_mice.acquisition.inputs import COMMON, Distributions, InputDistribution, upper_quantile
from ax_mice.acquisition.targeted import Population, Survey, targeted_score
from ax_mice.acquisition.view import View


class Percentile(Goal):
    """`Failure` at the threshold that is the model's current estimate of a quantile.

    Args:
        model, output, X_pending, bounds: As for `Goal`.
        percentile: One probability strictly between 0 and 1, or several.
        distributions, method, alpha, g: As for `Failure`.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    def __init__(
        self,
        model: Model,
        percentile: float | Sequence[float],
        distributions: Distributions = None,
        method: str | None = None,
        alpha: float | None = None,
        g: float | None = None,
        output: int = 0,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, output, X_pending, bounds)
        self.percentiles = percentiles_of(percentile)
        self.contour = contour_options(method, alpha, g)
        self.inputs = InputDistribution.within(self.bounds.numpy(), distributions)

    def score(self, view: View) -> Score:
        survey = Survey(self, view, self.inputs)
        thresholds = sorted(_level(survey, p) for p in self.percentiles)
        if self.contour is not None:
            return contour_score(double(thresholds), *self.contour)
        return targeted_score(view, [relative_band(view, survey.around(a), a) for a in thresholds])


def _level(survey: Survey, p: float) -> float:
    sign, chance = (1.0, 1 - p) if p > 0.5 else (-1.0, p)
    population: Population = (
        survey.broad if chance > COMMON else survey.tail(sign, 0.0, chance=chance)
    )
    return sign * upper_quantile(sign * population.mean.numpy(), population.weights.numpy(), chance)
