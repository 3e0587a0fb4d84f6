"""The names of outputs, as the user gives them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from ax_mice.errors import InputError, check_limit, check_name


def check_field(name: str, outputs: Sequence[str], fields: Sequence[str]) -> None:
    """Refuse a `name` that is not that of one of the `fields`."""
    if name in outputs and name not in fields:
        raise InputError(f"{name!r} is one number, and no curve or field; use `predict`.")
    check_name("curve or field", name, fields)


def check_numbers(names: Iterable[str], fields: Sequence[str], what: str) -> None:
    """Refuse fields among the outputs that `what` is asked of."""
    if name := next((name for name in names if name in fields), None):
        raise InputError(
            f"{what} is about single numbers, and {name!r} is a curve or a field. Name another "
            f"output, or derive the number that you mean, as in derived={{'peak': 'max({name})'}}."
        )


def output_names(outputs: Any) -> list[str]:
    """One name or several, as a list."""
    names = list(outputs) if pd.api.types.is_list_like(outputs) else [outputs]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"outputs must be one or more names, not {outputs!r}.")
    check_limit("outputs", len(names))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The output {twice!r} is named twice; name each once.")
    return [str(name) for name in names]


def served_output(options: Mapping[str, Any], outputs: Sequence[str]) -> str:
    """The output that a criterion for a threshold or an extreme is about."""
    free = [name for name in outputs if name not in (options.get("constraints") or {})]
    return options.get("output") or (free or outputs)[0]
