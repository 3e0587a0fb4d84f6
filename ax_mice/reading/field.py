"""A curve or a field as one run gave it, and the form in which it is stored."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ax_mice.errors import LIMITS, InputError
from ax_mice.reading.dimension import (
    Dimension,
    Labels,
    dimensions_of,
    labels_from_json,
    labels_to_json,
    parts_of,
)
from ax_mice.reading.fills import fills_in
from ax_mice.reading.mesh import Mesh
from ax_mice.reading.packing import packed, unpacked


@dataclass(frozen=True, eq=False)
class Field:
    """An output with many values.

    Attributes:
        values: Of any shape, with NaN where there is none. Any fill values are as they were given.
        axes, dims, labels: Of each `Dimension`. The last is empty if none has any.
        is_history: Whether it is the column of a table whose last row is the output.
        unread: The first cells of its file that held no number, nor a mark for a missing one.
    """

    values: np.ndarray
    axes: tuple[np.ndarray | None, ...]
    dims: tuple[str | None, ...]
    is_history: bool = False
    labels: tuple[Labels, ...] = ()
    unread: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any) -> Field:
        """From an array, a tensor, lists, a pandas Series or DataFrame, or an xarray DataArray."""
        if isinstance(given, Field):
            return given
        values = _numbers(given.detach().cpu() if hasattr(given, "detach") else given)
        if values.ndim == 0 or not values.size:
            raise InputError("no array of numbers")
        if values.size > (limit := LIMITS["values of a field"]):
            raise InputError(f"{values.size:,} values, past the limit of {limit:,}; thin them out")
        if hasattr(given, "dims") and hasattr(given, "indexes"):
            dimensions = [_dimension(given, dim) for dim in given.dims]
        elif hasattr(given, "iloc"):
            dimensions = [Dimension.of(index.name, index) for index in given.axes]
        else:
            dimensions = [Dimension(None, size) for size in values.shape]
        if np.isnan((field := cls.on(dimensions, values)).known).all():
            raise InputError("nan")
        return field

    @classmethod
    def on(cls, dimensions: Sequence[Dimension], values: np.ndarray, **more: Any) -> Field:
        return cls(values, tuple(d.axis for d in dimensions), **parts_of(dimensions), **more)

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        return dimensions_of(self.dims, self.values.shape, self.axes, self.labels)

    @cached_property
    def fills(self) -> tuple[float, ...]:
        """Those of its values that stand for none, such as 1e30."""
        return fills_in(self.values)

    @cached_property
    def known(self) -> np.ndarray:
        """The `values`, with NaN for the `fills`."""
        return (
            np.where(np.isin(self.values, self.fills), np.nan, self.values)
            if self.fills
            else self.values
        )

    @cached_property
    def mean(self) -> float:
        """What stands for the field in Ax's own tables and plots."""
        known = self.known[~np.isnan(self.known)]
        return float((known / len(known)).sum()) if len(known) else np.nan

    @cached_property
    def checksum(self) -> int:
        arrays = (self.values, *(axis for axis in self.axes if axis is not None))
        labels = json.dumps([self.dims, *map(labels_to_json, self.labels)]).encode()
        return zlib.crc32(b"".join([*(array.tobytes() for array in arrays), labels]))

    def to_json(self) -> dict[str, Any]:
        more = {"labels": list(map(labels_to_json, self.labels)), "unread": list(self.unread)}
        return {
            "shape": list(self.values.shape),
            "values": packed(self.values),
            "axes": [None if axis is None else packed(axis) for axis in self.axes],
            "dims": list(self.dims),
            "is_history": self.is_history,
        } | {key: value for key, value in more.items() if value}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Field:
        axes = tuple(None if axis is None else unpacked(axis) for axis in stored["axes"])
        values = unpacked(stored["values"]).reshape(stored["shape"])
        labels, unread = map(labels_from_json, stored.get("labels", ())), stored.get("unread", ())
        return cls(
            values, axes, tuple(stored["dims"]), stored["is_history"], tuple(labels), tuple(unread)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Field) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return self.checksum

    def __str__(self) -> str:
        low, high = np.nanmin(self.known), np.nanmax(self.known)
        parts = [f"{' x '.join(map(str, self.values.shape))} values from {low:.4g} to {high:.4g}"]
        parts += [f"at {d}" for d in self.dimensions if d.axis is not None or d.labels]
        parts += [f"with {fill:g} for a missing one" for fill in self.fills]
        return ", ".join(parts + [f"and no number in {cell}" for cell in self.unread[:1]])


def _numbers(given: Any) -> np.ndarray:
    """A copy, since a simulator may use its array again. Masked and infinite values are NaN."""
    try:
        array = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
        if array.ndim and array.dtype.kind in "biufO":
            values = np.ascontiguousarray(np.ma.filled(array.astype(float), np.nan))
            return np.where(np.isfinite(values), values, np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError("no array of numbers, or one whose rows differ in length") from None
    if array.dtype.kind == "c":
        raise InputError("complex; give its magnitude and its phase as two outputs")
    raise InputError("no array of numbers")


def _dimension(array: Any, dim: Any) -> Dimension:
    """Of a DataArray. A mesh's nodes may have numbers, but a path has a length."""
    index = array.indexes.get(dim)
    found = Dimension(str(dim), array.sizes[dim]) if index is None else Dimension.of(dim, index)
    if index is None or index.dtype.kind in "iu":
        return found._replace(labels=Mesh.along(array, dim))
    return found
