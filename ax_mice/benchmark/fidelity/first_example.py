"""Where MLASCE's error comes from on its first example, whose top increment is two narrow peaks."""

from functools import partial
from typing import Any

import numpy as np
import torch

from ax_mice.benchmark.fidelity.ladders import LADDERS
from ax_mice.benchmark.fidelity.methods import multi_level
from ax_mice.benchmark.harness import Cell, Run, median, table
from ax_mice.design import Domain, Planner
from ax_mice.design.multifidelity.mlasce import MlascePlanner
from ax_mice.emulator import fit_emulator
from ax_mice.emulator.multifidelity.increments import INCREMENT_OPTIONS

__all__ = ["explained"]

LADDER = LADDERS[0]
COUNTS = range(3, 8)
EVEN = {"the top increment, the rest exact": True, "the top level alone": False}


def explained(run: Run, seeds: range) -> str:
    """Tables of MLASCE's error by its source, and of the least that a few top runs could leave."""
    rows = []
    for start in (1, 2):
        key: dict[str, Any] = {"method": f"mlasce from {start}", "problem": LADDER.name}
        cells = [run.cell(partial(_sources, start, seed), seed=seed, **key) for seed in seeds]
        errors = [cell["error"] for cell in cells if cell] or [np.nan]
        fields = ("error", "below", "increment", "top_runs")
        rows.append([start, *(median(cells, name) for name in fields), min(errors), max(errors)])
    header = ["starting points", "error", "of levels 1 and 2", "of the top increment", "top runs"]
    found = run.cell(_evenly, method="evenly spaced", problem=LADDER.name) or {}
    even = [[title, *found[title]] for title in EVEN if found]
    sources = table([*header, "best seed", "worst seed"], rows)
    return sources + "\n" + table(["error from evenly spaced runs", *map(str, COUNTS)], even)


@torch.no_grad()
def _sources(start: int, seed: int) -> Cell:
    planner = Planner(Domain.box(LADDER.bounds), "mice", seed=seed)
    cell, model = multi_level(LADDER, MlascePlanner(planner, [start] * 3))
    X, truth = LADDER.top.test_set()
    U, middle = LADDER.top.to_unit(X), LADDER.levels[1](X)
    below = model.level(1).predict_mean(U)[:, 0].numpy() - middle
    increment = model.increments[2].predict_mean(U)[:, 0].numpy() - (truth - middle)
    errors = {"below": below, "increment": increment}
    fractions = {name: LADDER.top.error(truth + values) for name, values in errors.items()}
    return cell | fractions | {"top_runs": cell["runs"][-1]}


def _evenly() -> Cell:
    return {title: [_even(n, increment) for n in COUNTS] for title, increment in EVEN.items()}


@torch.no_grad()
def _even(count: int, increment: bool) -> float:
    """The error of MLASCE's process on ``count`` runs from end to end."""
    X, points = LADDER.top.from_unit(np.linspace(0, 1, count)[:, None]), LADDER.top.test_points
    known, rest = (LADDER.levels[1](where) * increment for where in (X, points))
    options: dict[str, Any] = {**INCREMENT_OPTIONS, "kernel": "matern52"}
    model = fit_emulator(X, LADDER.top(X) - known, LADDER.bounds, **options)
    return LADDER.top.error(rest + model.predict_mean(points)[:, 0].numpy())
