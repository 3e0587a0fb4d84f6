"""Keep track of the runs in flight, and start again those that are lost."""

from __future__ import annotations

import errno
import os
import shutil
import sys
import tempfile
import uuid
import weakref
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ax_mice.errors import ClusterError, InputError, InputTypeError, StudyWarning, warn
from ax_mice.runners.backend import (
    Backend,
    FuturesBackend,
    Handle,
    InlineBackend,
    LostRun,
    Submitter,
)
from ax_mice.runners.clusters import DaskBackend, SubmititBackend
from ax_mice.runners.command import SEED, Command
from ax_mice.runners.job import LOCK_FILE, Job, Simulator
from ax_mice.runners.local import LocalBackend
from ax_mice.runners.result import RESULT_FILE, Result
from ax_mice.runners.seeds import run_seed, takes_seed
from ax_mice.runners.slurm.backend import SlurmBackend, is_slurm

if TYPE_CHECKING:
    import distributed
    import submitit

DEFAULT_FOLDER = "ax-mice-runs"


@dataclass
class _Flight:
    job: Job
    handle: Handle
    losses: Counter[type[LostRun]] = field(default_factory=Counter)


class Dispatcher:
    """Runs one simulator in one place.

    A run is known by its ticket, a JSON-able dict that is kept as its trial's metadata. Any
    dispatcher can be asked for a ticket's result, and starts the run if nobody has it.

    Args:
        simulator: A function of a dict of inputs, or a `Command`.
        executor: A `distributed.Client`, or a submitit or `concurrent.futures` executor.
        folder: Where runs' folders are made and kept. Without it, a command's and Slurm's go in
            `ax-mice-runs`, and a function's in a temporary folder.
        outputs: The outputs' names, if they are known.
        inline: Call a function in this process when there is no executor.
    """

    def __init__(
        self,
        simulator: Simulator,
        executor: Submitter | None = None,
        folder: str | os.PathLike[str] | None = None,
        outputs: Sequence[str] | None = None,
        inline: bool = False,
    ) -> None:
        self._simulator = simulator
        self.is_command = is_command = isinstance(simulator, Command)
        if not is_command and not callable(simulator):
            raise InputTypeError(
                "The simulator must be a function of a dict of inputs, or an ax_mice.Command, "
                f"not {type(simulator).__name__}."
            )
        kind = _kind(executor)
        if kind == "submitit" and sys.platform == "win32":
            raise InputError("submitit needs POSIX signals. On Windows, use Dask or `workers`.")
        if folder is None and (is_command or kind == "submitit"):
            folder = DEFAULT_FOLDER
        self._backend: Backend
        if kind == "distributed":
            self._backend = DaskBackend(simulator, cast("distributed.Client", executor))
        elif kind == "submitit":
            submitter = cast("submitit.Executor", executor)
            self._backend = (SlurmBackend if is_slurm(submitter) else SubmititBackend)(
                simulator, submitter
            )
        elif isinstance(executor, Executor):
            self._backend = FuturesBackend(simulator, executor)
        elif inline and not is_command:
            self._backend = InlineBackend(simulator, durable=folder is not None)
        else:
            self._backend = LocalBackend(simulator, keep_logs=folder is not None)
        self.keeps_folders = folder is not None
        if folder is None:
            folder = tempfile.mkdtemp(prefix="ax-mice-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.folder = Path(folder).absolute()
        self._single = outputs[0] if outputs is not None and len(outputs) == 1 else None
        self._flights: dict[str, _Flight] = {}
        self._told, self._is_settled = set[str](), False
        weakref.finalize(self, self._backend.close)

    @property
    def remote(self) -> bool:
        """Whether the runs are a cluster's."""
        return self._backend.remote

    def capacity(self) -> int:
        """How many runs to have in flight now: a Dask cluster's threads, and otherwise one."""
        return self._backend.capacity()

    def tell_doubts(self, samples: Sequence[Mapping[str, Any]]) -> None:
        """Warn, once for each placeholder, if a program may misread inputs such as these.

        Several show the inputs' ranges, and so settle it for all runs.
        """
        self._is_settled = len(samples) > 1
        found = self._simulator.doubts(samples) if isinstance(self._simulator, Command) else {}
        for placeholder, doubt in found.items():
            if placeholder not in self._told:
                self._told.add(placeholder)
                warn(doubt, StudyWarning)

    def ticket(self, index: int) -> dict[str, Any]:
        """Name a new run. The random part keeps apart studies that share a folder."""
        return {"folder": str(self.folder / f"trial-{index:04d}-{uuid.uuid4().hex[:8]}")}

    def seeding(self, index: int, inputs: Collection[str], study_seed: int) -> dict[str, int]:
        """What a run's ticket also needs if the simulator takes a seed."""
        return {SEED: run_seed(study_seed, index)} if takes_seed(self._simulator, inputs) else {}

    def has(self, ticket: Mapping[str, Any]) -> bool:
        """Whether it has started the run, or found it in flight."""
        return ticket["folder"] in self._flights

    def poll(self, ticket: Mapping[str, Any], parameters: Mapping[str, Any]) -> Result | None:
        """A run's result, or None while it is in flight. Starts the run if need be."""
        try:
            return self._poll(ticket, parameters)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(
                f"The disk that holds {self.folder} is full. Free some space and make the same "
                "call again."
            ) from error

    def _poll(self, ticket: Mapping[str, Any], parameters: Mapping[str, Any]) -> Result | None:
        flight = self._flights.get(ticket["folder"])
        if flight is None:
            seed = ticket.get(SEED) if takes_seed(self._simulator, parameters) else None
            job = Job(dict(parameters), self.place(ticket), self._single, seed)
            result = Result.read(job.folder)
            if result is not None and not (result.error and self._backend.doubts_failures):
                return result
            if not self._is_settled:
                self.tell_doubts([parameters])
            flight = self._flights[ticket["folder"]] = _Flight(job, self._backend.submit(job))
        if not flight.handle.done():
            return None
        try:
            return flight.handle.result()
        except LostRun as loss:
            flight.losses[type(loss)] += 1
            if flight.losses[type(loss)] < loss.limit:
                flight.handle = self._backend.submit(flight.job)
                return None
            self.cancel(ticket)
            reason = f"The run was lost {loss.limit} times; at last {loss}."
            if loss.advice is None:
                return Result(error=reason)
            raise ClusterError(f"{reason} {loss.advice}, and make the same call again.") from None

    def place(self, ticket: Mapping[str, Any]) -> Path:
        """A run's folder: where it was made, unless the study has been moved since."""
        made = Path(ticket["folder"])
        here = self.folder / made.name
        return made if made != here and not here.exists() and made.exists() else here

    def release(self, ticket: Mapping[str, Any], tidy: bool = False) -> None:
        """Forget a finished run. With `tidy`, remove its folder if that holds only its result."""
        self._flights.pop(ticket["folder"], None)
        folder = self.place(ticket)
        self._backend.release(Job({}, folder))
        with suppress(OSError):
            if tidy and set(os.listdir(folder)) <= {LOCK_FILE, RESULT_FILE}:
                shutil.rmtree(folder)

    def cancel(self, ticket: Mapping[str, Any]) -> None:
        """Stop a run."""
        self._flights.pop(ticket["folder"], None)
        self._backend.cancel(Job({}, self.place(ticket)))

    def close(self) -> None:
        """Dismiss idle workers. Runs in flight go on, and leave their results in their folders."""
        self._backend.close()


def _kind(executor: Submitter | None) -> str | None:
    if executor is None:
        return None
    if isinstance(executor, Executor):
        return "futures"
    packages = {cls.__module__.partition(".")[0] for cls in type(executor).__mro__}
    for package in ("distributed", "submitit"):
        if package in packages and hasattr(executor, "submit"):
            return package
    raise InputTypeError(
        "`executor` must be a distributed.Client, a submitit executor or a "
        f"concurrent.futures.Executor, not {type(executor).__name__}."
    )
