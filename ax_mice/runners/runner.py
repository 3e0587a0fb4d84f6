"""A simulator as an Ax runner and Ax metrics, for `Client.run_trials`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.api.types import TParameterization
from ax.core.base_trial import BaseTrial
from ax.core.trial_status import TrialStatus
from ax.storage.json_store.encoders import metric_to_dict, runner_to_dict
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from ax_mice.errors import InputError
from ax_mice.runners.backend import Submitter
from ax_mice.runners.command import Command
from ax_mice.runners.dispatcher import Dispatcher
from ax_mice.runners.job import Simulator
from ax_mice.runners.result import RESULT_FILE, Result
from ax_mice.runners.returned import Value
from ax_mice.strategy.classes import attach_classes, numbers_in
from ax_mice.strategy.fields import attach_fields
from ax_mice.synonyms import output_or_outputs


class SimulatorRunner(IRunner):
    """Runs each trial in a worker process, or on an executor, and starts lost runs again.

    Ax's storage keeps the folder and the outputs' names, but neither code nor a connection:
    after loading a client, call `configure_runner` again.

    Args:
        simulator: A function from a dict of inputs to a dict of outputs or a number, or a
            `Command`. It may take a seed, as for `emulate`, which follows from the trial's index.
        outputs: The outputs' names. A run that gives none of them has failed. If there is one, a
            bare number is that output; otherwise it is `y`.
        executor: A `distributed.Client`, or a submitit or `concurrent.futures` executor.
        folder: Where each trial's folder is made and kept.

    Raises:
        InputError: If the simulator cannot be sent to a worker, or the executor is of no known
            kind.
    """

    simulator: Simulator | None = None
    executor: Submitter | None = None

    @output_or_outputs
    def __init__(
        self,
        simulator: Simulator | None = None,
        outputs: Sequence[str] | None = None,
        executor: Submitter | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        self.outputs = [outputs] if isinstance(outputs, str) else list(outputs or ()) or None
        self.folder = None if folder is None else os.path.abspath(folder)
        # After a save, Ax matches each attribute of a loaded copy with the original's. So a copy,
        # which has no simulator, must not have these.
        if simulator is not None:
            self.simulator, self.executor = simulator, executor
            self._dispatcher  # noqa: B018 - refuse a bad simulator or executor now

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        if self.simulator is None:
            raise InputError(
                "This runner has no simulator: storage does not keep code. "
                "Call client.configure_runner(ax_mice.SimulatorRunner(simulator)) after loading."
            )
        return Dispatcher(self.simulator, self.executor, self.folder, self.outputs)

    def run_trial(self, trial_index: int, parameterization: TParameterization) -> dict[str, Any]:
        """Start a run and return the metadata by which any process can find it."""
        if isinstance(self.simulator, Command):
            self.simulator.check(parameterization)
        ticket = self._dispatcher.ticket(trial_index) | {"parameters": dict(parameterization)}
        ticket |= self._dispatcher.seeding(trial_index, parameterization, study_seed=0)
        self._dispatcher.poll(ticket, parameterization)
        return ticket

    def poll_trial(self, trial_index: int, trial_metadata: Mapping[str, Any]) -> TrialStatus:
        """The status of a run. One that was lost is started again."""
        if "folder" not in trial_metadata:  # Attached by hand, and to be completed by hand.
            return TrialStatus.RUNNING
        result = self._dispatcher.poll(trial_metadata, trial_metadata["parameters"])
        if result is None:
            return TrialStatus.RUNNING
        folder = Path(trial_metadata["folder"])
        if not (folder / RESULT_FILE).exists():  # It ran on a machine with another disk.
            folder.mkdir(parents=True, exist_ok=True)
            result.write(folder)
        self._dispatcher.release(trial_metadata)
        return TrialStatus.FAILED if result.failure(self.outputs) else TrialStatus.COMPLETED

    def poll_trial_status(self, trials: Iterable[BaseTrial]) -> dict[TrialStatus, set[int]]:
        """The trials by their status. One that has completed is given its fields and classes."""
        trials = list(trials)
        statuses = super().poll_trial_status(trials)
        completed = statuses.get(TrialStatus.COMPLETED, set())
        for trial in [trial for trial in trials if trial.index in completed]:
            result = _result_of(trial) or Result()
            if result.error:
                completed.remove(trial.index)
                statuses.setdefault(TrialStatus.FAILED, set()).add(trial.index)
            fields = result.fields
            attach_fields(trial, {n: fields[n] for n in self.outputs or fields if n in fields})
            attach_classes(trial, result.classes)
        return statuses

    def poll_exception(self, trial: BaseTrial) -> str:
        """Why a run failed."""
        result = _result_of(trial)
        return (result and result.failure(self.outputs)) or "The run left no result."

    def stop_trial(self, trial_index: int, trial_metadata: Mapping[str, Any]) -> dict[str, Any]:
        """Stop a run and all that it started. Dask and thread pools let a started one finish."""
        self._dispatcher.cancel(trial_metadata)
        return {}

    def clone(self) -> SimulatorRunner:
        return type(self)(self.simulator, self.outputs, self.executor, self.folder)

    def __deepcopy__(self, memo: dict[int, Any]) -> SimulatorRunner:
        return self.clone()

    @classmethod
    def serialize_init_args(cls, obj: Any) -> dict[str, Any]:
        return {"outputs": obj.outputs, "folder": obj.folder}

    @classmethod
    def deserialize_init_args(cls, args: dict[str, Any], *_: Any, **__: Any) -> dict[str, Any]:
        return {"outputs": args.get("outputs"), "folder": args.get("folder")}


def _result_of(trial: BaseTrial) -> Result | None:
    """A text in the place of what other runs gave as a number is no class."""
    result = Result.read(Path(trial.run_metadata["folder"]))
    if result is None or not result.classes:
        return result
    return result.with_classes(result.classes.keys() - numbers_in(trial.experiment))


class SimulatorMetric(IMetric):
    """One output of the runs of a `SimulatorRunner`.

    Args:
        name: The output's name.
    """

    @classmethod
    def is_available_while_running(cls) -> bool:
        return False

    def fetch(self, trial_index: int, trial_metadata: Mapping[str, Any]) -> tuple[int, Value]:
        """The output's value, at progression 0."""
        result = Result.read(Path(trial_metadata["folder"]))
        if result is None or self.name not in result.metrics:
            gave = [] if result is None else list(result.outputs)
            raise InputError(f"Trial {trial_index} has no finite {self.name!r}; it gave {gave}.")
        return 0, result.metrics[self.name]


CORE_ENCODER_REGISTRY.update({SimulatorRunner: runner_to_dict, SimulatorMetric: metric_to_dict})
CORE_DECODER_REGISTRY.update(SimulatorRunner=SimulatorRunner, SimulatorMetric=SimulatorMetric)
