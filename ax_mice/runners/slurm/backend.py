"""See each run through Slurm: submit it until that works, and again if the scheduler ends it."""

from __future__ import annotations

import json
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ax_mice.errors import InputError, StudyWarning
from ax_mice.runners.backend import POLL_SECONDS, Backend, Evicted, LostRun, NeverStarted
from ax_mice.runners.job import Job, Simulator
from ax_mice.runners.local import pack
from ax_mice.runners.result import RESULT_FILE, Result, write_whole
from ax_mice.runners.slurm import node, sbatch
from ax_mice.runners.slurm.queue import Queue, Queued, Unanswered
from ax_mice.runners.slurm.states import Fate, failure_of, fate_of

if TYPE_CHECKING:
    import submitit

SLURM_FILE = "slurm.json"  # in a run's folder: its latest job, for the next driver
FIRST_BACKOFF, LONGEST_BACKOFF = 2.0, 120.0  # seconds after a refusal; each further one doubles it
DEFAULT_WARNING = 90  # seconds; submitit's


def is_slurm(executor: submitit.Executor) -> bool:
    import submitit

    return (
        isinstance(executor, submitit.SlurmExecutor) or getattr(executor, "cluster", "") == "slurm"
    )


class SlurmBackend(Backend):
    """A submitit executor for Slurm. The runs' folder must be on a disk that the nodes share."""

    remote = True
    doubts_failures = True

    def __init__(self, simulator: Simulator, executor: submitit.Executor) -> None:
        self._packed, self._executor = pack(simulator), executor
        self.queue = Queue(sbatch.clusters_of(executor.parameters))
        sbatch.minutes_of(executor.parameters)  # to refuse a bad one now
        self._runs: dict[str, _Run] = {}
        self._backoff, self._not_before = FIRST_BACKOFF, 0.0
        self._was_accepted, self._refusals = False, set[str]()

    @property
    def limit(self) -> node.TimeLimit:
        given = self._executor.parameters
        return node.TimeLimit(
            sbatch.minutes_of(given), given.get("signal_delay_s", DEFAULT_WARNING)
        )

    def submit(self, job: Job) -> _Run:
        run = _Run(self, job, is_new=not job.folder.exists())
        if job.folder.name not in self._runs and (noted := _noted(job.folder)) is not None:
            run.follow(*noted)
            self._was_accepted = True
        self._runs[job.folder.name] = run
        return run

    def cancel(self, job: Job) -> None:
        self.release(job)
        if (noted := _noted(job.folder)) is not None:
            self.queue.cancel(Queued(noted[0], job.folder.name))

    def release(self, job: Job) -> None:
        """The job may have been requeued as its result came, or follow one whose result lagged."""
        self._runs.pop(job.folder.name, None)
        if (noted := _noted(job.folder)) is None:
            return
        state = self.queue.forget(queued := Queued(noted[0], job.folder.name))
        if node.phase_of(job.folder, queued.id) != node.STARTED:
            self.queue.cancel(queued)
        elif state is None or (state != "RUNNING" and fate_of(state) is Fate.ALIVE):
            self.queue.cancel(queued, "--state=PENDING")

    def start(self, job: Job, is_new: bool) -> tuple[str, str] | None:
        """A job's id and the folder of its logs; None if Slurm will not take one just now."""
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        if time.monotonic() < self._not_before:
            return None
        job.folder.mkdir(parents=True, exist_ok=True)
        parameters = self._executor.parameters
        given, name = dict(parameters), f"{parameters.get('job_name', 'ax-mice')}-{job.folder.name}"
        try:
            if not is_new and not self._is_clear(name):
                return None
            parameters["job_name"] = name
            with sbatch.outside_any_job():
                submitted = self._executor.submit(node.execute, self._packed, job, self.limit)
        except (FailedJobError, FailedSubmissionError, Unanswered) as error:
            self._back_off(" ".join(str(error).split()))
            return None
        finally:
            parameters.clear()
            parameters.update(given)
        self._backoff, self._was_accepted = FIRST_BACKOFF, True
        logs = str(submitted.paths.folder)
        write_whole(
            job.folder / SLURM_FILE,
            json.dumps({"format": 1, "folder": logs, "id": submitted.job_id}),
        )
        return submitted.job_id, logs

    def _is_clear(self, name: str) -> bool:
        """An `sbatch` that timed out, or whose driver was killed, may still have queued a job."""
        for stray in (strays := self.queue.named(name)):
            self.queue.cancel(stray)
        if strays:
            self._not_before = time.monotonic() + FIRST_BACKOFF
        return not strays

    def _back_off(self, said: str) -> None:
        if sbatch.is_lasting(said) and not self._was_accepted:
            raise InputError(
                f"Slurm refuses these jobs: {said}. Correct the executor's parameters."
            )
        if said not in self._refusals:
            self._refusals.add(said)
            message = f"Slurm did not take a job, and will be asked again until it does: {said}"
            warnings.warn(message, StudyWarning, stacklevel=2)
        self._not_before = time.monotonic() + self._backoff
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)


