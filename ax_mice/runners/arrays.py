"""Curves and fields in the files that a program writes: columns of text, and NumPy's own."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ax_mice.errors import LIMITS, InputError
from ax_mice.reading.cells import Notation, is_missing, is_number, parse_real
from ax_mice.reading.dialects import COMMENT_MARKS, by_component
from ax_mice.reading.field import Field, is_monotone
from ax_mice.reading.files import Row, split
from ax_mice.reading.layout import locate, split_text

MAX_CURVES = 16  # beside one axis, with no header: a wider block of numbers is one field
MIN_HISTORY, MAX_HISTORY = 3, 10_000  # rows of a table whose columns are kept beside its last row
# Along these, a table's last row is no result, as it is along time or iterations.
_NO_PROGRESS = re.compile(
    r"(f|freq|frequency|hz|wavelength|[xyzrs]|depth|position|distance|arc.length)(\W.*)?", re.I
)

Columns = list[tuple[str, np.ndarray]]  # a name may be empty, or come twice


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
    columns = columns_of(text, file)
    (dim, axis), curves = columns[0], columns[1:]
    if not curves:
        return {dim or name: axis}
    if not dim and (len(curves) > MAX_CURVES or not is_monotone(axis, strictly=False)):
        return {name: np.column_stack([values for _, values in columns])}
    if not is_monotone(axis, strictly=False):
        raise InputError(
            f"wrote no curves to {file}: its first column, {dim!r}, must have a number in every "
            "row, and rise or fall throughout"
        )
    # ngspice writes the axis again before each curve.
    curves = [curve for curve in curves if not np.array_equal(curve[1], axis)] or curves
    numbered = [name] if len(curves) == 1 else [f"{name}_{k + 1}" for k in range(len(curves))]
    found: dict[str, Any] = {}
    for number, (own, values) in zip(numbered, curves, strict=True):
        if own in found:
            raise InputError(
                f"wrote two columns called {own!r} to {file}. If that is a complex number, write "
                "its magnitude and its phase"
            )
        found[own or number] = _curve(values, axis, dim)
    return found


def has_curves(text: str, file: str, is_csv: bool) -> bool:
    """Whether a results file is a table of which the last row cannot be meant."""
    with suppress(InputError):
        columns = columns_of(text, file)
        dim, axis = columns[0]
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
        (dim, axis), *others = columns_of(text, file)
    except InputError:
        return row
    if not MIN_HISTORY <= len(axis) <= MAX_HISTORY or not is_monotone(axis, strictly=False):
        return row
    kept = [(name, values) for name, values in others if row.get(name) == values[-1]]
    return row | {name: Field(values, (axis,), (dim,), is_history=True) for name, values in kept}


def columns_of(text: str, file: str) -> Columns:
    """The columns of a table, with NaN for what is no finite number."""
    rows, delimiter = split_text(text, file, ())
    if delimiter is None and not all(is_number(row.cells[0]) for row in rows[1:]):
        rows, delimiter = list(split(text, ",", file)), ","  # with no header, 0,3 looked like 0.3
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
    return [
        (part, _numbers(cells, notation, bool(name), file))
        for k, name in enumerate(names)
        for part, cells in by_component(name, [row.cells[k] for row in body]).items()
    ]


def _width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if cell), default=0)


def _numbers(cells: Sequence[str], notation: Notation, is_named: bool, file: str) -> np.ndarray:
    def number(cell: str) -> float:
        with suppress(InputError):
            return notation.read(cell)
        return math.nan if (value := parse_real(cell)) is None else value

    if not is_named and not all(is_number(cell) or is_missing(cell) for cell in cells):
        raise InputError(f"wrote text among the numbers in {file}, and no header")
    values = np.array(list(map(number, cells)))
    return np.where(np.isfinite(values), values, np.nan)


def _curve(values: np.ndarray, axis: np.ndarray, dim: str) -> Field | np.ndarray:
    """One that cannot be a field is left as an array, for whose sorting there are the words."""
    if np.isnan(values).all() or len(values) > LIMITS["values of a field"]:
        return values
    return Field(values, (axis,), (dim or None,))
