"""Curves and fields in the files that a program writes: columns of text, and NumPy's own."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ax_mice.errors import LIMITS, InputError
from ax_mice.reading.cells import Notation, is_missing, is_number, parse_real
from ax_mice.reading.dates import TIME_OF_DAY, Dates, dates_in, parse_date
from ax_mice.reading.dialects import COMMENT_MARKS, by_component
from ax_mice.reading.dimension import Dimension, is_monotone
from ax_mice.reading.field import Field
from ax_mice.reading.files import Row, split
from ax_mice.reading.layout import locate, split_text

MAX_CURVES = 16  # beside one axis, with no header: a wider block of numbers is one field
MIN_HISTORY, MAX_HISTORY = 3, 10_000  # rows of a table whose columns are kept beside its last row
# Along these, a table's last row is no result, as it is along time or iterations.
_NO_PROGRESS = re.compile(
    r"(f|freq|frequency|hz|wavelength|[xyzrs]|depth|position|distance|arc.length)(\W.*)?", re.I
)

MAX_UNREAD = 3  # cells that are named


class Column(NamedTuple):
    """Its name may be empty, or another's too. What is no finite number is NaN."""

    name: str
    values: np.ndarray
    dates: Dates | None = None
    unread: tuple[str, ...] = ()

    @property
    def dimension(self) -> Dimension:
        return Dimension(self.name or None, len(self.values), self.values, self.dates)


