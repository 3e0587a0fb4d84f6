"""A measured curve or field, beside the emulator of the simulated one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ax_mice.emulator.fields.alignment import (
    NONE,
    Unaligned,
    arranged,
    check_found,
    coordinates,
    indices,
    is_counted,
)
from ax_mice.emulator.fields.grid import SAME_PLACE, Grid
from ax_mice.emulator.fields.model import FieldModel
from ax_mice.emulator.gp.distribution import Z95
from ax_mice.errors import InputError, StudyWarning, is_number, warn
from ax_mice.reading.correlation import root_of
from ax_mice.reading.dates import Dates
from ax_mice.reading.dimension import Dimension
from ax_mice.reading.field import Field

LABELLED = "labelled_field"  # the key of a stored field that a list and an axis cannot hold
MAX_CORRELATED = 2000  # values


@dataclass(frozen=True, eq=False)
class ObservedField:
    """The measured values, and each one's standard deviation.

    The `correlation` of their errors is a matrix over all the values, or that of neighbours.
    """

    name: object
    field: Field
    sd: np.ndarray
    correlation: np.ndarray | float = 0.0

    @classmethod
    def of(cls, name: object, values: Any, sd: Any, correlation: Any = 0.0) -> "ObservedField":
        """`values` are as a simulator's, or a dict: by label, or of `values` and their `axis`."""
        try:
            field = _field(values)
        except InputError as error:
            raise InputError(f"The observed {name!r} is {error}.") from None
        try:
            spread = _spread(sd, field)
        except Unaligned as error:
            raise InputError(
                f"The observed {name!r} {error} of its standard deviation. Give both one index."
            ) from None
        except (TypeError, ValueError):
            spread = np.zeros(field.values.shape)
        if not ((spread > 0) & np.isfinite(spread))[~np.isnan(field.known)].all():
            raise InputError(
                f"The standard deviation of the observed {name!r} must be above zero: one number, "
                "or one for each value."
            )
        found = cls(name, field, spread, _correlation(name, correlation, field))
        found.correlations  # noqa: B018  (it refuses what cannot be used)
        return found

    @cached_property
    def correlations(self) -> np.ndarray | None:
        """Between the errors of the values that were measured, unless those are independent."""
        if not np.any(self.correlation):
            return None
        seen = np.flatnonzero(~np.isnan(self.field.known))
        if len(seen) > MAX_CORRELATED:
            raise InputError(
                f"The observed {self.name!r} has {len(seen):,} correlated values, past the limit "
                f"of {MAX_CORRELATED:,}. Thin them."
            )
        if np.ndim(self.correlation):
            matrix = np.asarray(self.correlation)[np.ix_(seen, seen)]
        else:
            cells = np.unravel_index(seen, self.field.values.shape)
            steps = np.transpose(
                [_steps(d)[k] for d, k in zip(self.field.dimensions, cells, strict=True)]
            )
            matrix = self.correlation ** cdist(steps, steps, "cityblock")
        root_of(matrix, [f"{self.name}[{k}]" for k in seen])
        return matrix

    def to_json(self) -> list[Any]:
        """What `of` takes."""
        field, (axis, *_) = self.field, self.field.axes
        values: Any = field.values.tolist()
        if field.labels or (field.values.ndim > 1 and _is_labelled(field)):
            values = {LABELLED: field.to_json()}
        elif axis is not None:
            values = {"axis": axis.tolist(), "values": values}
        more = [np.asarray(self.correlation).tolist()] if np.any(self.correlation) else []
        return [values, self.sd.tolist(), *more]

    def beside(self, model: FieldModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each measured value: its place for `model.at`, itself, and its standard deviation."""
        grid, seen = model.grid, ~np.isnan(self.field.known)
        try:
            places = self._places(grid, seen)
        except Unaligned as error:
            raise InputError(
                f"The observed {self.name!r} {error}. Give it on the grid of `predict_field`, or "
                "on a labelled part of that. A curve may be a Series on any points of its axis."
            ) from None
        if (unknown := np.isnan(model.at(places).residual)).any():
            raise InputError(
                f"No run has {unknown.sum():,} of the observed values of {self.name!r}. Set those "
                "to NaN."
            )
        return places, self.field.values[seen], self.sd[seen]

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

    def _places(self, grid: Grid, seen: np.ndarray) -> np.ndarray:
        numbers = np.arange(seen.size).reshape(seen.shape)
        numbers, given = arranged(numbers, self.field.dimensions, grid.dimensions)
        for own, onto in zip(given, grid.dimensions, strict=True):
            self._tell_of_zones(own, onto)
        is_along = given[0].axis is not None and given[0].is_ordered
        if grid.is_curve and is_along and not grid.holds(self.field):
            return self._along(grid, given[0], np.flatnonzero(seen))
        cells = _cells(seen.ravel()[numbers], given, grid.dimensions)
        places = np.empty(seen.size, int)
        places[numbers] = np.ravel_multi_index(cells, grid.shape, "clip")
        return places[seen.ravel()]

    def _along(self, grid: Grid, given: Dimension, seen: np.ndarray) -> np.ndarray:
        (onto,) = grid.dimensions
        found, axis = indices(given, onto), coordinates(given, onto)
        axis = np.where(found == NONE, axis, onto.coordinates[found])
        positions = grid.position(axis[seen])
        for k in seen[~(abs(positions - 0.5) <= 0.5 + SAME_PLACE)][:1]:
            where = f"{self.name!r} is observed at {given.worded(k)}"
            if np.isnan(axis[k]):
                raise InputError(
                    f"{where}, which is no one date of the runs. Give dates as theirs."
                )
            raise InputError(
                f"{where}, but the runs go from {onto.worded(0)} to {onto.worded(-1)}. Leave that "
                "value out."
            )
        return np.interp(positions, grid.positions, np.arange(len(grid.positions)))

    def _tell_of_zones(self, given: Dimension, onto: Dimension) -> None:
        zones = {d.labels.zone for d in (given, onto) if isinstance(d.labels, Dates)}
        if None in zones and (named := zones - {None, "UTC"}):
            warn(
                f"Of the observed {self.name!r} and the runs, one has the time zone {named.pop()} "
                "and the other none, which is taken for UTC. Give both a zone, or neither.",
                StudyWarning,
            )


def _correlation(name: object, given: Any, field: Field) -> np.ndarray | float:
    """A DataFrame's rows and columns are matched to a curve's values by their labels."""
    size = field.values.size
    if is_number(given) and 0 <= given < 1:
        if given and not all(dimension.is_ordered for dimension in field.dimensions):
            raise InputError(f"The places of {name!r} are in no order. Give a correlation matrix.")
        return float(given)
    with suppress(TypeError, ValueError, IndexError):
        matrix = np.array(given, float)
        if isinstance(given, pd.DataFrame) and field.values.ndim == 1:
            places = (pd.Series(range(len(labels)), labels) for labels in given.axes)
            matrix = matrix[np.ix_(*(_spread(own, field).astype(int) for own in places))]
        if matrix.shape == (size, size):
            return matrix
    raise InputError(
        f"Give the correlation of the observed {name!r} as that of neighbouring values, from 0 to "
        f"below 1; or as a {size} x {size} matrix, with any labels the same as theirs."
    )


def _steps(dimension: Dimension) -> np.ndarray:
    """Its coordinates, in units of their usual spacing."""
    gaps = np.diff(np.unique(dimension.coordinates))
    return dimension.coordinates / (np.median(gaps) if len(gaps) else 1)


def _field(values: Any) -> Field:
    if not isinstance(values, Mapping):
        return Field.of(values)
    if values.keys() == {LABELLED}:
        return Field.from_json(values[LABELLED])
    if values.keys() != {"axis", "values"}:
        return Field.of(pd.Series(values))
    if np.ndim(values["axis"]) != 1 or np.shape(values["axis"]) != np.shape(values["values"]):
        raise InputError("not one value at each point of an axis")
    return Field.of(pd.Series(Field.of(values["values"]).values, values["axis"]))


def _is_labelled(field: Field) -> bool:
    return any(d.name or d.axis is not None or d.labels for d in field.dimensions)


def _spread(sd: Any, field: Field) -> np.ndarray:
    """For each of a field's values. Standard deviations with labels are matched by those."""
    own = _field(sd) if isinstance(sd, Mapping) or np.ndim(sd) else None
    if own is None or not _is_labelled(own) or not _is_labelled(field):
        return np.broadcast_to(
            np.asarray(sd if own is None else own.values, float), field.values.shape
        )
    values, given, wanted = own.values, list(own.dimensions), list(field.dimensions)
    if len(given) < len(wanted):  # as xarray and pandas do: by name, or else along the last
        is_named = all(d.name and d.name in field.dims for d in given)
        lacking = (
            [d for d in wanted if d.name not in own.dims] if is_named else wanted[: -len(given)]
        )
        given = lacking + given
        values = np.broadcast_to(values, [d.size for d in given])
    values, given = arranged(values, given, wanted)
    for k, (has, wants) in enumerate(zip(given, wanted, strict=True)):
        if is_counted(has) and (indices(wants, has) == NONE).any():  # a column of a table
            given[k] = has._replace(axis=None)
    return values[_cells(~np.isnan(field.known), wanted, given)]


def _cells(
    is_needed: np.ndarray, given: Sequence[Dimension], onto: Sequence[Dimension]
) -> tuple[np.ndarray, ...]:
    """The index, into an array with the dimensions `onto`, of each of the `given` places."""
    found = list(map(indices, given, onto))
    for k, own in enumerate(given):
        is_used = np.asarray(is_needed.swapaxes(0, k).reshape(own.size, -1).any(1))
        check_found(found[k], is_used, own, onto[k])
    return np.ix_(*found)


def implausibility(scores: np.ndarray) -> np.ndarray:
    """One number from each row of standardised distances, which a cutoff of 3 suits as it does one.

    It is their RMS, or else the largest, less what the largest of so many reaches by chance. Either
    bound holds however the errors are correlated.
    """
    squares = scores**2
    return np.sqrt(np.maximum(squares.mean(1), squares.max(1) - 2 * np.log(scores.shape[1])))
