"""Coverage and error on published tables of runs, each tenth predicted from the others."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from ax_mice.benchmark.harness import Cell, Run, UsageError, table
from ax_mice.benchmark.scoreboard.tables import TABLES
from ax_mice.emulator import fit_emulator

__all__ = ["add_arguments", "main"]

FOLDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--data``."""
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="of the tables")


def main(run: Run) -> None:
    """The folds of every table that ``--data`` holds."""
    folder, rows = run.options.data, []
    present = [each for each in TABLES if each.path(folder).is_file()]
    if not present:
        names = ", ".join(dict.fromkeys(each.path(folder).name for each in TABLES))
        raise UsageError(f"{folder} holds none of {names}.")
    for published in run.problems(present, quick=1):
        X, y = published.read(folder)
        folds = np.array_split(np.random.default_rng(0).permutation(len(y)), FOLDS)
        cells = [
            run.cell(partial(_fold, X, y, held), problem=published.name, fold=fold)
            for fold, held in enumerate(folds[: 1 if run.quick else None])
        ]
        if count := sum(cell["runs"] for cell in cells if cell):
            held, squares = (sum(c[key] for c in cells if c) / count for key in ("held", "squares"))
            rows.append([published.name, count, held, squares**0.5 / y.std()])
    print(table(["table", "runs predicted", "coverage", "error"], rows))


def _fold(X: np.ndarray, y: np.ndarray, held: np.ndarray) -> Cell:
    model = fit_emulator(np.delete(X, held, 0), np.delete(y, held), [X.min(0), X.max(0)])
    mean, _, lower, upper = (part[:, 0].numpy() for part in model.predict(X[held]))
    is_within = (lower <= y[held]) & (y[held] <= upper)
    return {"runs": len(held), "held": is_within.sum(), "squares": ((mean - y[held]) ** 2).sum()}
