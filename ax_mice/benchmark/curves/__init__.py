"""The error on curves whose features move, and what a study of a large field costs."""

import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import qmc

from ax_mice.benchmark.curves.programs import CUBE, CURVES, Curve
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.scores import honesty
from ax_mice.study.emulate import emulate

__all__ = ["main"]

RUNS, TEST_RUNS, POINTS, SEEDS = 40, 128, 200, 5
METHODS = ("field", "named")
ALONG, ACROSS = np.linspace(0, 1, 10_000), np.linspace(0, 1, 100)
SIZES: dict[str, Callable[..., Any]] = {
    "one number": lambda a, b, c: np.sin(5 * a) * (1 + c) + b**2,
    "a front, 10,000 values": lambda a, b, c: (
        (1 + c) * expit((ALONG - 0.2 - a / 2) * (60 + 90 * b))
    ),
    "a plume, 100 x 100 values": lambda a, b, c: (
        (1 + c) * np.exp(-8 * ((ACROSS[:, None] - a) ** 2 + (ACROSS - b) ** 2))
    ),
}


def main(run: Run) -> None:
    """Measure the chosen curves and the cost, and print what is stored."""
    has_ngspice = shutil.which("ngspice") is not None
    curves = run.problems(CURVES, quick=1)
    runnable = [curve for curve in curves if has_ngspice or "filter" not in curve.name]
    seeds, runs = run.seeds(SEEDS), 12 if run.quick else RUNS
    methods = run.methods([*METHODS, "cost"])
    for seed, curve, method in product(seeds, runnable, (m for m in methods if m in METHODS)):
        run.cell(
            partial(_study, method, curve, runs, seed), method=method, problem=curve.name, seed=seed
        )
    for seed, size in product(seeds, SIZES) if "cost" in methods else ():
        run.cell(partial(_cost, SIZES[size], runs, seed), method="cost", problem=size, seed=seed)

    def cells(method: str, problem: str) -> list[Cell]:
        return [c for seed in seeds if (c := run.stored(method=method, problem=problem, seed=seed))]

    rows: list[list[Any]] = []
    for curve in curves:
        field, named = (cells(method, curve.name) for method in METHODS)
        errors = median(named, "error"), median(field, "error")
        title = f"{curve.name} ({len(curve.bounds)}){', set aside' * curve.is_set_aside}"
        rows.append(
            [
                title,
                *errors,
                errors[0] / errors[1],
                *(median(field, k) for k in ("estimate", "coverage")),
            ]
        )
    rows.append(
        ["geometric mean", *(geometric_mean([row[k] for row in rows]) for k in (1, 2, 3, 4)), None]
    )
    print(
        table(
            ["curve (inputs)", "named outputs", "field", "gain", "`study.error`", "coverage"], rows
        )
    )
    if studies := [cell for curve in curves for cell in cells("field", curve.name)]:
        print(honesty(studies))
    costs = np.array(
        [[median(cells("cost", size), k) for k in ("seconds", "bytes")] for size in SIZES]
    )
    listed = [
        [size, *ratios] for size, ratios in zip(SIZES, (costs / costs[0]).tolist(), strict=True)
    ]
    print(table(["output", "CPU time, over one number's", "database, over one number's"], listed))


@cache
def _test_set(name: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Inputs, an even axis over all of their curves, and the curves on it, NaN past their ends."""
    curve = next(curve for curve in CURVES if curve.name == name)
    low, high = np.array(list(curve.bounds.values()), float).T
    X = qmc.scale(qmc.Sobol(len(low), seed=1).random(TEST_RUNS), low, high)
    inputs = pd.DataFrame(X, columns=list(curve.bounds))
    found = [curve.simulate(**row) for row in inputs.to_dict("records")]
    axis = found[0].index.to_numpy(float)
    if not all(series.index.equals(found[0].index) for series in found):
        axis = np.linspace(axis[0], max(series.index[-1] for series in found), POINTS)
    return inputs, axis, np.array([np.interp(axis, s.index, s, right=np.nan) for s in found])


def _study(method: str, curve: Curve, runs: int, seed: int) -> Cell:
    """Named outputs are the curve on the test axis, with its last value held past its end."""
    inputs, axis, truth = _test_set(curve.name)
    names = [f"y_{k}" for k in range(len(axis))]

    def simulate(point: dict[str, Any]) -> dict[str, Any]:
        series = curve.simulate(**point)
        if method == "field":
            return {"y": series}
        return dict(zip(names, np.interp(axis, series.index, series), strict=True))

    with warnings.catch_warnings(action="ignore"):
        study = emulate(simulate, curve.bounds, runs, seed=seed, progress=False)
        if method == "field":
            found = study.predict_field("y", inputs)
            own = found["axis"].to_numpy()
            mean, lower, upper = (
                np.array([np.interp(axis, own, row) for row in found[key].to_numpy()])
                for key in ("mean", "lower", "upper")
            )
        else:
            wide = study.predict(inputs)
            mean, lower, upper = (
                wide[[n + end for n in names]].to_numpy() for end in ("", "_lower", "_upper")
            )
        estimate = max(study.error.values())
    spread = np.sqrt(np.nanmean((truth - np.nanmean(truth, axis=0)) ** 2))
    slack = 1e-9 * spread
    return {
        "error": float(np.sqrt(np.nanmean((mean - truth) ** 2)) / spread),
        "coverage": float(
            ((lower - slack <= truth) & (truth <= upper + slack))[~np.isnan(truth)].mean()
        ),
        "estimate": estimate,
    }


def _cost(simulate: Callable[..., Any], runs: int, seed: int) -> Cell:
    """A stored study that is judged after every run, and then asked for its error."""
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "study.db"), time.process_time()
        options: dict[str, Any] = {"seed": seed, "storage": path, "tolerance": 1e-12}
        errors = emulate(lambda p: simulate(**p), CUBE, runs, progress=False, **options).error
        seconds = time.process_time() - began
        size = sum(file.stat().st_size for file in Path(folder).glob("study.db*"))
    return {"seconds": seconds, "bytes": size, "estimate": errors["y"]}
