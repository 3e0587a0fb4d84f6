"""Run jobs on Dask, or on Slurm through submitit. Neither package is imported until it is used."""

from __future__ import annotations

import json
import pickle
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ax_mice.runners.backend import Backend, LostRun
from ax_mice.runners.job import Job, Simulator, execute
from ax_mice.runners.local import pack
from ax_mice.runners.result import Result, write_whole

if TYPE_CHECKING:
    import distributed
    import submitit

SLURM_FILE = "slurm.json"


def _execute_packed(packed: bytes, job: Job) -> Result:
    return execute(pickle.loads(packed), job)


class DaskBackend(Backend):
    """A `distributed.Client`.

    A task is named after its run and published, so the scheduler keeps it and its result when
    the driver dies, and hands the same task to the next driver. No shared disk is needed.
    """

    remote = True

    def __init__(self, simulator: Simulator, client: distributed.Client) -> None:
        self._packed, self._client = pack(simulator), client

    def submit(self, job: Job) -> _DaskHandle:
        key = _dask_key(job)
        future = self._client.get_dataset(key, default=None)
        if future is None:
            future = self._client.submit(_execute_packed, self._packed, job, key=key)
            self._client.publish_dataset(future, name=key)
        return _DaskHandle(future)

    def cancel(self, job: Job) -> None:
        if (future := self._client.get_dataset(_dask_key(job), default=None)) is not None:
            self.release(job)
            future.cancel()

    def release(self, job: Job) -> None:
        with suppress(KeyError):
            self._client.unpublish_dataset(_dask_key(job))


def _dask_key(job: Job) -> str:
    return f"ax-mice-{job.folder.name}"


@dataclass
class _DaskHandle:
    future: distributed.Future

    def done(self) -> bool:
        return self.future.status not in ("pending", "lost")

    def result(self) -> Result:
        from distributed import KilledWorker

        try:
            return self.future.result()
        except KilledWorker as error:  # Dask has started it again already, several times.
            deaths = error.allowed_failures + 1
            return Result(error=f"The run killed {deaths} Dask workers in a row.")
        except CancelledError as error:
            raise ConnectionError(
                f"Dask cancelled a run or lost its scheduler ({' '.join(str(error).split())}). "
                "Check the cluster, then make the same call again."
            ) from None


class SubmititBackend(Backend):
    """A submitit executor. The runs' folder must be on a disk that the nodes share."""

    remote = True

    def __init__(self, simulator: Simulator, executor: submitit.Executor) -> None:
        self._packed, self._executor = pack(simulator), executor
        self._jobs: dict[str, submitit.Job[Result]] = {}

    def submit(self, job: Job) -> _SubmititHandle:
        import submitit

        note = job.folder / SLURM_FILE
        if job.folder.name not in self._jobs and note.exists():
            known = json.loads(note.read_text(encoding="utf-8"))
            submitted: submitit.Job[Result] = submitit.SlurmJob(known["folder"], known["id"])
        else:
            job.folder.mkdir(parents=True, exist_ok=True)
            submitted = self._executor.submit(_execute_packed, self._packed, job)
            if isinstance(submitted, submitit.SlurmJob):
                known = {"format": 1, "folder": str(submitted.paths.folder), "id": submitted.job_id}
                write_whole(note, json.dumps(known))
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

    def done(self) -> bool:
        return Result.read(self.job.folder) is not None or self.submitted.done()

    def result(self) -> Result:
        from submitit.core.utils import UncompletedJobError

        if (result := Result.read(self.job.folder)) is not None:
            return result
        ending = f"ended as {self.submitted.state} with no result"
        # Asked for a result that is not there, submitit would block for many seconds.
        if self.submitted.paths.result_pickle.exists():
            with suppress(UncompletedJobError):
                return self.submitted.result()
            ending = "failed outside the simulator"
        raise LostRun(f"job {self.submitted.job_id} {ending}; see {self.submitted.paths.stderr}")
