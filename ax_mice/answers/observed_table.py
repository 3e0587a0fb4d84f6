"""A table of measurements, as the list of dicts that `Study.calibrate` takes.

It has a column `y` and a column `y_sd` for each output, or else the columns `output`, `value` and
`sd`. Any other column is an input that is known, or the axis of a curve or a field.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ax_mice.answers.field_arrays import dimensions, index_of
from ax_mice.answers.fitted import Fitted
from ax_mice.emulator.fields.alignment import NONE, indices
from ax_mice.emulator.fields.grid import Grid
from ax_mice.errors import InputError, check_name, check_positive, suggest
from ax_mice.reading.cells import is_number
from ax_mice.reading.dates import Dates, dates_in
from ax_mice.reading.dimension import Dimension, name_of
from ax_mice.reading.mesh import Mesh
from ax_mice.space.points import input_value
from ax_mice.tables import Table, TableSource

LONG = ("output", "value", "sd")


class _Value(NamedTuple):
    row: int
    output: str
    value: float
    sd: float


def measured(
    fitted: Fitted, source: TableSource, sds: Mapping[str, float] | None = None, **reading: Any
) -> list[dict[str, Any]]:
    """`sds` has the standard deviation of any output for which the table has none."""
    outputs, space, sds = fitted.outputs, fitted.space, sds or {}
    for name, sd in sds.items():
        check_name("output", name, outputs)
        check_positive(f"The standard deviation of {name!r}", sd)
    expected = [*outputs, *(f"{name}_sd" for name in outputs), *space.names, *LONG]
    table, used = Table.open(source, expected, **reading), set[str]()
    is_long = all(map(table.find, LONG[:2])) and not set(LONG[:2]) & set(outputs)
    values = list((_long if is_long else _wide)(table, outputs, sds, used))
    known = {name: c for name in space.names if (c := table.find(name)) and c not in used}
    used.update(c for c, cells in table.columns.items() if all(cell == "" for cell in cells))
    spare = [column for column in table.columns if column not in (*used, *known.values())]
    curves = dict.fromkeys(v.output for v in values if v.output in fitted.fields)
    grids = {name: fitted.field_model(name).grid for name in curves}
    axes = {name: _axes(table, grid, spare) for name, grid in grids.items()}
    for column in spare:
        if not any(column in columns for each in axes.values() for columns in each):
            raise InputError(
                f"{table.source}: the column {column!r} is no input, output or standard deviation. "
                + suggest(column, expected[: -len(LONG)])
            )
    if not values:
        raise InputError(f"{table.source} has no measured value of any of {outputs}.")
    groups: dict[tuple[Any, ...], dict[str, list[_Value]]] = {}
    for value in values:
        key = [input_value(table, value.row, c, space.declared[n]) for n, c in known.items()]
        groups.setdefault(tuple(key), {}).setdefault(value.output, []).append(value)
    found: list[dict[str, Any]] = []
    for conditions, by_output in groups.items():
        pairs: dict[str, list[Any]] = {
            name: [_field(table, grids[name], axes[name], own)]
            if name in grids
            else [(v.value, v.sd) for v in own]
            for name, own in by_output.items()
        }
        for k in range(max(map(len, pairs.values()))):  # a number may have been measured again
            again = {name: own[k] for name, own in pairs.items() if k < len(own)}
            found.append(dict(zip(known, conditions, strict=True)) | again)
    return found


def _wide(
    table: Table, outputs: Sequence[str], sds: Mapping[str, float], used: set[str]
) -> Iterator[_Value]:
    present = {name: column for name in outputs if (column := table.find(name))}
    for name, column in present.items():
        errors = table.find(f"{name}_sd") or (table.find("sd") if len(present) == 1 else None)
        used.update(filter(None, [column, errors]))
        for row in range(len(table.rows)):
            yield from _read(table, row, name, column, errors, sds)


def _long(
    table: Table, outputs: Sequence[str], sds: Mapping[str, float], used: set[str]
) -> Iterator[_Value]:
    (names, column), errors = table.require(LONG[:2]), table.find("sd")
    used.update(filter(None, [names, column, errors]))
    for row, cell in enumerate(table.columns[names]):
        if (name := str(cell).strip()) not in outputs:
            cause = f"{name!r} is no output. {suggest(name, outputs)}"
            raise table.error(row, names, cause.rstrip("."))
        yield from _read(table, row, name, column, errors, sds)


def _read(
    table: Table, row: int, name: str, column: str, errors: str | None, sds: Mapping[str, float]
) -> Iterator[_Value]:
    """Nothing, if the cell is empty."""
    if math.isnan(value := table.number(row, column)):
        return
    if math.isinf(value):
        raise table.error(row, column, "a measured value must be finite")
    sd = math.nan if errors is None else table.number(row, errors)
    if math.isnan(sd := sds.get(name, sd) if math.isnan(sd) else sd):
        cause = (
            f"it has no standard deviation. Give one in a column '{name}_sd' or 'sd', or by --sd"
        )
        raise table.error(row, column, cause)
    if not 0 < sd < math.inf:
        raise table.error(
            row, errors or column, f"a standard deviation of {sd:g} is not above zero"
        )
    yield _Value(row, name, value, sd)


def _axes(table: Table, grid: Grid, spare: list[str]) -> list[list[str]]:
    """For each of a field's dimensions, the columns that place a value in it: one, or a mesh's.

    A curve's may have any name, if it is the only one.
    """
    found = []
    for name, dimension in zip(dimensions(grid.dims), grid.dimensions, strict=True):
        places = dimension.labels.names if isinstance(dimension.labels, Mesh) else ()
        columns = [c for c in map(table.find, places) if c is not None and c in spare]
        found.append(columns if len(columns) > 1 else list(filter(None, [table.find(name)])))
    if all(found):
        return found
    return [spare] if len(grid.shape) == 1 and len(spare) == 1 else []


def _field(table: Table, grid: Grid, axes: list[list[str]], own: list[_Value]) -> tuple[Any, Any]:
    rows, _, values, sds = map(np.array, zip(*own, strict=True))
    if not axes:
        if len(own) != math.prod(grid.shape):
            raise InputError(
                f"{table.source} has {len(own):,} of the {math.prod(grid.shape):,} values of "
                f"{own[0].output!r}. Say where they are, in the columns {dimensions(grid.dims)}."
            )
        return values.reshape(grid.shape), sds.reshape(grid.shape)
    given = [_dimension(table, rows, *pair) for pair in zip(axes, grid.dimensions, strict=True)]
    if grid.is_curve:
        order = np.argsort(given[0].coordinates, kind="stable")
        return pd.Series(values[order], index_of(given[0])[order]), sds[order]
    cells = list(map(_indices, given, grid.dimensions))
    for columns, found, each, onto in zip(axes, cells, given, grid.dimensions, strict=True):
        for k in np.flatnonzero(found == NONE)[:1]:
            cause = f"the field has no such coordinate as {each.worded(k)}, but {onto}"
            raise table.error(rows[k], columns[0], cause)
    flat = np.ravel_multi_index(cells, grid.shape)
    if len(np.unique(flat)) < len(flat):
        raise InputError(f"{table.source} has two values of {own[0].output!r} at one place.")
    whole = np.full((2, math.prod(grid.shape)), np.nan)
    whole[:, flat] = values, sds
    return whole[0].reshape(grid.shape), whole[1].reshape(grid.shape)


def _dimension(table: Table, rows: np.ndarray, columns: list[str], like: Dimension) -> Dimension:
    """The places of some rows."""
    cells, found = [table.columns[columns[0]][row] for row in rows], Dimension(None, len(rows))
    if isinstance(like.labels, tuple):
        return found._replace(labels=tuple(name_of(cell).strip() for cell in cells))
    if like.is_ordered and (dates := dates_in(cells)) is not None:
        found = found._replace(axis=dates[0], labels=dates[1])
        if not np.isnan(dates[0]).any():
            return found
    for row, cell in zip(rows, cells, strict=True) if isinstance(like.labels, Dates) else ():
        if pd.isna(cell) or not (dates_in([cell]) or is_number(str(cell))):
            raise table.error(row, columns[0], f"{cell!r} is no date such as 2021-06-30")
    places = np.array([[_coordinate(table, row, column) for column in columns] for row in rows])
    if len(columns) > 1:
        return found._replace(labels=Mesh(places, tuple(columns)))
    return found._replace(axis=places[:, 0])


def _indices(given: Dimension, onto: Dimension) -> np.ndarray:
    """A table's rows are in no order, so dates cannot go by position onto what has none."""
    if isinstance(given.labels, Dates) and not onto.labels:
        return np.full(given.size, NONE)
    return indices(given, onto, is_typed=True)


def _coordinate(table: Table, row: int, column: str) -> float:
    if not math.isfinite(number := table.number(row, column)):
        raise table.error(row, column, "a measured value of a curve or a field needs its place")
    return number
