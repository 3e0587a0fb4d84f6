"""What a coarse level gains on real simulators, and on published pairs of formulas."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ax_mice.benchmark.fidelity.ladders import Ladder
from ax_mice.benchmark.fidelity.methods import METHODS
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.peers import MF2, Call
from ax_mice.benchmark.problems.problem import Array, box
from ax_mice.benchmark.scores import COVERAGE, coverage_row
from ax_mice.benchmark.simulators import QUICK, programs
from ax_mice.benchmark.simulators.catalogue import SET_ASIDE, TEST_SIZE, server

__all__ = ["main"]

COSTS, BUDGET_PER_INPUT, SEEDS = (1, 10), 60, 5
COMPARED = ("auto", "single_auto")
HEADER = ["ladder (inputs)", "top only", "levels", "gain", "coverage", "coarse runs", "top runs"]
SINGLY = ["studies with levels", *COVERAGE, "largest loss"]


def main(run: Run) -> None:
    """Measure the chosen ladders with their coarse level and without, and print what is stored."""
    with ExitStack() as stack:
        suites = _suites(run, stack)
        ladders = run.problems([ladder for suite in suites.values() for ladder in suite])
        seeds = run.seeds(SEEDS)
        for seed, ladder, method in product(seeds, ladders, run.methods(COMPARED)):
            study = partial(_study, method, ladder, seed, run.results)
            run.cell(study, method=method, problem=ladder.name, seed=seed)
    for title, suite in suites.items():
        cells = {
            ladder: [
                [run.stored(method=method, problem=ladder.name, seed=seed) for seed in seeds]
                for method in COMPARED
            ]
            for ladder in suite
            if ladder in ladders
        }
        if cells:
            print(f"{title}:\n\n{gains(cells)}")


def gains(cells: Mapping[Ladder, list[list[Cell | None]]]) -> str:
    """Medians over seeds of each ladder's studies with levels and without, and the worst study."""
    rows: list[list[Any]] = []
    for ladder, (levels, alone) in cells.items():
        errors = median(alone, "error"), median(levels, "error")
        runs = np.median([c["runs"] for c in levels if c] or [[np.nan] * 2], axis=0).tolist()
        title = f"{ladder.name} ({ladder.top.dim})"
        rows.append([title, *errors, errors[0] / errors[1], median(levels, "coverage"), *runs])
    columns = np.array([row[1:5] for row in rows]).T
    rows.append(["**median**", *np.median(columns, axis=1).tolist(), None, None])
    rows.append(["geometric mean", *map(geometric_mean, columns[:3]), None, None, None])
    pairs = [pair for own in cells.values() for pair in zip(*own, strict=True)]
    coverage = [levels["coverage"] for levels, _ in pairs if levels]
    losses = [levels["error"] / alone["error"] for levels, alone in pairs if levels and alone]
    singly = table(SINGLY, [[*coverage_row(coverage), max(losses, default=None)]])
    return f"{table(HEADER, rows)}\n{singly}"


def _suites(run: Run, stack: ExitStack) -> dict[str, list[Ladder]]:
    bounds = {name: box(ranges) for name, (_, ranges) in programs.PROGRAMS.items()}
    real, pairs = server(stack, run.results, programs, run.quick), MF2.on_demand(stack, run.results)
    if run.quick:
        return {"Development": [_ladder(QUICK, bounds[QUICK], real, 20)]}
    ladders = [_ladder(name, bounds[name], real) for name in bounds]
    listed = run.cell(lambda: {"bounds": pairs("bounds")}, peer=True, method="mf2")
    return {
        "Set aside": [ladder for ladder in ladders if ladder.name in SET_ASIDE],
        "Development": [ladder for ladder in ladders if ladder.name not in SET_ASIDE],
        "Published pairs": [
            _ladder(name, np.array(ends), pairs)
            for name, ends in (listed["bounds"].items() if listed else ())
        ],
    }


def _ladder(name: str, bounds: Array, call: Call, per_input: int = BUDGET_PER_INPUT) -> Ladder:
    def level(coarse: bool, X: Array) -> Array:
        return np.array(call("run", name=name, X=X, coarse=coarse))

    levels, budget = [partial(level, True), partial(level, False)], per_input * bounds.shape[1]
    return Ladder(name, levels, bounds, COSTS, budget, slow=True, slow_test_size=TEST_SIZE)


def _study(method: str, ladder: Ladder, seed: int, results: Path) -> Cell:
    ladder.top.test_set(cache=results)
    return METHODS[method](ladder, seed, results)
