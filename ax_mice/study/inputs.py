"""The `inputs` of `emulate` as Ax's parameter configs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig

from ax_mice.errors import InputError, check_limit
from ax_mice.study.input_specs import checked_input, type_of

Config = RangeParameterConfig | ChoiceParameterConfig | DerivedParameterConfig
InputSpec = Mapping[str, Any] | Sequence[Config]


def parameter_configs(inputs: InputSpec) -> list[Config]:
    """Ax's configs for a dict such as a study file's [inputs], or for a list of such configs."""
    if isinstance(inputs, Mapping):
        configs = [_config(name, given) for name, given in inputs.items()]
    else:
        configs = list(inputs) if isinstance(inputs, list | tuple) else []
    if not configs or not all(isinstance(config, Config) for config in configs):
        raise InputError(
            "inputs must be a dict such as {'depth': (2.0, 9.0)}, or a list of parameter configs."
        )
    check_limit("inputs", len(configs))
    return configs


def _config(name: Any, given: Any) -> Config:
    if not isinstance(name, str):
        raise InputError(f"The input {name!r} needs a text name.")
    with suppress(TypeError, ValueError):  # any two things that are numbers to `float`
        low, high = map(float, [] if isinstance(given, str | Mapping) else given)
        if not all(isinstance(end, bool) for end in given):
            given = [low, high]
    spec = checked_input(name, given)
    kind = spec.get("type", "float")
    if "expression" in spec:
        return DerivedParameterConfig(name, spec["expression"], kind)
    if "bounds" in spec:
        low, high = spec["bounds"]
        scaling: Literal["log"] | None = "log" if spec.get("log") else None
        return RangeParameterConfig(name, (low, high), kind, spec.get("step"), scaling)
    kind = type_of(spec["values"])
    return ChoiceParameterConfig(name, spec["values"], kind, spec.get("ordered", kind != "str"))
