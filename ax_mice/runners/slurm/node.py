"""A run as its Slurm job sees it.

To end a job, Slurm signals all of its processes. A program may answer by crashing, by exiting with
any code, or by printing half of a result. So the job's own signal decides, and not the program.
"""

from __future__ import annotations

import os
import pickle
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

import psutil

from ax_mice.runners.command import Command
from ax_mice.runners.job import Job, holding, simulate
from ax_mice.runners.processes import MARK, end_marked
from ax_mice.runners.result import RESULT_FILE, Result, write_whole
from ax_mice.runners.slurm.ending import SETTLING, Killed, Watch
from ax_mice.runners.slurm.queue import Unanswered, ask, seconds_of
from ax_mice.runners.slurm.states import failure_of

PHASE_FILE = ".phase"
STARTED, STOPPED, KILLED = "started", "stopped", "killed"
AFTER_FAILURE = 2.0  # seconds for which one is held back, in case a signal is on its way
EARLY = 120.0  # seconds: Slurm may send its warning of the time limit a minute before it is due
UNSURE = 600.0  # the same, if it cannot be asked how long the job has run


class TimeLimit(NamedTuple):
    """A job's `minutes`, and the seconds before their end at which it is warned."""

    minutes: float
    warning: float


def phase_of(folder: Path, job: str) -> str | None:
    """Whether that job has `STARTED` the simulator; and since been `STOPPED` by a signal, or had
    its program `KILLED` by something else, as for want of memory."""
    with suppress(OSError):
        owner, _, phase = (folder / PHASE_FILE).read_text(encoding="utf-8").partition(" ")
        return phase if owner == job else None
    return None


def execute(packed: bytes, job: Job, limit: TimeLimit) -> None:
    """Run a job, and leave its result in its folder."""
    import submitit

    folder, identity, began = job.folder, os.environ["SLURM_JOB_ID"], time.time()
    warning = signal.Signals[f"SIG{submitit.JobEnvironment.USR_SIG.removeprefix('SIG')}"]
    if os.environ.get("SLURM_PROCID", "0") != "0":  # the job has several tasks, and one is enough
        return

    simulator, settled, watch = None, list[Result](), Watch([signal.SIGTERM, warning])

    def stop(number: int, _: object) -> NoReturn:
        for other in (signal.SIGTERM, warning):
            signal.signal(other, signal.SIG_IGN)
        try:
            watch.settle()
            end_marked(folder.name, began)
            write_whole(folder / PHASE_FILE, f"{identity} {STOPPED}")
            if isinstance(simulator, Command) and not settled:
                found = simulator.collected(job.parameters | job.seeding, folder, job.single)
                settled.extend(filter(None, [found]))
            if settled:
                settled[0].write(folder)
            elif (
                number == warning
                and not Result.read(folder)
                and (minutes := _time_is_up(identity, limit))
            ):
                reason = failure_of("TIMEOUT", minutes)
                Result(error=reason, started=began, seconds=time.time() - began).write(folder)
        finally:
            os._exit(128 + number)  # a simulator must not get the chance to catch an exception

    for number in (signal.SIGTERM, warning):
        signal.signal(number, stop)
    simulator, os.environ[MARK] = pickle.loads(packed), folder.name
    with holding(folder):
        if (earlier := Result.read(folder)) is not None and earlier.error is None:
            return
        # The job was requeued, so that was no failure.
        (folder / RESULT_FILE).unlink(missing_ok=True)
        write_whole(folder / PHASE_FILE, f"{identity} {STARTED}")
        try:
            result = simulate(simulator, job, watch)
        except Killed:
            time.sleep(AFTER_FAILURE)
            write_whole(folder / PHASE_FILE, f"{identity} {KILLED}")
            return
        if result.error is None:
            time.sleep(0 if isinstance(simulator, Command) else SETTLING)
            settled.append(result)
        else:
            time.sleep(AFTER_FAILURE)
        result.write(folder)


def _time_is_up(job: str, limit: TimeLimit) -> float | None:
    """The limit in minutes, if it is why the job was warned. Pre-emption may warn it too."""
    used, allowed, slack = time.time() - psutil.Process().create_time(), 60 * limit.minutes, UNSURE
    with suppress(Unanswered, ValueError):
        os.environ.pop("SLURM_CLUSTERS", None)  # this one is meant, and the job is about to end
        (line,) = ask("squeue", f"--jobs={job}", "--noheader", "--format=%M %l")
        so_far, at_most = map(seconds_of, line.split())
        if so_far is not None:
            used, allowed, slack = so_far, at_most or float("inf"), EARLY
    return allowed / 60 if used + limit.warning + slack >= allowed else None
