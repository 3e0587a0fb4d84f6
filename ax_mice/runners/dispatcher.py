"""Keep track of the runs in flight, and start again those that are lost."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ax_mice.errors import InputTypeError
from ax_mice.runners.backend import (
    Backend,
    FuturesBackend,
    Handle,
    InlineBackend,
    LostRun,
    Submitter,
)
from ax_mice.runners.clusters import DaskBackend, SubmititBackend
from ax_mice.runners.command import MAX_STARTS, Command
from ax_mice.runners.job import LOCK_FILE, Job, Simulator
from ax_mice.runners.local import LocalBackend
from ax_mice.runners.result import RESULT_FILE, Result

if TYPE_CHECKING:
    import distributed
    import submitit

DEFAULT_FOLDER = "ax-mice-runs"


@dataclass
class _Flight:
    job: Job
    handle: Handle
    starts: int = 1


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
        self.is_command = is_command = isinstance(simulator, Command)
        if not is_command and not callable(simulator):
            raise InputTypeError(
                "The simulator must be a function of a dict of inputs, or an ax_mice.Command, "
                f"not {type(simulator).__name__}."
            )
        kind = _kind(executor)
        if folder is None and (is_command or kind == "submitit"):
            folder = DEFAULT_FOLDER
        self._backend: Backend
        if kind == "distributed":
            self._backend = DaskBackend(simulator, cast("distributed.Client", executor))
        elif kind == "submitit":
            self._backend = SubmititBackend(simulator, cast("submitit.Executor", executor))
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
        weakref.finalize(self, self._backend.close)

    @property
    def remote(self) -> bool:
        """Whether the runs are a cluster's."""
        return self._backend.remote

    def ticket(self, index: int) -> dict[str, Any]:
        """Name a new run. The random part keeps apart studies that share a folder."""
        return {"folder": str(self.folder / f"trial-{index:04d}-{uuid.uuid4().hex[:8]}")}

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
            job = Job(dict(parameters), self.place(ticket), self._single)
            if (result := Result.read(job.folder)) is not None:
                return result
            flight = self._flights[ticket["folder"]] = _Flight(job, self._backend.submit(job))
        if not flight.handle.done():
            return None
        try:
            return flight.handle.result()
        except LostRun as loss:
            if flight.starts == MAX_STARTS:
                self._backend.cancel(flight.job)
                return Result(error=f"The run was lost {MAX_STARTS} times; at last {loss}.")
            flight.starts += 1
            flight.handle = self._backend.submit(flight.job)
            return None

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


def capacity(executor: Submitter | None) -> int | None:
    """How many runs an executor can take at once, if it says."""
    if _kind(executor) == "distributed":
        return sum(cast("distributed.Client", executor).nthreads().values()) or None
    return None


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
