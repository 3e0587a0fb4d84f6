"""An output that is a class: the emulator has a column for each of its classes."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ax_mice.reading.names import spelling

# By output and then by class, the name of the column that is 1 for that class, and otherwise 0.
Classes = Mapping[str, Mapping[str, str]]


def columns_for(output: str, labels: Iterable[str], taken: Collection[str]) -> dict[str, str]:
    """`regime_slug`, with a trailing underscore if that is `taken`."""
    found: dict[str, str] = {}
    for label in labels:
        name = f"{output}_{label}"
        while name in taken or name in found.values():
            name += "_"
        found[label] = name
    return found


def as_columns(names: Iterable[str], classes: Classes) -> list[str]:
    """With each output that is a class replaced by its columns."""
    return [
        own for name in names for own in (classes[name].values() if name in classes else [name])
    ]


def by_output(columns: Sequence[str], classes: Classes) -> dict[str, list[int]]:
    """The outputs that some columns are of, each with the places of its own."""
    owners = {column: name for name, own in classes.items() for column in own.values()}
    found: dict[str, list[int]] = {}
    for place, column in enumerate(columns):
        found.setdefault(owners.get(column, column), []).append(place)
    return found


def indicators(given: Sequence[str | None], labels: Iterable[str]) -> np.ndarray:
    """`runs x labels`, with NaN in a run that gave no class."""
    labels = list(map(spelling, labels))
    rows = [[spelling(own) == label if own else np.nan for label in labels] for own in given]
    return np.array(rows, float).reshape(len(given), len(labels))
