"""What the readers of solvers' own formats share."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ax_mice.reading.cells import parse_real
from ax_mice.reading.dimension import is_monotone
from ax_mice.reading.files import Row

PLACES = (
    "it holds a grid, scattered points or several curves. Write one curve in order along its axis "
    "and name it in `curves`, or the field as VTK or netCDF"
)
POSITION = re.compile(r"[xyz](\W.*|_?coord.*)?", re.I)
QUOTED = r""""((?:\\.|[^"\\])*)"|'([^']*)'"""

Lines = list[tuple[int, str]]  # each with its number


class Written(NamedTuple):
    """A table's names and rows. If those are no history, `many` says what they are, and the fix."""

    names: list[str]
    body: list[Row]
    many: str = ""


def quoted_names(text: str) -> list[str]:
    found = re.findall(rf"{QUOTED}|([^\s,=\\]+)", text)
    return [" ".join("".join(spellings).split()) for spellings in found]


def goes_on(body: list[Row]) -> bool:
    """Whether the first column rises, or falls, throughout."""
    return is_monotone(np.array([parse_real(row.cells[0]) for row in body], float), strictly=False)
