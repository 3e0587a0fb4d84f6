"""A study as it was at earlier moments."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ax_mice.analysis.card import MIN_RUNS
from ax_mice.design.planner import Runs
from ax_mice.emulator import FieldRuns
from ax_mice.strategy.runs import Observations
from ax_mice.strategy.tracker import Snapshot, Tracker
from ax_mice.strategy.warm_starts import METADATA_KEY
from ax_mice.uq.error import min_runs_to_judge

STAGES = 10


@dataclass(frozen=True, eq=False)
class Earlier(Snapshot):
    """The runs up to the trial `last`. Its fit starts from one that saw none of the later runs."""

    last: int

    def warm_start(self) -> dict[str, Any] | None:
        trials = [
            trial for trial in self.experiment.trials.values() if trial.index <= self.last + 1
        ]
        runs = (run for trial in reversed(trials) for run in trial.generator_runs)
        fits = filter(None, ((run.gen_metadata or {}).get(METADATA_KEY) for run in runs))
        return next((json.loads(fit["state"]) for fit in fits if fit["data"] != self.digest), None)


def stages(snapshot: Snapshot) -> Iterator[tuple[int, Snapshot]]:
    """Up to `STAGES` moments, ending with the present: the last trial of each, and its runs."""
    now = snapshot.observations
    trials = sorted(index for level in now.every_level for index in level.trials)
    judged = min(min_runs_to_judge(len(snapshot.space.names)), len(now.trials) // 2)
    first = trials.index(now.trials[max(judged, MIN_RUNS, len(now.trials) // 10) - 1]) + 1
    counts = np.geomspace(first, len(trials), STAGES).round().astype(int)
    for last in sorted({trials[count - 1] for count in counts})[:-1]:
        then = _until(now, last)
        given = [sum(map(bool, runs.fields)) for runs in then.runs.fields.values()]
        if min(*np.isfinite(then.runs.Y).sum(0), *given, MIN_RUNS) == MIN_RUNS:
            tracker = Tracker(snapshot.tracker.settings)
            tracker.is_silent = True  # what is amiss is said of the present runs alone
            yield last, Earlier(tracker, snapshot.experiment, snapshot.space, then, last)
    yield trials[-1], snapshot


def _until(now: Observations, last: int) -> Observations:
    """The finished runs up to a trial, with the served outputs alone."""
    runs, rows = now.runs, np.array(now.trials, int) <= last
    Y, Yvar = (
        None if values is None else values[rows, : now.served] for values in (runs.Y, runs.Yvar)
    )
    fields = {
        column: FieldRuns(whole.fields[: rows.sum()]) for column, whole in runs.fields.items()
    }
    gradients = {j: slopes[rows] for j, slopes in runs.gradients.items() if j < now.served}
    kinds: dict[str, Any] = {"fields": fields, "gradients": gradients, "classes": runs.classes}
    return Observations(
        replace(Runs.finished(runs.points[rows], Y), Yvar=Yvar, **kinds),  # type: ignore[arg-type]
        now.names[: now.served],
        now.served,
        now.arms[: rows.sum()],
        tuple(_until(level, last) for level in now.levels),
        arrays=now.arrays[: rows.sum()],
        formulas=now.formulas,
    )
