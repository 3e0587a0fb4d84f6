"""What `{{...}}` stands for in a program's arguments and templates, and what a solver gets."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from ax_mice.errors import InputError, suggest
from ax_mice.reading.cells import parse_real
from ax_mice.reading.formula import evaluated, formula, names_in

PLACEHOLDER = re.compile(r"\{\{\s*([^{}\n]+?)\s*\}\}")
DIGITS = 12  # of a formula's value: with a sign and an exponent, that is 18 characters
LONGEST = 20  # characters, of which CalculiX and others read no more
NOTABLE = 1e-4  # of an input's range: a format that moves it farther is told of
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_ARITHMETIC = re.compile(r"[-+(\d][-+*/^(). \w]*")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")

Inputs = Mapping[str, Any]


class Filled(NamedTuple):
    """What a placeholder stands for, and the format that it asks for."""

    value: Any
    form: str

    @property
    def text(self) -> str:
        return format(self.value, self.form) if self.form else str(self.value)


class Undefined(InputError):
    """A formula has no finite value at some inputs."""


def fill(text: str, inputs: Inputs, is_example: bool = False) -> str:
    """Values that are only an example need not be in a formula's domain."""

    def replacement(match: re.Match[str]) -> str:
        if (found := _filled(match[1], inputs)) is None:
            return match[0]
        if isinstance(found.value, float) and not math.isfinite(found.value) and not is_example:
            raise Undefined(f"{match[0]} is {found.value} at {dict(inputs)}. Narrow the inputs.")
        return _text(found, match[0])

    return PLACEHOLDER.sub(replacement, text)


def _text(found: Filled, placeholder: str) -> str:
    try:
        return found.text
    except ValueError as error:
        raise InputError(f"{placeholder} has a format that does not fit: {error}.") from None


def mentions(text: str, name: str, others: Collection[str]) -> bool:
    """Whether a placeholder is that name, or a formula of it and the `others`."""
    for inside in (inside for inside in PLACEHOLDER.findall(text) if name in inside):
        with suppress(InputError):
            if name in names_in(formula(_parts(inside)[0], [name, *others])):
                return True
    return False


def _parts(inside: str) -> tuple[str, str]:
    """A name or a formula, and its format."""
    text, _, form = inside.rpartition(":") if ":" in inside else (inside, "", "")
    return text.strip(), form


def _filled(inside: str, inputs: Inputs) -> Filled | None:
    """None for nested braces of the file's own, as in {{1, 2}}."""
    if inside in inputs:
        return Filled(inputs[inside], "")
    text, form = _parts(inside)
    if text in inputs:
        return Filled(inputs[text], form)
    words = _NAME.findall(text)
    is_list = re.search(r"[,;\"']", re.sub(r"\(.*\)", "", text)) is not None
    is_meant = (
        bool(words) and not is_list and (_ARITHMETIC.fullmatch(text) or inputs.keys() & words)
    )
    if not is_meant and not inside[0].isalpha():
        return None
    if not re.search(r"[-+*/^(\u2212\u00d7\u00b7]", text):
        raise InputError(f"{{{{{inside}}}}} is not an input. {suggest(text, inputs)}")
    if not (names := names_in(parsed := formula(text, inputs))):
        raise InputError(f"{{{{{inside}}}}} names no input. Write its value.")
    for name in (name for name in names if not isinstance(inputs[name], Real)):
        raise InputError(f"In {{{{{inside}}}}}, {name!r} is no number.")
    value = float(evaluated(parsed, {name: float(inputs[name]) for name in names}))
    if value.is_integer() and all(isinstance(inputs[name], int) for name in names):
        return Filled(int(value), form)
    return Filled(value if form else float(f"{value:.{DIGITS}g}"), form)


def doubts(text: str, samples: Sequence[Inputs]) -> Iterator[tuple[str, str]]:
    """Each placeholder by which a solver may get another value than the study records, and how.

    `samples` are some inputs as the runs may have them.
    """
    for inside in dict.fromkeys(PLACEHOLDER.findall(text)):
        found = [each for sample in samples if (each := _filled(inside, sample))]
        for each in found:  # a format may fit the example, and not these
            _text(each, f"{{{{{inside}}}}}")
        reals = [each for each in found if isinstance(each.value, float)]
        if reals and (doubt := _undefined(reals) or _rounding(reals) or _length(reals)):
            yield inside, f"{{{{{inside}}}}} {doubt}"


def _undefined(reals: Sequence[Filled]) -> str | None:
    if all(math.isfinite(each.value) for each in reals):
        return None
    return "has no finite value at some inputs, and those runs will fail. Narrow the inputs."


def _rounding(reals: Sequence[Filled]) -> str | None:
    """Against the range; or against the value, if that spans decades or there is only one."""
    sizes = [abs(each.value) for each in reals]
    span = max(each.value for each in reals) - min(each.value for each in reals)
    is_relative = not span or (span < max(sizes) and max(sizes) > 100 * min(sizes))

    def miss(each: Filled) -> float:
        got = parse_real(each.text)
        unit = (10 * abs(each.value) if is_relative else span) or 1.0
        return 0.0 if got is None else abs(got - each.value) / unit

    if miss(worst := max(reals, key=miss)) <= NOTABLE:
        return None
    return (
        f"rounds {worst.value:.7g} to {worst.text.strip()}, so the solver gets another value than "
        "the study records. Give the format more digits, or the input a `step`."
    )


def _length(reals: Sequence[Filled]) -> str | None:
    text, form = max(((each.text, each.form) for each in reals), key=lambda pair: len(pair[0]))
    if (width := _WIDTH.match(form)) and len(text) > int(width[1]):
        return (
            f"gives {text}, which is wider than {width[1]} columns. Widen it, or use fewer digits."
        )
    if not form and len(text) > LONGEST:
        return (
            f"gives {text}, of which some solvers read only {LONGEST} characters. Give it a "
            f"format, such as :.{DIGITS}g."
        )
    return None
