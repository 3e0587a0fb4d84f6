"""From a file's bytes to rows of text cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice, tee
from pathlib import Path
from typing import Any, NamedTuple

from ax_mice.errors import InputError
from ax_mice.reading.cells import clean
from ax_mice.reading.dialects import SAMPLED_LINES, plain, usual_width, words

MAX_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 10_000_000

# In order of preference; " " stands for any run of white space, and None for a single column.
DELIMITERS = ("\t", ";", ",", "|", " ", None)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Cyrillic, Greek or East Asian text read as Western European is a string of accents and signs.
_GARBLED = re.compile(r"[\u00c0-\u00ff]{3}|[^\x00-\x7f]{4}|[\u0192\u201a\u2020\u2021\u02c6]")


class Row(NamedTuple):
    """The cells of a row that is not empty, and its number as an editor shows it."""

    number: int
    cells: list[str]
    is_quoted: bool = False  # whether it starts with a quotation mark
    is_spaced: bool = False  # whether white space stood after a comment mark that starts it
    is_header: bool = False  # whether its format says so, whatever its cells look like


def read_bytes(path: Path) -> bytes:
    """A file's content, unless it is missing or too large."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a table.")
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # A pipe does not know its size.
        if len(data) <= MAX_BYTES:
            return data
    raise InputError(
        f"{path} is larger than {MAX_BYTES // 2**20} MB, the limit for a table. "
        "Keep only the rows and columns that you need."
    )


def evident_encoding(data: bytes, given: str | None = None) -> str | None:
    """That of a byte-order mark; else the `given` one; else UTF-16, if many bytes are zero."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), given)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return encoding


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text of a file, by its byte-order mark, `encoding`, UTF-8 or Windows-1252."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
    encoding = evident_encoding(data, encoding)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        if b"\0" in data and encoding is None:
            raise InputError(f"{source} is not a text file or an .xlsx workbook.") from None
        text = data.decode("cp1252", errors="replace")
        line = data.count(b"\n", 0, error.start) + 1
        fix = "Give its encoding, such as encoding='cp1251' (--encoding), or save it as UTF-8."
        partly_utf8 = not data.decode(errors="ignore").isascii()
        if encoding is not None or partly_utf8 or "\ufffd" in text or _GARBLED.search(text):
            raise InputError(f"{source}, row {line}: not {encoding or 'UTF-8'}. {fix}") from None
        warnings.warn(f"{source} was read as Windows-1252. If it is not: {fix}", stacklevel=2)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source} is not a text file or an .xlsx workbook.")
    return text


def split(text: str, delimiter: str | None, source: str) -> Iterator[Row]:
    """The rows of a text, given what separates its cells."""
    lines, starts = tee(map(plain, io.StringIO(text, newline=None)))
    if delimiter in (" ", None):
        width = usual_width(islice(starts, SAMPLED_LINES)) if delimiter else None
        del starts
        for number, line in enumerate(lines, 1):
            if delimiter is None:
                cells = [clean(line).removeprefix('"').removesuffix('"')]
            else:
                cells = list(map(clean, words(line, width)))
            if any(cells):
                start = line.lstrip()
                yield Row(number, cells, start.startswith('"'), start[1:2].isspace())
        return
    assert delimiter is not None
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for record in reader:
            if any("\n" in cell and cell.count(delimiter) > len(record) for cell in record):
                raise csv.Error
            first, *_ = islice(starts, reader.line_num + 1 - number)
            if any(cells := [clean(cell) for cell in record]):
                yield Row(number, cells, first.startswith('"'))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, row {number}: a quotation mark is never closed.") from None


def read_sheets(data: bytes, source: str, sheet: str | None) -> dict[str, list[Row]]:
    """The rows of the named sheet of a workbook, or of each visible one that has any."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise OverflowError
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            titles = [page.title for page in values.worksheets if page.sheet_state == "visible"]
            chosen = titles if sheet is None else [t for t in values.sheetnames if t == sheet]
            sheets = {title: list(_sheet_rows(values[title], formulas[title])) for title in chosen}
    except OverflowError:
        raise InputError(
            f"{source} holds more than {MAX_UNPACKED_BYTES // 2**20} MB or {MAX_CELLS:,} cells, "
            "the limit for a workbook. Keep only the rows and columns that you need."
        ) from None
    except Exception as error:  # A damaged archive can fail in any parser under openpyxl.
        raise InputError(f"{source} is not a readable .xlsx workbook ({error}).") from None
    if sheet is not None and not sheets:
        raise InputError(f"{source} has no sheet {sheet!r}. Its sheets are {titles}.")
    return {title: rows for title, rows in sheets.items() if rows}


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # Some programs record a wrong extent.
    formulas.reset_dimensions()
    count = 0
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=False)
    for number, (computed, written) in enumerate(pairs, 1):
        count += max(len(computed), 1)
        if count > MAX_CELLS:
            raise OverflowError
        if any(cells := [_text(cell, raw) for cell, raw in zip(computed, written, strict=False)]):
            yield Row(number, cells)


def _text(cell: Any, written: object) -> str:
    if isinstance(cell.value, float):
        # With an exponent, 1.234 cannot be taken for a number with a thousands separator.
        return re.sub(r"^-?\d+\.\d{3}$", r"\g<0>e0", repr(cell.value))
    if cell.value is None:
        # A formula that was never computed stays as it is written, and so is no number.
        return "" if written is None or cell.data_type == "str" else str(written)
    return clean(str(cell.value))
