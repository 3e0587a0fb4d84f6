"""Constraints written as text: those that Ax can hold, and those that only the design can."""

import re
from collections.abc import Sequence
from contextlib import suppress
from math import isfinite

from ax.core.parameter_constraint import ParameterConstraint, validate_constraint_parameters
from ax.core.search_space import SearchSpace

from ax_mice.reading.formula import (
    Comparison,
    comparisons,
    linear,
)
from ax_mice.space.constraints import Linear

_INERT = re.compile(r"[A-Za-z_][\w.:/|@ -]*")  # Ax evaluates a constraint's text, names and all


def divided(
    texts: Sequence[str], space: SearchSpace
) -> tuple[list[ParameterConstraint], list[str]]:
    """Those that an Ax search space can hold, as its constraints; and the texts of the others."""
    held, others = [], []
    for text in texts:
        parts = [_for_ax(part, space) for part in comparisons(text, space.parameters)]
        if all(parts):
            held += list(filter(None, parts))
        else:
            others.append(text)
    return held, others


def linears_of(space: SearchSpace) -> list[Linear]:
    """A search space's own constraints."""
    return [Linear(c.constraint_dict, c.bound, c.is_equality) for c in space.parameter_constraints]


def constraint_texts(space: SearchSpace, others: Sequence[str] | None) -> list[str]:
    """Those of a search space, each in one spelling, and then the `others`."""
    return [*map(str, linears_of(space)), *(others or ())]


def _for_ax(comparison: Comparison, space: SearchSpace) -> ParameterConstraint | None:
    line = linear(comparison.excess)
    if not line or comparison.is_strict or not all(map(isfinite, line.values())):
        return None
    terms = {name: weight for name, weight in line.items() if name and weight}
    if not terms or not all(map(_INERT.fullmatch, terms)):
        return None
    total = " + ".join(f"{weight!r} * {name}" for name, weight in terms.items())
    key, sign = ("equality", "==") if comparison.is_equality else ("inequality", "<=")
    with suppress(Exception):  # Ax and SymPy refuse in many ways: a log scale, the name `gamma`
        validate_constraint_parameters([space[name] for name in terms])
        found = ParameterConstraint(**{key: f"{total} {sign} {-line[''] + 0.0!r}"})
        if found.constraint_dict == terms:
            return found
    return None
