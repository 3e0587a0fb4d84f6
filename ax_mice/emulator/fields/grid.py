"""Where a field's values are, and how those of another come onto the same places."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy.interpolate import Akima1DInterpolator

from ax_mice.emulator.fields.alignment import (
    NONE,
    Unaligned,
    arranged,
    check_found,
    coordinates,
    indices,
)
from ax_mice.reading.dates import Dates
from ax_mice.reading.dimension import Dimension, Labels, dimensions_of, is_monotone, parts_of
from ax_mice.reading.field import Field
from ax_mice.reading.mesh import Mesh

SAME_PLACE = 1e-9  # of a curve's length: sums of steps differ in their last bits

Curve = tuple[np.ndarray, np.ndarray]  # positions that rise, and the finite values there


@dataclass(frozen=True, eq=False)
class Grid:
    """The `axes`, `dims` and `labels` of a field's dimensions, as a `Field` has them.

    It `is_stretched` if its coordinates follow each run's geometry, or if there are none. A field
    of its shape then goes onto it by position, where coordinates do not match.
    """

    axes: tuple[np.ndarray, ...]
    dims: tuple[str | None, ...]
    labels: tuple[Labels, ...] = ()
    is_stretched: bool = True

    @classmethod
    def of(cls, dimensions: Sequence[Dimension], is_stretched: bool = True) -> Self:
        axes = tuple(dimension.coordinates for dimension in dimensions)
        return cls(axes, **parts_of(dimensions), is_stretched=is_stretched)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        return dimensions_of(self.dims, self.shape, self.axes, self.labels)

    @cached_property
    def is_curve(self) -> bool:
        """Whether there is one axis, along which values can be interpolated."""
        return len(self.axes) == 1 and _is_line(self.dimensions[0])

    @cached_property
    def is_logarithmic(self) -> bool:
        """Whether a curve's points are spread more evenly in their logarithms."""
        axis = self.axes[0]
        if not self.is_curve or self.labels or axis.min() <= 0:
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
        cells = np.unravel_index(indices.astype(int), self.shape)
        return np.hstack([_fractions(d)[k] for d, k in zip(self.dimensions, cells, strict=True)])

    def curve(self, field: Field) -> Curve:
        """Of a value that a solver gives twice at one point, as at an event, the later counts."""
        positions = self.position(coordinates(field.dimensions[0], self.dimensions[0]))
        known = np.flatnonzero(np.isfinite(positions) & np.isfinite(field.known))[::-1]
        positions, kept = np.unique(positions[known].round(13), return_index=True)
        return positions, field.known[known[kept]]

    def holds(self, field: Field) -> bool:
        """Whether a field has this grid's very places, in any order."""
        _, given = arranged(field.values, field.dimensions, self.dimensions)
        return all(map(_is_whole, map(indices, given, self.dimensions), self.shape))

    def place(self, field: Field) -> np.ndarray:
        """A field's values on this grid, flat, with NaN where it has none.

        Raises:
            Unaligned: If it has no place here.
        """
        values, given = arranged(field.known, field.dimensions, self.dimensions)
        found = list(map(indices, given, self.dimensions))
        if self.is_curve and given[0].is_ordered and not _is_whole(found[0], self.shape[0]):
            if not is_monotone(given[0].coordinates, strictly=False):
                raise Unaligned(f"has {given[0].name or 'points'} that neither rise nor fall")
            values = resampled(self.curve(field), self.positions)
        else:
            may_stretch = self.is_stretched and values.shape == self.shape
            for k, (own, onto) in enumerate(zip(given, self.dimensions, strict=True)):
                moved = _moved(values.swapaxes(0, k), own, onto, found[k], may_stretch)
                values = moved.swapaxes(0, k)
        if np.isnan(values).all():
            has, wants = (" and ".join(map(str, each)) for each in (given, self.dimensions))
            raise Unaligned(f"has {has}, in place of {wants}")
        return values.ravel()


def _moved(
    values: np.ndarray, given: Dimension, onto: Dimension, found: np.ndarray, may_stretch: bool
) -> np.ndarray:
    """Along the first dimension, whose `indices` were `found`."""
    moved = np.full((onto.size, *values.shape[1:]), np.nan)
    if not _is_whole(found, onto.size):
        is_line = _is_line(given) and _is_line(onto)
        if may_stretch and is_stretch(given, onto):
            return values[::-1] if is_line and _rises(given) != _rises(onto) else values
        if is_line and given.axis is not None:
            axis = coordinates(given, onto)
            array = xr.DataArray(values).assign_coords(dim_0=axis)[~np.isnan(axis)]
            moved = array.interp(dim_0=onto.coordinates).to_numpy() if len(array) > 1 else moved
        else:
            check_found(found, ~np.isnan(values.reshape(given.size, -1)).all(1), given, onto)
    kept = np.flatnonzero(found != NONE)
    if len(np.unique(found[kept])) < len(kept):
        raise Unaligned(f"has several values at one of {onto}")
    moved[found[kept]] = values[kept]
    return moved


def is_stretch(given: Dimension, onto: Dimension) -> bool:
    """Whether its places may be the other's, moved. Dates, names and stations' numbers cannot."""
    if (
        given.size != onto.size
        or _is_whole(found := indices(given, onto), onto.size)
        or _is_shifted(found)
    ):
        return False
    if isinstance(given.labels, Mesh) and isinstance(onto.labels, Mesh):
        return not given.labels.cells and not onto.labels.cells
    is_numbered = not _is_line(onto) and not (onto.coordinates % 1).any()
    is_dated = isinstance(given.labels, Dates) and isinstance(onto.labels, Dates)
    return given.is_ordered and onto.is_ordered and not is_dated and not is_numbered


def _is_shifted(found: np.ndarray) -> bool:
    """Whether its places are the other's, in either direction, moved along by whole steps."""
    for each in (found, found[::-1]):
        if len(kept := np.flatnonzero(each != NONE)) > 1:
            moved = np.arange(len(each)) + each[kept[0]] - kept[0]
            if np.array_equal(each, np.where((moved >= 0) & (moved < len(each)), moved, NONE)):
                return True
    return False


def _is_whole(found: np.ndarray, size: int) -> bool:
    return np.array_equal(np.sort(found), np.arange(size))


def _is_line(dimension: Dimension) -> bool:
    return dimension.is_ordered and dimension.size > 1 and is_monotone(dimension.coordinates)


def _rises(dimension: Dimension) -> bool:
    return bool(dimension.coordinates[-1] > dimension.coordinates[0])


def _fractions(dimension: Dimension) -> np.ndarray:
    if not isinstance(mesh := dimension.labels, Mesh):
        return np.linspace(0, 1, dimension.size)[:, None]
    return (mesh.places - mesh.places.min(0)) / (np.ptp(mesh.places, axis=0).max() or 1.0)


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


def _unit(axis: np.ndarray) -> np.ndarray:
    return (axis - axis[0]) / (axis[-1] - axis[0])
