"""An Ax experiment's trials and data as arrays."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from ax.core.arm import Arm
from ax.core.batch_trial import BatchTrial
from ax.core.experiment import Experiment

from ax_mice.design.planner import Runs
from ax_mice.emulator import FieldRuns
from ax_mice.reading.field import Field
from ax_mice.reading.names import is_slope
from ax_mice.space.classes import as_columns
from ax_mice.space.derived import Texts
from ax_mice.strategy.classes import classes_of, classified
from ax_mice.strategy.derived import with_derived
from ax_mice.strategy.failure_values import FailureRule
from ax_mice.strategy.fields import FieldReader, is_whole
from ax_mice.strategy.gradients import with_gradients
from ax_mice.strategy.runs import ArmKey, Observations
from ax_mice.strategy.space import Space

WITHDRAWN = "withdrawn"  # in the metadata of a run that is to be as if it had never been made
AMENDED = "amended"  # in that of the last run before the search space was changed


def natural(name: str) -> list[Any]:
    """A sort key that puts y2 before y10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"(\d+)", name))]


def arms_of(experiment: Experiment) -> dict[ArmKey, Arm]:
    """Every trial's. Ax builds a trial's list of arms anew each time, so it is asked once."""
    return {(i, arm.name): arm for i, trial in experiment.trials.items() for arm in trial.arms}


def read_values(
    experiment: Experiment, arms: Iterable[ArmKey] | None = None
) -> tuple[dict[ArmKey, int], list[str], np.ndarray]:
    """A row for each (trial, arm), the metrics' names, and `2 x rows x metrics` means and SEMs.

    Of several progressions the last counts. What is missing or not finite is NaN.
    """
    keys = arms_of(experiment) if arms is None else arms
    rows, data = {key: row for row, key in enumerate(keys)}, experiment.lookup_data().full_df
    columns, names = data["metric_name"].factorize()
    places = zip(data["trial_index"].tolist(), data["arm_name"].tolist(), strict=True)
    places_ = np.array([rows.get(place, -1) for place in places], int)
    order = np.argsort(data["step"].to_numpy(), kind="stable") if "step" in data else slice(None)
    values = np.full((2, len(rows) + 1, len(names)), np.nan)
    for plane, column in zip(values, ("mean", "sem"), strict=True):
        plane[places_[order], columns[order]] = data[column].to_numpy(float)[order]
    return rows, list(names), np.where(np.isfinite(values), values, np.nan)[:, :-1]


def observe(
    experiment: Experiment,
    space: Space,
    outputs: Sequence[str] | None,
    rule: FailureRule,
    read: FieldReader,
    derived: Texts,
) -> Observations:
    """Sort the arms: finished, failed (or finished with no valid output), and else pending.

    Those that are abandoned or stopped early stay pending, so that they are not proposed again.
    A withdrawn run is none of these, and may be made again.
    """
    every = arms_of(experiment)
    rows, names, (means, sems) = read_values(experiment, every)
    trials = [experiment.trials[index] for index, _ in rows]
    arms = [arm.parameters for arm in every.values()]
    points = space.points(arms)
    if space.fidelity is not None:
        points = np.column_stack([points, space.places(arms)])
    placed = ~np.isnan(points).any(1)
    data = experiment.lookup_data().full_df
    reported = set(zip(data["trial_index"].tolist(), data["arm_name"].tolist(), strict=True))
    reported -= abandoned_arms(experiment)
    complete = np.array([t.status.is_completed for t in trials], bool)
    complete &= np.array([key in reported for key in rows], bool)
    unplaced = [trials[row].index for row in np.flatnonzero(complete & ~placed)]
    placed &= np.array([WITHDRAWN not in trial.run_metadata for trial in trials], bool)
    is_kept = complete & placed
    slopes = {name: means[:, j] for j, name in enumerate(names) if is_slope(name, space.declared)}
    wanted = list(outputs or sorted(set(names) - set(slopes), key=natural))
    texts = [classes_of(trial) if kept else {} for trial, kept in zip(trials, is_kept, strict=True)]
    numbers = compress(names, np.isfinite(means[is_kept]).any(0))
    classes, added, unused = classified(
        texts, wanted, set(numbers), {*names, *space.declared, *derived}
    )
    names, wanted = names + list(added), as_columns(wanted, classes)
    means = np.column_stack([means, *added.values()])
    sems = np.column_stack([sems, np.zeros((len(sems), len(added)))])
    known = {name: j for j, name in enumerate(names)}
    arrays = list(map(read, trials))
    for row, run in enumerate(arrays):  # an earlier release counted fill values in a field's mean
        for name in (
            name for name in run.keys() & known if is_whole(run[name]) and run[name].fills
        ):
            means[row, known[name]] = run[name].mean
    judged = {name: means[:, known[name]] for name in wanted if name in known and name not in added}
    declared = _declared(rule, judged, arrays)
    declared = {row: reason for row, reason in declared.items() if complete[row]}
    usable = ~np.isnan(means) & is_kept[:, None]
    usable[list(declared)] = False
    served = [known[name] for name in wanted if name in known and usable[:, known[name]].any()]
    finished = usable[:, served].any(1)
    others = [known[name] for name in sorted(set(names) - {*wanted, *slopes}, key=natural)]
    columns = served + [j for j in others if usable[finished, j].any()]
    failed = np.array([t.status.is_failed for t in trials], bool) | (complete & ~finished)
    Yvar = np.nan_to_num(sems[finished][:, columns] ** 2)
    runs = Runs(
        points=points[finished],
        Y=np.ascontiguousarray(means[finished][:, columns]),
        pending=points[placed & ~finished & ~failed],
        failed=points[placed & failed],
        Yvar=Yvar if Yvar.any() else None,
    )
    keys = list(rows)
    found = Observations(
        runs,
        [names[j] for j in columns],
        len(served),
        [keys[row] for row in np.flatnonzero(finished)],
        declared={keys[row]: reason for row, reason in declared.items()},
        unplaced=unplaced,
        arrays=[arrays[row] for row in np.flatnonzero(finished)],
        texts=list(compress(texts, finished)),
        classes=classes,
        unused=unused,
    )
    found = with_derived(found, derived, space, wanted)
    found = with_gradients(found, {name: own[finished] for name, own in slopes.items()}, space)
    if space.fidelity is not None:
        return _by_level(found, len(space.fidelity.levels))
    return with_kinds(found, found)


