"""Bring the runs of a field onto one grid."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_mice.emulator.fields.alignment import NONE, Unaligned, arranged, coordinates, indices
from ax_mice.emulator.fields.grid import Curve, Grid, is_stretch
from ax_mice.reading.dates import Dates
from ax_mice.reading.dimension import Dimension, is_monotone
from ax_mice.reading.field import Field

MIN_POINTS, MAX_POINTS = 200, 1000  # of an axis that is made for curves whose own axes differ


@dataclass(frozen=True, eq=False)
class FieldRuns:
    """One field in each of some runs, or None where a run lacks it."""

    fields: Sequence[Field | None]

    @cached_property
    def grid(self) -> Grid:
        """The largest run's, with the names and dates of the others; for curves, one for all."""
        largest, others = self._largest.dimensions, []
        for field in filter(None, self.fields):
            with suppress(Unaligned):
                own = arranged(field.values, field.dimensions, largest)[1]
                others.append(list(map(_in_terms_of, own, largest)))
        columns = list(zip(*others or [list(largest)], strict=True))
        whole = list(map(_joined, largest, columns))
        if len(whole) == 1 and whole[0] is largest[0] and whole[0].is_ordered:
            whole = [_shared(whole[0], columns[0])]
        is_stretched = any(
            (onto.axis is None and not onto.labels) or is_stretch(own, onto)
            for onto, column in zip(whole, columns, strict=True)
            for own in column
        )
        return Grid.of(whole, is_stretched)

    @cached_property
    def _largest(self) -> Field:
        """Where there are no coordinates to interpolate by, it has the commonest size."""
        given = list(filter(None, self.fields))
        rank = Counter(field.values.ndim for field in given).most_common(1)[0][0]
        given = [field for field in given if field.values.ndim == rank]
        first = max(given, key=lambda field: field.values.size).dimensions
        is_rigid = any(d.axis is None and not isinstance(d.labels, tuple) for d in first)
        if is_rigid and (rank > 1 or first[0].labels):
            shape = Counter(field.values.shape for field in given).most_common(1)[0][0]
            given = [field for field in given if field.values.shape == shape]
        return max(given, key=lambda field: (field.values.size, bool(field.labels)))

    @cached_property
    def _placed(self) -> dict[int, np.ndarray | Unaligned]:
        found: dict[int, np.ndarray | Unaligned] = {}
        for row, field in enumerate(self.fields):
            try:
                found |= {} if field is None else {row: self.grid.place(field)}
            except Unaligned as error:
                found[row] = error
        return found

    @property
    def misfits(self) -> dict[int, str]:
        """Why each run that has no place on the grid has none."""
        return {row: str(y) for row, y in self._placed.items() if isinstance(y, Unaligned)}

    @cached_property
    def rows(self) -> np.ndarray:
        """The runs whose field has a place on the grid."""
        return np.array([row for row, y in self._placed.items() if isinstance(y, np.ndarray)], int)

    @cached_property
    def Y(self) -> np.ndarray:
        """`rows x values`, with NaN where a run has no value."""
        return np.array([self._placed[row] for row in self.rows])

    @cached_property
    def curves(self) -> list[Curve]:
        """Of `rows`, each at its own points, which may resolve what the grid does not."""
        given = [self.fields[row] for row in self.rows]
        return [
            (self.grid.positions[~np.isnan(y)], y[~np.isnan(y)])
            if field is None or self.grid.holds(field)
            else self.grid.curve(field)
            for field, y in zip(given, self.Y, strict=True)
        ]


def _in_terms_of(given: Dimension, onto: Dimension) -> Dimension:
    if not isinstance(given.labels, Dates) or not isinstance(onto.labels, Dates):
        return given
    axis = coordinates(given, onto)
    if not len(axis := axis[~np.isnan(axis)]):
        raise Unaligned
    return Dimension(given.name, len(axis), axis, onto.labels)


def _joined(largest: Dimension, others: Sequence[Dimension]) -> Dimension:
    """With every run's names. And with their dates, if those fall on the same days or periods."""
    if isinstance(largest.labels, tuple):
        names = (name for d in others if isinstance(d.labels, tuple) for name in d.labels)
        known = set(largest.labels)
        every = (*largest.labels, *dict.fromkeys(name for name in names if name not in known))
        return largest._replace(size=len(every), labels=every)
    if not isinstance(largest.labels, Dates):
        return largest
    more = [d.coordinates[indices(d, largest) == NONE] for d in others if d.axis is not None]
    axis = np.unique(np.concatenate([largest.coordinates, *more]))
    if len(axis) > 2 * largest.size and not largest.labels.period:
        return largest
    is_newest_first = largest.coordinates[0] > largest.coordinates[-1]
    return largest._replace(size=len(axis), axis=axis[::-1].copy() if is_newest_first else axis)


def _shared(longest: Dimension, others: Sequence[Dimension]) -> Dimension:
    """The axis of a curve: the runs' own, if they agree or only end early."""
    whole, others = longest.coordinates, [d for d in others if d.is_ordered]

    def is_start(own: Dimension) -> bool:
        start = longest._replace(size=own.size, axis=whole[: own.size])
        own = own if own.size == longest.size else own._replace(axis=own.coordinates)
        return bool((indices(own, start) != NONE).all())

    is_shared = all(map(is_start, others))
    if not is_monotone(whole, strictly=False) or (is_shared and is_monotone(whole)):
        return longest
    axis = _common_axis([d.coordinates for d in others])
    return longest._replace(size=len(axis), axis=axis)


def _common_axis(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Half of its points are evenly spaced, and half lie where the solver's own steps do."""
    count = int(np.clip(2 * np.median([len(axis) for axis in axes]), MIN_POINTS, MAX_POINTS))
    pooled = np.unique(np.concatenate([axis[:: len(axis) // count + 1] for axis in axes]))
    pooled = np.unique([*pooled, *(axis[-1] for axis in axes)])
    if len(pooled) == 1:
        return pooled
    grid = Grid((pooled,), (None,))
    measure = (grid.positions + np.linspace(0, 1, len(pooled))) / 2
    axis = grid.coordinate(np.interp(np.linspace(0, 1, count), measure, grid.positions))
    axis[[0, -1]] = pooled[[0, -1]]
    return np.unique(axis)
