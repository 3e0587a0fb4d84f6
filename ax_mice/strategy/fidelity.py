"""The Ax parameter that names a simulator's levels."""

from typing import Any

from ax.core.parameter import ChoiceParameter, Parameter, ParameterType, RangeParameter
from ax.core.search_space import SearchSpace

from ax_mice.errors import InputError
from ax_mice.space.fidelity import Fidelity
from ax_mice.space.fidelity import labels as labels

_TYPES = {int: ParameterType.INT, float: ParameterType.FLOAT, str: ParameterType.STRING}


def with_level(search_space: SearchSpace, fidelity: Fidelity) -> SearchSpace:
    """A copy that has the level as Ax's fidelity parameter, which defaults to the top."""
    copy, levels = search_space.clone(), list(fidelity.levels)
    kind, top = _TYPES[type(levels[0])], levels[-1]
    if fidelity.name in copy.parameters:
        check_level(copy, fidelity)
        kind = copy[fidelity.name].parameter_type
    marks: dict[str, Any] = {"is_fidelity": True, "target_value": top, "backfill_value": top}
    parameter: Parameter
    if kind is ParameterType.INT and max(levels) - min(levels) == len(levels) - 1:
        parameter = RangeParameter(fidelity.name, kind, min(levels), max(levels), **marks)
    else:
        marks |= {"is_ordered": True, "sort_values": kind.is_numeric, "log_scale": False}
        parameter = ChoiceParameter(fidelity.name, kind, levels, **marks)
    put_level(copy, parameter)
    return copy


def put_level(search_space: SearchSpace, parameter: Parameter) -> None:
    if parameter.name in search_space.parameters:
        search_space.update_parameter(parameter)
    else:
        search_space.add_parameter(parameter)


def check_level(search_space: SearchSpace, fidelity: Fidelity) -> None:
    """Refuse a search space whose level parameter is missing or cannot take every level."""
    name = fidelity.name
    if name not in search_space.parameters:
        raise InputError(
            f"The experiment has no parameter {name!r} for the level. Add one that takes the "
            f"values {list(fidelity.levels)}, or use ax_mice.configure, which adds it."
        )
    parameter = search_space[name]
    for level in fidelity.levels:
        whole = parameter.parameter_type is ParameterType.INT and isinstance(level, float)
        if not parameter.validate(int(level) if whole and level.is_integer() else level):
            raise InputError(
                f"The level {level!r} is not a value of {parameter}. Correct the fidelity, or "
                "leave that parameter out of the inputs: it is added for you."
            )
    tied = any(
        name in constraint.constraint_dict for constraint in search_space.parameter_constraints
    )
    if tied or parameter.is_hierarchical or name not in search_space.top_level_parameters:
        raise InputError(
            f"Every level has the same inputs: take {name!r} out of constraints and dependents."
        )
