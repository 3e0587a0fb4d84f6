"""Tables in terms of a search space: earlier runs, pools and points."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import compress
from typing import Any, Literal

import pandas as pd
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.base_trial import BaseTrial
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.search_space import SearchSpace
from ax.core.trial_status import TrialStatus

from ax_mice.errors import InputError, check_limit
from ax_mice.reading.cells import fold, is_number, without_unit
from ax_mice.reading.field import Field
from ax_mice.reading.names import may_be_class, spelling
from ax_mice.space.parameter import Parameters
from ax_mice.space.points import NO_VALUE, is_empty, read_points
from ax_mice.strategy.classes import attach_classes
from ax_mice.strategy.costs import EARLIER
from ax_mice.strategy.fields import attach_fields
from ax_mice.strategy.observations import WITHDRAWN
from ax_mice.strategy.outputs import add_outputs
from ax_mice.strategy.space import parameters_of
from ax_mice.study.inputs import Config
from ax_mice.tables import Table

MAX_CHOICES = 50
# What `Study.runs` adds to the inputs and outputs.
_BOOKKEEPING = ("trial", "status", "reason", "run_seed")
# The same of Ax's summary, of Dakota's table and of pandas, as `fold` leaves them.
_OF_OTHER_TOOLS = re.compile(
    r"trial(index|status)|armname|generation(node|method)|(fail|status)reason|evalid|unnamed:0"
)
_COUNTER = re.compile(
    r"(run|case|trial|sample|job|eval|row|sim)(id|no|nr|number|index|#)?|id|index|idx|no|#"
)


def other_columns(table: Table, taken: Collection[str], outputs: Collection[str]) -> list[str]:
    """The columns that hold anything, but for those `taken`, the standard errors of `outputs`, and
    those that only keep the books."""
    skipped = {table.find(name) for name in taken}
    inputs = {*table.columns, *taken} - set(outputs)
    skipped.update(table.slopes(inputs, outputs).values())
    skipped.update(_standard_errors(table, name) for name in outputs)
    if {"status", "reason"} <= table.columns.keys():
        skipped.update(_BOOKKEEPING)
    names = [
        name
        for name, cells in table.columns.items()
        if name not in skipped and not all(map(is_empty, cells))
    ]
    if books := [name for name in names if _keeps_the_books(table, name)]:
        warnings.warn(
            f"{table.source}: the columns {books} count or label the runs, and are left out. To "
            "use one, name it as an input or an output.",
            stacklevel=2,
        )
    return [name for name in names if name not in books]


def _standard_errors(table: Table, output: str) -> str | None:
    """The column of an output's, if there is one."""
    stem = without_unit(output).rstrip()
    return next(filter(None, (table.find(f"{stem}_{end}") for end in ("sd", "sem", "se"))), None)


def _sems(table: Table, output: str, taken: Collection[str]) -> list[float]:
    """NaN where there is none. A column that is `taken` as an input or an output is only that."""
    if (column := _standard_errors(table, output)) is None or column in map(table.find, taken):
        return [math.nan] * len(table.rows)
    values = table.outputs(table.require([output])[0])
    for row, sem in enumerate(sems := table.numbers(column)):
        if sem < 0 or sem == math.inf:
            raise table.error(row, column, f"{sem:g} is no standard error")
        if isinstance(values[row], Field) and sem > 0:
            raise table.error(row, column, "a field has no standard error. Use noise='estimate'")
    return sems


def _keeps_the_books(table: Table, column: str) -> bool:
    """A column with a counter's name must also hold whole numbers that all differ."""
    name, cells = fold(column).rstrip("."), table.columns[column]
    if _OF_OTHER_TOOLS.fullmatch(name) or (name == "interface" and table.find("eval_id")):
        return True
    if not _COUNTER.fullmatch(name):
        return False
    is_whole = all(re.fullmatch(r"\d+(\.0+)?", str(cell)) for cell in cells)
    return is_whole and len(set(cells)) == len(cells)


def output_columns(table: Table, inputs: Collection[str]) -> list[str]:
    """The columns of numbers that are not inputs; or if there is none, those of classes."""
    others = other_columns(table, inputs, table.columns.keys() - set(map(table.find, inputs)))
    names = [
        name
        for name in others
        if any(not isinstance(cell, str) or is_number(cell) for cell in table.columns[name])
        if not table.labels(name)
    ]
    classes = [n for n in others if n not in names and may_be_class(n) and _is_class(table, n)]
    if names and classes:
        warnings.warn(
            f"{table.source}: the columns {classes} hold words, and are left out. If one is a "
            "class, name it among the `outputs`.",
            stacklevel=2,
        )
    names = names or classes
    if not names:
        raise InputError(f"{table.source} has no column of outputs. Add one, or name `outputs`.")
    return names


