"""An Ax experiment's trials and data as arrays."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ax.core.experiment import Experiment
from ax.core.trial_status import TrialStatus

from ax_mice.design.planner import Runs
from ax_mice.emulator.errors import check_name
from ax_mice.strategy.space import Space


@dataclass(frozen=True, eq=False)
class Observations:
    """`runs.Y` has a column for each of `names`: the outputs with data, then any other metrics.

    With a fidelity these are the top level's, and `levels` has each level's, coarsest first.
    """

    runs: Runs
    names: list[str]
    served: int  # how many of `names` the design is for
    trials: list[int]  # of each finished run
    levels: tuple["Observations", ...] = ()

    @property
    def every_level(self) -> tuple["Observations", ...]:
        return self.levels or (self,)


def natural(name: str) -> list[Any]:
    """A sort key that puts y2 before y10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"(\d+)", name))]


def read_values(experiment: Experiment) -> tuple[dict[tuple[int, str], int], list[str], np.ndarray]:
    """A row for each (trial, arm), the metrics' names, and `2 x rows x metrics` means and SEMs.

    Of several progressions the last counts. What is missing or not finite is NaN.
    """
    keys = [(index, arm.name) for index, trial in experiment.trials.items() for arm in trial.arms]
    rows, data = {key: row for row, key in enumerate(keys)}, experiment.lookup_data().full_df
    columns, names = data["metric_name"].factorize()
    places = zip(data["trial_index"].tolist(), data["arm_name"].tolist(), strict=True)
    places_ = np.array([rows.get(place, -1) for place in places], int)
    order = np.argsort(data["step"].to_numpy(), kind="stable") if "step" in data else slice(None)
    values = np.full((2, len(rows) + 1, len(names)), np.nan)
    for plane, field in zip(values, ("mean", "sem"), strict=True):
        plane[places_[order], columns[order]] = data[field].to_numpy(float)[order]
    return rows, list(names), np.where(np.isfinite(values), values, np.nan)[:, :-1]


def observe(experiment: Experiment, space: Space, outputs: Sequence[str] | None) -> Observations:
    """Sort the trials: finished, failed (or finished with no finite output), and else pending.

    Abandoned and early-stopped trials stay pending, so that they are not proposed again.
    """
    rows, names, (means, sems) = read_values(experiment)
    trials = [experiment.trials[index] for index, _ in rows]
    arms = [arm.parameters for trial in experiment.trials.values() for arm in trial.arms]
    points = space.points(arms)
    if space.fidelity is not None:
        points = np.column_stack([points, space.places(arms)])
        if np.isnan(points[:, -1]).any():
            index = trials[np.isnan(points[:, -1]).argmax()].index
            message = f"Trial {index} is left out: the levels are {list(space.fidelity.levels)}."
            warnings.warn(message, stacklevel=2)
    placed = ~np.isnan(points).any(1)
    reported = experiment.lookup_data().trial_indices
    complete = np.array([t.status.is_completed and t.index in reported for t in trials], bool)
    failed = np.array([t.status == TrialStatus.FAILED for t in trials], bool)
    if outputs and complete.any() and not set(outputs) & set(names):
        check_name("output", outputs[0], names)
    wanted = list(outputs or sorted(names, key=natural))
    known = {name: j for j, name in enumerate(names)}
    usable = ~np.isnan(means) & (complete & placed)[:, None]
    served = [known[name] for name in wanted if name in known and usable[:, known[name]].any()]
    finished = usable[:, served].any(1)
    others = [known[name] for name in sorted(set(names) - set(wanted), key=natural)]
    columns = served + [j for j in others if usable[finished, j].any()]
    failed |= complete & ~finished
    Yvar = np.nan_to_num(sems[finished][:, columns] ** 2)
    runs = Runs(
        points=points[finished],
        Y=np.ascontiguousarray(means[finished][:, columns]),
        pending=points[placed & ~finished & ~failed],
        failed=points[placed & failed],
        Yvar=Yvar if Yvar.any() else None,
    )
    indices = [trial.index for trial, done in zip(trials, finished, strict=True) if done]
    found = Observations(runs, [names[j] for j in columns], len(served), indices)
    return found if space.fidelity is None else _by_level(found, len(space.fidelity.levels))


def _by_level(found: Observations, count: int) -> Observations:
    """Split runs whose last column is their level. An output has data once the top gives it."""
    runs = found.runs
    kept = ~np.isnan(runs.Y[runs.points[:, -1] == count - 1]).all(0)
    names = [name for name, is_kept in zip(found.names, kept, strict=True) if is_kept]
    levels = []
    for level in range(count):
        points, pending, failed = (
            own[own[:, -1] == level, :-1] for own in (runs.points, runs.pending, runs.failed)
        )
        rows = np.flatnonzero(runs.points[:, -1] == level)
        cells = np.ix_(rows, kept)
        Yvar = runs.Yvar[cells] if runs.Yvar is not None and runs.Yvar[cells].any() else None
        own = Runs(points, runs.Y[cells], pending, failed, Yvar)
        trials = [found.trials[row] for row in rows]
        levels.append(Observations(own, names, int(kept[: found.served].sum()), trials))
    return replace(levels[-1], levels=tuple(levels))
