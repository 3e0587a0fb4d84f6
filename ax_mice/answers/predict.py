"""The outputs that are single numbers, at the rows of a table."""

import pandas as pd

from ax_mice.answers.fitted import Answer
from ax_mice.answers.noise import counted_noise, marked
from ax_mice.errors import InputError
from ax_mice.space.columns import labelled
from ax_mice.space.space import TableLike
from ax_mice.tables import Table

SUFFIXES = ("", "_sd", "_lower", "_upper")


class Predict(Answer):
    def predict(self, table: TableLike | Table, noise: bool = False) -> pd.DataFrame:
        """Predict the outputs that are single numbers, with error bars.

        Args:
            table: A DataFrame with a column per input; a dict of columns, a list of dicts, or an
                array with the inputs in order; or a table's path. Other columns are ignored. With a
                fidelity, its column asks for a level.
            noise: Give the error bars of one new run of a noisy simulator, and not of its mean.

        Returns:
            For each output y, the columns `y`, `y_sd`, `y_lower` and `y_upper` (95 %), on the
            table's index. Its `attrs["noise"]` says whether they count the noise.

        Raises:
            InputError: If no run has completed, an input is missing or has a value that it cannot
                take, or every output is a field.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds, or where runs fail.

        Examples:
            >>> import ax_mice
            >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 8, progress=False)
            >>> list(study.predict({"x": [0.5, 1.0]}))
            ['y', 'y_sd', 'y_lower', 'y_upper']
        """
        fitted = self._fitted
        if not fitted.numbers:
            name = fitted.fields[0]
            raise InputError(
                f"Every output is a curve or a field; use predict_field({name!r}, table)."
            )
        frame = fitted.space.read(table)
        found = fitted.emulator.moments(
            fitted.features(frame), counted_noise(fitted.emulator, noise)
        )
        outputs = set(fitted.outputs)  # an output named y_sd keeps its name; y's takes y_sd_
        columns = [
            (name + suffix + "_" * (bool(suffix) and name + suffix in outputs), field[:, j].numpy())
            for j, name in enumerate(fitted.outputs)
            if j not in fitted.emulator.fields
            for suffix, field in zip(SUFFIXES, found, strict=True)
        ]
        return marked(labelled(columns, frame.index), fitted.emulator, noise)
