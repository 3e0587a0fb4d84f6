"""The inputs that an observation does not rule out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ax_mice.acquisition.calibration.measurements import Measurement, measurements_of
from ax_mice.acquisition.calibration.prior import UnitPrior
from ax_mice.acquisition.history import Observation, observed_of
from ax_mice.answers.fitted import Answer, Fitted, checked_count
from ax_mice.answers.observed_table import measured
from ax_mice.design.axis import Axis
from ax_mice.design.domain import Domain
from ax_mice.errors import CalibrationWarning, InputError, check_count, check_positive, warn
from ax_mice.space.distributions import NamedDistributions
from ax_mice.space.measurements import calibration_options
from ax_mice.space.space import TableLike
from ax_mice.tables import TableSource
from ax_mice.uq.history import implausibilities, implausibility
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
        self,
        observed: Observed | Sequence[Mapping[str, Any]] | TableSource = None,
        *,
        cutoff: float = 3.0,
        count: int = 65_536,
        distributions: NamedDistributions = None,
        nth: int = 1,
    ) -> HistoryMatch:
        """Find the inputs that an observation does not rule out, and at which runs do not fail.

        Args:
            observed: (value, standard deviation) by output. By default the criterion's. A field's
                value is an array on its grid, or any labelled part of it. Or several experiments
                with their known conditions, as for `calibrate`.
            cutoff: The largest implausibility that is not ruled out.
            count: The number of allowed points tried first. If few match, the search closes in.
            distributions: A prior, as for `calibrate`. The shares are then of its probability.
            nth: Judge a point by its second or third largest implausibility, so that one output
                which the simulator cannot match rules out nothing by itself.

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
        check_count("nth", nth)
        fitted, rng = self._fitted, np.random.default_rng(0)
        match = _Match.of(fitted, observed, distributions, nth)
        places, domain = match.domain.sample(checked_count(count), rng), match.domain
        (found, exact), is_allowed, fails = match.judged(places)
        if not is_allowed.any():
            raise InputError("No setting under the prior is allowed at every measured condition.")
        fitted.failing.warn_of_dropped(fails[is_allowed & (found <= cutoff)], "the matches")
        found, exact = np.where(is_allowed & ~fails, [found, exact], np.inf)
        share = 1 / float(is_allowed.mean())
        if (found <= cutoff).sum() < min(ENOUGH, len(places)) and domain.listed is None:
            start = Search(places, found, share)
            places, _, share = narrowed(domain, lambda x: match.scores(x)[0], start, cutoff, rng)
            found, exact = match.scores(places)
        kept = np.argsort(found, kind="stable")[: (found <= cutoff).sum()]
        if not len(kept):
            reach = f"down to {share / len(places):.0e} of them" if domain.listed is None else ""
            warn(
                f"No match was found among the allowed inputs, sought {reach or 'row by row'}. The "
                f"least implausibility was {found.min():.3g}, for a cutoff of {cutoff:g}.",
                CalibrationWarning,
            )
        table = fitted.table(match.points(places[kept]), ["implausibility"], found[kept, None])
        table = table.drop(columns=[fitted.space.names[j] for j in match.measurements[0].known])
        shares = (share * float((each <= cutoff).mean()) for each in (found, exact))
        return HistoryMatch(next(shares), next(shares), table)


@dataclass(frozen=True, eq=False)
class _Match:
    """A place of its `domain` is a point; or with a `prior`, a place in that one's unit cube."""

    fitted: Fitted
    measurements: Sequence[Measurement]
    prior: UnitPrior | None
    nth: int

    @classmethod
    def of(cls, fitted: Fitted, observed: Any, distributions: NamedDistributions, nth: int) -> Self:
        if isinstance(observed, pd.DataFrame | str | os.PathLike):
            observed = measured(fitted, observed)
        observed = fitted.measured.get("observed") if observed is None else observed
        is_one = not isinstance(observed, list | tuple)
        if is_one and distributions is None and not measurements_of(observed)[0].known:
            measurements, prior = [Measurement(_observed(fitted, observed), {})], None
        else:
            given = {"observed": observed, "distributions": distributions}
            placed = calibration_options(given, fitted.space, fitted.outputs)
            measurements, prior = placed["observed"], UnitPrior(placed["distributions"])
        if nth > (total := sum(len(each.observed) for each in measurements)):
            raise InputError(f"nth is {nth}, but only {total} outputs are observed. Lower it.")
        return cls(fitted, measurements, prior, nth)

    @cached_property
    def domain(self) -> Domain:
        if self.prior is None:
            return self.fitted.space.allowed
        return Domain.box([[0] * self.prior.dim, [1] * self.prior.dim])

    def points(self, places: np.ndarray) -> np.ndarray:
        if self.prior is None:
            return places
        axes = self.fitted.space.domain.axes
        return np.column_stack(list(map(Axis.snap, axes, self.prior(places).T)))

    def judged(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `nth` largest `implausibilities`; which places are allowed; and where runs fail."""
        found, is_allowed, fails = [], np.ones(len(places), bool), np.zeros(len(places), bool)
        for observed, known, _ in self.measurements:
            if self.prior is None:
                X = self.domain.encode(places)
            else:
                points = self.prior(places)
                points[:, list(known)] = list(known.values())
                X, inside = self.prior.inputs.place(points)
                is_allowed &= inside
            found.append(implausibilities(self.fitted.emulator, X, observed))
            fails |= self.fitted.failing.holds(X)
        return np.sort(np.concatenate(found, axis=2))[..., -self.nth], is_allowed, fails

    def scores(self, places: np.ndarray) -> np.ndarray:
        found, is_allowed, fails = self.judged(places)
        return np.where(is_allowed & ~fails, found, np.inf)


def _observed(fitted: Fitted, observed: Observed) -> dict[int, Observation]:
    if observed is None:
        observed = fitted.measured.get("observed")
    checked = observed_of(observed)
    names, _ = fitted.chosen(list(checked))
    return {fitted.outputs.index(name): checked[name] for name in names}
