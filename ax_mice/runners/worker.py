"""A local worker process: it runs the jobs that its driver sends until the driver is gone."""

from __future__ import annotations

import json
import os
import pickle
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from ax_mice.errors import InputError
from ax_mice.runners.attempt import STOP_FILE
from ax_mice.runners.command import Command
from ax_mice.runners.job import Job, Simulator, finish, holding
from ax_mice.runners.processes import MARK, end_marked, end_tree
from ax_mice.runners.result import Result

OWNER_FILE = ".worker"
PATIENCE = 2.0  # seconds, for a worker to leave a run that is stopped


def serve() -> None:
    """Read a simulator and then jobs from standard input; answer each on standard output."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        packed, keep_logs = pickle.load(requests)
        simulator = None
        while True:
            job = pickle.load(requests)
            answer: Result | Exception
            try:
                if simulator is None:
                    simulator = _unpack(packed)
                answer = _work(simulator, job, keep_logs)
            except (OSError, ValueError) as error:
                answer = error
            answers.write(pickle.dumps(answer))


class Owner(NamedTuple):
    """The worker that has a run, when it was born, and since when it has had the run."""

    host: str
    pid: int
    born: float
    since: float


def owner_of(folder: Path) -> Owner | None:
    """The worker on this machine that has a run, or died with it, whoever started it."""
    try:
        owner = Owner(*json.loads((folder / OWNER_FILE).read_text()))
    except (OSError, ValueError):
        return None
    return owner if owner.host == socket.gethostname() else None


def end_run(folder: Path) -> None:
    """Kill a run's worker and all that it started."""
    if (owner := owner_of(folder)) is not None:
        if _is_alive(owner):
            end_tree(owner.pid)
        end_marked(folder.name, owner.since)


def stop_program(folder: Path) -> None:
    """Kill a run's program, and never its worker. However long that is kept from running, it then
    saves a result that had come, or else leaves."""
    if (owner := owner_of(folder)) is not None:
        with suppress(OSError):
            (folder / STOP_FILE).touch()
        end_marked(folder.name, owner.since)
        deadline = time.monotonic() + PATIENCE
        while owner_of(folder) and _is_alive(owner) and time.monotonic() < deadline:
            time.sleep(0.01)


def _is_alive(owner: Owner) -> bool:
    with suppress(psutil.Error):
        return abs(psutil.Process(owner.pid).create_time() - owner.born) < 1.5  # Ids get reused.
    return False


def _unpack(packed: bytes) -> Simulator:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise InputError(
            f"A worker process could not load the simulator ({type(error).__name__}: {error}). "
            "Define it in a module that can be imported, or use workers=1."
        ) from None


def _work(simulator: Simulator, job: Job, keep_logs: bool) -> Result:
    with holding(job.folder):
        if (result := Result.read(job.folder)) is not None:
            return result
        end_run(job.folder)  # What an earlier, killed worker left running.
        me, owner = psutil.Process(), job.folder / OWNER_FILE
        owner.touch()
        since = owner.stat().st_mtime
        owner.write_text(json.dumps([socket.gethostname(), me.pid, me.create_time(), since]))
        os.environ[MARK] = job.folder.name
        try:
            if isinstance(simulator, Command) or not keep_logs:
                return finish(simulator, job)
            with _logging_to(job.folder):
                return finish(simulator, job)
        finally:
            owner.unlink(missing_ok=True)


@contextmanager
def _logging_to(folder: Path) -> Iterator[None]:
    """Send all that this process prints, from compiled code too, to the run's logs."""
    logs = {1: folder / "stdout.log", 2: folder / "stderr.log"}
    for descriptor, path in logs.items():
        with path.open("ab") as log:
            os.dup2(log.fileno(), descriptor)
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            for path in logs.values():
                if not path.stat().st_size:
                    path.unlink()
