"""Read a program's outputs from what it printed, and from the files that it wrote."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from ax_mice.errors import InputError
from ax_mice.reading.cells import Notation, is_missing, is_number, parse_real
from ax_mice.reading.dates import parse_date
from ax_mice.reading.dialects import COMMENT_MARKS, by_component, words
from ax_mice.reading.files import evident_encoding, split
from ax_mice.reading.layout import UNNAMED_SERIES, locate
from ax_mice.reading.solvers import written_by_solver
from ax_mice.reading.written import Written
from ax_mice.runners.arrays import (
    has_curves,
    read_curves,
    read_numpy,
    rows_of,
    with_histories,
)
from ax_mice.runners.binary import FORMATS, format_of
from ax_mice.runners.logs import FAILED, JSON, assignments, whole_answer

MAX_BYTES = 16 * 2**20
STDOUT = "stdout.log"

Outputs = dict[str, Any] | list[Any] | float
Patterns = Mapping[str, re.Pattern[str]]


def read_outputs(
    folder: Path,
    files: Sequence[str],
    patterns: Patterns,
    single: str | None,
    curves: Sequence[str] = (),
) -> Outputs:
    """A run's outputs from its results `files`, or else from what it printed; and its `curves`.

    `patterns` are sought in the first two, and a file in which one matches gives nothing else. What
    has no name is the `single` output, or else an array is called after its file.
    """
    found: dict[str, Any] = dict.fromkeys(patterns, "no match for its pattern")
    sources: dict[str, str] = {}
    is_alone = len({*files, *curves}) < 2
    for file in dict.fromkeys([STDOUT, *files, *curves]):
        stem = "y" if file == STDOUT else Path(file).stem
        name = single if single and is_alone else stem
        entries: Outputs = {} if file in curves else _matches(folder / file, patterns)
        if not entries and (file in files or file in curves):
            entries = read_written(folder / file, name, file in curves)
        elif not entries and not (files or patterns):
            with suppress(*[InputError] * bool(curves)):  # then it need print nothing
                entries = read_printed(folder / file, name)
        if not isinstance(entries, dict):
            entries = {
                "y" if is_alone and not single and not isinstance(entries, list) else name: entries
            }
        for name, value in entries.items():
            # Files often share a column, such as the time. Where they disagree, neither is used.
            is_disputed = name in sources and repr(value) != repr(found[name])
            found[name] = f"not the same in {sources[name]} and {file}" if is_disputed else value
            sources.setdefault(name, file)
    return found


def compiled(patterns: Mapping[str, str]) -> Patterns:
    """Regular expressions, each of which has one group for its output's number."""
    if not isinstance(patterns, Mapping):
        raise InputError("`patterns` must be a dict, such as {'lift': r'CL = (\\S+)'}.")
    found = {}
    for name, pattern in patterns.items():
        try:
            found[str(name)] = re.compile(pattern, re.M)
        except (re.error, TypeError, ValueError) as error:
            raise InputError(
                f"The pattern of {name!r} is no regular expression: {error}."
            ) from None
        if found[str(name)].groups != 1:
            raise InputError(
                f"The pattern of {name!r} needs one group, around its number: r'CL = (\\S+)'. "
                "Write any other group as (?:...), and a bracket itself as \\(."
            )
    return found


def read_printed(path: Path, name: str = "y") -> Outputs:
    """Outputs in a log, or in a table of any name. Curves with no header are called `name`."""
    text = tail(path, MAX_BYTES)
    if (written := written_by_solver(text, path.name)) is not None:
        return _of_table(_whole(path), path.name, name, written)
    if (whole := whole_answer(text)) is not None:
        return whole
    named = assignments(text)
    # A log that names its outputs may also show a table of its iterations.
    if (path.name != STDOUT or not named) and _ends_in_a_row(text):
        if has_curves(text, path.name, is_csv=False):
            return read_curves(_whole(path), path.name, name)
        with suppress(InputError):
            row = _last_row(text, path.name, headed=False)
            if not any("=" in name or name.endswith(":") for name in row):  # else it is no header
                return with_histories(row, text, path.name) | assignments(text, has_table=True)
    if not named and "\0" in text[:1000]:
        raise InputError(
            f"wrote {path.name} in a binary format that is not read. Those that are: "
            f"{', '.join(kind.name for kind in FORMATS)} and NumPy's"
        )
    if not named:
        raise InputError(
            f"printed no outputs to {path.name}. Give a JSON object, a table, lines such as "
            "'height = 1.5' or one number; or name the file that holds them with `results`, or say "
            "where they are with `patterns`"
        )
    return named


