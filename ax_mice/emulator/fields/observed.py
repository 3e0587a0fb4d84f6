"""A measured curve or field, beside the emulator of the simulated one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ax_mice.emulator.fields.grid import SAME_PLACE
from ax_mice.emulator.fields.model import FieldModel
from ax_mice.emulator.gp.distribution import Z95
from ax_mice.errors import InputError
from ax_mice.reading.field import Field


@dataclass(frozen=True, eq=False)
class ObservedField:
    """The measured values, with NaN where there is none, and each one's standard deviation."""

    name: object
    field: Field
    sd: np.ndarray

    @classmethod
    def of(cls, name: object, values: Any, sd: Any) -> "ObservedField":
        """`values` are as a simulator gives them, or a dict of `values` and their `axis`."""
        try:
            if isinstance(values, Mapping) and values.keys() == {"axis", "values"}:
                axis, field = Field.of(values["axis"]).values, Field.of(values["values"])
                if axis.shape != field.values.shape or axis.ndim > 1 or np.isnan(axis).any():
                    raise InputError("not one value at each point of an axis")
                values = replace(field, axes=(axis,))
            field = Field.of(values)
        except InputError as error:
            raise InputError(f"The observed {name!r} is {error}.") from None
        try:
            spread = np.broadcast_to(np.asarray(sd, float), field.values.shape)
        except (TypeError, ValueError):
            spread = np.zeros(field.values.shape)
        if not ((spread > 0) & np.isfinite(spread))[~np.isnan(field.values)].all():
            raise InputError(
                f"The standard deviation of the observed {name!r} must be above zero: one number, "
                "or one for each value."
            )
        return cls(name, field, spread)

    def to_json(self) -> list[Any]:
        """The pair that `of` takes."""
        values, axis = self.field.values.tolist(), self.field.axes[0]
        has_axis = self.field.values.ndim == 1 and axis is not None
        return [
            {"axis": np.array(axis).tolist(), "values": values} if has_axis else values,
            self.sd.tolist(),
        ]

    def beside(self, model: FieldModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each measured value: its place for `model.at`, itself, and its standard deviation."""
        seen = ~np.isnan(self.field.values.ravel())
        places = self._places(model, seen)
        if (unknown := np.isnan(model.at(places).residual)).any():
            raise InputError(
                f"No run has {unknown.sum():,} of the observed values of {self.name!r}. Set those "
                "to NaN."
            )
        return places, self.field.values.ravel()[seen], self.sd.ravel()[seen]

    def gaps(self, model: FieldModel, X: ArrayLike) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For some of the points at a time: each value's distance from its prediction, and the
        prediction's standard deviation on that side. Both are over the observation's."""
        places, value, sd = self.beside(model)
        model = model.at(places)
        for points in model.chunks(X):
            mean, _, lower, upper = model.predict(points)
            yield (
                abs(value - mean) / sd,
                np.where(value > mean, upper - mean, mean - lower) / Z95 / sd,
            )

    def _places(self, model: FieldModel, seen: np.ndarray) -> np.ndarray:
        grid, axis = model.grid, self.field.axes[0]
        if grid.holds(self.field):
            return np.flatnonzero(seen)
        if not grid.is_curve or self.field.values.ndim != 1 or axis is None:
            raise InputError(
                f"The observed {self.name!r} has the shape {self.field.values.shape}, and the "
                f"emulated one {grid.shape}. Give it on the grid of `predict_field`, or a curve as "
                "a Series whose index is its axis."
            )
        positions = grid.position(axis[seen])
        if (outside := ~(abs(positions - 0.5) <= 0.5 + SAME_PLACE)).any():
            raise InputError(
                f"{self.name!r} is observed at {axis[seen][outside][0]:g}, but the runs go from "
                f"{grid.axes[0][0]:g} to {grid.axes[0][-1]:g}. Leave that value out."
            )
        return np.interp(positions, grid.positions, np.arange(len(grid.positions)))


def implausibility(scores: np.ndarray) -> np.ndarray:
    """One number from each row of standardised distances, which a cutoff of 3 suits as it does one.

    It is their RMS, or else the largest, less what the largest of so many reaches by chance. Either
    bound holds however the errors are correlated.
    """
    squares = scores**2
    return np.sqrt(np.maximum(squares.mean(1), squares.max(1) - 2 * np.log(scores.shape[1])))
