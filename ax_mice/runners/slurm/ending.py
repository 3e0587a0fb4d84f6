"""Whether a program that exited with 0 had finished, or was answering Slurm's signal.

Slurm signals a job's processes one by one, so the program's signal may come before its worker's.
"""

from __future__ import annotations

import os
import signal
import subprocess
import time
from collections.abc import Callable, Collection
from pathlib import Path

from ax_mice.runners.attempt import FROM_OUTSIDE

SETTLING = 0.2  # seconds by which the end of one that could answer must precede the signal
LOOK = 0.02  # seconds between two looks at it


class Killed(Exception):
    """Something killed the program, and it is for Slurm to say why."""


class Watch:
    """Waits for a job's program, in place of `Command`'s own wait.

    A program that catches none of the `signals`, and has no children, would have died of one. So
    its exit counts at once.
    """

    def __init__(self, signals: Collection[signal.Signals]) -> None:
        self._mask = sum(1 << (number - 1) for number in signals)
        self._waiting: tuple[int, Callable[[], None]] | None = None
        self._could_answer = False

    def __call__(
        self, process: subprocess.Popen[bytes], timeout: float | None, mark: Callable[[], None]
    ) -> int:
        self._could_answer, self._waiting = False, (process.pid, mark)
        began = time.monotonic()
        try:
            while (has_worked := self._look(process.pid)) is None:
                if timeout is not None and time.monotonic() > began + timeout:
                    raise subprocess.TimeoutExpired(process.args, timeout)
                time.sleep(LOOK)
            if has_worked:
                time.sleep(SETTLING * self._could_answer)
                mark()
        finally:
            self._waiting = None
        if -process.wait() in FROM_OUTSIDE:
            raise Killed
        return process.returncode

    def settle(self) -> None:
        """The signal has come: mark a program that had finished, though that was not yet seen."""
        if self._waiting and self._look(self._waiting[0]) and not self._could_answer:
            self._waiting[1]()

    def _look(self, pid: int) -> bool | None:
        """Whether it has exited with 0; None while it runs. It is left to be reaped."""
        ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT | os.WNOHANG)
        self._could_answer = self._could_answer or _could_answer(pid, self._mask)
        return None if ended is None else (ended.si_code, ended.si_status) == (os.CLD_EXITED, 0)


def _could_answer(pid: int, mask: int) -> bool:
    """By Linux's record of it. A child that has been waited for leaves its page faults there."""
    try:
        status, stat = (Path(f"/proc/{pid}/{name}").read_bytes() for name in ("status", "stat"))
        lines = dict(line.partition(b":")[::2] for line in status.splitlines())
        handled = int(lines[b"SigCgt"], 16) | int(lines[b"SigBlk"], 16)
        return bool(handled & mask) or int(stat.rpartition(b")")[2].split()[8]) > 0
    except (OSError, LookupError, ValueError):
        return True
