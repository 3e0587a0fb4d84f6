"""Draws of whole functions, at the rows of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ax_mice.answers.field_arrays import MAX_PREDICTED, coordinates_of, dimensions
from ax_mice.answers.fitted import Answer
from ax_mice.answers.noise import counted_noise
from ax_mice.emulator.fields.grid import Grid
from ax_mice.errors import InputError, check_count
from ax_mice.reading.dimension import Dimension
from ax_mice.space.space import TableLike

DIMS = ["draw", "row"]


class Sample(Answer):
    def sample(
        self, table: TableLike, count: int = 100, seed: int = 0, noise: bool = False
    ) -> xr.Dataset:
        """Draw functions that the simulator might be, and give their values at a table's rows.

        Each draw is a whole function: one `seed` and `count` give the same ones at any rows.

        Args:
            table: As for `predict`.
            count: The number of draws.
            seed: Which draws.
            noise: Add to each value the noise of one run of a noisy simulator.

        Returns:
            A variable for each output, over `draw`, `row` and a field's own dimensions. Past the
            predicted ends of a curve it is NaN. A name that is taken gets a trailing underscore.
            Its `attrs["noise"]` says whether the draws count the noise.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds, or where runs fail.

        Examples:
            >>> import ax_mice
            >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 8, progress=False)
            >>> study.sample({"x": [0.5, 1.0]}, count=50)["y"].shape
            (50, 2)
        """
        check_count("count", count)
        check_count("seed", seed, least=0)
        fitted, count, seed = self._fitted, int(count), int(seed)
        frame, noise = fitted.space.read(table), counted_noise(fitted.emulator, noise)
        X, fields = fitted.features(frame), {n: fitted.field_model(n) for n in fitted.fields}
        each = len(fitted.numbers) + sum(len(model.residual) for model in fields.values())
        if (size := count * len(X) * each) > MAX_PREDICTED:
            raise InputError(
                f"{count:,} draws at {len(X):,} rows are {size:,} values, past the limit of "
                f"{MAX_PREDICTED:,}. Ask for fewer rows at a time: the seed keeps the draws alike."
            )
        numbers = fitted.emulator.paths(count, seed, noise)(X).numpy()
        labels = dimensions(fitted.outputs, DIMS)
        coordinates: dict[str, Any] = {
            "draw": np.arange(count),
            "row": frame.index.to_flat_index().to_numpy(),
        }
        variables: dict[str, Any] = {}
        for j, (name, label) in enumerate(zip(fitted.outputs, labels, strict=True)):
            if (model := fields.get(name)) is None:
                variables[label] = DIMS, numbers[..., j]
                continue
            values = model.paths(count, seed, noise)(X).reshape(count, len(X), *model.grid.shape)
            variables[label] = DIMS + _placed(model.grid, coordinates, [*DIMS, *labels]), values
        return xr.Dataset(variables, coordinates, {"noise": int(noise)})


def _placed(grid: Grid, coordinates: dict[str, Any], taken: Sequence[str]) -> list[str]:
    """Add a grid's axes to `coordinates`, and name them. Fields share an axis that is the same."""
    names: list[str] = []
    for name, dimension in zip(dimensions(grid.dims), grid.dimensions, strict=True):
        while name in (*taken, *names) or not _fits(dimension, name, coordinates, taken):
            name += "_"
        if name not in coordinates:
            coordinates |= coordinates_of(dimension, name, [*taken, *coordinates])
        names.append(name)
    return names


def _fits(dimension: Dimension, name: str, known: dict[str, Any], taken: Sequence[str]) -> bool:
    """Whether the name is free, or belongs to the same places."""
    if name not in known:
        return True
    own = xr.Dataset(coords=coordinates_of(dimension, name, taken))
    return own.equals(xr.Dataset(coords={key: known[key] for key in own.coords if key in known}))
