"""End every process that a run started."""

from __future__ import annotations

import os
import signal
from contextlib import suppress

import psutil

# Set in a run's environment, and so in that of all that it starts.
MARK = "AX_MICE_RUN"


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
