"""What a place to run jobs has to offer, and the two that need no other process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Protocol

from ax_mice.runners.command import MAX_STARTS
from ax_mice.runners.job import Job, Simulator, execute, simulate
from ax_mice.runners.result import Result

POLL_SECONDS = 1.0  # between two looks at a shared disk for one run, as in submitit's own wait


class LostRun(Exception):
    """A run ended with no result because its worker did. The message says how.

    Attributes:
        limit: So many losses of one kind end the tries.
        advice: What the study then stops with. If there is none, the run has failed instead.
    """

    limit = MAX_STARTS
    advice: str | None = None


class Evicted(LostRun):
    """The cluster ended a run, which says nothing of the simulator."""

    limit = 10
    advice = "Choose a queue in which a job can finish"


class NeverStarted(LostRun):
    """A job ended before it reached the simulator."""

    advice = "Check that the nodes have ax_mice and the simulator, and share the runs' folder"


class Handle(Protocol):
    """A submitted job. `result` raises `LostRun` if it should be started again."""

    def done(self) -> bool: ...

    def result(self) -> Result: ...


class Submitter(Protocol):
    """A `distributed.Client`, or an executor of submitit or of `concurrent.futures`."""

    @property
    def submit(self) -> Callable[..., Handle]: ...


class Backend(ABC):
    """Somewhere to run jobs."""

    # Whether the jobs are a cluster's, which Ctrl-C in the driver's terminal does not concern.
    remote = False
    # Whether a failure in a run's folder may be the scheduler's doing, for the handle to judge.
    doubts_failures = False

    def capacity(self) -> int:
        """How many runs to have in flight now, unless the user says."""
        return 1

    @abstractmethod
    def submit(self, job: Job) -> Handle:
        """Start a job, or find it again if an earlier driver started it."""

    def cancel(self, job: Job) -> None:  # noqa: B027
        """Stop a job, where that is possible."""

    def release(self, job: Job) -> None:  # noqa: B027
        """Forget a job whose result is safe."""

    def close(self) -> None:  # noqa: B027
        """Give up idle resources. Jobs in flight go on."""


class InlineBackend(Backend):
    """Call a function in this process, where it can be debugged and costs nothing to start."""

    def __init__(self, simulator: Simulator, durable: bool) -> None:
        self._simulator = simulator
        self._run = execute if durable else simulate

    def submit(self, job: Job) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(self._run(self._simulator, job))
        return future


class FuturesBackend(Backend):
    """Any `concurrent.futures.Executor`."""

    def __init__(self, simulator: Simulator, executor: Executor) -> None:
        self._simulator, self._executor = simulator, executor
        self._futures: dict[str, Future[Result]] = {}

    def submit(self, job: Job) -> Future[Result]:
        future = self._executor.submit(execute, self._simulator, job)
        self._futures[job.folder.name] = future
        return future

    def cancel(self, job: Job) -> None:
        if (future := self._futures.pop(job.folder.name, None)) is not None:
            future.cancel()

    def release(self, job: Job) -> None:
        self._futures.pop(job.folder.name, None)
