"""The distribution of the outputs, when the inputs are random."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from ax_mice.answers.field_arrays import by_cell
from ax_mice.answers.fitted import Answer, Outputs, checked_count
from ax_mice.answers.noise import counted_noise, marked
from ax_mice.space.distributions import NamedDistributions, inputs_of
from ax_mice.space.outputs import check_numbers
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.propagation import STATISTICS, propagate, propagate_by_cell

BOUNDS = ["value", "lower", "upper"]


class Propagation(NamedTuple):
    """`summary` has a row per output and statistic; `samples` has the inputs and predictions."""

    summary: pd.DataFrame
    samples: pd.DataFrame

    @property
    def noise(self) -> bool:
        """Whether they are of single runs of a noisy simulator, and not of their mean."""
        return bool(self.summary.attrs.get("noise"))


class Propagate(Answer):
    @output_or_outputs
    def propagate(
        self,
        distributions: NamedDistributions = None,
        *,
        outputs: Outputs = None,
        count: int = 16_384,
        noise: bool = False,
    ) -> Propagation:
        """The distribution of the outputs, when the inputs are random.

        Args:
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed.
            outputs: Their names, also taken as `output`. By default all that are single numbers.
            count: The number of points drawn.
            noise: Ask about single runs of a noisy simulator, and not about their mean.

        Returns:
            `summary`, with each output's mean, standard deviation and percentiles, and their 95 %
            intervals; and `samples`, with the points and their predictions. Its `noise` says
            whether they count the noise.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.
        """
        fitted = self._fitted
        names, model = fitted.chosen((fitted.numbers or None) if outputs is None else outputs)
        check_numbers(names, fitted.fields, "Unlike `propagate_field`, `propagate`")
        inputs = inputs_of(distributions, fitted.space)
        found = propagate(model, inputs, checked_count(count), counted_noise(model, noise))
        fitted.failing.warn_of_inputs([inputs])
        index = pd.MultiIndex.from_product([names, STATISTICS], names=["output", "statistic"])
        summary = marked(pd.DataFrame(found.statistics.reshape(-1, 3), index, BOUNDS), model, noise)
        points = fitted.space.domain.decode(found.X)
        return Propagation(summary, fitted.table(points, names, found.Y))

    @output_or_outputs
    def propagate_field(
        self, output: str, distributions: NamedDistributions = None, *, count: int = 16_384
    ) -> xr.Dataset:
        """The distribution of each value of a curve or a field, when the inputs are random.

        Of a noisy simulator it is that of the mean; `sample` gives single runs.

        Args:
            output: Its name.
            distributions, count: As for `propagate`.

        Returns:
            `value`, and its 95 % interval's `lower` and `upper`. They are over `statistic`, as in
            `propagate`'s summary, and then the field's own dimensions.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.
        """
        fitted = self._fitted
        field, inputs = fitted.field_model(output), inputs_of(distributions, fitted.space)
        found = propagate_by_cell(field, inputs, checked_count(count))
        fitted.failing.warn_of_inputs([inputs])
        labels = pd.Index(STATISTICS, name="statistic")
        return by_cell(output, field.grid, labels, dict(zip(BOUNDS, found.T, strict=True)))