def _is_class(table: Table, column: str) -> bool:
    return bool(table.labels(column)) or all(
        isinstance(v, bool | None) for v in table.values(column)
    )


def infer_input(
    tables: Sequence[Table], column: str, bounds: tuple[float, float] | None, whole: bool
) -> Config:
    """The input that a column shows: a range, a choice among its texts, or a constant."""
    values: list[Any] = []
    for table in tables:
        (found,) = table.require([column])
        numeric = bounds or whole or (values and isinstance(values[0], float))
        for position, value in enumerate(table.numbers(found) if numeric else table.values(found)):
            if is_empty(value) or value in (math.inf, -math.inf):
                raise table.error(position, found, NO_VALUE)
            if whole and not value.is_integer():
                raise table.error(position, found, f"{value:g} is not a whole number")
            values.append(value)
    if bounds is None and isinstance(values[0], str | bool):
        kinds = sorted(_spellings(values))
        if len(kinds) > MAX_CHOICES or len(kinds) == len(values) > 5:
            raise InputError(
                f"{tables[0].source}: the column {column!r} has {len(kinds)} different texts, "
                "so it looks like labels and not like an input. Name the inputs with --input."
            )
        kind: Literal["str", "bool"] = "str" if isinstance(kinds[0], str) else "bool"
        return ChoiceParameterConfig(column, kinds, kind, is_ordered=len(kinds) == 2)
    low, high = bounds or (min(values), max(values))
    if low == high:
        return ChoiceParameterConfig(column, [low], "float")
    if whole:
        return RangeParameterConfig(column, (math.ceil(low), math.floor(high)), "int")
    return RangeParameterConfig(column, (low, high), "float")


def points_of(table: Table, space: SearchSpace, without: str | None = None) -> pd.DataFrame:
    """`read_points`, for an Ax search space."""
    return read_points(table, parameters_of(space), without)


def attach_runs(
    experiment: Experiment, table: Table, outputs: Sequence[str], limit: str = "runs"
) -> list[BaseTrial]:
    """Make a finished trial of each row that is not one yet, and return those trials."""
    check_limit(limit, max(len(table.rows), 1))
    space, statuses = parameters_of(experiment.search_space), _statuses(table)
    points = [_completed(point, space) for point in read_points(table, space).to_dict("records")]
    results: list[dict[str, float]] = [{} for _ in points]
    fields: list[dict[str, Field]] = [{} for _ in points]
    classes: list[dict[str, str]] = [{} for _ in points]
    for name, column in zip(outputs, table.require(outputs), strict=True):
        for row, label in enumerate(labels := table.labels(column, is_meant=True) or []):
            if label and statuses[row] == "COMPLETED":
                results[row][name], classes[row][name] = math.nan, label
        for row, value in enumerate([] if labels else table.outputs(column)):
            number = value.mean if isinstance(value, Field) else value
            if math.isfinite(number) and statuses[row] == "COMPLETED":
                results[row][name] = number
                fields[row] |= {name: value} if isinstance(value, Field) else {}
    has_ended = [status in ("COMPLETED", "FAILED") for status in statuses]
    unfinished = [not ended for ended in has_ended]
    empty = [ended and not result for ended, result in zip(has_ended, results, strict=True)]
    for fault, flags in (
        ("no output, so a failed run,", empty),
        ("a run that is unfinished or withdrawn, and so left out,", unfinished),
    ):
        if found := list(map(str, compress(table.rows, flags))):
            rows = ", ".join(found[:10]) + (f" and {len(found) - 10} more" * (len(found) > 10))
            warnings.warn(f"{table.source}: {fault} in row {rows}.", stacklevel=3)
    for name in outputs:
        gaps = [row for row, r in zip(table.rows, results, strict=True) if r and name not in r]
        if gaps:
            warnings.warn(
                f"{table.source}: {name!r} is missing in row {gaps[0]} ({len(gaps)} in all); "
                "the other outputs are used.",
                stacklevel=3,
            )
    trials, records = [], []
    sems = {name: _sems(table, name, [*space, *outputs]) for name in outputs}
    new = [row for row in _new_rows(experiment, table, points, results, outputs) if has_ended[row]]
    check_limit(limit, len(experiment.trials) + len(new))
    made = [trial.arms[0].parameters for trial in experiment.trials.values()]
    check_limit("runs", len({frozenset(point.items()) for point in (*made, *points)}))
    slopes = {name: table.numbers(column) for name, column in table.slopes(space, outputs).items()}
    add_outputs(experiment, list(slopes))
    for position in new:
        given = {
            name: own[position] for name, own in slopes.items() if math.isfinite(own[position])
        }
        trials.append(trial := attach_point(experiment, points[position], {EARLIER: True}))
        attach_fields(trial, fields[position])
        attach_classes(trial, classes[position])
        if results[position]:
            trial.mark_completed()
        else:
            trial.mark_failed(f"No output in row {table.rows[position]} of the earlier runs.")
        run = {"trial_index": trial.index, "arm_name": trial.arms[0].name, "step": math.nan}
        records += [
            run
            | {
                "metric_name": name,
                "metric_signature": name,
                "mean": mean,
                "sem": sems[name][position] if name in sems else math.nan,
            }
            for name, mean in (results[position] | given if results[position] else {}).items()
        ]
    if records:  # At once: Ax copies all of its data for each addition.
        experiment.attach_data(Data(df=pd.DataFrame(records)))
    return trials


