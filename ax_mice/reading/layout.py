"""Find the table in a file's rows: its delimiter, its header and its body."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ax_mice.errors import InputError
from ax_mice.reading.cells import fold, is_missing, is_number, without_unit
from ax_mice.reading.dialects import COMMENT_MARKS, by_component
from ax_mice.reading.files import DELIMITERS, Row, split
from ax_mice.reading.solvers import written_by_solver

UNNAMED_SERIES = ["", "0"]  # the header that pandas gives one
_SAMPLE = 60
_UNIT = re.compile(r"[\[(].*[\])]|-?")
_RULE = re.compile(r"[-=_+:| ]{3,}|")


class Located(NamedTuple):
    """A table's header and its `names`, its rows of data, and any that are commented out."""

    header: Row
    names: list[str]
    body: list[Row]
    commented: list[Row]


def split_text(text: str, source: str, expected: Collection[str]) -> tuple[list[Row], str | None]:
    """The rows of a text, and the delimiter under which they look most like a table."""
    if (written := written_by_solver(text, source)) is not None:
        return [Row(0, written.names, is_header=True), *written.body], " "
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return list(split(text, declared[1], source))[1:], declared[1]
    start, scores = text[: 2**20], {}
    for delimiter in DELIMITERS:
        rows: list[Row] = []
        with suppress(ValueError):  # It is raised again below, if this delimiter wins.
            rows.extend(islice(split(start, delimiter, source), _SAMPLE))
        scores[delimiter] = _score(_without_row_names(rows), delimiter, expected)
    best = max(scores, key=scores.__getitem__)
    return _without_row_names(list(split(text, best, source))), best


def _score(rows: list[Row], delimiter: str | None, expected: Collection[str]) -> tuple[float, ...]:
    """How well rows make a table, by signs in order of their weight."""
    rows = _without_rules(rows)
    header = find_header(rows, expected)
    first = rows[header or 0].cells if rows else []
    body = [
        row.cells for row in rows[(header or 0) + 1 :] if not row.cells[0].startswith(COMMENT_MARKS)
    ]
    if delimiter is not None and len(first) < 2:
        return (-1,)
    cells = [cell for row in body for cell in row if cell]
    numeric = sum(map(is_number, cells)) / max(len(cells), 1)
    matches = count_matches(first, expected)
    if delimiter is None:  # A single column, if no delimiter makes a table.
        words = [word for cell in cells for word in re.split(r"[\s,;|]+", cell)]
        whole = numeric >= 0.5 or 2 * sum(map(is_number, words)) <= len(words)
        return (whole, numeric >= 0.5, True, matches, header is not None, False, -1)
    shortest = len(first) if delimiter == " " else max(2, len(first) - 1)
    even = sum(len(_trim(row)) <= len(first) and len(row) >= shortest for row in body)
    uncut = not any('"' in cell for cell in (*first, *cells))
    # Spaces and commas turn up in names and numbers; a tab or semicolon in every row is no chance.
    deliberate = delimiter in "\t;" and even == len(body)
    found = header is not None
    return (2 * even >= len(body), numeric > 0, uncut, matches, found, deliberate, numeric)


