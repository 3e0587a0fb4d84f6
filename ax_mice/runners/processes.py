"""End every process that a run started."""

from __future__ import annotations

import os
import signal
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# Set in a run's environment, and so in that of all that it starts.
MARK = "AX_MICE_RUN"
# It reads a group's id, and kills the group if its input then ends with no further line. If that
# ends even before the id, a program may just have started: Linux shows who writes to its log.
_WATCH = """if read group; then read done || kill -9 "-$group"; exit; fi
cd /proc && for id in [0-9]*; do [ "$id/fd/2" -ef "$1" ] && kill -9 "-$id" "$id"; done"""


@contextmanager
def watchdog(log: Path) -> Iterator[Callable[[int], None]]:
    """Takes the id of a process group, which is then killed if this process is.

    A program that outlived its worker would finish with nobody to learn its exit code.

    Args:
        log: The file to which the program's standard error will go.
    """
    if not os.path.exists("/bin/sh"):
        yield lambda _: None
        return
    quiet = subprocess.DEVNULL
    options = {"stdout": quiet, "stderr": quiet, "start_new_session": True, "bufsize": 0}
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCH, "watchdog", log.absolute()],
        stdin=subprocess.PIPE,
        env={},
        **options,
    ) as dog:  # type: ignore[call-overload]

        def say(line: object) -> None:
            with suppress(BrokenPipeError):
                dog.stdin.write(f"{line}\n".encode())

        try:
            yield say
        finally:
            say("done\ndone")


def end_tree(pid: int) -> None:
    """Kill a process that leads its own group, the group and all of its descendants."""
    tree: list[psutil.Process] = []
    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        tree = [leader, *leader.children(recursive=True)]
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
    for process in tree:
        with suppress(psutil.Error):
            process.kill()


def end_marked(run: str, since: float) -> None:
    """Kill the processes of a run that have lost their parent or left its group.

    Args:
        run: The run's unique name, which its processes carry in their environment.
        since: When the run began. Older processes are not looked at.
    """
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            # Creation times are derived from the boot time, which is known to a second.
            recent = process.create_time() >= since - 2 and process.pid != os.getpid()
            if recent and process.environ().get(MARK) == run:
                process.kill()
