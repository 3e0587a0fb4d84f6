"""Tables whose layout a solver's own description fixes, so that nothing need be guessed.

Each reader gives None for a text that is not its own, and refuses one that it does not understand.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import pairwise, takewhile

from ax_mice.errors import InputError
from ax_mice.reading.cells import parse_real
from ax_mice.reading.dialects import unscaled, vector, words
from ax_mice.reading.files import Row, split
from ax_mice.reading.tecplot import tecplot
from ax_mice.reading.written import PLACES, POSITION, Lines, Written, goes_on, quoted_names

HEAD = 2**16  # characters at the start of a text, by which its kind is known
NOT_FOUND = "not found in the mesh"
UNSET = -1e37  # OpenFOAM gives a lost probe -vGreat, which is this or less in every precision

_COMSOL_NOTE = re.compile(
    r"%\s*(Model|Version|Date|Table|Dimension|Nodes|Elements|Expressions|Description|Length unit)"
    r"[:,;]"
)


def written_by_solver(text: str, source: str) -> Written | None:
    """The table in a text, if it has the sign of a program that is known."""
    head = re.sub(r"\r\n?", "\n", text[:HEAD])
    for sign, kind in _UNREAD:
        if sign.search(head):
            raise InputError(f"{source} holds {kind}.")
    for sign, reader in _READERS:
        if sign.search(head):
            lines = [(k, line) for k, line in enumerate(text.splitlines(), 1) if line.strip()]
            try:
                return reader(lines)
            except InputError as error:
                raise InputError(f"{source}: {error}.") from None
    return None


def _hspice(lines: Lines) -> Written:
    """A .mt0 file's names end with `alter#`. They wrap, and so does each row."""
    kept = [(k, line) for k, line in lines if not line.lstrip().startswith(("$", ".TITLE"))]
    cells = [(number, cell) for number, line in kept for cell in line.replace(",", " ").split()]
    names = [cell for _, cell in takewhile(lambda pair: pair[1] != "alter#", cells)] + ["alter#"]
    values, width = cells[len(names) :], len(names)
    if not values or len(values) % width:
        raise InputError(f"HSPICE's {len(values):,} values make no whole rows of its {width} names")
    used = [k for k, name in enumerate(names[:-1]) if name != "temper" or not k]
    rows = (values[start : start + width] for start in range(0, len(values), width))
    return Written(
        [names[k] for k in used],
        [Row(row[0][0], [unscaled(row[k][1]) for k in used]) for row in rows],
        "it holds a row for each step of a sweep, a Monte Carlo run or an .ALTER. Make what varies "
        "an input, or name the file in `curves`",
    )


def _parts(lines: Lines, mark: str) -> tuple[list[str], Lines] | None:
    """The comments above the first row, and the rows. None if other text stands among those."""
    comments = [line for _, line in takewhile(lambda pair: pair[1].startswith(mark), lines)]
    rows = [(number, line) for number, line in lines if not line.startswith(mark)]
    is_numeric = all(re.match(r"\s*[+-]?(\.?\d|nan|inf)", line, re.I) for _, line in rows)
    return (comments, rows) if is_numeric else None


def _body(rows: Lines, cells: Callable[[str], list[str]], width: int, what: str) -> list[Row]:
    """Rows of which none was cut short."""
    if not rows:
        raise InputError("there are no rows under the header. See why the program wrote none")
    body = [Row(number, cells(line)) for number, line in rows]
    for row, (_, line) in zip(body, rows, strict=True):
        if len(row.cells) != width or line.count("(") != line.count(")"):
            raise InputError(
                f"row {row.number} is not one whole value for each of {what}. See whether the "
                "program was cut short, or changed its columns"
            )
    return body


def _foam_cells(line: str) -> list[str]:
    """Words and vectors, however the vectors are bracketed together."""
    return re.findall(r"(?<![^\s(])\([^()]*\)|(?<!\S)[^\s()]\S*", line)


def _probes(lines: Lines) -> Written | None:
    """OpenFOAM lists the probes, and then has a column for each, under its number."""
    if (parts := _parts(lines, "#")) is None:
        return None
    comments, rows = parts
    names = re.findall(r"^#\s*Probe\s+(\d+)\s*\(", "\n".join(comments), re.M)
    # Until version 2.2, there is a line for each of x, y and z.
    names = names or [str(k) for k in range(len(comments[0][1:].split()) - 1)]
    body = _body(rows, _foam_cells, len(names) + 1, f"the time and {len(names)} probes")
    for row in body:
        row.cells[:] = [NOT_FOUND if _is_unset(cell) else cell for cell in row.cells]
    return Written(["Time", *names], body)


def _is_unset(cell: str) -> bool:
    return "e+" in cell and (parse_real((vector(cell) or [cell])[0]) or 0) <= UNSET


def _function_object(lines: Lines) -> Written | None:
    """OpenFOAM groups names in brackets. In `forces(pressure viscous)` each part is a vector."""
    if (parts := _parts(lines, "#")) is None:
        return None
    comments, rows = parts
    header = next(line for line in reversed(comments) if re.match(r"#\s*Time\s", line))
    names: list[str] = []
    groups = r"([^\s()]+)\((\w+(?:,? \w+)+)\)|\((\w+)_x \w+ \w+\)|(\S+)"
    for whole, listed, axial, bare in re.findall(groups, header[1:]):
        names += [f"{whole}_{part}" for part in re.findall(r"\w+", listed)] or [axial or bare]
    body = _body(rows, _foam_cells, len(names), f"the names {names}")
    is_long = names[1:2] in (["patch"], ["field"])
    if is_long and len(kinds := sorted({row.cells[1] for row in body})) > 1:
        return Written(names, body, f"it has rows for each of {kinds}. Pick one with `patterns`")
    return Written(names, body)


