"""Write a table so that a spreadsheet shows its text and never runs it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from ax_mice.errors import InputError
from ax_mice.reading.cells import FORMULA_STARTS

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# Where the list separator is a semicolon, a spreadsheet starts a cell after each one in a CSV.
_AFTER_SEPARATOR = re.compile(r"(?<=[;\t\n\r])(?=[ \"]*[=+\-@])")


def write_table(table: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write CSV at full precision, or TSV or a workbook if `target` ends in .tsv or .xlsx.

    In CSV and TSV, text that starts like a formula gets a ' in front, which `read_table` drops.

    Args:
        table: The rows to write. The index is left out.
        target: A path, or an open text file for CSV.

    Raises:
        InputError: If a cell holds a curve or a field.
        OSError: If the file cannot be written.
    """
    for name, cells in table.items():
        if cells.dtype == object and any(getattr(cell, "ndim", 0) for cell in cells):
            raise InputError(
                f"The column {name!r} holds curves or fields, which no cell can. Drop it, or use "
                "`ax-mice export`, which gives it a table of its own."
            )
    path = Path(target) if isinstance(target, str | os.PathLike) else None
    suffix = "" if path is None else path.suffix.lower()
    if path is not None and suffix == ".xlsx":
        _write_workbook(table, path)
        return
    guarded = table.astype(object).map(_guard).rename(columns=_guard)
    guarded.to_csv(target, sep="\t" if suffix == ".tsv" else ",", index=False, lineterminator="\n")


def _guard(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = _AFTER_SEPARATOR.sub("'", cell.replace("\r", "\n"))
    return f"'{cell}" if cell.lstrip().startswith(FORMULA_STARTS) else cell


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    def legal(cell: Any) -> Any:
        return _CONTROL.sub(" ", cell) if isinstance(cell, str) else cell

    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.astype(object).map(legal).rename(columns=legal).to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
