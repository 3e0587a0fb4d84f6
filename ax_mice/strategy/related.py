"""The runs of a related study. They are a level below the study's own, which is never run."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ax_mice.design.planner import Runs
from ax_mice.emulator import EmulatorOptions
from ax_mice.errors import InputError, check_limit
from ax_mice.reading.cells import Notation
from ax_mice.reading.field import Field
from ax_mice.reading.names import slope_parts
from ax_mice.space.derived import Texts
from ax_mice.space.points import input_value, is_empty
from ax_mice.space.space import Space
from ax_mice.strategy.ax_private import experiment_of
from ax_mice.strategy.derived import with_derived
from ax_mice.strategy.failure_values import FailureRule
from ax_mice.strategy.gradients import with_gradients
from ax_mice.strategy.observations import with_kinds
from ax_mice.strategy.runs import Observations
from ax_mice.tables import Table

SOURCE = "The related study"
BOOKS = ("trial", "status", "reason", "run_seed")  # what `Study.runs` adds to inputs and outputs


@dataclass(frozen=True)
class Related:
    """As it is stored: the cells of each column, and the inputs that are known to have varied."""

    columns: Mapping[str, list[Any]]
    varied: Sequence[str] = ()

    @classmethod
    def of(cls, given: Any) -> "Related":
        """From a study, a DataFrame or a table's path."""
        if isinstance(given, Related):
            return given
        if hasattr(given, "client") and hasattr(given, "runs"):
            return cls._of_study(given)
        if not isinstance(given, pd.DataFrame | str | os.PathLike | Table):
            raise InputError(
                f"related takes one Study, or one table of runs or its path; not {given!r:.60}."
            )
        table = Table.open(given)
        is_of_study = {"status", "reason"} <= table.columns.keys()
        statuses = table.columns["status"] if is_of_study else ["COMPLETED"] * len(table.rows)
        if not (rows := [row for row, status in enumerate(statuses) if status == "COMPLETED"]):
            raise InputError(f"{SOURCE} has no finished run; leave it out.")
        check_limit("runs", len(rows))
        names = [name for name in table.columns if not (is_of_study and name in BOOKS)]
        cells = ((name, _cells(table, name)) for name in names)
        return cls({name: [column[row] for row in rows] for name, column in cells})

    @classmethod
    def _of_study(cls, study: Any) -> "Related":
        """Of one with levels, the top's runs."""
        runs, experiment = study.runs, experiment_of(study.client)
        assert experiment is not None
        for name, level in experiment.parameters.items():
            if level.is_fidelity:
                runs = runs[runs[name] == level.target_value]
        status = runs.iloc[:, -2]  # by position: the name gives way to an input or an output
        runs = runs.iloc[(status == "COMPLETED").to_numpy(), :-2]
        tunable = list(experiment.search_space.tunable_parameters)
        varied = [name for name in tunable if runs[name].nunique() > 1]
        left = experiment.parameters.keys() - tunable | {"run_seed"}
        return replace(cls.of(runs.drop(columns=list(left), errors="ignore")), varied=varied)

    @property
    def table(self) -> Table:
        columns = {
            name: [Field.from_json(cell) if isinstance(cell, dict) else cell for cell in cells]
            for name, cells in self.columns.items()
        }
        rows = range(1, len(next(iter(columns.values()))) + 1)
        return Table(SOURCE, rows, columns, Notation(".", "."))

    def check(
        self, space: Space, outputs: Sequence[str] | None, options: Mapping[str, Any]
    ) -> None:
        """Refuse one that is not of a simulator like this one."""
        table = self.table
        if not any(map(table.find, space.names)):
            raise InputError(f"{SOURCE} has none of the inputs {space.names}. Rename its columns.")
        for name in set(self.varied) - set(map(table.find, space.names)):
            raise InputError(
                f"{SOURCE} varied {name!r}, which this one does not. Give a table of its runs at "
                "one value of that, without the column."
            )
        if outputs and not any(map(table.find, outputs)):
            raise InputError(f"{SOURCE} has none of the outputs {outputs}. Rename its columns.")
        if np.isnan(_points(table, space)).all():
            raise InputError(f"No run of {SOURCE.lower()} has inputs that this one can take.")
        for column in filter(None, map(table.find, outputs or ())):
            _numbers(table, column)
        names = table.slopes(space.names, outputs or ())
        if names and (settings := EmulatorOptions.parse(options)).use_gradients:
            counts = Counter(parts[0] for parts in map(slope_parts, names) if parts)
            settings.check_gradients(len(table.rows) * (1 + max(counts.values())))

    def observed(
        self, space: Space, own: Observations, derived: Texts, rule: FailureRule
    ) -> Observations:
        """Its runs, with the columns of the study's `own`. `unused` has what is left out."""
        table = self.table
        points = _points(table, space)
        columns = {n: c for n in own.names if n not in derived and (c := table.find(n))}
        cells = {name: _numbers(table, column) for name, column in columns.items()}
        arrays: list[dict[str, Field]] = [
            {name: y for name, column in cells.items() if isinstance(y := column[row], Field)}
            for row in range(len(points))
        ]
        Y = np.array([[getattr(y, "mean", y) for y in own] for own in cells.values()], float)
        Y = np.where(np.isfinite(Y), Y, np.nan).reshape(len(cells), len(points)).T
        values = (dict(zip(cells, row, strict=True)) for row in Y)
        has_failed = np.array(list(map(bool, map(rule.reason, values, arrays))))
        is_placed = ~np.isnan(points).all(1)
        rows = np.flatnonzero(is_placed & ~has_failed & np.isfinite(Y).any(1))
        slopes = table.slopes(space.names, own.names)
        known = {*map(table.find, space.declared), *columns.values(), *slopes.values(), *derived}
        unused = {
            c: "this study has no such input, and no such output that is a number or a field"
            for c in table.columns
            if c not in known
        }
        if not is_placed.all():
            unused[f"{(~is_placed).sum()} of the runs"] = "this study cannot take their inputs"
        runs = Runs.finished(points[rows], Y[rows])
        arms, arrays = [(int(row), "") for row in rows], [arrays[row] for row in rows]
        found = Observations(runs, list(cells), len(cells), arms, arrays=arrays, unused=unused)
        found = with_derived(found, derived, space, [n for n in own.names if n not in derived])
        found = _as_columns(found, own)
        given = {name: np.array(table.numbers(column))[rows] for name, column in slopes.items()}
        return with_kinds(with_gradients(found, given, space), own)


