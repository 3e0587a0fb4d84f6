"""A calibration's measurements, prior and discrepancy: from the user's names to the emulator's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ax_mice.acquisition.calibration.measurements import (
    Measurement,
    discrepancies_of,
    measurements_of,
    outputs_of,
)
from ax_mice.errors import InputError, check_flag, check_name
from ax_mice.space.distributions import by_name, inputs_of
from ax_mice.space.space import Space


def calibration_options(
    options: Mapping[str, Any], space: Space | None, outputs: Sequence[str]
) -> dict[str, Any]:
    """As `PosteriorInformation` takes them. Without a `space`, only the outputs are placed."""
    measurements, found = measurements_of(options["observed"]), dict(options)
    check_flag("noise", options.get("noise", False))
    for name in (observed := outputs_of(measurements)):
        if space is not None and name in space.names and name not in outputs:
            raise InputError(f"{name!r} is an input. Give a known condition as one value, no pair.")
        check_name("output", name, outputs)
    column = {name: list(outputs).index(name) for name in observed}
    sizes = discrepancies_of(options.get("discrepancy"), observed)
    found["discrepancy"] = {column[name]: size or "estimate" for name, size in sizes.items()}
    found["observed"] = [
        Measurement(
            {column[name]: seen for name, seen in each.observed.items()},
            {} if space is None else _conditions(each.known, space, outputs),
            each.correlation,
        )
        for each in measurements
    ]
    if space is None:
        return found | {"distributions": None}
    known, prior = measurements[0].known, by_name(options.get("distributions"), space)
    for name in known.keys() & prior.keys():
        raise InputError(f"{name!r} is a known condition, and has a prior too. Leave out one.")
    inputs = inputs_of({**prior, **known}, space, by_rejection=True)
    if not inputs.dim and not np.ptp(inputs.table, axis=0).any():
        raise InputError("Every input is known or fixed, so there is none to calibrate.")
    return found | {"distributions": inputs}


def _conditions(known: Mapping[str, Any], space: Space, outputs: Sequence[str]) -> dict[int, float]:
    for name, value in known.items():
        if name in outputs and name not in space.names:
            raise InputError(f"Give the output {name!r} a pair (value, sd), not {value!r}.")
        check_name("input or output", name, [*space.names, *outputs])
    found = {space.names.index(name): space.value(name, value) for name, value in known.items()}
    for (name, value), (j, x) in zip(known.items(), found.items(), strict=True):
        axis = space.domain.axes[j]
        if not abs(axis.snap(np.nan_to_num([x]))[0] - x) <= 1e-9 * (axis.high - axis.low):
            raise InputError(
                f"A measurement has {name} = {value!r}, which is not a value of {space.inputs[j]}, "
                "so no run can go there. Correct it, or widen the search space."
            )
    return found
