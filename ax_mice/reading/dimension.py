"""One dimension of a field, and what its places are called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import repeat
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ax_mice.errors import InputError
from ax_mice.reading.dates import Dates, dates_in
from ax_mice.reading.mesh import Mesh

Labels = tuple[str, ...] | Dates | Mesh | None  # the first is a name for each place


class Dimension(NamedTuple):
    """`axis` has the coordinates as numbers, or is None where there are only positions."""

    name: str | None
    size: int
    axis: np.ndarray | None = None
    labels: Labels = None

    @classmethod
    def of(cls, name: object, index: Any) -> Dimension:
        """From pandas' or xarray's index. Spans of time are in seconds."""
        bare = cls(None if name is None else str(name), len(index))
        if index.dtype.kind == "m":
            axis, dates = np.asarray(index.as_unit("ns").asi8) / 1e9, None
        elif index.dtype.kind in "iuf" or all(
            type(x) is not bool and isinstance(x, Real) for x in index
        ):
            axis, dates = np.array(index, float), None
        elif (found := dates_in(index)) is not None:
            axis, dates = found
        else:
            return bare._replace(labels=tuple(map(name_of, index)))
        if not np.isfinite(axis).all():
            raise InputError("an array whose axis is not finite")
        return bare._replace(axis=axis, labels=dates)

    @property
    def coordinates(self) -> np.ndarray:
        """Without an `axis`, they count from zero."""
        return np.arange(float(self.size)) if self.axis is None else self.axis

    @property
    def is_ordered(self) -> bool:
        """Whether neighbours in it are neighbours in the field, as names and nodes are not."""
        return self.labels is None or isinstance(self.labels, Dates)

    def worded(self, k: int) -> str:
        """One place, for a message."""
        if isinstance(self.labels, Dates):
            return self.labels.worded(self.coordinates[k])
        if isinstance(self.labels, Mesh):
            return f"({', '.join(f'{x:.7g}' for x in self.labels.places[k])})"
        return f"{self.coordinates[k]:.7g}" if self.labels is None else repr(self.labels[k])

    def __str__(self) -> str:
        if self.is_ordered:
            return f"{self.name or 'points'} from {self.worded(0)} to {self.worded(-1)}"
        more = f" and {self.size - 4:,} more" * (self.size > 4)
        return f"{self.name or 'places'} {', '.join(map(self.worded, range(self.size)[:4]))}{more}"


def dimensions_of(
    dims: Sequence[str | None],
    shape: Sequence[int],
    axes: Sequence[np.ndarray | None],
    labels: Sequence[Labels],
) -> tuple[Dimension, ...]:
    """From the parts in which a field or a grid is stored."""
    return tuple(map(Dimension, dims, shape, axes, labels or repeat(None)))


def parts_of(dimensions: Sequence[Dimension]) -> dict[str, Any]:
    """Their names and their labels, as they are stored. `labels` is empty if none has any."""
    dims, _, _, labels = zip(*dimensions, strict=True)
    return {"dims": dims, "labels": labels if any(labels) else ()}


def name_of(label: object) -> str:
    """The parts of a MultiIndex's label are joined."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def labels_to_json(labels: Labels) -> dict[str, Any] | None:
    if isinstance(labels, Dates):
        return {"dates": asdict(labels)}
    if isinstance(labels, Mesh):
        return {"mesh": labels.to_json()}
    return None if labels is None else {"names": list(labels)}


def labels_from_json(stored: Mapping[str, Any] | None) -> Labels:
    if stored is None:
        return None
    if "dates" in stored:
        return Dates(**stored["dates"])
    return Mesh.from_json(stored["mesh"]) if "mesh" in stored else tuple(stored["names"])


def is_monotone(axis: np.ndarray, strictly: bool = True) -> bool:
    """Whether it rises, or falls, throughout."""
    steps = np.diff(axis) * np.sign(axis[-1] - axis[0])
    return bool(axis[-1] != axis[0] and (steps > 0 if strictly else steps >= 0).all())
