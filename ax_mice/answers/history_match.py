"""The inputs that an observation does not rule out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ax_mice.acquisition.history import Observation, observed_of
from ax_mice.answers.fitted import Answer, Fitted, checked_count
from ax_mice.errors import check_positive
from ax_mice.space.space import TableLike
from ax_mice.uq.history import implausibility

Observed = Mapping[str, tuple[ArrayLike, ArrayLike]] | None


class HistoryMatch(NamedTuple):
    """What `Study.history_match` found.

    Attributes:
        share: The fraction of the inputs that is not ruled out.
        settled: The fraction that would remain were the emulator exact. While it is well below
            `share`, another wave of runs can rule out more.
        points: Some points that are not ruled out, the most plausible first.
    """

    share: float
    settled: float
    points: pd.DataFrame


class MatchHistory(Answer):
    def implausibility(self, table: TableLike, observed: Observed = None) -> pd.Series:
        """How badly each row of a table would explain an observation.

        Args:
            table: As for `predict`.
            observed: (value, standard deviation) by output. By default the criterion's.

        Returns:
            For each row, the most standard deviations that an output lies from its observed value.
            They count the emulator's error and the observation's.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds, or where runs fail.
        """
        fitted = self._fitted
        frame = fitted.space.read(table)
        features = fitted.features(frame)
        found = implausibility(fitted.emulator, features, _observed(fitted, observed))
        return pd.Series(found[0], frame.index, name="implausibility")

    def history_match(
        self, observed: Observed = None, *, cutoff: float = 3.0, count: int = 65_536
    ) -> HistoryMatch:
        """Find the inputs that an observation does not rule out, and at which runs do not fail.

        Args:
            observed: (value, standard deviation) by output. By default the criterion's. A field's
                value is an array on its grid, or a Series on any part of its axis.
            cutoff: The largest implausibility that is not ruled out.
            count: The number of allowed points tried.

        Returns:
            `share`, the fraction of the points not ruled out; `settled`, the fraction that would
            remain were the emulator exact; and those `points`, the most plausible first.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If points were left out because runs fail there.
        """
        check_positive("cutoff", cutoff)
        fitted = self._fitted
        domain, wanted = fitted.space.allowed, _observed(fitted, observed)
        points = domain.sample(checked_count(count), np.random.default_rng(0))
        found, exact = implausibility(fitted.emulator, X := domain.encode(points), wanted)
        fails = fitted.failing.holds(X)
        fitted.failing.warn_of_dropped(fails[found <= cutoff], "the matches")
        found, exact = np.where(fails, np.inf, [found, exact])
        kept = np.argsort(found, kind="stable")[: (found <= cutoff).sum()]
        table = fitted.table(points[kept], ["implausibility"], found[kept, None])
        return HistoryMatch(len(kept) / len(points), float((exact <= cutoff).mean()), table)


def _observed(fitted: Fitted, observed: Observed) -> dict[int, Observation]:
    if observed is None:
        observed = fitted.measured.get("observed")
    checked = observed_of(observed)
    names, _ = fitted.chosen(list(checked))
    return {fitted.outputs.index(name): checked[name] for name in names}
