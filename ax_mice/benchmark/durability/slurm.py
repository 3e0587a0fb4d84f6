"""What a shared cluster does to jobs, done on purpose to the throw-away one of `.ci/slurm`."""

import os
import random
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ax_mice.runners.slurm.queue import Unanswered, ask

CONTROL = "AX_MICE_TEST_SLURM"  # names the program that stops and starts its daemons
EVENTS = ("suspend", "requeue", "cancel", "pre-empt", "node", "controller")
PAUSE = 4.0  # seconds for which a job is suspended, or a node or the controller is down
# Seconds. A step that ends while the controller is down tells it again only a minute later, and its
# job stays in the queue until then.
SLOWEST_TO_LEAVE = 150.0


def is_available() -> bool:
    """Never true of a user's own cluster."""
    return CONTROL in os.environ


def executor(folder: Path) -> Any:
    import submitit

    found = submitit.SlurmExecutor(folder / "logs")
    found.update_parameters(time=30)
    return found


def cause(event: str, folder: Path, generator: random.Random) -> None:
    """Wait for a job that is running, and do one of the `EVENTS`."""
    while not (running := ask("squeue", "--noheader", "--states=RUNNING", "--format=%i %N")):
        _resume_drained()
        time.sleep(0.2)
    job, node = generator.choice(running).split()
    urgent = ["--wait", "--partition=urgent", f"--nodelist={node}", "--exclusive", "--wrap=true"]
    update, control = ["scontrol", "update", f"NodeName={node}"], os.environ[CONTROL]
    first, *undo = {
        "suspend": [["scontrol", "suspend", job], ["scontrol", "resume", job]],
        "requeue": [["scontrol", "requeue", job]],
        "cancel": [["scancel", job]],
        "pre-empt": [["sbatch", *urgent]],
        "node": [[*update, "State=DOWN", "Reason=test"], [*update, "State=RESUME"]],
        "controller": [[control, "stop", "controller"], [control, "start", "controller"]],
    }[event]
    quiet: dict[str, Any] = {
        "cwd": folder,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
    }
    with subprocess.Popen(first, **quiet) as done:  # It fails if the job has just ended: no fault.
        while event == "pre-empt" and done.poll() is None:
            _resume_drained()
            time.sleep(0.2)
    for command in undo:
        time.sleep(PAUSE)
        subprocess.run(command, **quiet)


def _resume_drained() -> None:
    """Slurm drains a node that is given a requeued job whose first copy it still has."""
    with suppress(Unanswered):
        for node in set(ask("sinfo", "--noheader", "--Node", "--states=drain", "--format=%N")):
            ask("scontrol", "update", f"NodeName={node}", "State=RESUME")


def left_behind() -> int:
    """The jobs that are still queued, once those that are finishing have had time to."""
    deadline = time.monotonic() + SLOWEST_TO_LEAVE
    listing = "squeue", "--noheader", "--format=%i %j %T on %N, for %M: %r"
    while (jobs := ask(*listing)) and time.monotonic() < deadline:
        _resume_drained()
        time.sleep(0.5)
    for job in jobs:
        print(f"Left behind: {job}", file=sys.stderr)
    return len(jobs)
