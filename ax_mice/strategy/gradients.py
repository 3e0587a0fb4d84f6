"""Slopes in an Ax experiment: each is a metric, with a name such as `d(drag)/d(angle)`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ax_mice.emulator import EmulatorOptions
from ax_mice.reading.names import slope_parts
from ax_mice.space.space import Space
from ax_mice.strategy.runs import Observations


def with_gradients(
    found: Observations, slopes: Mapping[str, np.ndarray], space: Space
) -> Observations:
    """With each run's `slopes`, by their names, as gradients over the emulator's features."""
    axes, points = space.domain.axes, found.runs.points
    starts, unused = np.cumsum([0, *(axis.width for axis in axes)]), {}
    gradients: dict[int, np.ndarray] = {}
    fields = {name for run in found.arrays for name, own in run.items() if not own.is_history}
    for name, values in slopes.items():
        parts = slope_parts(name)
        assert parts is not None
        if not np.isfinite(values).any():
            continue
        if cause := _fault(*parts, found.names, fields, space):
            unused[name] = cause
            continue
        j, column = space.names.index(parts[1]), found.names.index(parts[0])
        own = gradients.setdefault(column, np.full((len(points), starts[-1]), np.nan))
        own[:, starts[j]] = values * axes[j].stretch(points[:, j])
    runs = replace(found.runs, gradients=gradients)
    return replace(found, runs=runs, unused={**found.unused, **unused})


def check_room(found: Observations, options: Mapping[str, Any], more: int = 0) -> None:
    """Refuse slopes that the emulator cannot take, with so many `more` runs like the last."""
    settings = EmulatorOptions.parse(options)
    for level in found.every_level if settings.use_gradients else ():
        for slopes in filter(len, level.runs.gradients.values()):
            counts = 1 + np.isfinite(slopes).sum(1)
            settings.check_gradients(int(counts.sum() + more * counts[-1]))


def _fault(
    output: str, along: str, outputs: Collection[str], fields: Collection[str], space: Space
) -> str:
    if output not in outputs:
        return f"no run has given a number {output!r}"
    if output in fields:
        return "only a single number can have slopes, and no curve or field"
    if along not in space.names:
        return f"{along!r} is not varied"
    j = space.names.index(along)
    is_ordered = space.inputs[j].is_numeric and space.domain.axes[j].width == 1
    return "" if is_ordered else f"{along!r} is a choice, which has no slope"
