"""Compare an emulator with runs that it has not seen."""

import os
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import torch

from ax_mice.answers.fitted import Answer, Fitted
from ax_mice.emulator import FieldModel, fields_of
from ax_mice.emulator.fields.alignment import Unaligned
from ax_mice.errors import InputError
from ax_mice.reading.field import Field
from ax_mice.space.classes import indicators
from ax_mice.space.derived import at_runs, formulas_of
from ax_mice.space.space import TableLike
from ax_mice.tables import Table


class Validate(Answer):
    @torch.no_grad()
    def validate(self, table: TableLike | Table) -> pd.DataFrame:
        """Compare the emulator with runs that it has not seen.

        Args:
            table: The inputs and outputs of the test runs, or their file's path. Empty cells are
                left out. A field's cells hold what the simulator returned, as in `runs`.
                A derived output that has no column is computed from those of its parts.

        Returns:
            A row per output that the table has: `runs`, `rmse`, `relative_error` (over the test
            runs' standard deviation), `largest_error`, the `coverage` of the 95 % intervals, and
            `standardised_rmse`, which is near 1 if the error bars are right. A class has a row for
            each of its probabilities.

        Raises:
            InputError: If no run has completed, or the table lacks an input or every output.
        """
        fitted = self._fitted
        model, frame = fitted.emulator, fitted.space.read(table)
        is_file, fields = isinstance(table, str | os.PathLike | Table), fields_of(model)
        source = Table.open(table, [*frame.columns, *fitted.places]) if is_file else None  # type: ignore[arg-type]
        X, rows = fitted.space.features(frame), {}
        numbers, derived = model.moments(X, True), _derived(fitted, source, frame)
        derived |= _classes(fitted, source or Table.open(frame)) if fitted.classes else {}
        for j, name in enumerate(fitted.outputs):
            if j in fields and name in frame:
                truth = _on_grid(Table.open(frame[[name]]), name, fields[j])
                found, unit = list(fields[j].predict(X, True)), fields[j].scale
            elif j not in fields and ((is_given := _has(source, frame, name)) or name in derived):
                truth = (_numbers(source, frame, name) if is_given else derived[name])[:, None]
                found, unit = [part[:, [j]].numpy() for part in numbers], float(model.scale[j])
            else:
                continue
            if (np.isfinite(truth) & np.isfinite(found[0])).any():
                rows[name] = _scores(truth, found, unit)
        if not rows:
            raise InputError(
                f"The test runs have no value of any output; add some of {list(fitted.places)}."
            )
        return pd.DataFrame.from_dict(rows, "index").rename_axis("output")


def _has(file: Table | None, frame: pd.DataFrame, name: str) -> bool:
    return bool(file.find(name) if file else name in frame)


def _derived(fitted: Fitted, file: Table | None, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    if not fitted.formulas:
        return {}
    numbers = dict(zip(fitted.space.names, fitted.space.table_points(frame).T, strict=False))
    arrays: list[dict[str, Field]] = [{} for _ in range(len(frame))]
    for name in fitted.numbers:
        numbers |= {name: _numbers(file, frame, name)} if _has(file, frame, name) else {}
    for name in set(fitted.fields) & set(frame):
        for run, cell in zip(arrays, Table.open(frame[[name]]).outputs(name), strict=True):
            run |= {name: cell} if isinstance(cell, Field) else {}
        numbers[name] = np.array([run[name].mean if name in run else np.nan for run in arrays])
    found, simulated = {}, [name for name in fitted.outputs if name not in fitted.formulas]
    for name, formula in formulas_of(fitted.formulas, fitted.space, simulated).items():
        with suppress(InputError):  # it reduces a history, of which the table has only the end
            found[name] = at_runs(formula, numbers, arrays)
    return found


def _classes(fitted: Fitted, table: Table) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for name, own in fitted.classes.items():
        if column := table.find(name):
            if (labels := table.labels(column)) is None:
                raise InputError(f"The test runs' {name!r} must be classes, such as {[*own][0]!r}.")
            found |= zip(own.values(), indicators(labels, own).T, strict=True)
    return found


def _numbers(file: Table | None, frame: pd.DataFrame, name: str) -> np.ndarray:
    if file is not None:
        return np.array(file.outputs(file.require([name])[0]), float)
    try:
        return pd.to_numeric(frame[name]).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The test runs' {name!r} must be numbers: {error}.") from None


def _on_grid(table: Table, name: str, model: FieldModel) -> np.ndarray:
    truth = np.full((len(table.rows), len(model.residual)), np.nan)
    for row, cell in enumerate(table.outputs(name)):
        try:
            if isinstance(cell, Field):
                truth[row] = model.grid.place(cell)
            elif np.isfinite(cell):
                raise Unaligned("is one number")
        except Unaligned as error:
            cause = f"it has no place on a grid of {model.grid.shape} values, as it {error}"
            raise table.error(row, name, cause) from None
    return truth


def _scores(truth: np.ndarray, found: Sequence[np.ndarray], unit: float) -> dict[str, float]:
    """From `runs x values`. A field's standard deviation is that between runs, pooled."""
    seen = np.isfinite(truth) & np.isfinite(found[0])
    y, mean, sd, lower, upper = (values[seen] / unit for values in (truth, *found))
    known = np.ma.array(truth / unit, mask=~seen)
    spread = np.sqrt(np.mean((known - known.mean(0)).compressed() ** 2))
    rmse, slack = np.sqrt(np.mean((mean - y) ** 2)), 1e-12 * (truth.shape[1] > 1)
    return {
        "runs": int(seen.any(1).sum()),
        "rmse": rmse * unit,
        "relative_error": rmse / spread if spread else np.nan,
        "largest_error": abs(mean - y).max() * unit,
        "coverage": np.mean((lower - slack <= y) & (y <= upper + slack)),
        "standardised_rmse": np.sqrt(np.mean(((mean - y) / sd.clip(slack)) ** 2)),
    }