class _Run:
    """One start of a run: a job that is yet to be accepted, is alive, or has ended."""

    def __init__(self, backend: SlurmBackend, job: Job, is_new: bool) -> None:
        self._backend, self._job, self._is_new = backend, job, is_new
        self.queued: Queued | None = None
        self._logs, self._next_look = "", 0.0
        self._ended_as: str | None = None
        self._outcome: Result | LostRun | None = None

    def follow(self, identity: str, logs: str) -> None:
        self.queued, self._logs = Queued(identity, self._job.folder.name), logs
        self._backend.queue.watch(self.queued)

    def done(self) -> bool:
        if self._outcome is None and time.monotonic() >= self._next_look:
            self._outcome = self._look()
            self._next_look = time.monotonic() + POLL_SECONDS
        return self._outcome is not None

    def result(self) -> Result:
        if not isinstance(self._outcome, Result):
            raise self._outcome or LostRun("it has not ended")
        return self._outcome

    def _look(self) -> Result | LostRun | None:
        """A failure counts only once the job has ended, and Slurm has said that it had no part."""
        result, queue = Result.read(self._job.folder), self._backend.queue
        if result is not None and result.error is None:
            return result
        if self.queued is None:
            is_new, self._is_new = self._is_new, False
            if (started := self._backend.start(self._job, is_new)) is not None:
                self.follow(*started)
            return None
        state = queue.state(self.queued, soon=result is not None or self._ended_as is not None)
        if state is None or fate_of(state) is Fate.ALIVE:
            self._ended_as = self._ended_as if state in (None, "COMPLETING") else None
            return None
        if result is not None and fate_of(self._ended_as or state) is Fate.EXITED:
            return result
        if self._ended_as is None:  # Slurm may yet requeue it, and a shared disk may be late
            self._ended_as = state
            queue.cancel(self.queued)
            queue.watch(self.queued)
            return None
        queue.forget(self.queued)
        return self._judged(self.queued.id, self._ended_as)

    def _judged(self, identity: str, state: str) -> Result | LostRun:
        folder, fate = self._job.folder, fate_of(state)
        phase, logs = node.phase_of(folder, identity), f"see {Path(self._logs, identity)}_0_log.err"
        if fate is Fate.FAILED:
            return Result(error=failure_of(state, self._backend.limit.minutes))
        if (result := Result.read(folder)) is not None and result.error is not None:
            (folder / RESULT_FILE).unlink()
        if fate is Fate.LOST or phase == node.STOPPED:
            return Evicted(f"Slurm ended job {identity}, which was then {state}")
        if phase is None:
            return NeverStarted(f"job {identity} was {state} before the simulator began; {logs}")
        cause = "its program killed" if phase == node.KILLED else "no result"
        return LostRun(f"job {identity} was {state} with {cause}; {logs}")


def _noted(folder: Path) -> tuple[str, str] | None:
    try:
        note = json.loads((folder / SLURM_FILE).read_text(encoding="utf-8"))
    except FileNotFoundError:
        return None
    return note["id"], note["folder"]
