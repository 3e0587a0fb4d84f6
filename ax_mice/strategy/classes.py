"""Classes in an Ax experiment.

A trial's `run_metadata` holds the name of its class. The metric of that output holds NaN.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment

from ax_mice.reading.names import MAX_CLASSES, spelling
from ax_mice.space.classes import Classes, columns_for, indicators

CLASSES = "ax_mice_classes"  # in a trial's `run_metadata`
PATIENCE = 10  # runs, after which a text that is still of no use is spoken of


def attach_classes(trial: BaseTrial, classes: Mapping[str, str]) -> None:
    if classes:
        trial.update_run_metadata({CLASSES: dict(classes)})


def classes_of(trial: BaseTrial) -> Mapping[str, str]:
    return trial.run_metadata.get(CLASSES, {})


def numbers_in(experiment: Experiment) -> set[str]:
    """The metrics that some run has given as a number, and which are therefore no class."""
    data = experiment.lookup_data().full_df
    return set(data["metric_name"][np.isfinite(data["mean"].to_numpy(float))])


class Classified(NamedTuple):
    """The `classes` that are emulated, their `columns` of each run, and why others are not."""

    classes: Classes
    columns: dict[str, np.ndarray]
    unused: dict[str, str]


def classified(
    given: Sequence[Mapping[str, str]],
    wanted: Sequence[str],
    numbers: Collection[str],
    taken: Collection[str],
) -> Classified:
    """Of the `wanted` outputs, from the texts that each run has `given`.

    An output that some run gave as one of the `numbers` is a number, and its texts are gaps. Beside
    other outputs, a text counts once it has both varied and come twice, as a run's name never
    does.
    """
    found = Classified(classes := {}, {}, {})  # type: ignore[var-annotated]
    texts = {name: [run.get(name) for run in given] for name in set().union(*given) - set(numbers)}
    counted = {name: _as_first_spelled(texts[name]) for name in wanted if name in texts}
    telling = [name for name, own in counted.items() if 1 < len(set(own)) < len(own)]
    for name in telling or ([] if set(wanted) & set(numbers) else list(counted)):
        if len(labels := sorted(set(counted[name]))) <= MAX_CLASSES:
            classes[name] = columns_for(name, labels, {*taken, *found.columns})
            columns = indicators(texts[name], labels).T
            found.columns.update(zip(classes[name].values(), columns, strict=True))
    for name, own in counted.items():
        if len(set(own)) > MAX_CLASSES:
            found.unused[name] = f"it has more than {MAX_CLASSES} different texts"
        elif len(own) >= PATIENCE and name not in telling:
            cause = (
                f"it is {own[0]!r} in every run" if len(set(own)) == 1 else "no text comes twice"
            )
            found.unused[name] = cause
    return found


def _as_first_spelled(texts: Sequence[str | None]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(spelling(text), text) for text in texts if text]
