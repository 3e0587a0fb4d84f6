"""Outputs in what a program prints: JSON, one number, `name = value`, or SPICE's measurements."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

from ax_mice.reading.cells import parse_real
from ax_mice.reading.dialects import COMMENT_MARKS

MAX_LINE = 1000  # characters: a longer line is data, and would make the patterns slow

_ASSIGNMENT = re.compile(r"\s*([^=]*[^=\s])\s*=\s*(\S+)(?:\s+[^=]*)?|\s*(.*\S)\s*:\s+(\S+).*")
# ngspice, HSPICE and Xyce follow a value with where it was measured.
_WHERE = r"(?:at|from|to|targ|trig|with|and|at time|at freq|when)"
_MEASURE = re.compile(rf"\s*([^\s=]+)\s*=\s*(\S+)\s+{_WHERE}(?: \w+)?\s*=.*", re.I)
# LTspice repeats the expression. For WHEN, it gives the condition, and then the answer.
_LTSPICE = re.compile(r"(\w+): [^=]+=(?:\S+ AT (\S+)|(\S+)(?: FROM \S+ TO \S+| at \S+)?)")
_FAILED = re.compile(r'\s*(?:\.?meas\w* \w+ (\S+) .*failed!|Measurement "(.+)" FAIL\'ed)', re.I)
_SCALED = re.compile(r"([+-]?\d*\.\d+)(meg|[afpnumkxgt])")
_SCALES = dict(a=-18, f=-15, p=-12, n=-9, u=-6, m=-3, k=3, x=6, meg=6, g=9, t=12)
_SPICE = re.compile(
    r"^\s*(?:Measurements for \w+ Analysis|Doing analysis at|Total DRAM|tnom = |\*{5}.* tnom=)"
    rf"|^[ \t]*[^\s=]{{1,200}}\s*=\s*{_SCALED.pattern}\s+{_WHERE}\s*=",
    re.M,
)
# What a SPICE says of its own work, and of the machine.
_STATISTIC = re.compile(
    r"No\. of Data .*|Reference value|Total (?:analysis|elapsed|DRAM) .*|DRAM .*|.* program size"
    r"|.* pages|Stack|Circuit|Date|Using .*|Warning.*|tnom|temp|totiter|traniter|tranpoints|accept"
    r"|rejected|matrix size|fillins|Maximum thread count"
)


def _paired(entry: Any) -> Any:
    """In an object, a list of two numbers is Ax's (mean, standard error)."""
    is_pair = isinstance(entry, list) and len(entry) == 2 and not isinstance(entry[0], list)
    return tuple(entry) if is_pair else entry


JSON = json.JSONDecoder(object_hook=lambda found: {k: _paired(v) for k, v in found.items()})


def whole_answer(text: str) -> dict[str, Any] | list[Any] | float | None:
    """The last JSON object that starts a line, one JSON list, or a last line that is one number."""
    for brace in reversed(list(re.finditer(r"^\{", text, re.M))):
        try:
            return dict(JSON.raw_decode(text, brace.start())[0])
        except json.JSONDecodeError:
            continue
    with suppress(json.JSONDecodeError):
        if text.lstrip().startswith("["):
            return list(JSON.decode(text))
    return parse_real("".join(text.strip().splitlines()[-1:]))


def assignments(text: str, has_table: bool = False) -> dict[str, Any]:
    """The last value that each name is given: a number, or the word that took a number's place.

    If the text `has_table`, its comments and titles only describe that.
    """
    found: dict[str, Any] = {}
    is_spice = _SPICE.search(text) is not None
    for line in text.splitlines():
        if len(line) >= MAX_LINE or (has_table and line.lstrip().startswith(COMMENT_MARKS)):
            continue
        if failed := _FAILED.fullmatch(line.rstrip()):
            found[failed[1] or failed[2]] = "a failed measurement"
        elif pair := _assignment(line.rstrip(), is_spice):
            name, word = pair
            scaled = _SCALED.fullmatch(word.lower()) if is_spice else None  # as HSPICE lists them
            number = parse_real(
                f"{scaled[1]}e{_SCALES[scaled[2]]}" if scaled else word.rstrip(",;")
            )
            # A later overflow ("*****") must not leave an earlier iteration's value standing.
            if number is not None or name in found or (is_spice and word.lower() == "failed"):
                found[name] = word if number is None else number
    return found


def _assignment(line: str, is_spice: bool) -> tuple[str, str] | None:
    if match := _MEASURE.fullmatch(line):
        return match[1], match[2]
    if is_spice and (match := _LTSPICE.fullmatch(line)):
        return match[1], match[2] or match[3]
    if not (match := _ASSIGNMENT.fullmatch(line)):
        return None
    name = match[1] or match[3]
    return None if is_spice and _STATISTIC.fullmatch(name) else (name, match[2] or match[4])
