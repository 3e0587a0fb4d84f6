"""A table whose errors name the row and the column."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd

from ax_mice.errors import InputError, suggest
from ax_mice.reading.cells import Notation, clean, fold, is_missing, is_number, without_unit
from ax_mice.reading.field import Field
from ax_mice.reading.files import Row, decode, read_bytes, read_sheets
from ax_mice.reading.layout import arrange, count_matches, find_header, split_text
from ax_mice.reading.names import is_label, slope_parts

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_TRUTH = {"true": True, "false": False}


@dataclass(frozen=True)
class Table:
    """Cells as they were written. A column is converted when it is asked for, so that a
    column of notes cannot spoil a file.

    Attributes:
        source: What messages call the table.
        rows: Each row's number in its file, or its label in its DataFrame.
        columns: The cells under each name: text from a file, any value from a DataFrame.
        notation: How its text spells numbers.
    """

    source: str
    rows: Sequence[Any]
    columns: dict[str, list[Any]]
    notation: Notation

    @classmethod
    def open(
        cls,
        source: TableSource | Table,
        expected: Collection[str] = (),
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Table:
        """Read a file, or wrap a DataFrame. `expected` names help to tell a header from a title."""
        if isinstance(source, Table):
            return source
        if decimal not in (None, ".", ","):
            raise InputError(f'`decimal` must be "." or ",", not {decimal!r}.')
        if not isinstance(source, str | os.PathLike):
            frame = pd.DataFrame(source)
            columns = {str(name): column.tolist() for name, column in frame.items()}
            if len(columns) < frame.shape[1]:
                raise InputError("The table has two columns with one name. Rename one of them.")
            return cls("The table", list(frame.index), columns, Notation(decimal or ".", decimal))
        name, data = os.fspath(source), read_bytes(Path(source))
        if data.startswith(b"PK\x03\x04"):
            rows, delimiter = _choose_sheet(read_sheets(data, name, sheet), name, expected), None
        else:
            rows, delimiter = split_text(decode(data, name, encoding), name, expected)
        numbers, columns = arrange(rows, delimiter, name, expected)
        if decimal is not None:
            return cls(name, numbers, columns, Notation(decimal, decimal))
        return cls(name, numbers, columns, Notation.of(chain(*columns.values()), delimiter))

    def find(self, name: str) -> str | None:
        """The column called `name`, be it in other case, with other spacing or with a unit."""
        if name in self.columns:
            return name
        for spelling in (str, without_unit):
            found = [column for column in self.columns if fold(spelling(column)) == fold(name)]
            if len(found) > 1:
                raise InputError(f"{self.source}: {name!r} could be any of the columns {found}.")
            if found:
                return found[0]
        return None

    def require(self, names: Sequence[str]) -> list[str]:
        """The column for each name; each must have one of its own."""
        found: dict[str, str] = {}
        for name in names:
            column = self.find(name)
            if column is None or column in found:
                others = [other for other in self.columns if other not in found] or self.columns
                raise InputError(f"{self.source} has no column {name!r}. {suggest(name, others)}")
            found[column] = name
        return list(found)

    def error(self, position: int, column: str, cause: str) -> InputError:
        """An error about one cell."""
        return InputError(f"{self.source}, row {self.rows[position]}, column {column!r}: {cause}.")

    def number(self, position: int, column: str) -> float:
        """A cell as a number; NaN if it is empty."""
        cell = self.columns[column][position]
        try:
            if isinstance(cell, str):
                return self.notation.read(clean(cell))
            return math.nan if pd.isna(cell) else float(cell)
        except (TypeError, ValueError) as error:
            raise self.error(position, column, str(error)) from None

    def numbers(self, column: str) -> list[float]:
        """A column of numbers, with NaN in its empty cells."""
        return [self.number(position, column) for position in range(len(self.rows))]

    def outputs(self, column: str) -> list[float | Field]:
        """As `numbers`, but a cell of a DataFrame may hold a curve or a field."""
        return [self.output(position, column) for position in range(len(self.rows))]

    def labels(self, column: str, is_meant: bool = False) -> list[str | None] | None:
        """A column of classes, with None in its empty cells; or None if it holds anything else.

        If it `is_meant` for an output and most of it is classes, any other cell is refused.
        """
        cells = [clean(cell) if isinstance(cell, str) else cell for cell in self.columns[column]]
        found = [cell if is_label(cell) else None for cell in cells]
        names = [label for label in found if label and label.casefold() not in _TRUTH]
        others = [row for row, cell in enumerate(cells) if not found[row] and not _is_gap(cell)]
        if is_meant and 0 < len(others) < len(names):
            cause = f"{cells[others[0]]!r:.60} is no class, which is a name such as {names[0]!r}"
            raise self.error(others[0], column, cause)
        return found if names and not others else None

    def slopes(self, inputs: Collection[str], outputs: Collection[str]) -> dict[str, str]:
        """The column of each slope in one of the `inputs`, by its name as these spell it."""

        def spelled(part: str, names: Collection[str]) -> str:
            alike = (name for name in names if fold(without_unit(name)) == fold(without_unit(part)))
            return part if part in names else next(alike, part)

        found = {}
        for column in self.columns:
            parts = slope_parts(column) or slope_parts(normalize("NFKC", column))
            if parts and (along := spelled(parts[1], inputs)) in inputs:
                found[f"d({spelled(parts[0], outputs)})/d({along})"] = column
        return found

    def output(self, position: int, column: str) -> float | Field:
        """One of `outputs`. A truth value is 1 or 0."""
        cell = self.columns[column][position]
        if isinstance(cell, str) and cell.casefold() in _TRUTH:
            return float(_TRUTH[cell.casefold()])
        if not isinstance(cell, list | tuple | Field) and not getattr(cell, "shape", ()):
            return self.number(position, column)
        try:
            field = Field.of(cell)
        except InputError as error:
            if str(error) == "nan":
                return math.nan
            raise self.error(position, column, f"it is {error}") from None
        return field if field.values.size > 1 else field.mean

    def values(self, column: str) -> list[Any]:
        """A column as numbers, truth values or text, whichever it holds; None or NaN if empty."""
        cells = self.columns[column]
        if not all(isinstance(cell, str) for cell in cells):
            return cells
        filled = [cell for cell in cells if not is_missing(cell)]
        if filled and all(cell.casefold() in _TRUTH for cell in filled):
            return [_TRUTH.get(cell.casefold()) for cell in cells]
        # Mostly numbers, or numbers with a sign or unit attached, is a slip and not a set of names.
        count = sum(is_number(cell) or is_number(cell.strip("%$€£ ")) for cell in filled)
        if 2 * count < len(filled) or (not filled and "none" in map(str.casefold, cells)):
            return [cell or None for cell in cells]
        return self.numbers(column)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, columns set apart by white space, or .xlsx.

    The delimiter, the header and the notation of numbers are found from the content. Where a
    file could be read in two ways, the error names the row, the column and the option to give.

    Args:
        path: The file, of at most 64 MB.
        sheet: The sheet of a workbook that has several tables.
        encoding: The code page of a text file that is neither Unicode nor Windows-1252.
        decimal: "." or ",", where the file does not show which is its decimal mark.

    Returns:
        The table, with columns of numbers as numbers.

    Raises:
        InputError: If the file is no table, or could be read in two ways.
        OSError: If it cannot be opened.
    """
    table = Table.open(path, sheet=sheet, encoding=encoding, decimal=decimal)
    return pd.DataFrame({column: table.values(column) for column in table.columns})


def _is_gap(cell: Any) -> bool:
    return is_missing(cell) if isinstance(cell, str) else not np.ndim(cell) and bool(pd.isna(cell))


def _choose_sheet(
    sheets: dict[str, list[Row]], source: str, expected: Collection[str]
) -> list[Row]:
    def rank(rows: list[Row]) -> tuple[int, bool]:
        header = find_header(rows, expected)
        if header is None:
            return 0, False
        matches = count_matches(rows[header].cells, expected)
        return matches, any(any(map(is_number, row.cells)) for row in rows[header + 1 :])

    ranks = {title: rank(rows) for title, rows in sheets.items()}
    best = [title for title in ranks if ranks[title] == max(ranks.values())]
    if len(best) > 1:
        raise InputError(f"{source} has tables on the sheets {best}. Name one: sheet= (--sheet).")
    return sheets[best[0]] if best else []
