"""Curves and fields as users get them back: in pandas' and xarray's forms."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ax_mice.answers.noise import counted_noise
from ax_mice.emulator.fields.grid import axes_of
from ax_mice.emulator.fields.model import FieldModel
from ax_mice.errors import InputError
from ax_mice.reading.field import Field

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
    variables = {key: (dims, values.reshape(len(X), *grid.shape)) for key, values in bands}
    if (extent := model.extent(X)) is not None:
        variables |= {"start": (["row"], extent[:, 0]), "end": (["row"], extent[:, 1])}
    coordinates = dict(zip(dims, (index.to_flat_index().to_numpy(), *grid.axes), strict=True))
    return xr.Dataset(variables, coordinates, {"output": name, "noise": int(noise)})


def dimensions(given: Sequence[str | None], taken: Sequence[Hashable] = ()) -> list[str]:
    """Names for a field's dimensions. One that is taken gets a trailing underscore."""
    names: list[str] = []
    for k, name in enumerate(given):
        name = name or ("axis" if len(given) == 1 else f"axis_{k}")
        while name in (*taken, *names):
            name += "_"
        names.append(name)
    return names


def as_given(field: Field) -> pd.Series | xr.DataArray | np.ndarray:
    """A copy, in the form that a simulator would return it in."""
    values = field.values.copy()
    if all(axis is None for axis in field.axes):
        return values
    if values.ndim == 1:
        return pd.Series(values, pd.Index(axes_of(field)[0], name=field.dims[0]))
    pairs = zip(dims := dimensions(field.dims), field.axes, strict=True)
    return xr.DataArray(values, {dim: axis for dim, axis in pairs if axis is not None}, dims)


def long_table(name: str, cells: pd.Series) -> pd.DataFrame:
    """A column of `Study.runs` that holds fields, with a row for each of their values."""
    tables = []
    for trial, cell in cells.items():
        if np.ndim(cell):
            field = Field.of(cell)
            dims, mesh = (
                dimensions(field.dims, ("trial", name)),
                np.meshgrid(*axes_of(field), indexing="ij"),
            )
            columns = {dim: axis.ravel() for dim, axis in zip(dims, mesh, strict=True)}
            tables.append(pd.DataFrame({"trial": trial, **columns, name: field.values.ravel()}))
    return pd.concat(tables)
