"""Ask Slurm about jobs: all of them at once, and seldom."""

from __future__ import annotations

import os
import re
import subprocess
import time
import warnings
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from ax_mice.errors import StudyWarning
from ax_mice.runners.slurm.states import GONE, Fate, fate_of

SHORTEST_WAIT, LONGEST_WAIT = 2.0, 60.0  # seconds between two looks at the queue
PATIENCE = 0.2  # of the time since a job last changed: the wait, between those two
ACCOUNTING_LAG = 300.0  # seconds for which a job that the controller has forgotten may seem alive
SILENCE = 300.0  # seconds without an answer, after which the user is told
COMMAND_SECONDS = 60


class Unanswered(Exception):
    """A command of Slurm's failed. The message is what it said."""


class Queued(NamedTuple):
    """A job, whose name ends with that of its `run`. Another cluster may have one with its `id`."""

    id: str
    run: str


def ask(program: str, *arguments: str, cluster: str | None = None) -> list[str]:
    """The lines that a command prints. The user's own defaults for it could hide jobs."""
    prefix = f"{program.upper()}_"
    environment = {name: value for name, value in os.environ.items() if not name.startswith(prefix)}
    try:
        done = subprocess.run(
            [program, *arguments],
            env=environment | ({"SLURM_CLUSTERS": cluster} if cluster else {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unanswered(str(error)) from None
    if done.returncode and "Invalid job id" not in done.stderr:
        raise Unanswered(
            " ".join(done.stderr.split()) or f"{program} exited with {done.returncode}"
        )
    return done.stdout.splitlines()


def seconds_of(text: str) -> float | None:
    """Slurm's `days-hours:minutes:seconds`, of which the first two may be left out."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", text)):
        return None
    return sum(
        int(part or 0) * unit
        for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
    )


class Queue:
    """The states of some jobs. The controller knows best, and the accounting knows for longer.

    Without `cluster`, the jobs are this cluster's, or its federation's.
    """

    def __init__(self, cluster: str | None) -> None:
        self._cluster, self._scope = cluster, ["--federation"] * (cluster is None)
        self._is_several = cluster is not None and ("," in cluster or cluster.lower() == "all")
        self._states: dict[Queued, str | None] = {}
        self._stale_since: dict[Queued, float] = {}
        self._asked = self._answered = self._changed = time.monotonic()
        self._has_warned = False

    def watch(self, job: Queued) -> None:
        """Follow a job, and forget what was known of it."""
        self._states[job], self._changed = None, time.monotonic()

    def forget(self, job: Queued) -> str | None:
        """Gives the last that was known of it."""
        self._stale_since.pop(job, None)
        return self._states.pop(job, None)

    def state(self, job: Queued, soon: bool) -> str | None:
        """The latest that is known. If it is needed `soon`, the wait is the shortest."""
        now = time.monotonic()
        idle = 0.0 if soon and self._answered >= self._asked else now - self._changed
        if now - self._asked >= min(max(PATIENCE * idle, SHORTEST_WAIT), LONGEST_WAIT):
            self._refresh()
        return self._states[job]

    def named(self, name: str) -> list[Queued]:
        """The jobs of that name that are alive."""
        lines = self._listed(f"--name={name}")
        return [Queued(job, own) for job, state, own in lines if own == name and _is_alive(state)]

    def cancel(self, job: Queued, *options: str) -> None:
        with suppress(Unanswered):  # Slurm refuses that of a job which has ended
            if not self._is_several:
                ask("scancel", job.id, *options, cluster=self._cluster)
                return
            lines = self._listed(f"--jobs={job.id}")
            for name in {line.name for line in lines if self._is_about(job, line)}:
                ask("scancel", f"--name={name}", *options, cluster=self._cluster)

    def _refresh(self) -> None:
        try:
            found = self._states_in(self._listed(_which(self._states)), self._states)
        except Unanswered as error:
            self._asked = time.monotonic()
            if self._asked - self._answered > SILENCE and not self._has_warned:
                self._has_warned = True
                message = f"Slurm does not answer ({error}). Its jobs are taken to be alive."
                warnings.warn(message, StudyWarning, stacklevel=2)
            return
        found |= self._accounted(self._states.keys() - found.keys())
        states: dict[Queued, str | None] = {job: found.get(job, GONE) for job in self._states}
        self._asked = self._answered = time.monotonic()
        if states != self._states:
            self._states, self._changed = states, self._asked
        self._has_warned = False

    def _is_about(self, job: Queued, line: _Line) -> bool:
        return line.id == job.id and (not self._is_several or line.name.endswith(job.run))

    def _states_in(self, lines: list[_Line], jobs: Collection[Queued]) -> dict[Queued, str]:
        """In a federation, a job is REVOKED on each cluster but the one that has it."""
        lines = sorted(lines, key=lambda line: line.state != "REVOKED")
        return {job: line.state for line in lines for job in jobs if self._is_about(job, line)}

    def _listed(self, which: str) -> list[_Line]:
        options = "--noheader", "--all", "--states=all", "--format=%i %T %j", *self._scope
        lines = ask("squeue", which, *options, cluster=self._cluster)
        rows = (line.split(maxsplit=2) for line in lines)
        return [_Line(*words) for words in rows if len(words) > 1]

    def _accounted(self, jobs: Collection[Queued]) -> dict[Queued, str]:
        """Of jobs that the controller has forgotten. With accounting off, there is nothing."""
        if not jobs:
            return {}
        scope = self._scope or [f"--clusters={self._cluster}"]
        options = "--allocations", "--parsable2", "--format=JobID,State,JobName", *scope
        try:
            lines = ask("sacct", _which(jobs), *options)
        except Unanswered:
            return {}
        rows = (re.match(r"([^|]+)\|([A-Z_]+)[^|]*\|?(.*)", line) for line in lines)
        found = self._states_in([_Line(*row.groups()) for row in rows if row], jobs)
        now = time.monotonic()
        return {
            job: state
            for job, state in found.items()
            if not _is_alive(state) or now - self._stale_since.setdefault(job, now) < ACCOUNTING_LAG
        }


class _Line(NamedTuple):
    id: str
    state: str
    name: str = ""


def _which(jobs: Collection[Queued]) -> str:
    return f"--jobs={','.join(dict.fromkeys(job.id for job in jobs))}"


def _is_alive(state: str) -> bool:
    return fate_of(state) is Fate.ALIVE
