"""Bring the runs of a field onto one grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import Akima1DInterpolator, RegularGridInterpolator

from ax_mice.reading.field import Field, is_monotone

MIN_POINTS, MAX_POINTS = 200, 1000  # of an axis that is made for curves whose own axes differ
SAME_PLACE = 1e-9  # of a coordinate: sums of steps differ in their last bits

Curve = tuple[np.ndarray, np.ndarray]  # positions that rise, and the finite values there


@dataclass(frozen=True, eq=False)
class Grid:
    """The coordinates along each of a field's dimensions, and any names of those."""

    axes: tuple[np.ndarray, ...]
    dims: tuple[str | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def is_curve(self) -> bool:
        """Whether there is one axis, along which values can be interpolated."""
        return len(self.axes) == 1 and len(self.axes[0]) > 1 and is_monotone(self.axes[0])

    @cached_property
    def is_logarithmic(self) -> bool:
        """Whether a curve's points are spread more evenly in their logarithms."""
        axis = self.axes[0]
        if not self.is_curve or axis.min() <= 0:
            return False
        even = np.linspace(0, 1, len(axis))
        return bool(abs(_unit(np.log(axis)) - even).mean() < abs(_unit(axis) - even).mean() / 2)

    @cached_property
    def positions(self) -> np.ndarray:
        return self.position(self.axes[0])

    def position(self, coordinates: np.ndarray) -> np.ndarray:
        """Along a curve, 0 at the first point of its axis and 1 at the last."""
        scale = np.log if self.is_logarithmic else np.asarray
        first, last = scale(self.axes[0][[0, -1]])
        with np.errstate(divide="ignore", invalid="ignore"):
            return (scale(coordinates) - first) / (last - first)

    def coordinate(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `position`."""
        first, last = self.axes[0][[0, -1]]
        if self.is_logarithmic:
            return first * (last / first) ** positions
        return first + positions * (last - first)

    def fractions(self, indices: np.ndarray) -> np.ndarray:
        """`N x dimensions`, from 0 to 1: where flat indices lie, which may be fractions."""
        if self.is_curve:
            return np.interp(indices, np.arange(self.shape[0]), self.positions)[:, None]
        cells = np.column_stack(np.unravel_index(indices.astype(int), self.shape))
        return cells / np.subtract(self.shape, 1).clip(1)

    def curve(self, field: Field) -> Curve:
        """Of a value that a solver gives twice at one point, as at an event, the later counts."""
        positions = self.position(axes_of(field)[0])
        known = np.flatnonzero(np.isfinite(positions) & np.isfinite(field.values))[::-1]
        positions, kept = np.unique(positions[known].round(13), return_index=True)
        return positions, field.values[known[kept]]

    def holds(self, field: Field) -> bool:
        """Whether a field is on this very grid."""
        return field.values.shape == self.shape and all(
            given is None or _is_same(given, axis)
            for given, axis in zip(field.axes, self.axes, strict=True)
        )

    def place(self, field: Field) -> np.ndarray | None:
        """A field's values on this grid, flat, with NaN past its ends. None if it has no place."""
        if self.holds(field):
            return field.values.ravel()
        if field.values.ndim != len(self.axes):
            return None
        if self.is_curve:
            is_curve = is_monotone(axes_of(field)[0], strictly=False)
            return resampled(self.curve(field), self.positions) if is_curve else None
        if field.values.shape == self.shape:  # a mesh that is stretched to each run's geometry
            return field.values.ravel()
        if not all(axis is not None and is_monotone(axis) for axis in field.axes):
            return None
        between = RegularGridInterpolator(field.axes, field.values, bounds_error=False)
        return between(tuple(np.meshgrid(*self.axes, indexing="ij"))).ravel()


@dataclass(frozen=True, eq=False)
class FieldRuns:
    """One field in each of some runs, or None where a run lacks it."""

    fields: Sequence[Field | None]

    @cached_property
    def grid(self) -> Grid:
        """The runs' own, if they agree or only end early. Of fields, the commonest shape's."""
        given = [field for field in self.fields if field is not None]
        rank = Counter(field.values.ndim for field in given).most_common(1)[0][0]
        given = [field for field in given if field.values.ndim == rank]
        longest = max(given, key=lambda field: field.values.size)
        if rank > 1:
            shape = Counter(field.values.shape for field in given).most_common(1)[0][0]
            if any(axis is None for axis in longest.axes):
                longest = next(field for field in given if field.values.shape == shape)
            return Grid(axes_of(longest), longest.dims)
        whole, axes = axes_of(longest)[0], [axes_of(field)[0] for field in given]
        is_shared = all(_is_same(axis, whole[: len(axis)]) for axis in axes)
        if not is_monotone(whole, strictly=False) or (is_shared and is_monotone(whole)):
            return Grid((whole,), longest.dims)
        return Grid((_common_axis(axes),), longest.dims)

    @cached_property
    def _placed(self) -> list[np.ndarray | None]:
        found = (None if field is None else self.grid.place(field) for field in self.fields)
        return [None if row is None or np.isnan(row).all() else row for row in found]

    @cached_property
    def rows(self) -> np.ndarray:
        """The runs whose field has a place on the grid."""
        return np.flatnonzero([row is not None for row in self._placed])

    @cached_property
    def Y(self) -> np.ndarray:
        """`rows x values`, with NaN where a run has no value."""
        return np.array([row for row in self._placed if row is not None])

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


def axes_of(field: Field) -> tuple[np.ndarray, ...]:
    """Where a dimension has no coordinates, they count from zero."""
    pairs = zip(field.axes, field.values.shape, strict=True)
    return tuple(np.arange(float(size)) if axis is None else axis for axis, size in pairs)


def resampled(curve: Curve, positions: np.ndarray) -> np.ndarray:
    """By Akima's modified cubic, which does not ring beside a front. NaN past the curve's ends."""
    own, values = curve
    if not len(own):
        return np.full(len(positions), np.nan)
    inside = positions.clip(own[0], own[-1])
    if len(own) > 2:
        unit = abs(values).max() or 1.0  # it multiplies slopes, which could overflow
        found = Akima1DInterpolator(own, values / unit, method="makima")(inside) * unit
    else:
        found = np.interp(inside, own, values)
    return np.where(abs(inside - positions) <= SAME_PLACE, found, np.nan)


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


def _is_same(axis: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(axis, other) or np.allclose(axis, other, SAME_PLACE, 0)


def _unit(axis: np.ndarray) -> np.ndarray:
    return (axis - axis[0]) / (axis[-1] - axis[0])
