"""Constraints written as text: those that Ax can hold, and those that only the design can."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import isfinite
from typing import Any

import numpy as np
from ax.core.parameter import DerivedParameter, FixedParameter
from ax.core.parameter_constraint import ParameterConstraint, validate_constraint_parameters
from ax.core.search_space import SearchSpace

from ax_mice.design.constraints import Constraint, Relation
from ax_mice.design.domain import Domain
from ax_mice.errors import InputError
from ax_mice.reading.formula import (
    Comparison,
    Formula,
    comparisons,
    evaluated,
    formula,
    linear,
    names_in,
    substituted,
)

_INERT = re.compile(r"[A-Za-z_][\w.:/|@ -]*")  # Ax evaluates a constraint's text, names and all


def as_texts(given: object) -> list[str]:
    """One constraint or several, as a list."""
    texts: list[Any] = (
        list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    )
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"A constraint is a text such as 'a + b <= 1', not {text!r}.")
    return texts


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


def constraint_texts(space: SearchSpace, others: Sequence[str] | None) -> list[str]:
    """Those of a search space, each in one spelling, and then the `others`."""
    texts = []
    for constraint in space.parameter_constraints:
        terms = " + ".join(
            name if weight == 1 else f"{weight:.15g} * {name}"
            for name, weight in sorted(constraint.constraint_dict.items())
        )
        texts.append(
            f"{terms} {'==' if constraint.is_equality else '<='} {constraint.bound + 0.0:.15g}"
        )
    return [*texts, *(others or ())]


def rules_of(
    space: SearchSpace, texts: Sequence[str], names: Sequence[str], box: Domain
) -> tuple[tuple[Constraint, ...], tuple[Relation, ...]]:
    """The search space's constraints and the `texts`, on a domain whose axes have these `names`."""
    linears, relations, known = [], [], _known(space)
    for constraint in space.parameter_constraints:
        terms = {name: float(weight) for name, weight in constraint.constraint_dict.items()}
        fixed = sum(w * evaluated(known[name], {}) for name, w in terms.items() if name in known)
        weights = np.array([terms.get(name, 0.0) for name in names])
        linears.append(Constraint(weights, float(constraint.bound) - fixed, constraint.is_equality))
    for part in (part for text in texts for part in comparisons(text, space.parameters)):
        excess = substituted(part.excess, known)
        axes = [_axis_of(name, space, names, part.text) for name in names_in(excess)]
        if not axes:
            raise InputError(f"The constraint {part.text!r} names no input that varies.")
        line = linear(excess) if all(box.axes[j].scale == "linear" for j in axes) else None
        if line and all(map(isfinite, line.values())) and not part.is_strict:
            weights = np.array([line.get(name, 0.0) for name in names])
            linears.append(Constraint(weights, -line[""], part.is_equality))
            continue
        function = partial(_excess, excess, list(names))
        sizes = abs(function(box.draw(np.random.default_rng(0).random((512, len(names))))))
        size = float(np.median(sizes[np.isfinite(sizes) & (sizes > 0)].tolist() or [1.0]))
        relations.append(Relation(function, axes, size, part.is_equality, part.is_strict))
    return tuple(linears), tuple(relations)


def _excess(excess: Formula, names: list[str], points: np.ndarray) -> np.ndarray:
    return evaluated(excess, dict(zip(names, points.T, strict=False)))


def _known(space: SearchSpace) -> dict[str, Formula]:
    """The inputs that follow from the others: fixed numbers, and those that are derived."""
    known: dict[str, Formula] = {
        name: float(p.value)  # type: ignore[arg-type]
        for name, p in space.parameters.items()
        if isinstance(p, FixedParameter) and p.is_numeric
    }
    for name, parameter in space.parameters.items():
        if isinstance(parameter, DerivedParameter):
            with suppress(InputError):  # a constraint that names it is refused
                known[name] = substituted(
                    formula(parameter.expression_str, space.parameters), known
                )
    return known


def _axis_of(name: str, space: SearchSpace, names: Sequence[str], text: str) -> int:
    if name not in names or not space[name].is_numeric:
        raise InputError(
            f"Take {name!r} out of the constraint {text!r}: it may name only inputs that are "
            "numbers, and no level."
        )
    return names.index(name)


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
