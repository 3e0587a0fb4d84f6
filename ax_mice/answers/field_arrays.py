"""Curves and fields as users get them back: in pandas' and xarray's forms."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ax_mice.answers.noise import counted_noise
from ax_mice.emulator.fields.alignment import dated
from ax_mice.emulator.fields.grid import Grid
from ax_mice.emulator.fields.model import FieldModel
from ax_mice.errors import InputError
from ax_mice.reading.dates import Dates
from ax_mice.reading.dimension import Dimension
from ax_mice.reading.field import Field
from ax_mice.reading.mesh import ATTRIBUTE, Mesh

MAX_PREDICTED = 50_000_000  # values in one answer, which has four arrays of them
_VARIABLES = ("row", "mean", "sd", "lower", "upper", "start", "end")


def predicted(
    name: str, model: FieldModel, X: np.ndarray, index: pd.Index, noise: bool = False
) -> xr.Dataset:
    """The field at `X`, whose rows `index` labels."""
    grid = model.grid
    if (count := len(X) * len(model.residual)) > MAX_PREDICTED:
        raise InputError(
            f"{name!r} at {len(X):,} rows is {count:,} values, past the limit of "
            f"{MAX_PREDICTED:,}. Ask for fewer rows at a time."
        )
    dims = ["row", *dimensions(grid.dims, _VARIABLES)]
    bands = model.predict(X, noise := counted_noise(model.coded, noise))._asdict().items()
    variables: dict[str, Any] = {k: (dims, y.reshape(len(X), *grid.shape)) for k, y in bands}
    if (extent := model.extent(X)) is not None:
        ends = (np.asarray(along(grid.dimensions[0], end)) for end in extent.T)
        variables |= {"start": (["row"], next(ends)), "end": (["row"], next(ends))}
    coordinates = _coordinates(grid, dims, index.to_flat_index().to_numpy())
    return xr.Dataset(variables, coordinates, {"output": name, "noise": int(noise)})


def by_cell(
    name: str, grid: Grid, labels: pd.Index, variables: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """From `labels x values` arrays. The first dimension takes the name of the `labels`."""
    dims = [str(labels.name), *dimensions(grid.dims, [labels.name, *variables])]
    shaped = {key: (dims, y.reshape(-1, *grid.shape)) for key, y in variables.items()}
    return xr.Dataset(shaped, _coordinates(grid, dims, labels.to_numpy(object)), {"output": name})


def _coordinates(grid: Grid, dims: Sequence[str], first: np.ndarray) -> dict[str, Any]:
    found = {dims[0]: first}
    for dim, dimension in zip(dims[1:], grid.dimensions, strict=True):
        found |= coordinates_of(dimension, dim, [*dims, *found])
    return found


def dimensions(given: Sequence[str | None], taken: Sequence[Hashable] = ()) -> list[str]:
    """Names for a field's dimensions. One that is taken gets a trailing underscore."""
    names: list[str] = []
    for k, name in enumerate(given):
        name = name or ("axis" if len(given) == 1 else f"axis_{k}")
        while name in (*taken, *names):
            name += "_"
        names.append(name)
    return names


def along(dimension: Dimension, coordinates: np.ndarray) -> pd.Index:
    """Any coordinates of a dimension, which are dates if its own are."""
    dates = dimension.labels
    return dated(coordinates, dates) if isinstance(dates, Dates) else pd.Index(coordinates)


def index_of(dimension: Dimension) -> pd.Index:
    """Its names, dates or numbers."""
    if isinstance(dimension.labels, tuple):
        return pd.Index(dimension.labels, object)
    is_mesh = isinstance(dimension.labels, Mesh)
    return along(dimension, dimension.coordinates.astype(int if is_mesh else float))


def coordinates_of(dimension: Dimension, dim: str, taken: Sequence[Hashable]) -> dict[str, Any]:
    """For xarray, where it is called `dim`: its index, and those of any mesh's places."""
    found: dict[str, Any] = {dim: index_of(dimension).rename(dim)}
    if isinstance(mesh := dimension.labels, Mesh):
        for k, name in enumerate(dimensions(mesh.names, [*taken, dim])):
            cells = {ATTRIBUTE: json.dumps(mesh.to_json())} if mesh.cells and not k else {}
            found[name] = dim, mesh.places[:, k], cells
    return found


def places_of(grid: Grid, indices: np.ndarray) -> np.ndarray:
    """What the places at some flat indices are called. Those of a curve may be fractions."""
    first, *others = grid.dimensions
    if grid.is_curve:
        found = along(first, grid.coordinate(grid.fractions(indices)[:, 0]))
        return found.to_numpy(object if first.labels else float)
    return indices if others or not first.labels else index_of(first).to_numpy(object)[indices]


def as_given(field: Field) -> pd.Series | xr.DataArray | np.ndarray:
    """A copy, in the form that a simulator would return it in."""
    values, (first, *others) = field.values.copy(), field.dimensions
    if not field.labels and all(axis is None for axis in field.axes):
        return values
    if not others and first.is_ordered:
        return pd.Series(values, index_of(first).rename(first.name))
    dims, coordinates = dimensions(field.dims), dict[str, Any]()
    for dim, dimension in zip(dims, field.dimensions, strict=True):
        if dimension.axis is not None or dimension.labels:
            coordinates |= coordinates_of(dimension, dim, [*dims, *coordinates])
    return xr.DataArray(values, coordinates, dims)


def long_table(name: str, cells: pd.Series) -> pd.DataFrame:
    """A column of `Study.runs` that holds fields, with a row for each of their values."""
    tables = []
    for trial, cell in cells.items():
        if np.ndim(cell):
            field, taken = Field.of(cell), ["trial", name]
            dims, coordinates = dimensions(field.dims, taken), dict[str, Any]()
            for dim, dimension in zip(dims, field.dimensions, strict=True):
                coordinates |= coordinates_of(dimension, dim, [*taken, *dims, *coordinates])
            table = xr.DataArray(field.known, coordinates, dims).to_dataframe(name).reset_index()
            table.insert(0, "trial", trial)
            tables.append(table)
    return pd.concat(tables)