def attach_point(
    experiment: Experiment, point: dict[str, Any], metadata: dict[str, Any]
) -> BaseTrial:
    """A running trial. One outside the bounds or the constraints still informs the emulator."""
    constraints = experiment.search_space.parameter_constraints
    experiment.search_space.set_parameter_constraints([])
    try:
        with warnings.catch_warnings(action="ignore"):
            _, index = experiment.attach_trial([point], run_metadata=metadata)
    finally:
        experiment.search_space.set_parameter_constraints(constraints)
    return experiment.trials[index]


def _statuses(table: Table) -> list[str]:
    """Each row's status, if the table is a study's or Ax's. Any other table's runs are complete."""
    is_of_a_study = {"status", "reason"} <= table.columns.keys()
    cells = table.columns.get("status" if is_of_a_study else "trial_status", [""] * len(table.rows))
    return [
        c if c in TrialStatus.__members__ else TrialStatus.COMPLETED.name for c in map(str, cells)
    ]


_Row = tuple[frozenset[tuple[str, Hashable]], frozenset[tuple[str, float]]]  # inputs and outputs


def _new_rows(
    experiment: Experiment,
    table: Table,
    points: Sequence[Mapping[str, Any]],
    results: Sequence[Mapping[str, float]],
    outputs: Sequence[str],
) -> list[int]:
    """The positions of the rows that the experiment lacks. It may not hold others."""
    stored: dict[int, dict[str, float]] = {index: {} for index in experiment.trials}
    for row in experiment.lookup_data().full_df.itertuples():
        if row.metric_name in outputs and math.isfinite(row.mean):
            stored[row.trial_index][row.metric_name] = row.mean
    earlier, made = Counter[_Row](), Counter[_Row]()
    space = parameters_of(experiment.search_space)
    for index, trial in experiment.trials.items():
        inputs = _completed(dict(trial.arms[0].parameters), space)
        key = frozenset(inputs.items()), frozenset(stored[index].items())
        is_needed = EARLIER in trial.run_metadata and WITHDRAWN not in trial.run_metadata
        (earlier if is_needed else made)[key] += 1
    new = []
    for position, (point, result) in enumerate(zip(points, results, strict=True)):
        key = (
            frozenset(point.items()),
            frozenset((k, y) for k, y in result.items() if math.isfinite(y)),
        )
        if known := next((counter for counter in (earlier, made) if counter[key]), None):
            known[key] -= 1
        else:
            new.append(position)
    for gone, values in +earlier:
        if values:
            raise InputError(
                f"The stored study has an earlier run, {dict(sorted(gone))} giving "
                f"{dict(values)}, that is no longer in the table of runs ({table.source}). "
                "Restore the row, or start a study with another name or storage."
            )
    return new


def _completed(point: dict[str, Any], space: Parameters) -> dict[str, Any]:
    point = {name: space[name].cast(v) for name, v in point.items() if not is_empty(v)}
    for name, parameter in space.items():
        if (value := parameter.implied) is not None:
            point.setdefault(name, value)
    for name, parameter in space.items():
        if parameter.kind == "derived":
            point[name] = parameter.compute(point)
    return point


def _spellings(values: Sequence[Any]) -> list[Any]:
    """The different texts, each in its commonest spelling."""
    found: dict[str, Any] = {}
    for value, _ in Counter(values).most_common():
        found.setdefault(spelling(str(value)), value)
    return list(found.values())