def find_header(rows: list[Row], expected: Collection[str]) -> int | None:
    """The position of the header: above the first row of numbers, and below any title."""
    sample = [row.cells for row in rows[:_SAMPLE]]
    if not sample or rows[0].is_header:
        return 0 if sample else None
    lower = [
        row for row in sample[len(sample) // 2 :] if not row[0].startswith(COMMENT_MARKS)
    ] or sample
    counts = Counter(sum(map(bool, row)) for row in lower)
    width = max(counts, key=lambda count: (counts[count], count))
    votes = Counter(i for row in lower for i, cell in enumerate(row) if is_number(cell))
    numeric = [i for i, count in votes.items() if 2 * count >= len(lower)]
    candidates = []
    for position, row in enumerate(sample):
        is_indexed = len(_trim(row)) == 2 and not row[0]  # as pandas writes a Series
        if sum(map(bool, row)) + is_indexed < max(width - 1, min(width, 2)):
            continue
        under = [row[i] for i in numeric if i < len(row)]
        words = sum(not is_number(cell) and not is_missing(cell) for cell in under)
        matches = count_matches(row, expected)
        if words or matches or not numeric or _trim(row) == UNNAMED_SERIES:
            rank: tuple[int, ...] = (
                matches,
                not _is_units(row),
                abs(len(_trim(row)) - width) <= 1,
                words,
            )
            rank += (not any(cell[:1].isdigit() for cell in under), is_indexed)
            fits = len(_trim(row)) >= width and not row[0].startswith(COMMENT_MARKS)
            candidates.append((rank, fits, position if numeric else -position, position))
        elif any(map(is_number, under)) and candidates:
            break
    if not candidates:
        return None
    *_, header = max(candidates)
    # A row of numbers with a slip in it, below others, is not a header.
    above = [row for row in sample[:header] if len(row) >= width > 1 and all(map(is_number, row))]
    return None if above else header


def locate(rows: list[Row], source: str, expected: Collection[str]) -> Located:
    """The table among a file's rows."""
    rows = _without_rules(rows)
    if not rows:
        raise InputError(f"{source} is empty.")
    position = find_header(rows, expected)
    if position is None:
        raise InputError(
            f"{source}, row {rows[0].number}: there is no header. Put the columns' names above "
            "the numbers."
        )
    header = rows[position]
    names = [" ".join(name.split()) for name in _trim(header.cells)]
    if names == UNNAMED_SERIES:
        names = ["", ""]
    if names[0] not in COMMENT_MARKS and _is_commented(header, rows[:position]):
        names[0] = names[0][1:].strip()
    below = [row for row in rows[position + 1 :] if _trim(row.cells) != _trim(header.cells)]
    body, commented = _without_comments(below, len(names))
    if body and _is_units(body[0].cells):
        del body[0]
    return Located(header, names, body, commented)


def arrange(
    rows: list[Row], delimiter: str | None, source: str, expected: Collection[str]
) -> tuple[list[int], dict[str, list[str]]]:
    """The numbers of the body's rows, and the cells of each named column."""
    header, names, body, commented = locate(rows, source, expected)
    if commented:
        listed = ", ".join(str(row.number) for row in commented[:10])
        warnings.warn(
            f"{source}: a comment that looks like data is left out, in row {listed} "
            f"({len(commented)} in all). To use such a row, put its first cell in quotes or take "
            "the mark away.",
            stacklevel=3,
        )
    for row in body:
        too_long = len(_trim(row.cells)) > len(names)
        if too_long or (delimiter == " " and len(row.cells) < len(names)):
            fix = "Name every column, and quote cells that hold the delimiter."
            raise InputError(
                f"{source}, row {row.number}: {len(_trim(row.cells))} cells under the "
                f"{len(names)} names of row {header.number}. "
                + (
                    fix
                    if too_long
                    else "Write NaN for a missing value, and quote names with spaces."
                )
            )
    columns: dict[str, list[str]] = {}
    for i, name in enumerate(names):
        cells = [row.cells[i] if i < len(row.cells) else "" for row in body]
        where = f"{source}, row {header.number}, column {i + 1}"
        if name in columns:
            raise InputError(f"{where}: {name!r} names two columns. Rename one of them.")
        if name:
            columns |= by_component(name, cells)
        elif any(cells) and not (i == 0 and all(map(str.isdigit, cells))):  # pandas' and R's index
            raise InputError(f"{where}: the column has values but no name. Name it or remove it.")
    return [row.number for row in body], columns


def count_matches(row: list[str], expected: Collection[str]) -> int:
    """How many of the `expected` names a row holds."""
    names = [*row, *(cell[1:] for cell in row[:1] if cell.startswith(COMMENT_MARKS))]
    return len({*map(fold, names), *map(fold, map(without_unit, names))} & {*map(fold, expected)})


def _trim(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _is_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def _is_commented(header: Row, above: list[Row]) -> bool:
    """Whether a mark stands before the first name. In "% water" it is the name's own."""
    first = header.cells[0]
    is_among_comments = any(row.cells[0].startswith("%") for row in above)
    return (
        first.startswith("#")
        or first == "%eval_id"
        or (first.startswith("%") and is_among_comments)
    )


def _without_comments(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the comments that have the shape of data.

    A row that starts with a choice such as "#2" is data, if its column does not hold numbers.
    """
    is_marked = [
        first.startswith(COMMENT_MARKS) and not is_missing(first) and not row.is_quoted
        for row in rows
        for first in row.cells[:1]
    ]
    firsts = [row.cells[0] for row, marked in zip(rows, is_marked, strict=True) if not marked]
    holds_numbers = 2 * sum(map(is_number, firsts[:_SAMPLE])) > len(firsts[:_SAMPLE])
    body, commented = [], []
    for row, marked in zip(rows, is_marked, strict=True):
        first, *rest = row.cells
        is_whole = len(_trim(row.cells)) <= width <= len(row.cells) and first not in COMMENT_MARKS
        is_data = is_whole and any(map(is_number, [first[1:], *rest] if marked else []))
        is_spaced = row.is_spaced or first[1:2] == " "
        is_choice = not is_spaced and not holds_numbers and first[1:] not in firsts[:_SAMPLE]
        if not marked or (is_whole and is_choice):
            body.append(row)
        elif is_data:
            commented.append(row)
    return body, commented


def _without_row_names(rows: list[Row]) -> list[Row]:
    """R writes each row's name, in quotes or else counting from 1, and no name above those."""
    header, *body = rows or [Row(0, [])]
    if not body or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return rows
    labels = [row.cells[0] for row in body]
    is_counted = len(body) > 2 and labels == [str(i + 1) for i in range(len(body))]
    is_named = all(row.is_quoted for row in rows) and len(set(labels)) == len(labels)
    # A delimiter at the end of every row makes one more cell too.
    if any(map(is_number, header.cells)) or not any(row.cells[-1] for row in body):
        return rows
    return [header, *(Row(r.number, r.cells[1:]) for r in body)] if is_counted or is_named else rows


def _without_rules(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not all(map(_RULE.fullmatch, row.cells))]
