"""Runs that were predicted before they were made, and how those predictions fared.

The prediction is in the trial's `run_metadata`, so it is stored before the run starts.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment

from ax_mice.emulator.fields.alignment import Unaligned
from ax_mice.emulator.fields.grid import Grid
from ax_mice.reading.field import Field
from ax_mice.strategy.runs import Observations

CHECK = "ax_mice_check"  # in a trial's `run_metadata`
ROUNDING = 1e-9  # of a value: one on a limit, or at a run, is not put outside by so little

Band = Sequence[float] | Sequence[Field]  # a prediction, and the two ends of its 95 % interval


class Check(NamedTuple):
    """One output in one call of `confirm`.

    Attributes:
        first: The call's first trial.
        output: The output's name.
        held: For each run that gave it, the fraction of its values within their intervals.
        errors: For each of those runs, the root mean square error.
        is_current: Whether no other kind of run has been added since.
    """

    first: int
    output: str
    held: np.ndarray
    errors: np.ndarray
    is_current: bool


def as_metadata(first: int, bands: Mapping[str, Band]) -> dict[str, Any]:
    predicted = {
        name: [part.to_json() if isinstance(part, Field) else float(part) for part in band]
        for name, band in bands.items()
    }
    return {CHECK: {"first": first, "predicted": predicted}}


def is_check(trial: BaseTrial) -> bool:
    return CHECK in trial.run_metadata


def checks_of(experiment: Experiment, observations: Observations) -> list[Check]:
    """Oldest first. A run that has failed or was withdrawn is in none."""
    found: dict[tuple[int, str], list[tuple[float, float]]] = {}
    for level in observations.every_level:
        for row, index in enumerate(level.trials):
            if kept := experiment.trials[index].run_metadata.get(CHECK):
                for name, score in _scores(level, row, kept["predicted"]):
                    found.setdefault((kept["first"], name), []).append(score)
    latest = max((i for i, trial in experiment.trials.items() if not is_check(trial)), default=-1)
    scores = ((key, np.transpose(found[key])) for key in sorted(found, key=lambda key: key[0]))
    return [
        Check(first, name, held, errors, first > latest) for (first, name), (held, errors) in scores
    ]


def _scores(
    level: Observations, row: int, predicted: Mapping[str, list[Any]]
) -> Iterator[tuple[str, tuple[float, float]]]:
    for column, name in enumerate(level.names):
        if (band := predicted.get(name)) is None:
            continue
        y: np.ndarray | None = level.runs.Y[row, [column]]
        if isinstance(band[0], Mapping):
            fields, given = list(map(Field.from_json, band)), level.arrays[row].get(name)
            y, band = None, [field.values for field in fields]
            with suppress(Unaligned):  # a notice tells of that
                y = None if given is None else Grid.of(fields[0].dimensions).place(given)
        mean, lower, upper = map(np.ravel, band)
        if y is not None and (seen := np.isfinite(y + mean)).any():
            slack = ROUNDING * abs(y)
            held = ((lower - slack <= y) & (y <= upper + slack))[seen].mean()
            yield (
                name,
                (float(held), float(np.hypot.reduce(abs(y - mean)[seen]) / seen.sum() ** 0.5)),
            )
