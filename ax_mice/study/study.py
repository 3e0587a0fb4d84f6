"""`Study`: what an experiment's runs say about the simulator."""

import os
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from ax.api.client import Client
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment

from ax_mice.emulator import Emulator
from ax_mice.errors import InputError
from ax_mice.strategy.ax_private import AnyClient, experiment_of, save_trial
from ax_mice.strategy.columns import labelled
from ax_mice.strategy.configure import node_of
from ax_mice.strategy.observations import abandoned_arms, natural, read_values
from ax_mice.strategy.settings import Settings
from ax_mice.strategy.space import TableLike
from ax_mice.strategy.tracker import Snapshot, Tracker
from ax_mice.study.corrections import withdraw
from ax_mice.study.for_ax import save_for_ax
from ax_mice.study.predictor import Predictor
from ax_mice.study.reporting import Reporting
from ax_mice.study.tables import Table
from ax_mice.study.thresholds import ThresholdAnswers
from ax_mice.study.uncertainty import UncertaintyAnswers

STOP_REASON = "stop_reason"  # in the last trial's `run_metadata`, so that any later run voids it


class Study(Reporting, ThresholdAnswers, UncertaintyAnswers):
    """A live view of an Ax client: every answer includes its latest results.

    A client that some other strategy drives gets the default emulator. A run at a point that the
    emulator is unsure of, completed through `client`, improves the next answer.

    Args:
        client: A `Client` or an `AxClient` whose experiment is configured.

    Attributes:
        client: The client.
        stop_reason: Why `emulate` ended, if it has, and made this study's last run.

    Raises:
        InputError: If the client has no experiment.
    """

    def __init__(self, client: AnyClient) -> None:
        if not hasattr(client, "complete_trial") or experiment_of(client) is None:
            raise InputError("Study takes an Ax Client whose experiment is configured.")
        self.client = cast(Client, client)  # the older `AxClient` has what a study reads
        last = last_trial(self._experiment)
        self.stop_reason: str | None = None if last is None else last.run_metadata.get(STOP_REASON)
        self._default = Tracker(Settings())

    @property
    def _experiment(self) -> Experiment:
        experiment = experiment_of(self.client)
        assert experiment is not None
        return experiment

    def _snapshot(self) -> Snapshot:
        node = node_of(self.client)
        return (self._default if node is None else node.tracker).snapshot(self._experiment)

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs that have data."""
        return self._snapshot().outputs

    @property
    def emulator(self) -> Emulator:
        """The BoTorch model of `outputs`, over inputs scaled to the unit cube."""
        return self._snapshot().served_emulator

    @property
    def error(self) -> dict[str, float]:
        """Each output's estimated RMSE over the allowed inputs, over its standard deviation."""
        return self._snapshot().estimated_error()

    @property
    def runs(self) -> pd.DataFrame:
        """A row per trial, by its index: inputs, outputs, `status`, and the `reason` of a failure.

        A column whose name is taken by an earlier one gets a trailing underscore.
        """
        experiment, node = self._experiment, node_of(self.client)
        rows, names, (means, _) = read_values(experiment)
        trials = [experiment.trials[index] for index, _ in rows]
        arms = [arm.parameters for trial in experiment.trials.values() for arm in trial.arms]
        first = list(node.settings.outputs or []) if node else []
        values, backfill = (
            dict(zip(names, means.T, strict=True)),
            experiment.search_space.backfill_values(),
        )
        declared = (
            self._snapshot().observations.declared if node and node.settings.failure_rule else {}
        )
        overruled = dict.fromkeys(abandoned_arms(experiment), "ABANDONED") | dict.fromkeys(
            declared, "FAILED"
        )
        pairs = list(zip(rows, trials, strict=True))
        columns: list[tuple[str, Any]] = [
            *(
                (name, [arm.get(name, backfill.get(name)) for arm in arms])
                for name in experiment.parameters
            ),
            *(
                (name, values.get(name, np.nan))
                for name in first + sorted(values.keys() - first, key=natural)
            ),
            ("status", [overruled.get(key, trial.status.name) for key, trial in pairs]),
            ("reason", [declared.get(key) or _reason(trial) for key, trial in pairs]),
        ]
        return labelled(columns, pd.Index([trial.index for trial in trials], name="trial"))

    def predict(self, table: TableLike | Table) -> pd.DataFrame:
        """Predict the outputs, with error bars.

        Args:
            table: A DataFrame with a column per input; a dict of columns, a list of dicts, or an
                array with the inputs in order; or a table's path. Other columns are ignored. With a
                fidelity, its column asks for a level.

        Returns:
            For each output y, the columns `y`, `y_sd`, `y_lower` and `y_upper` (95 %), on the
            table's index.

        Raises:
            InputError: If no run has completed, an input is missing, or it has a value that it
                cannot take.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds.

        Examples:
            >>> import ax_mice
            >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 8, progress=False)
            >>> list(study.predict({"x": [0.5, 1.0]}))
            ['y', 'y_sd', 'y_lower', 'y_upper']
        """
        return self._predictor().predict(table)

    def describe(self) -> str:
        """Say what the emulator has learned.

        Returns:
            A few lines for each output: its smoothness, the inputs that matter, and any structure.

        Raises:
            InputError: If no run has completed.
        """
        return self._predictor().describe()

    def save_emulator(self, path: str | os.PathLike[str]) -> None:
        """Write the emulator to one file, which `load_emulator` opens without this study.

        Args:
            path: The file, by custom ending in `.npz`.

        Raises:
            InputError: If no run has completed, or the file cannot be written.
        """
        self._predictor().save(path)

    def save_for_ax(self, path: str | os.PathLike[str]) -> Path:
        """Write the runs to a file that `Client.load_from_json_file` opens without this package.

        The file has Ax's default generation strategy and no runner. See docs/ax.md.

        Args:
            path: The JSON file to write.

        Returns:
            Its path.

        Raises:
            InputError: If the file cannot be written.
        """
        return save_for_ax(self._experiment, self._snapshot().observations.declared, path)

    def withdraw(self, trial: int, reason: str = "Withdrawn.") -> None:
        """Take a bad run out of the fit. The design may then run its point again.

        The trial is kept, as abandoned. A client that has a database stores the change.

        Args:
            trial: The trial's index, as in `runs`.
            reason: What `runs` is to show.

        Raises:
            InputError: If there is no such trial.
        """
        save_trial(self.client, withdraw(self._experiment, trial, reason))

    def _predictor(self) -> Predictor:
        snapshot = self._snapshot()
        return Predictor(snapshot.served_emulator, snapshot.space, snapshot.outputs)

    def __repr__(self) -> str:
        return f"Study(runs={len(self._experiment.trials)}, outputs={self.outputs})"


def last_trial(experiment: Experiment) -> BaseTrial | None:
    return experiment.trials[max(experiment.trials)] if experiment.trials else None


def _reason(trial: BaseTrial) -> str | None:
    """Ax keeps the reason of a failure that was later overruled."""
    return None if trial.status.is_completed else trial.status_reason
