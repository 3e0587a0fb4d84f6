"""A curve or a field as one run gave it, and the form in which it is stored."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ax_mice.errors import LIMITS, InputError

_STORED = "<f8"  # every digit, in the same byte order on every machine


@dataclass(frozen=True, eq=False)
class Field:
    """An output with many values.

    Attributes:
        values: Of any shape, with NaN where there is none.
        axes: The coordinates along each dimension, or None where there are only positions.
        dims: The name of each dimension, or None.
        is_history: Whether it is the column of a table whose last row is the output.
    """

    values: np.ndarray
    axes: tuple[np.ndarray | None, ...]
    dims: tuple[str | None, ...]
    is_history: bool = False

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
        if np.isnan(values).all():
            raise InputError("nan")
        if hasattr(given, "dims") and hasattr(given, "indexes"):
            labelled = [(dim, given.indexes.get(dim)) for dim in given.dims]
        elif hasattr(given, "iloc"):
            labelled = [(index.name, index) for index in given.axes]
        else:
            labelled = [(None, None)] * values.ndim
        dims = tuple(None if name is None else str(name) for name, _ in labelled)
        return cls(values, tuple(_coordinates(index) for _, index in labelled), dims)

    @cached_property
    def mean(self) -> float:
        """What stands for the field in Ax's own tables and plots."""
        known = self.values[~np.isnan(self.values)]
        return float((known / len(known)).sum())

    @cached_property
    def checksum(self) -> int:
        arrays = (self.values, *(axis for axis in self.axes if axis is not None))
        return zlib.crc32(b"".join(array.tobytes() for array in arrays))

    def to_json(self) -> dict[str, Any]:
        return {
            "shape": list(self.values.shape),
            "values": _packed(self.values),
            "axes": [None if axis is None else _packed(axis) for axis in self.axes],
            "dims": list(self.dims),
            "is_history": self.is_history,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Field:
        axes = tuple(None if axis is None else _unpacked(axis) for axis in stored["axes"])
        values = _unpacked(stored["values"]).reshape(stored["shape"])
        return cls(values, axes, tuple(stored["dims"]), stored["is_history"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Field) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return self.checksum

    def __str__(self) -> str:
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        text = f"{' x '.join(map(str, self.values.shape))} values from {low:.4g} to {high:.4g}"
        if self.values.ndim == 1 and (axis := self.axes[0]) is not None:
            text += f", at {self.dims[0] or 'points'} from {axis[0]:.4g} to {axis[-1]:.4g}"
        return text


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


def _coordinates(index: Any) -> np.ndarray | None:
    """Times are in seconds, and dates in seconds since 1970. Other labels are not kept."""
    if index is None:
        return None
    if index.dtype.kind in "mM":
        return np.asarray(index.as_unit("ns").asi8) / 1e9
    if index.dtype.kind not in "iuf":
        return None
    if not np.isfinite(axis := np.array(index, float)).all():
        raise InputError("an array whose axis is not finite")
    return axis


def _packed(array: np.ndarray) -> str:
    """The first bytes of all the numbers, then the second, and so on: those compress well."""
    planes = np.ascontiguousarray(array, _STORED).reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def _unpacked(text: str) -> np.ndarray:
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    return planes.T.copy().view(_STORED)[:, 0].astype(float)


def is_monotone(axis: np.ndarray, strictly: bool = True) -> bool:
    """Whether it rises, or falls, throughout."""
    steps = np.diff(axis) * np.sign(axis[-1] - axis[0])
    return bool(axis[-1] != axis[0] and (steps > 0 if strictly else steps >= 0).all())
