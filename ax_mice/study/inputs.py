"""The `inputs` of `emulate` as Ax's parameter configs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig

from ax_mice.errors import InputError, check_limit
from ax_mice.study.input_specs import checked_input, distribution_in, type_of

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


def with_distributions(options: Mapping[str, Any], inputs: InputSpec) -> dict[str, Any]:
    """The strategy's options, with the distributions that stand in the `inputs`."""
    named = inputs.items() if isinstance(inputs, Mapping) else ()
    found = {name: own for name, given in named if (own := distribution_in(given)) is not None}
    if found and options.get("distributions") is not None:
        raise InputError(
            "Both inputs and distributions hold distributions. Give them in one place."
        )
    return {**options, "distributions": found} if found else dict(options)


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