def read_written(path: Path, name: str = "y", as_curves: bool = False) -> Outputs:
    """Outputs in a results file, in the format that its name ends with."""
    if not path.is_file():
        raise InputError(f"did not write {path.name}")
    if (kind := path.suffix.lower()) in (".npy", ".npz"):
        _check_size(path)
        return read_numpy(path, name, MAX_BYTES)
    if (binary := format_of(path)) is not None:
        return binary.read(path)
    if kind not in (".json", ".csv", ".tsv") and not as_curves:
        return read_printed(path, name)
    text = _whole(path)
    if kind != ".json":
        if as_curves or has_curves(text, path.name, is_csv=True):
            return read_curves(text, path.name, name)
        if (written := written_by_solver(text, path.name)) is not None and written.many:
            return _of_table(text, path.name, name, written)
        return with_histories(_last_row(text, path.name, headed=True), text, path.name)
    try:
        return JSON.decode(text)
    except json.JSONDecodeError as error:
        raise InputError(f"wrote invalid JSON to {path.name}: {error}") from None


def _of_table(text: str, file: str, name: str, written: Written) -> Outputs:
    if has_curves(text, file, is_csv=False):
        return read_curves(text, file, name)
    if written.many and len(written.body) > 1:
        raise InputError(f"wrote {file}, of which no last row can be meant: {written.many}")
    return with_histories(_last_row(text, file, headed=False), text, file)


def tail(path: Path, size: int) -> str:
    """The last `size` bytes of a file, as text."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        data = file.read()
    if encoding := evident_encoding(data):  # LTspice writes UTF-16 with no mark
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _whole(path: Path) -> str:
    _check_size(path)
    return tail(path, MAX_BYTES)


def _check_size(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"wrote more than {MAX_BYTES // 2**20} MB to {path.name}")


def _matches(path: Path, patterns: Patterns) -> dict[str, Any]:
    """Each pattern's last match."""
    text = tail(path, MAX_BYTES).replace("\r\n", "\n") if patterns and path.is_file() else ""
    found = {name: pattern.findall(text) for name, pattern in patterns.items()}
    return {name: _value(hits[-1].rstrip(",;"), Notation()) for name, hits in found.items() if hits}


def _ends_in_a_row(text: str) -> bool:
    """Whether at least half of the last line's words are numbers, as in no sentence."""
    lines = (line.strip() for line in reversed(text.splitlines()))
    last = next((line for line in lines if line and not line.startswith(COMMENT_MARKS)), "")
    cells = words(re.sub(r"[,;|()]", " ", last))
    numbers = sum(any(f(cell) for f in (is_number, is_missing, parse_date)) for cell in cells)
    return len(cells) > 1 and 2 * numbers >= len(cells) and not re.search(r"=|: ", last)


def _last_row(text: str, file: str, headed: bool) -> dict[str, Any]:
    """Rows of a name and a value, or the last row under a header: the first, if it is `headed`."""
    if pairs := _pairs(text, file):
        return pairs
    rows, delimiter = rows_of(text, file)
    try:
        _, names, body = locate(rows, file, ())[:3]
    except InputError:
        names, body = rows[0].cells if headed and rows else [], rows[1:]
    # A row that a crash cut short must not pass for a whole one.
    if (
        not body
        or not any(names)
        or len(body[-1].cells) < len(names)
        or any(body[-1].cells[len(names) :])
    ):
        raise InputError(f"wrote no header with a whole row of values under it to {file}")
    notation = Notation.of(chain(*(row.cells for row in body[-100:])), delimiter)
    found: dict[str, Any] = {}
    for name, cell in zip(names, body[-1].cells, strict=False):
        for part, cells in by_component(name, [cell]).items() if name else ():
            value = _value(cells[0], notation)
            is_disputed = repr(found.setdefault(part, value)) != repr(value)
            found[part] = f"the name of several columns of {file}" if is_disputed else value
    return found


def _pairs(text: str, file: str) -> dict[str, Any]:
    """Rows of a name and its value, perhaps under a header. Dakota puts the value first."""
    last = text.strip().rpartition("\n")[2]
    delimiter = next((mark for mark in "\t;," if mark in last), " ")
    rows = []
    for row in split(text, delimiter, file):
        if len(row.cells) != 2:
            return {}
        rows.append(row.cells)
    if delimiter == " " and all(_is_real(value) and not _is_real(name) for value, name in rows):
        rows = [row[::-1] for row in rows]
    if not rows or any(_is_real(k) or parse_date(k) for k, _ in rows):
        return {}
    is_vector = rows[0] in (["", "x"], UNNAMED_SERIES)  # as R and pandas write one with names
    is_headed = is_vector or rows[0][1].lower() == "value"
    if not is_headed and not _is_real(rows[0][1]):
        return {}
    notation = Notation.of((value for _, value in rows), delimiter)
    return {name: _value(value, notation) for name, value in rows[is_headed:]}


def _is_real(cell: str) -> bool:
    return is_number(cell) or parse_real(cell) is not None


def _value(cell: str, notation: Notation) -> float | str:
    """A number, or the text that is none."""
    if cell.casefold() == "failed":  # as SPICE writes it: not the name of a class
        return FAILED
    with suppress(InputError):
        if not is_missing(cell):
            return notation.read(cell)
    return cell if (number := parse_real(cell)) is None else number