def read_numpy(path: Path, name: str, max_bytes: int) -> dict[str, Any]:
    """The array of a `.npy` file under `name`, or each of a `.npz` under its own. No pickle."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                if sum(entry.file_size for entry in zipped.infolist()) > max_bytes:
                    raise ValueError(f"it unpacks to more than {max_bytes // 2**20} MB")
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)
        return {name: np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"wrote no whole array of numbers to {path.name}: {error}") from None


def read_curves(text: str, file: str, name: str) -> dict[str, Any]:
    """Each column of a table along the first. With no header they are called after `name`."""
    axis, *curves = columns_of(text, file)
    is_along = is_monotone(axis.values, strictly=False)
    if not curves:
        return {axis.name or name: _field(axis, Dimension(None, len(axis.values)))}
    if not axis.name and not axis.dates and (len(curves) > MAX_CURVES or not is_along):
        return {name: np.column_stack([column.values for column in (axis, *curves)])}
    if not is_along:
        raise InputError(
            f"wrote no curves to {file}: its first column, {axis.name!r}, must have a number in "
            "every row, or a date such as 2021-06-30, and rise or fall throughout"
        )
    if len(curves) > 1 and 2 * len(np.unique(axis.values)) <= len(axis.values) > MIN_HISTORY:
        raise InputError(
            f"wrote a grid to {file}, with a row for each place, and no curves: its first column "
            "keeps repeating. Write a matrix, netCDF or VTK"
        )
    # ngspice writes the axis again before each curve.
    curves = [c for c in curves if not np.array_equal(c.values, axis.values)] or curves
    numbered = [name] if len(curves) == 1 else [f"{name}_{k + 1}" for k in range(len(curves))]
    found: dict[str, Any] = {}
    for number, curve in zip(numbered, curves, strict=True):
        if curve.name in found:
            raise InputError(
                f"wrote two columns called {curve.name!r} to {file}. If that is a complex number, "
                "write its magnitude and its phase"
            )
        found[curve.name or number] = _field(curve, axis.dimension)
    return found


def has_curves(text: str, file: str, is_csv: bool) -> bool:
    """Whether a results file is a table of which the last row cannot be meant."""
    with suppress(InputError):
        columns = columns_of(text, file)
        dim, axis = columns[0][:2]
        is_along = (
            not is_csv
            and _NO_PROGRESS.fullmatch(dim) is not None
            and is_monotone(axis, strictly=False)
        )
        return len(columns) > 1 and len(axis) >= MIN_HISTORY and (not dim or is_along)
    return False


def with_histories(row: dict[str, Any], text: str, file: str) -> dict[str, Any]:
    """The last `row` of a table, each number with its column if those run along the first."""
    if text.count("\n") > MAX_HISTORY + 100:
        return row
    try:
        axis, *others = columns_of(text, file)
    except InputError:
        return row
    if not MIN_HISTORY <= len(axis.values) <= MAX_HISTORY or not is_monotone(axis.values, False):
        return row
    kept = [column for column in others if row.get(column.name) == column.values[-1]]
    histories = {c.name: Field.on([axis.dimension], c.values, is_history=True) for c in kept}
    return {k: v for k, v in row.items() if k != axis.name or not axis.dates} | histories


def rows_of(text: str, file: str) -> tuple[list[Row], str | None]:
    """As `split_text`; but a single column holds only numbers, and a date is one with its time."""
    rows, delimiter = split_text(text, file, ())
    if delimiter is None and not all(is_number(row.cells[0]) for row in rows[1:]):
        # With no header, 0,3 looked like 0.3; or a space in each date left the header short.
        rows = list(split(text, delimiter := "," if "," in text else " ", file))
    if not rows or not _is_stamped(last := rows[-1].cells):
        return rows, delimiter

    def joined(cells: list[str]) -> list[str]:
        if _is_stamped(cells):
            return [" ".join(cells[:2]), *cells[2:]]
        return [cells[0], *cells[2:]] if len(cells) == len(last) else cells

    return [row._replace(cells=joined(row.cells)) for row in rows], delimiter


def _is_stamped(cells: list[str]) -> bool:
    return len(cells) > 2 and bool(TIME_OF_DAY.fullmatch(cells[1]) and parse_date(cells[0]))


def columns_of(text: str, file: str) -> list[Column]:
    """The columns of a table. The first may hold dates."""
    rows, delimiter = rows_of(text, file)
    try:
        _, names, body = locate(rows, file, ())[:3]
    except InputError:
        names, body = [], [row for row in rows if not row.cells[0].startswith(COMMENT_MARKS)]
    if not body:
        raise InputError(f"wrote no rows of numbers to {file}")
    names = names or [""] * _width(body[0])
    for row in body:  # A row that a crash cut short must not pass for a whole one.
        if len(row.cells) < len(names) or _width(row) > len(names):
            raise InputError(
                f"wrote {_width(row)} of {len(names)} cells to {file}, row {row.number}"
            )
    notation = Notation.of(chain(*(row.cells for row in body[-100:])), delimiter)
    columns = [
        (part, cells)
        for k, name in enumerate(names)
        for part, cells in by_component(name, [row.cells[k] for row in body]).items()
    ]
    dates = dates_in(columns[0][1])
    found = [] if dates is None else [Column(columns.pop(0)[0], *dates)]
    return found + [_column(name, cells, body, notation, file) for name, cells in columns]


def _width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if cell), default=0)


def _column(
    name: str, cells: Sequence[str], body: Sequence[Row], notation: Notation, file: str
) -> Column:
    def number(cell: str) -> float | None:
        with suppress(InputError):
            return notation.read(cell)
        return parse_real(cell)

    if not name and not all(is_number(cell) or is_missing(cell) for cell in cells):
        raise InputError(f"wrote text among the numbers in {file}, and no header")
    numbers = list(map(number, cells))
    unread = [k for k, value in enumerate(numbers) if value is None][:MAX_UNREAD]
    values = np.array(numbers, float)
    said = tuple(f"{cells[k][:40]!r} in {file}, row {body[k].number}" for k in unread)
    return Column(name, np.where(np.isfinite(values), values, np.nan), None, said)


def _field(column: Column, along: Dimension) -> Field | np.ndarray | str:
    """One that cannot be a field is left as an array, for whose sorting there are the words."""
    if np.isnan(column.values).all() and column.unread:
        return column.unread[0]
    if not 1 < len(column.values) <= LIMITS["values of a field"]:
        return column.values
    return Field.on([along], column.values, unread=column.unread)
