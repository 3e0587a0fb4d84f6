"""Tecplot's ASCII format, as far as its zones are ordered."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from ax_mice.errors import InputError
from ax_mice.reading.cells import is_missing, parse_real
from ax_mice.reading.files import Row
from ax_mice.reading.written import PLACES, POSITION, QUOTED, Lines, Written, goes_on, quoted_names

_RECORD = re.compile(r"\s*(title|filetype|variables|zone|text|geometry|customlabels)\b", re.I)
_AUXILIARY = re.compile(rf"\b(dataset|var)?auxdata\s+(\d+\s+)?\S+?\s*=\s*({QUOTED}|\S+)", re.I)
_BREAK = re.compile(rf"{QUOTED}|(?P<end>#.*|\s(?=variables\s*=|zone\s+\w+\s*=))", re.I)


def tecplot(lines: Lines) -> Written | None:
    """A record goes on until the next one, or until numbers. Line ends mean nothing among those."""
    records: list[tuple[str, list[str], list[Row]]] = []
    for number, line in ((k, part) for k, whole in lines for part in _statements(whole)):
        cells = re.split(r"[\s,]+", line.strip().strip(","))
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
    zones = [(k, _settings(" ".join(t)), rows) for k, t, rows in records if rows or k == "zone"]
    zones = [(kind, settings, rows) for kind, settings, rows in zones if rows or "I" in settings]
    if not zones:
        return None
    if any(kind == "geometry" for kind, _, _ in zones):
        raise InputError("Tecplot's GEOMETRY records are not read. Leave them out")
    listed = [quoted_names(" ".join(text)) for kind, text, _ in records if kind == "variables"]
    if not any(listed) or any(other != listed[0] for other in listed):
        raise InputError("Tecplot's zones need one list of names. Give VARIABLES once, above them")
    names = listed[0]
    body = [row for _, settings, rows in zones for row in _zone(settings, rows, len(names))]
    is_grid = any(sum(_size(s, key) > 1 for key in "IJK") > 1 for _, s, _ in zones)
    is_history = not POSITION.fullmatch(names[0]) and (len(zones) == 1 or goes_on(body))
    return Written(names, body, "" if is_history and not is_grid else PLACES)


def _statements(line: str) -> list[str]:
    """A line without its comment and auxiliary data, and parted where another record starts."""
    if "=" in line or "#" in line:
        line = _BREAK.sub(lambda part: "\n" if part["end"] else part[0], _AUXILIARY.sub("", line))
    return [part for part in line.split("\n") if part.strip(", \t")]


def _is_value(cell: str) -> bool:
    return parse_real(cell) is not None or is_missing(cell)


def _repeated(cell: str) -> list[str]:
    """3*0.5 stands for three values."""
    match = re.fullmatch(r"(\d{1,6})\*([^*]+)", cell)
    return [match[2]] * int(match[1]) if match else [cell]


def _settings(text: str) -> dict[str, str]:
    pairs = re.findall(r"(\w+)\s*=\s*(\([^)]*\)|[^\s,]+)", re.sub(QUOTED, "_", text))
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
    values = [(row.number, cell) for row in rows for cell in row.cells]
    count = _size(settings, "IJK") if "I" in settings else len(values) // width
    is_by_line = packing != "BLOCK" and all(len(row.cells) == width for row in rows)
    if is_by_line and len(rows) >= count:
        yield from rows
        return
    if (
        packing is None
        or len(values) != count * width
        or (packing, "I" in settings) == ("BLOCK", False)
    ):
        zone = f"the Tecplot zone at row {rows[0].number}" if rows else "a Tecplot zone"
        raise InputError(
            f"{zone} has {len(values):,} values for {width} variables at {count:,} points. It must "
            "be whole; and unless each line is one point, give I and DATAPACKING"
        )
    for k in range(count):
        point = values[k::count] if packing == "BLOCK" else values[k * width : (k + 1) * width]
        yield Row(point[0][0], [cell for _, cell in point])
