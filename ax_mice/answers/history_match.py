"""The inputs that an observation does not rule out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ax_mice.acquisition.history import Observation, observed_of
from ax_mice.answers.fitted import Answer, Fitted, checked_count
from ax_mice.errors import CalibrationWarning, check_positive, warn
from ax_mice.space.space import TableLike
from ax_mice.uq.history import implausibility
from ax_mice.uq.small_regions import Search, narrowed

ENOUGH = 16  # matches among the first points; with fewer, their region is sought out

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
            count: The number of allowed points tried first. If few match, the search closes in.

        Returns:
            `share`, the fraction of the points not ruled out; `settled`, the fraction that would
            remain were the emulator exact; and those `points`, the most plausible first.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If points were left out because runs fail there.
            CalibrationWarning: If there is no match. It says how hard one was sought.
        """
        check_positive("cutoff", cutoff)
        fitted = self._fitted
        domain, wanted = fitted.space.allowed, _observed(fitted, observed)
        rng, failing = np.random.default_rng(0), fitted.failing

        def scored(points: np.ndarray, tell: bool = False) -> np.ndarray:
            found = implausibility(fitted.emulator, X := domain.encode(points), wanted)
            fails = failing.holds(X)
            if tell:
                failing.warn_of_dropped(fails[found[0] <= cutoff], "the matches")
            return np.where(fails, np.inf, found)

        points, share = domain.sample(checked_count(count), rng), 1.0
        found, exact = scored(points, tell=True)
        if (found <= cutoff).sum() < min(ENOUGH, len(points)) and domain.listed is None:
            start = Search(points, found, share)
            points, _, share = narrowed(domain, lambda x: scored(x)[0], start, cutoff, rng)
            found, exact = scored(points)
        kept = np.argsort(found, kind="stable")[: (found <= cutoff).sum()]
        if not len(kept):
            reach = f"down to {share / len(points):.0e} of them" if domain.listed is None else ""
            warn(
                f"No match was found among the allowed inputs, sought {reach or 'row by row'}. The "
                f"least implausibility was {found.min():.3g}, for a cutoff of {cutoff:g}.",
                CalibrationWarning,
            )
        table = fitted.table(points[kept], ["implausibility"], found[kept, None])
        shares = (share * float((each <= cutoff).mean()) for each in (found, exact))
        return HistoryMatch(next(shares), next(shares), table)


def _observed(fitted: Fitted, observed: Observed) -> dict[int, Observation]:
    if observed is None:
        observed = fitted.measured.get("observed")
    checked = observed_of(observed)
    names, _ = fitted.chosen(list(checked))
    return {fitted.outputs.index(name): checked[name] for name in names}
