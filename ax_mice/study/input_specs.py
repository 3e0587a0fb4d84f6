"""One input as a study file or the `inputs` dict gives it. It is checked without importing Ax."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from ax_mice.errors import InputError, suggest

# What each key may hold. A list of one type stands for a list of any number of them.
NUMBER = (int, float)
_KINDS: dict[str, dict[str, Any]] = {
    "bounds": {"bounds": [NUMBER], "type": str, "log": bool, "step": NUMBER},
    "values": {"values": [(str, int, float, bool)], "ordered": bool},
    "expression": {"expression": str, "type": str},
}
_WORDS = {
    int: "a whole number",
    (int, list): "a whole number, or one for each level",
    (int, float, list, dict): "a number, a list of numbers, or a table of those by output",
    (list, dict): "[low, high], or a table of those by output",
    (str, list): "text in quotes, or a list of those",
    NUMBER: "a number",
    str: "text in quotes",
    bool: "true or false",
    dict: "a table",
}


def checked_input(name: str, given: Any) -> dict[str, Any]:
    """The long form of an input: a dict that has bounds, values or an expression."""
    where, spec = f"inputs.{name}", _plain(given)
    if (distribution := distribution_in(spec)) is not None:
        from ax_mice.space.marginals import frozen_distribution, range_of  # it imports torch

        frozen = frozen_distribution(name, distribution)
        spec = (
            {k: v for k, v in spec.items() if k in _KINDS["bounds"]}
            if isinstance(spec, dict)
            else {}
        )
        spec = spec if "bounds" in spec else range_of(name, frozen) | spec
    if isinstance(spec, list):
        spec = {"bounds" if fits(spec, [NUMBER]) else "values": spec}
    elif not isinstance(spec, dict):
        spec = {"values": [spec]}
    kind = next((kind for kind in _KINDS if kind in spec), None)
    every = {key: value for keys in _KINDS.values() for key, value in keys.items()}
    check_keys(spec, _KINDS[kind] if kind else every, where)
    if kind is None:
        raise InputError(f"{where} needs bounds, values or an expression.")
    if spec.get("type", "float") not in ("float", "int"):
        raise InputError(f'the type of {where} must be "float" or "int".')
    ends = spec.get("bounds", (0, 1))
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < math.inf:
        raise InputError(
            f"{where} must be [low, high], finite bounds with low below high. For a choice among "
            "numbers, give them as its `values`."
        )
    if kind == "values" and type_of(spec["values"]) is None:
        raise InputError(f"the values of {where} must be all numbers or all text.")
    return spec


def distribution_in(given: Any) -> Any:
    """The distribution that an input is given as, if any. A dict may also have a range's keys."""
    if not isinstance(given, Mapping):
        return given if hasattr(given, "cdf") else None
    own = {key: value for key, value in given.items() if key not in _KINDS["bounds"]}
    if own.keys() == {"distribution"} and hasattr(own["distribution"], "cdf"):
        return own["distribution"]
    return own if "distribution" in own else None


def check_keys(table: Mapping[str, Any], keys: Mapping[str, Any], where: str) -> None:
    """Refuse a key that is not among `keys`, or that holds another type."""
    place = f" in [{where}]" if where else ""
    for key, value in table.items():
        if key not in keys:
            raise InputError(f"unknown key {key!r}{place}. {suggest(str(key), keys)}")
        if not fits(value, keys[key]):
            wanted = "a list, in [ ]" if isinstance(keys[key], list) else _WORDS[keys[key]]
            if keys[key] in ([str], [NUMBER]):
                wanted += f", with {_WORDS[keys[key][0]]} for each item"
            raise InputError(f"{key!r}{place} must be {wanted}.")


def fits(value: object, kind: object) -> bool:
    if isinstance(kind, list):
        return isinstance(value, list) and all(fits(item, kind[0]) for item in value)
    return type(value) in (kind if isinstance(kind, tuple) else (kind,))


def type_of(values: list[Any]) -> Any:
    """The name of the type that all `values` can have, if there is one."""
    names = {type(value).__name__ for value in values}
    return "float" if names == {"int", "float"} else names.pop() if len(names) == 1 else None


def _plain(given: Any) -> Any:
    """In the types that TOML has."""
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, list | tuple | range):
        return list(map(_plain, given))
    if isinstance(given, Real) and not isinstance(given, bool):
        return int(given) if isinstance(given, Integral) else float(given)
    return given
