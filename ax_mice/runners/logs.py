"""Outputs in what a program prints: JSON, one number, `name = value`, or SPICE's measurements."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

from ax_mice.reading.cells import parse_real
from ax_mice.reading.dialects import COMMENT_MARKS, unscaled

MAX_LINE = 1000  # characters: a longer line is data, and would make the patterns slow
FAILED = "a failed measurement, and so no number"

_ASSIGNMENT = re.compile(r"\s*([^=]*[^=\s])\s*=\s*(\S+)(?:\s+[^=]*)?|\s*(.*\S)\s*:\s+(\S+).*")
# ngspice, HSPICE and Xyce follow a value with where it was measured.
_WHERE = r"(?:at|for|from|to|targ|trig|with|and|when)"
_MEASURE = re.compile(rf"\s*([^\s=]+)\s*=\s*(\S+)\s+{_WHERE}(?: \w+){{0,3}}\s*=.*", re.I)
# LTspice repeats the expression. For WHEN, it gives the condition, and then the answer.
_LTSPICE = re.compile(r"([\w-]+): .+=\s*(?:\S.* AT (\S+)|(\S+)(?: +FROM \S+ TO \S+| +at \S+)?)")
# Xyce may give a failed measurement a default value. After "FAILED:", a true one is over its limit.
_FAILED = re.compile(
    r'\s*(?:(?i:\.?meas\w*) \w+ (\S+) .*failed!|Measurement "(.+)" FAIL\'ed|(\S+) = FAILED\b.*)'
)
_DEFAULTED = re.compile(r"\s*([^\s=]+)\s*=\s*(?:\S+ FAILED|failed)(?:\s.*)?")
_COMPLEX = re.compile(r"\(?[-+]?\d[^,]*,[-+]?\d[^,]*")
# Each SPICE's sign, and the lines in which it speaks of its own work or of the machine.
_NO_MEASURE = r"(?!\s*[^\s=]+\s*=)"
_SPICES = {
    "ngspice": (
        r"^\s*(?:Measurements for \w+ Analysis|Doing analysis at|Total DRAM)",
        r"\s*(?:No\. (?:of Data|Harmonics)|Reference value|Total (?:analysis|elapsed|DRAM) |DRAM "
        r"|.* (?:program size|pages) *=|Stack =|(?:Circuit|Date|Note|Error):|Using |Warning)",
    ),
    "LTspice": (
        r"\ALTspice \d|\A\s*Circuit: (?s:.*)^tnom = ",
        rf"(?![\w-]+: .+=){_NO_MEASURE}|(?i:Circuit|Options|Warning|Error):|N-Period="
        r"|(?:tnom|temp|totiter|traniter|tranpoints|accept|rejected|fillins|Gmin|vernier) = ",
    ),
    "HSPICE": (
        rf"^\s*\*{{5}}.* tnom=|^[ \t]*[^\s=]{{1,200}}\s*=\s*-?\d*\.\d+[afpnumkxgt]\s+{_WHERE}\s*=",
        _NO_MEASURE,
    ),
    "Xyce": (r"^\s*\*{5} (?:Welcome to the Xyce|Measure Functions)", _NO_MEASURE),
}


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
    text = re.sub(r"\r\n?", "\n", text)
    chatter = [re.compile(own) for sign, own in _SPICES.values() if re.search(sign, text, re.M)]
    for line in map(str.rstrip, text.splitlines()):
        if len(line) >= MAX_LINE or (has_table and line.lstrip().startswith(COMMENT_MARKS)):
            continue
        if failed := _FAILED.fullmatch(line) or (_DEFAULTED.fullmatch(line) if chatter else None):
            found[next(filter(None, failed.groups()))] = FAILED
        elif any(own.match(line) for own in chatter):
            continue
        elif pair := _assignment(line, is_spice=bool(chatter)):
            name, word = pair
            number = parse_real((unscaled(word) if chatter else word).rstrip(",;"))
            if number is not None:
                found[name] = number
            elif chatter and _COMPLEX.fullmatch(word):
                found[name] = f"complex, so use `patterns`: {word}"
            elif name in found:  # An overflow ("*****") must not leave an earlier value standing.
                found[name] = word
    return found


def _assignment(line: str, is_spice: bool) -> tuple[str, str] | None:
    if match := _MEASURE.fullmatch(line):
        return match[1], match[2]
    if is_spice and (match := _LTSPICE.fullmatch(line)):
        return match[1], match[2] or match[3]
    match = _ASSIGNMENT.fullmatch(line)
    return (match[1] or match[3], match[2] or match[4]) if match else None
