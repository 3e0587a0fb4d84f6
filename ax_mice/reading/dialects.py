"""The habits of particular programs, undone so that one search for the table serves them all."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from ax_mice.reading.cells import is_number, parse_real

# They start a comment in shells, gnuplot and OpenFOAM; and in COMSOL, Dakota and MATLAB.
COMMENT_MARKS = ("#", "%")
SAMPLED_LINES = 200

_WORD = re.compile(r'"([^"]*)"(\0\S*)?|(\S+)')
_FLUENT_NAMES = re.compile(r'\s*\((".*")\)\s*')
_MARK = re.compile(r"^\s*([#%])\s+")
_UNIT = re.compile(r"\s+(\[[^\[\]]*\]|\([^()]*\))(?=\s|$)")
_VECTOR = re.compile(r"\(([^()]+)\)")
_SCALED = re.compile(r"([+-]?\d*\.\d+)(meg|[afpnumkxgt])", re.I)
_SCALES = dict(a=-18, f=-15, p=-12, n=-9, u=-6, m=-3, k=3, x=6, meg=6, g=9, t=12)
_HELD = "\0"  # stands for a space that parts no cells; no text that was decoded has one


def plain(line: str) -> str:
    """A line without the brackets that Fluent puts around its names."""
    return names[1] + "\n" if (names := _FLUENT_NAMES.fullmatch(line)) else line


def unscaled(word: str) -> str:
    """HSPICE's 17.5p as 17.5e-12. Any other word as it is."""
    scaled = _SCALED.fullmatch(word)
    return f"{scaled[1]}e{_SCALES[scaled[2].lower()]}" if scaled else word


def words(line: str, width: int | None = None) -> list[str]:
    """The cells of a line that white space sets apart.

    If they are more than `width`, a name may have spaces in it. Then it is tried whether only wide
    gaps part the cells, and whether a unit in brackets belongs to the word before it.
    """
    line = _MARK.sub(r"\1", line)
    if "(" in line:
        line = _VECTOR.sub(lambda group: _joined(group[0]) if vector(group[0]) else group[0], line)
    found = _parted(line)
    if width is None or len(found) <= width:
        return found
    wide = _parted(re.sub(r"(?<=\S) (?=\S)", _HELD, line))
    with_units = _parted(_UNIT.sub(lambda unit: _HELD + _joined(unit[1]), line))
    return next((cells for cells in (wide, with_units) if len(cells) == width), found)


def usual_width(lines: Iterable[str]) -> int | None:
    """The commonest number of words in the lines that hold numbers and are no comments."""
    rows = (words(line) for line in lines if not line.lstrip().startswith(COMMENT_MARKS))
    counts = Counter(len(row) for row in rows if any(map(is_number, row)))
    return counts.most_common(1)[0][0] if counts else None


def vector(cell: str) -> list[str] | None:
    """The components of OpenFOAM's `(1 0 0)`, if the cell is such."""
    parts = group[1].split() if (group := _VECTOR.fullmatch(cell)) else []
    is_numeric = all(is_number(part) or parse_real(part) is not None for part in parts)  # or nan
    return parts if len(parts) > 1 and is_numeric else None


def by_component(name: str, cells: Sequence[str]) -> dict[str, list[str]]:
    """A column of vectors as a column for each component. Any other column as it is."""
    vectors = [vector(cell) or [] for cell in cells] if cells and vector(cells[0]) else [[]]
    if len(sizes := set(map(len, vectors))) > 1 or not (size := sizes.pop()):
        return {name: list(cells)}
    return {part: [v[k] for v in vectors] for k, part in enumerate(component_names(name, size))}


def component_names(name: str, count: int) -> list[str]:
    labels = "xyz" if count == 3 else map(str, range(count))
    return [f"{name}_{label}" for label in labels] if count > 1 else [name]


def _joined(text: str) -> str:
    return re.sub(r"\s", _HELD, text)


def _parted(line: str) -> list[str]:
    return ["".join(parts).replace(_HELD, " ") for parts in _WORD.findall(line)]