def _points(lines: Lines) -> Written | None:
    """Places under a line of names. gnuplot marks with `u` those where a function is undefined."""
    # The first line is no row, though Fluent does not mark it.
    if (parts := _parts([(0, "#" + lines[0][1]), *lines[1:]], "#")) is None:
        return None
    comments, rows = parts
    names = _cells(comments[-1].lstrip("#"))
    body = _body(rows, _cells, len(names), f"the names {names}")
    for row in (row for row in body if row.cells[-1] == "u"):
        row.cells[:-1] = ["NaN"] * (len(names) - 1)
    return Written(names, body, PLACES)


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").split()


def _fluent_plot(lines: Lines) -> Written:
    """An .xy file has the axes' labels, and then each curve in brackets."""
    names = quoted_names(
        next(line for _, line in lines if line.startswith("(labels")).strip()[7:-1]
    )
    if lines[-1][1].strip() != ")":
        raise InputError("Fluent's last curve is not closed. See whether the program was cut short")
    rows = [(number, line) for number, line in lines if not line.lstrip().startswith(("(", ")"))]
    body = _body(rows, str.split, len(names), f"the names {names}")
    if sum("xy/key/label" in line for _, line in lines) > 1:
        raise InputError(
            "Fluent's plot has several curves. Write each surface to a file of its own"
        )
    return Written(names, body, PLACES)


def _comsol(lines: Lines) -> Written | None:
    """Notes on the model, and then the names. Those hold spaces, and may be only one apart."""
    if any(re.match(r"% (Grid|Coordinates|Elements \(.*\))\s*$", line) for _, line in lines):
        raise InputError("COMSOL's grids and sections are not read. Export a spreadsheet, or VTK")
    if (parts := _parts(lines, "%")) is None:
        return None
    comments, rows = parts
    if not rows or _COMSOL_NOTE.match(comments[-1]):
        raise InputError(
            "COMSOL's export has no line of names with rows under it. Evaluate the table before "
            "it is exported, and include the header"
        )
    header, first = comments[-1], rows[0][1]
    delimiter = next((mark for mark in "\t;|," if mark in first), " ")
    width = len(_split(first, delimiter))
    if width == 1 or len(comments) + len(rows) < len(lines):
        return None  # one number, or rows that are commented out: as in any other file
    names = words(header[1:], width) if delimiter == " " else _split(header[1:], delimiter)
    starts = [word.start() for word in re.finditer(r"\S+", first)][1:]
    if len(names) != width and all(re.match(r" \S", header[k - 1 :]) for k in starts):
        names = [header[a:b].strip() for a, b in pairwise([1, *starts, len(header)])]
    if len(names) != width or not all(names):
        raise InputError(f"COMSOL's names cannot be told apart for {width} columns. Export a CSV")
    body = _body(rows, lambda line: _split(line, delimiter), width, f"the names {names}")
    is_sampled = any(re.match(r"%\s*Nodes\b", line) for line in comments)
    is_history = not is_sampled or (not POSITION.fullmatch(names[0]) and goes_on(body))
    return Written(names, body, "" if is_history else PLACES)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [cell for row in split(line, delimiter, "the header") for cell in row.cells]


_UNREAD = (
    (
        re.compile(r"\ATitle:.*\n(.*\n){0,3}Plotname:"),
        "a SPICE's raw waveforms, which are not read. Write them with wrdata, or use .meas",
    ),
    (
        re.compile(r"^Measurement: \w+\n\s*step\t", re.M),
        "a measurement for each .step. Take that out, and make its parameter an input",
    ),
)
_READERS = (
    (re.compile(r"\A\s*\$DATA\d+ SOURCE="), _hspice),
    (re.compile(r"\A#\s*(Probe\s+\d+\s*\(|x\s.*\n#\s*y\s.*\n#\s*z\s.*\n#\s*Time\b)"), _probes),
    (
        re.compile(
            r"\A(#.*\n)+#\s*Time +\t"
            r"|\A(#.*\n)*#\s*Time\s.*"
            r"(\(\w+(,? \w+)+\).*\n(#.*\n)*\S+\s.*\(\(|\(\w+_x \w+_y \w+_z\))"
        ),
        _function_object,
    ),
    (  # gnuplot's `set table`, OpenFOAM's raw surfaces and Fluent's solution data
        re.compile(
            r"\A\s*(# (Curve|Surface) 0 of \d|# \S+ +(POINT|FACE)_DATA"
            r"|(node|cell)number[, ]+x-coord)"
        ),
        _points,
    ),
    (re.compile(r'\A(\(title ".*\n)?\(labels "'), _fluent_plot),
    (re.compile(r"\A\s*% Model[:,;]"), _comsol),
    (
        re.compile(
            r'^\s*(title\s*=.*\s)?variables\s*(=?\s*("|\\|$)|=\s*(\'|[^\W\d]))'
            r"|^\s*zone\s.*\b(f|datapacking)\s*=\s*(point|block|fe)",
            re.I | re.M,
        ),
        tecplot,
    ),
)
