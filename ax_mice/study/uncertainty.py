"""What a study's emulator is for: propagation, sensitivity, history matching and validation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ax_mice.acquisition.history import Observation, observed_of
from ax_mice.emulator import Emulator
from ax_mice.errors import InputError, check_count, check_name, check_positive
from ax_mice.strategy.columns import labelled
from ax_mice.strategy.distributions import NamedDistributions, inputs_of
from ax_mice.strategy.fields import check_numbers
from ax_mice.strategy.settings import output_names
from ax_mice.strategy.space import Space, TableLike
from ax_mice.strategy.tracker import Snapshot
from ax_mice.study.noise import counted_noise, marked
from ax_mice.study.predictor import input_frame
from ax_mice.study.validation import validation
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.history import implausibility
from ax_mice.uq.propagation import STATISTICS, propagate
from ax_mice.uq.sobol import COLUMNS, sobol_indices

Outputs = Sequence[str] | str | None
Observed = Mapping[str, tuple[ArrayLike, ArrayLike]] | None
MAX_POINTS = 2**20
BOUNDS = ["value", "lower", "upper"]


class Propagation(NamedTuple):
    """`summary` has a row per output and statistic; `samples` has the inputs and predictions."""

    summary: pd.DataFrame
    samples: pd.DataFrame

    @property
    def noise(self) -> bool:
        """Whether they are of single runs of a noisy simulator, and not of their mean."""
        return bool(self.summary.attrs.get("noise"))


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


class UncertaintyAnswers(ABC):
    """The methods of `Study` for uncertainty analysis."""

    @abstractmethod
    def _snapshot(self) -> Snapshot: ...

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
        """
        snapshot = self._snapshot()
        fields = snapshot.observations.fields
        numbers = [name for name in snapshot.outputs if name not in fields] or None
        names, model = _chosen(snapshot, numbers if outputs is None else outputs)
        check_numbers(names, fields, "A distribution")
        found = propagate(
            model,
            inputs_of(distributions, snapshot.space),
            _count(count),
            counted_noise(model, noise),
        )
        index = pd.MultiIndex.from_product([names, STATISTICS], names=["output", "statistic"])
        summary = marked(pd.DataFrame(found.statistics.reshape(-1, 3), index, BOUNDS), model, noise)
        points = snapshot.space.domain.decode(found.X)
        return Propagation(summary, _table(snapshot.space, points, names, found.Y))

    @output_or_outputs
    def sobol_indices(
        self,
        distributions: NamedDistributions = None,
        *,
        outputs: Outputs = None,
        count: int = 16_384,
    ) -> pd.DataFrame:
        """The fraction of each output's variance that each input explains.

        Args:
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed.
            outputs: Their names, also taken as `output`. By default all.
            count: The number of points drawn.

        Returns:
            A row per output and input: `first` (by the input alone) and `total` (with its
            interactions), each with `_lower` and `_upper`. A field's variance is summed over its
            values.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Examples:
            >>> import ax_mice
            >>> inputs = {"a": (0, 1), "b": (0, 1)}
            >>> study = ax_mice.emulate(lambda p: 2 * p["a"] + p["b"], inputs, 12, seed=0)
            >>> study.sobol_indices()["first"].round(1).tolist()
            [0.8, 0.2]
        """
        snapshot = self._snapshot()
        names, model = _chosen(snapshot, outputs)
        found = sobol_indices(model, inputs_of(distributions, snapshot.space), _count(count))
        index = pd.MultiIndex.from_product([names, snapshot.space.names], names=["output", "input"])
        return pd.DataFrame(found.transpose(0, 2, 1, 3).reshape(-1, 6), index, COLUMNS)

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
        """
        snapshot = self._snapshot()
        frame = input_frame(table, snapshot.space)
        features = snapshot.space.features(frame)
        found = implausibility(snapshot.served_emulator, features, _observed(snapshot, observed))
        return pd.Series(found[0], frame.index, name="implausibility")

    def history_match(
        self, observed: Observed = None, *, cutoff: float = 3.0, count: int = 65_536
    ) -> HistoryMatch:
        """Find the inputs that an observation does not rule out.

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
        """
        check_positive("cutoff", cutoff)
        snapshot = self._snapshot()
        domain, wanted = snapshot.space.allowed, _observed(snapshot, observed)
        points = domain.sample(_count(count), np.random.default_rng(0))
        found, exact = implausibility(snapshot.served_emulator, domain.encode(points), wanted)
        kept = np.argsort(found, kind="stable")[: (found <= cutoff).sum()]
        table = _table(snapshot.space, points[kept], ["implausibility"], found[kept, None])
        return HistoryMatch(len(kept) / len(points), float((exact <= cutoff).mean()), table)

    def validate(self, table: TableLike) -> pd.DataFrame:
        """Compare the emulator with runs that it has not seen.

        Args:
            table: The inputs and outputs of the test runs, or their file's path. Empty cells are
                left out. A field's cells hold what the simulator returned, as in `runs`.

        Returns:
            A row per output that the table has: `runs`, `rmse`, `relative_error` (over the test
            runs' standard deviation), `largest_error`, the `coverage` of the 95 % intervals, and
            `standardised_rmse`, which is near 1 if the error bars are right.

        Raises:
            InputError: If no run has completed, or the table lacks an input or every output.
        """
        return validation(self._snapshot(), table)


def _chosen(snapshot: Snapshot, outputs: Outputs) -> tuple[list[str], Emulator]:
    model = snapshot.served_emulator
    names = snapshot.outputs if outputs is None else output_names(outputs)
    for name in names:
        check_name("output", name, snapshot.outputs)
    return names, model.subset_output([snapshot.outputs.index(name) for name in names])


def _count(count: int) -> int:
    check_count("count", count)
    if count > MAX_POINTS:
        raise InputError(f"count is past the limit of {MAX_POINTS:,}; use fewer points.")
    return count


def _observed(snapshot: Snapshot, observed: Observed) -> dict[int, Observation]:
    if observed is None:
        observed = snapshot.tracker.settings.criterion_options.get("observed")
    checked = observed_of(observed)
    names, _ = _chosen(snapshot, list(checked))
    return {snapshot.outputs.index(name): checked[name] for name in names}


def _table(space: Space, points: np.ndarray, names: Sequence[str], Y: np.ndarray) -> pd.DataFrame:
    inputs = pd.DataFrame(map(space.parameters, points), columns=space.names)
    return labelled([*inputs.items(), *zip(names, Y.T, strict=True)], inputs.index)
