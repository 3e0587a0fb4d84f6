"""The chance that a run gives a result."""

import pandas as pd

from ax_mice.answers.fitted import Answer
from ax_mice.space.space import TableLike


class SuccessProbability(Answer):
    def success_probability(self, table: TableLike) -> pd.Series:
        """The probability that a run gives a result, at each row of a table.

        It is learned from the runs that failed and those that did not, and is 1 if none has failed.
        With a fidelity it is the top level's.

        Args:
            table: As for `predict`.

        Returns:
            The probabilities, on the table's index.

        Raises:
            InputError: If no run has completed, or the table does not suit the study.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds.
        """
        fitted = self._fitted
        frame = fitted.space.read(table)
        chances = fitted.failing.chance(fitted.space.features(frame))
        return pd.Series(chances, frame.index, name="success_probability")