def with_kinds(level: Observations, top: Observations) -> Observations:
    """With its fields and classes by column. An output that the design serves is a field if a run
    of the `top` level gave it as one."""
    whole = {name for run in top.arrays for name, array in run.items() if is_whole(array)}
    fields = {
        column: FieldRuns([run.get(name) for run in level.arrays])
        for column, name in enumerate(level.names[: level.served] if whole else ())
        if name in whole
    }
    classes = [
        [level.names.index(name) for name in own.values() if name in level.names]
        for own in top.classes.values()
    ]
    return replace(level, runs=replace(level.runs, fields=fields, classes=classes))


def runs_since_amended(experiment: Experiment, observations: Observations) -> float:
    """How many runs have finished under the present search space; infinite if it is the first."""
    marked = [index for index, trial in experiment.trials.items() if AMENDED in trial.run_metadata]
    return sum(index > max(marked) for index in observations.trials) if marked else np.inf


def abandoned_arms(experiment: Experiment) -> set[ArmKey]:
    """Those of abandoned trials, and those abandoned one by one in a batch."""
    return {
        (index, arm.name)
        for index, trial in experiment.trials.items()
        if isinstance(trial, BatchTrial) or trial.status.is_abandoned
        for arm in trial.abandoned_arms
    }


def _declared(
    rule: FailureRule, columns: Mapping[str, np.ndarray], arrays: Sequence[Mapping[str, Field]]
) -> dict[int, str]:
    """The rows that break `rule`, each with its reason."""
    reasons: dict[int, str] = {}
    for name, y in columns.items() if rule else ():
        suspects = rule.is_broken(name, y) | np.array([name in run for run in arrays], bool)
        for row in np.flatnonzero(suspects).tolist():
            if reason := rule.reason({name: y[row]}, arrays[row]):
                reasons.setdefault(row, reason)
    return reasons


def _by_level(found: Observations, count: int) -> Observations:
    """Split runs whose last column is their level. An output has data once the top gives it."""
    runs = found.runs
    kept = ~np.isnan(runs.Y[runs.points[:, -1] == count - 1]).all(0)
    names = [name for name, is_kept in zip(found.names, kept, strict=True) if is_kept]
    levels = []
    for level in range(count):
        points, pending, failed = (
            points[points[:, -1] == level, :-1]
            for points in (runs.points, runs.pending, runs.failed)
        )
        rows = np.flatnonzero(runs.points[:, -1] == level).tolist()
        cells = np.ix_(np.array(rows, int), kept)
        Yvar = runs.Yvar[cells] if runs.Yvar is not None and runs.Yvar[cells].any() else None
        gradients = {int(kept[:j].sum()): own[rows] for j, own in runs.gradients.items() if kept[j]}
        at_level = Runs(points, runs.Y[cells], pending, failed, Yvar, gradients=gradients)
        arms, arrays = [found.arms[row] for row in rows], [found.arrays[row] for row in rows]
        served = int(kept[: found.served].sum())
        own = replace(found, arms=arms, arrays=arrays, texts=[found.texts[row] for row in rows])
        levels.append(replace(own, runs=at_level, names=names, served=served))
    levels = [with_kinds(level, levels[-1]) for level in levels]
    return replace(levels[-1], levels=tuple(levels))