def _cells(table: Table, column: str) -> list[Any]:
    """As JSON."""

    def stored(row: int, cell: Any) -> Any:
        if np.ndim(cell):
            output = table.output(row, column)
            return output.to_json() if isinstance(output, Field) else output
        cell = cell.item() if isinstance(cell, np.generic) else cell
        return None if is_empty(cell) else cell if isinstance(cell, int | float) else str(cell)

    return [stored(row, cell) for row, cell in enumerate(table.values(column))]


def _numbers(table: Table, column: str) -> list[float | Field]:
    """A class follows from a study's own runs alone, so its texts are gaps."""
    return [np.nan] * len(table.rows) if table.labels(column) else table.outputs(column)


def _points(table: Table, space: Space) -> np.ndarray:
    """NaN for an input that it lacks or never varied, and for all of a run that has no place."""
    usual = space.parameters(space.domain.sample(1, np.random.default_rng(0))[0])
    columns = {p.name: (p, column) for p in space.inputs if (column := table.find(p.name))}
    rows = []
    for row in range(len(table.rows)):
        try:
            given = {
                name: None if is_empty(table.columns[c][row]) else input_value(table, row, c, p)
                for name, (p, c) in columns.items()
            }
        except InputError:
            given = dict.fromkeys(space.names)
        rows.append(usual | given)
    points = space.points(rows)
    points[np.isnan(points).any(1)] = np.nan
    placed = points[~np.isnan(points).any(1)]
    is_constant = (placed == placed[:1]).all(0) & (len(placed) > 1)
    points[:, is_constant | [name not in columns for name in space.names]] = np.nan
    return points


def _as_columns(found: Observations, own: Observations) -> Observations:
    given, gap = (
        dict(zip(found.names, found.runs.Y.T, strict=True)),
        np.full(len(found.arms), np.nan),
    )
    Y = np.column_stack([given.get(name, gap) for name in own.names])
    return replace(found, runs=replace(found.runs, Y=Y), names=own.names, served=own.served)
