"""What the text of one cell means."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from ax_mice.errors import InputError

# A spreadsheet reads text that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_REAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|[+-]?(?:nan|inf|infinity)", re.I)
# Fortran drops the letter from a three-digit exponent: 0.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")
_MISSING = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "nan",
    "-nan",
    "<na>",
    "null",
    "none",
}
_ERROR = re.compile(
    r"#(n/a|div/0!|value!|ref!|name\?|num!|null!)|\*{3,}|-?1\.#(qnan|ind|inf)0*", re.I
)
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019\u00a0\u202f\u2009]\d{3})+(?:[.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {",": ".", ".": ","}
# The minus sign, and the full-width forms of East Asian keyboards.
_TYPOGRAPHIC = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def parse_real(text: str) -> float | None:
    """The number that `text` spells in C's or Fortran's notation, or None."""
    text = text.strip()
    if _REAL.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    if bare := _BARE_EXPONENT.fullmatch(text):
        return float(f"{bare[1]}e{bare[2]}")
    return None


def clean(cell: str) -> str:
    """A cell without padding, invisible marks or the quote that guards against formulas."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def fold(name: str) -> str:
    """A name without its letter case, spaces, underscores and hyphens."""
    folded = unicodedata.normalize("NFKC", clean(name)).casefold()
    return re.sub(r"[\s_]+|(?<=\w)-(?=[^\W\d])", "", folded)


def without_unit(name: str) -> str:
    """A name without a last part in brackets, such as "(m)"."""
    return re.sub(r"[\[(][^\[(]*[\])]$", "", name)


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value, where a number is expected."""
    return cell.casefold() in _MISSING or _ERROR.fullmatch(cell) is not None


def readings(cell: str) -> dict[str, float]:
    """The number in a cell under each decimal mark, "." or ",", with which it is one."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHIC)
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^\d.,+-]", "", cell)
    found = {}
    for decimal, thousands in _OTHER.items():
        if thousands in cell and not _GROUPED[thousands].fullmatch(cell):
            continue
        number = parse_real(cell.replace(thousands, "").replace(",", "."))
        if number is not None:
            found[decimal] = number
    return found


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some notation."""
    return not is_missing(cell) and bool(readings(cell))


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers, which settles what 1,234 and 1.234 mean in it.

    Attributes:
        point: The decimal mark of a cell such as 1.234, or None if there is no telling.
        comma: The same for a cell such as 1,234.
    """

    point: str | None = "."
    comma: str | None = None

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str | None) -> Notation:
        """Learn the notation from the cells that can be read in only one way."""
        decimals, grouped = set(), False
        for cell in cells:
            if "," in cell or ("." in cell and "." not in decimals):
                found = readings(cell)
                if len(found) == 1:
                    (mark,) = found
                    decimals.add(mark)
                    grouped = grouped or _OTHER[mark] in cell
        if decimals == {","}:
            return cls("," if grouped else None, ",")
        if decimals == {"."}:
            return cls(".", "." if grouped or delimiter == "," else None)
        if decimals:
            return cls(None, None)
        return cls(".", "," if delimiter == ";" else None)

    def read(self, cell: str) -> float:
        """The number in a cell, or NaN for none. The error's text completes a sentence."""
        if is_missing(cell):
            return math.nan
        found = readings(cell)
        if not found:
            raise InputError(f"{cell[:40]!r} is not a number")
        if len(found) == 1 or found["."] == found[","]:
            return next(iter(found.values()))
        mark = self.comma if "," in cell else self.point
        if mark is None:
            raise InputError(
                f"{cell!r} could be {min(found.values(), key=abs):g} or "
                f'{max(found.values(), key=abs):g}. Give the decimal mark: decimal="." or '
                'decimal="," (--decimal)'
            )
        return found[mark]
