"""A curve or a field, at the rows of a table."""

import xarray as xr

from ax_mice.answers.field_arrays import predicted
from ax_mice.answers.fitted import Answer
from ax_mice.space.space import TableLike
from ax_mice.synonyms import output_or_outputs
from ax_mice.tables import Table


class PredictField(Answer):
    @output_or_outputs
    def predict_field(
        self, output: str, table: TableLike | Table, noise: bool = False
    ) -> xr.Dataset:
        """Predict a curve or a field, with error bars.

        Args:
            output: Its name.
            table, noise: As for `predict`.

        Returns:
            `mean`, `sd`, `lower` and `upper` (95 %, at each value by itself), over `row` and then
            the field's own dimensions. If the runs' curves differ in where they start or end,
            `start` and `end` predict that, and past those the error bars are wide.

        Raises:
            InputError: If no run has completed, the output is no field, or the table does not suit.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds, or where runs fail.

        Examples:
            >>> import ax_mice, numpy as np, pandas as pd
            >>> t = pd.Index(np.linspace(0, 1, 50), name="time")
            >>> decay = lambda p: {"heat": pd.Series(np.exp(-p["rate"] * t), t)}
            >>> study = ax_mice.emulate(decay, {"rate": (1, 3)}, 10, seed=0)
            >>> study.predict_field("heat", {"rate": 2.0})["mean"].sel(time=1).round(3).item()
            0.135
        """
        fitted = self._fitted
        model, frame = fitted.field_model(output), fitted.space.read(table)
        return predicted(output, model, fitted.features(frame), frame.index, noise)
