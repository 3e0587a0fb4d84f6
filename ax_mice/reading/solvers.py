"""Tables whose layout a solver's own description fixes, so that nothing need be guessed.

Each reader gives None for a text that is not its own, and refuses one that it does not understand.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from ax_mice.errors import InputError
from ax_mice.reading.cells import is_missing, parse_real
from ax_mice.reading.dialects import words
from ax_mice.reading.files import Row

HEAD = 2**16  # characters at the start of a text, by which its kind is known
NOT_FOUND = "not found in the mesh"
_VARIABLES = re.compile(
    r'^\s*variables\s*=?\s*(?="|\\|$)|^\s*variables\s*=\s*(?=[^\W\d])', re.I | re.M
)
_RECORD = re.compile(
    r"\s*(title|filetype|variables|zone|text|geometry|customlabels|(?:dataset|var)auxdata)\b", re.I
)
_QUOTED = r'"((?:\\.|[^"\\])*)"'

Lines = list[tuple[int, str]]  # each with its number


class Written(NamedTuple):
    """A table's names and rows. It `is_map` if those are the places of a grid, or of several."""

    names: list[str]
    body: list[Row]
    is_map: bool = False


def written_by_solver(text: str, source: str) -> Written | None:
    """The table in a text, if it is Tecplot's, HSPICE's or one of OpenFOAM's intricate ones."""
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


def _tecplot(lines: Lines) -> Written | None:
    """A record goes on until the next one, or until numbers. Line ends mean nothing among those."""
    records: list[tuple[str, list[str], list[Row]]] = []
    for number, line in lines:
        cells = re.split(r"[\s,]+", line.strip().strip(","))
        if line.lstrip().startswith("#"):
            continue
        if match := _RECORD.match(line):
            records.append((match[1].lower(), [line[match.end() :]], []))
        elif not records:
            return None
        elif _is_value(cells[0].rpartition("*")[2] or cells[0]):
            records[-1][2].append(Row(number, [v for cell in cells for v in _repeated(cell)]))
        elif records[-1][2] and all(kind != "zone" for kind, _, _ in records):
            return None  # a log that only begins alike
        elif records[-1][2]:
            raise InputError(f"row {number} is neither numbers nor a record of Tecplot's")
        else:
            records[-1][1].append(line)
    listed = next((" ".join(text) for kind, text, _ in records if kind == "variables"), "")
    found = re.findall(rf"{_QUOTED}|([^\s,=\\]+)", listed)
    names = [" ".join((quoted or bare).split()) for quoted, bare in found]
    zones = [(kind, _settings(" ".join(text)), rows) for kind, text, rows in records if rows]
    if any(kind == "geometry" for kind, _, _ in zones):
        raise InputError("Tecplot's GEOMETRY records are not read. Leave them out")
    body = [row for _, settings, rows in zones for row in _zone(settings, rows, len(names))]
    is_map = len(zones) > 1 or any(_size(s, "JK") > 1 for _, s, _ in zones)
    return Written(names, body, is_map) if body else None


def _is_value(cell: str) -> bool:
    return parse_real(cell) is not None or is_missing(cell)


def _repeated(cell: str) -> list[str]:
    """3*0.5 stands for three values."""
    match = re.fullmatch(r"(\d{1,6})\*([^*]+)", cell)
    return [match[2]] * int(match[1]) if match else [cell]


def _settings(text: str) -> dict[str, str]:
    pairs = re.findall(r"(\w+)\s*=\s*(\([^)]*\)|[^\s,]+)", re.sub(_QUOTED, "_", text))
    return {key.upper(): value.upper() for key, value in pairs}


def _size(settings: dict[str, str], keys: str) -> int:
    return math.prod(int(settings[key]) for key in keys if settings.get(key, "").isdecimal())


def _zone(settings: dict[str, str], rows: list[Row], width: int) -> Iterator[Row]:
    """POINT gives each point's variables in turn, and BLOCK each variable's points."""
    packing = settings.get("DATAPACKING") or settings.get("F")
    unread = sorted(settings.keys() & {"VARSHARELIST", "PASSIVEVARLIST", "D", "E", "ELEMENTS"})
    unread += [v for v in settings.values() if v.startswith("FE") or "CELLCENTERED" in v]
    if unread or packing not in (None, "POINT", "BLOCK"):
        raise InputError(
            f"a Tecplot zone with {unread[0] if unread else packing} is not read. Write an "
            "ordered zone with every variable at its nodes, or a mesh as VTK"
        )
    if packing != "BLOCK" and all(len(row.cells) == width for row in rows):
        yield from rows
        return
    values = [(row.number, cell) for row in rows for cell in row.cells]
    count = _size(settings, "IJK") if "I" in settings else len(values) // width
    if (
        packing is None
        or len(values) != count * width
        or (packing, "I" in settings) == ("BLOCK", False)
    ):
        raise InputError(
            f"the Tecplot zone at row {rows[0].number} has {len(values):,} values for {width} "
            "variables. It must be whole; and unless each line is one point, give I and DATAPACKING"
        )
    for k in range(count):
        point = values[k::count] if packing == "BLOCK" else values[k * width : (k + 1) * width]
        yield Row(point[0][0], [cell for _, cell in point])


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
    return Written([names[k] for k in used], [Row(r[0][0], [r[k][1] for k in used]) for r in rows])


def _probes(lines: Lines) -> Written:
    """OpenFOAM lists the probes, and then has a column for each, under its number."""
    comments = [line.lstrip("# \t") for _, line in lines if line.startswith("#")]
    places = [re.fullmatch(r"Probe\s+(\d+)\s*\(.*\)(.*)", line) for line in comments]
    is_lost = {place[1]: "Not Found" in place[2] for place in places if place}
    if not is_lost:  # until version 2.2, a line for each of x, y and z
        is_lost = dict.fromkeys(map(str, range(len(comments[0].split()) - 1)), False)
    body = [Row(number, words(line)) for number, line in lines if not line.startswith("#")]
    for row in body:
        if len(row.cells) != len(is_lost) + 1:
            raise InputError(
                f"row {row.number} has {len(row.cells) - 1} values for {len(is_lost)} probes"
            )
        for k in (k for k, lost in enumerate(is_lost.values(), 1) if lost):
            row.cells[k] = NOT_FOUND
    return Written(["Time", *is_lost], body)


def _forces(lines: Lines) -> Written:
    """OpenFOAM groups names in brackets. In `forces(pressure viscous)` each part is a vector."""
    header = next(line for _, line in lines if re.match(r"#\s*Time\b.*\(", line))
    names: list[str] = []
    for whole, parts, bare in re.findall(r"(\w*)\(([^()]*)\)|([^\s()]+)", header[1:]):
        vectors = [f"{whole}_{part}_{axis}" for part in parts.split() for axis in "xyz"]
        names += vectors if whole else parts.split() or [bare]
    flat = ((number, re.sub(r"[()]", " ", line)) for number, line in lines if line[0] != "#")
    body = [Row(number, line.split()) for number, line in flat]
    for row in (row for row in body if len(row.cells) != len(names)):
        raise InputError(f"row {row.number} has {len(row.cells)} values for the names {names}")
    return Written(names, body)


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
            r"^#\s*Time\s+(\w+\(\w+( \w+)+\).*\n(#.*\n)*\S+\s+\(\(|\(\w+_x \w+_y \w+_z\))", re.M
        ),
        _forces,
    ),
    (_VARIABLES, _tecplot),
)
