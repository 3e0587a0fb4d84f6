"""Outputs that are formulas of the inputs and of other outputs."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ax_mice.design.axis import Axis
from ax_mice.errors import InputError
from ax_mice.reading.field import Field
from ax_mice.reading.formula import MAX_LENGTH, Formula, formula, names_in, substituted
from ax_mice.reading.reductions import OF_OUTPUTS, Array, reductions_in, value_of
from ax_mice.space.constraints import known_inputs
from ax_mice.space.outputs import output_names
from ax_mice.space.space import Space

Texts = Mapping[str, str]  # the formulas as the user wrote them, by the names of their outputs


def checked_texts(given: object) -> dict[str, str]:
    example = "{'ratio': 'lift / drag'}"
    if not isinstance(given, Mapping):
        raise InputError(f"derived must be a dict such as {example}, not {given!r:.60}.")
    for name in output_names(list(given)) if given else ():
        if not isinstance(given[name], str) or len(given[name]) > MAX_LENGTH:
            raise InputError(
                f"Give the derived output {name!r} a text of at most {MAX_LENGTH:,} characters, as "
                f"in {example}; not {given[name]!r:.60}."
            )
    return dict(given)


def without_derived(outputs: Any, texts: object) -> list[str] | None:
    """Those of the `outputs` that the simulator is to give. If there is none, all that it gives."""
    names = [] if outputs is None else output_names(outputs)
    return [name for name in names if not isinstance(texts, Mapping) or name not in texts] or None


def formulas_of(texts: Texts, space: Space, outputs: Collection[str] | None) -> dict[str, Formula]:
    """Each in terms of the inputs that vary and of the simulator's `outputs`, if those are known.

    Raises:
        InputError: If a text cannot be read, a name is unknown or taken, or there is a circle.
    """
    for name in texts:
        if name in space.declared or name in (outputs or ()):
            other = "an input" if name in space.declared else "an output of the simulator"
            raise InputError(f"{name!r} names both a derived output and {other}; rename one.")
    names = *space.declared, *(outputs or ()), *texts
    parsed = {name: _parsed(text, names, outputs is None) for name, text in texts.items()}
    found, known = written_out(parsed), known_inputs(space.declared)
    for name, text in texts.items():
        found[name] = substituted(found[name], known)
        if not names_in(found[name]):
            raise InputError(f"{name} = {text!r} names nothing that varies.")
        for part in space.declared.keys() & names_in(found[name]):
            if part not in space.names or not space.declared[part].is_numeric:
                raise InputError(
                    f"Take {part!r} out of {name} = {text!r}: a formula may name only inputs that "
                    "are numbers, and no level."
                )
        for _, within in reductions_in(found[name]):
            if set(within) <= space.declared.keys():
                raise InputError(f"In {name} = {text!r}, an input stands where a field must.")
    return found


@lru_cache(maxsize=256)
def _parsed(text: str, names: tuple[str, ...], is_open: bool) -> Formula:
    try:
        return formula(text, names, OF_OUTPUTS._replace(is_open=is_open))
    except InputError as error:
        advice = " If an output's name holds a space or a sign, give `outputs`." * is_open
        raise InputError(f"{error}{advice}") from None


def written_out(formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    """With no formula naming another, so that a part which two of them share is drawn once."""
    needs = {name: [n for n in names_in(own) if n in formulas] for name, own in formulas.items()}
    found, sizes = dict(formulas), dict.fromkeys(formulas, 0)
    try:
        for name in TopologicalSorter(needs).static_order():
            sizes[name] = _size(formulas[name], sizes)
            if sizes[name] > MAX_LENGTH:
                raise InputError(
                    f"Written out, {name!r} has over {MAX_LENGTH:,} terms; shorten it."
                )
            found[name] = substituted(formulas[name], found)
    except CycleError as error:
        circle = " needs ".join(map(repr, error.args[1][::-1]))
        raise InputError(f"The derived outputs run in a circle: {circle}. Change one.") from None
    return found


def _size(own: Formula, sizes: Mapping[Any, int]) -> int:
    if isinstance(own, tuple):
        return sum(_size(part, sizes) for part in own[1:])
    return sizes.get(own, 1)


def at_runs(
    own: Formula, numbers: Mapping[str, np.ndarray], arrays: Sequence[Mapping[str, Field]]
) -> np.ndarray:
    """From a column for each input and output, and each run's fields. NaN where a part is missing.

    Raises:
        InputError: If a field stands where a number must, or the reverse.
    """
    names = names_in(own)
    given = np.array([numbers.get(name, np.full(len(arrays), np.nan)) for name in names], float)
    wholes = {n for run in arrays for n in run.keys() & names if not run[n].is_history}
    if not wholes and not reductions_in(own):
        return value_of(own, dict(zip(names, given, strict=True)), {})
    found, faults = np.full(len(arrays), np.nan), []
    rows = np.flatnonzero(~np.isnan(given).any(0))
    for row in rows.tolist():
        run = arrays[row]
        fields = {n: Array(run[n].known.ravel(), run[n].dimensions) for n in names if n in run}
        values = {n: y for n, y in zip(names, given[:, row], strict=True) if n not in wholes}
        try:
            found[row] = value_of(own, values, fields)
        except InputError as error:
            faults.append(error)
    if faults and len(faults) == len(rows):  # one odd run is no fault of the formula
        raise faults[0]
    return found


def in_features(space: Space) -> dict[str, Formula]:
    """Each input that is a number, from the emulator's columns, which are named x0, x1, …."""
    found, start = {}, 0
    for parameter, axis in zip(space.inputs, space.domain.axes, strict=True):
        found[parameter.name] = _decoding(axis, [f"x{start + k}" for k in range(axis.width)])
        start += axis.width
    return found


def _decoding(axis: Axis, columns: list[str]) -> Formula:
    if axis.width > 1:
        return "sum", *(("*", y, x) for y, x in zip(axis.values or (), columns, strict=True))
    low, high = axis.warp(np.array([axis.low, axis.high], float)).tolist()
    line = "+", low, ("*", high - low, columns[0])
    if axis.scale == "logit":
        return "/", 1.0, ("+", 1.0, ("exp", ("-", 0.0, line)))
    return ("exp", line) if axis.scale == "log" else line
