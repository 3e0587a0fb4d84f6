"""One start of an external program: how it ended, and the note that it ended well."""

from __future__ import annotations

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from ax_mice.runners.processes import MARK, end_marked, end_tree, watchdog

FROM_OUTSIDE = (1, 2, 9, 15)  # SIGHUP, SIGINT, SIGKILL and SIGTERM: not a crash of its own
NEARLY_FULL = 2**16  # bytes left on a disk
# While this file is in a run's folder, a program's death is no failure: the run is being stopped.
STOP_FILE = ".stop"
# In the folder of an attempt whose program has exited with 0: its times, and on which boot of
# which machine it ran. After a crash of the machine, the program's files may not be whole.
EXIT_FILE = ".exited"

Process = subprocess.Popen[bytes]
# It gives a program's exit code, having called the function at once if that shows a success.
Wait = Callable[[Process, float | None, Callable[[], None]], int]


class NotStarted(Exception):
    """The system would not start the program. The message says why."""


def plain_wait(process: Process, timeout: float | None, mark: Callable[[], None]) -> int:
    if not (code := process.wait(timeout)):
        mark()
    return code


def exit_code(
    arguments: list[str],
    environment: Mapping[str, str],
    place: Path,
    timeout: float | None,
    wait: Wait,
    started: float,
    step: int | None = None,
) -> int:
    """Run a program in an attempt's folder. Unless it ends well, all that it started is killed.

    A numbered `step` has logs of its own, and does not end the attempt, which `started` earlier.
    """
    run = place.parent.name
    mark = partial(_mark_exit, place, started) if step is None else lambda: None
    with (
        log_of(place, "stdout", step).open("wb") as out,
        log_of(place, "stderr", step).open("wb") as err,
        watchdog(log_of(place, "stderr", step)) as watch,
    ):
        try:
            process = subprocess.Popen(
                arguments,
                cwd=place,
                env={**os.environ, **environment, MARK: run},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except OSError as error:
            raise NotStarted(error.strerror) from None
        try:
            watch(process.pid)
            if (place.parent / STOP_FILE).exists():  # it came as the program was starting
                raise SystemExit
            return wait(process, timeout, mark)
        finally:
            if process.returncode != 0:
                end_tree(process.pid)
                end_marked(run, started)
                process.wait()


def log_of(place: Path, stream: str, step: int | None) -> Path:
    return place / (f"{stream}.log" if step is None else f"{stream}-{step}.log")


def _mark_exit(place: Path, started: float) -> None:
    with suppress(OSError):
        if shutil.disk_usage(place).free >= NEARLY_FULL:
            note = started, time.time() - started, socket.gethostname(), psutil.boot_time()
            (place / EXIT_FILE).write_text(json.dumps(note))


def ended_well(folder: Path) -> Iterator[tuple[Path, float, float]]:
    """A run's attempts whose programs exited with 0 here, each with its start and its seconds."""
    for note in folder.glob(f"attempt-*/{EXIT_FILE}"):
        try:
            started, seconds, host, boot = json.loads(note.read_text())
        except (OSError, ValueError):
            continue
        if host == socket.gethostname() and abs(boot - psutil.boot_time()) <= 2:
            yield note.parent, started, seconds


def describe_exit(code: int) -> str:
    """How a process ended, to follow its name in a sentence."""
    if code < 0:
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"
    return f"exited with code {code}"
