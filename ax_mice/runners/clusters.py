"""Run jobs on Dask, or on submitit's executors but Slurm. Neither is imported until it is used."""

from __future__ import annotations

import os
import pickle
import shutil
import socket
import time
import uuid
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ax_mice.runners.backend import POLL_SECONDS, Backend, Evicted, LostRun
from ax_mice.runners.job import Job, Simulator, execute
from ax_mice.runners.local import pack
from ax_mice.runners.result import Result

if TYPE_CHECKING:
    import distributed
    import submitit


def _execute_packed(packed: bytes, job: Job) -> Result:
    """Queued jobs are pickled by this name."""
    return execute(pickle.loads(packed), job)


def _execute_on_dask(packed: bytes, job: Job) -> Result:
    """In the run's folder if this worker sees that, and else in its own scratch space."""
    from distributed import get_worker

    if os.access(job.folder, os.W_OK):
        return _execute_packed(packed, job)
    scratch = Path(get_worker().local_directory, job.folder.name)
    result = _execute_packed(packed, replace(job, folder=scratch))
    if result.error is None:
        shutil.rmtree(scratch, ignore_errors=True)
    elif str(scratch) in result.error:
        result.error += f" That is on {socket.gethostname()}, for as long as its worker lives."
    return result


class DaskBackend(Backend):
    """A `distributed.Client`.

    A task is published under its run's name, so the scheduler keeps it and its result when the
    driver dies, and hands the same task to the next driver. No shared disk is needed.
    """

    remote = True

    def __init__(self, simulator: Simulator, client: distributed.Client) -> None:
        self._packed, self._client = pack(simulator), client
        self._threads, self._next_count = 0, 0.0

    def capacity(self) -> int:
        if time.monotonic() >= self._next_count:
            self._threads = sum(self._client.nthreads().values())
            self._next_count = time.monotonic() + POLL_SECONDS
        return max(self._threads, 1)  # one run waits for the first worker, or calls for it

    def submit(self, job: Job) -> _DaskHandle:
        name = _dask_name(job)
        if (future := self._client.get_dataset(name, default=None)) is not None:
            return _DaskHandle(self, job, future, is_inherited=True)
        job.folder.mkdir(parents=True, exist_ok=True)
        key = f"{name}-{uuid.uuid4().hex[:8]}"  # under an old key, Dask would repeat an old error
        future = self._client.submit(_execute_on_dask, self._packed, job, key=key)
        self._client.publish_dataset(future, name=name)
        return _DaskHandle(self, job, future, is_inherited=False)

    def cancel(self, job: Job) -> None:
        if (future := self._client.get_dataset(_dask_name(job), default=None)) is not None:
            self.release(job)
            future.cancel()

    def release(self, job: Job) -> None:
        with suppress(KeyError):
            self._client.unpublish_dataset(_dask_name(job))


def _dask_name(job: Job) -> str:
    return f"ax-mice-{job.folder.name}"


@dataclass
class _DaskHandle:
    backend: DaskBackend
    job: Job
    future: distributed.Future
    is_inherited: bool  # from an earlier driver, and so perhaps from before a fault was mended

    def done(self) -> bool:
        return self.future.status not in ("pending", "lost")

    def result(self) -> Result:
        from distributed import KilledWorker

        try:
            return self.future.result()
        except KilledWorker as error:  # Dask has started it again already, several times.
            deaths = error.allowed_failures + 1
            return Result(error=f"The run killed {deaths} Dask workers in a row.")
        except (CancelledError, Exception) as error:
            with suppress(Exception):  # The scheduler may be gone.
                self.backend.release(self.job)
            if self.is_inherited:
                raise Evicted(f"its task ended in {error!r}") from None
            if not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"Dask cancelled a run or lost its scheduler ({' '.join(str(error).split())}). "
                "Check the cluster, then make the same call again."
            ) from None


class SubmititBackend(Backend):
    """A submitit executor that is not Slurm's, such as its local one."""

    remote = True

    def __init__(self, simulator: Simulator, executor: submitit.Executor) -> None:
        self._packed, self._executor = pack(simulator), executor
        self._jobs: dict[str, submitit.Job[Result]] = {}

    def submit(self, job: Job) -> _SubmititHandle:
        self.cancel(job)
        job.folder.mkdir(parents=True, exist_ok=True)
        submitted = self._executor.submit(_execute_packed, self._packed, job)
        self._jobs[job.folder.name] = submitted
        return _SubmititHandle(submitted, job)

    def cancel(self, job: Job) -> None:
        if (submitted := self._jobs.pop(job.folder.name, None)) is not None:
            submitted.cancel(check=False)

    def release(self, job: Job) -> None:
        self._jobs.pop(job.folder.name, None)


@dataclass
class _SubmititHandle:
    submitted: submitit.Job[Result]
    job: Job
    next_look: float = 0.0

    def done(self) -> bool:
        if time.monotonic() < self.next_look:
            return False
        is_done = Result.read(self.job.folder) is not None or self.submitted.done()
        self.next_look = 0.0 if is_done else time.monotonic() + POLL_SECONDS
        return is_done

    def result(self) -> Result:
        from submitit.core.utils import UncompletedJobError

        if (result := Result.read(self.job.folder)) is not None:
            return result
        ending = f"ended as {self.submitted.state} with no result"
        # Asked for a result that is not there, submitit would block for many seconds.
        if self.submitted.paths.result_pickle.exists():
            try:
                return self.submitted.result()
            except UncompletedJobError as error:
                if "timed-out" in str(error):
                    return Result(
                        error="The run reached its job's time limit. Raise `timeout_min`."
                    )
            ending = "failed outside the simulator"
        raise LostRun(f"job {self.submitted.job_id} {ending}; see {self.submitted.paths.stderr}")
