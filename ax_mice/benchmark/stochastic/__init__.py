"""Error and both kinds of interval on stochastic simulators, beside hetGPy."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.scores import COVERAGE, coverage_row
from ax_mice.benchmark.stochastic import programs
from ax_mice.benchmark.stochastic.cases import ENVIRONMENT, SET_ASIDE, TEST_REPEATS, Case
from ax_mice.benchmark.stochastic.studies import METHODS, PEERS

__all__ = ["main"]

RUNS, QUICK_RUNS, QUICK_REPEATS, SEEDS = 200, 40, 10, 5
SCORES = {
    "error": "Error of the mean",
    "run_score": "Interval score of a new run",
    "mean_score": "Interval score of the mean",
}
FLOOR = "test runs' own quantiles"
COVERAGES = ("mean_coverage", "mean_coverage_loud", "run_coverage", "run_coverage_loud")

Cells = Mapping[tuple[str, str], Sequence[Cell | None]]  # by method and simulator


def main(run: Run) -> None:
    """Measure the chosen methods, and print all that is stored."""
    with ExitStack() as stack:
        served = ENVIRONMENT.on_demand(stack, run.results, Path(programs.__file__))
        call = programs.run if run.quick else partial(served, "run")
        runs, repeats = (QUICK_RUNS, QUICK_REPEATS) if run.quick else (RUNS, TEST_REPEATS)
        every = [Case(name, call, run.results, repeats) for name in programs.PROGRAMS]
        cases, seeds = run.problems(every, quick=1), run.seeds(SEEDS)
        methods = run.methods(METHODS, quick=[name for name in METHODS if name not in PEERS])
        for seed, method, case in product(seeds, methods, cases):
            study = partial(METHODS[method], case, runs, seed)
            run.cell(study, peer=method in PEERS, method=method, problem=case.name, seed=seed)
        floors = {
            (FLOOR, case.name): [run.cell(partial(_floor, case), method=FLOOR, problem=case.name)]
            for case in cases
        }
    cells = {
        (method, case.name): [run.stored(method=method, problem=case.name, seed=s) for s in seeds]
        for method, case in product(METHODS, cases)
    }
    names = [case.name for case in cases]
    for field, title in SCORES.items():
        shown = [*METHODS, *[FLOOR] * (field == "run_score")]
        print(f"{title}:\n\n{_scores(cells | floors, shown, names, field)}")
    print(f"From the least to the greatest simulator:\n\n{_spans(cells, names)}")
    print(f"In single studies:\n\n{_single_studies(cells, names)}")


def _floor(case: Case) -> Cell:
    return {"run_score": case.best_run_score()}


def _scores(cells: Cells, methods: Sequence[str], names: Sequence[str], field: str) -> str:
    """Medians over the seeds, and each method's ratio to ours."""
    found = {name: [median(cells[method, name], field) for method in methods] for name in names}
    rows = [[name, *values] for name, values in found.items()]
    for title, chosen in (("all", names), ("set aside", [n for n in names if n in SET_ASIDE])):
        ratios = [[found[n][k] / found[n][0] for n in chosen] for k in range(len(methods))]
        rows.append([f"over auto, geometric mean of {title}", *map(geometric_mean, ratios)])
    return table(["simulator", *methods], rows)


def _spans(cells: Cells, names: Sequence[str]) -> str:
    """Of each simulator's mean over the seeds. The peers do not estimate their error."""
    rows = []
    for method in METHODS:
        means = [
            np.mean([_figures(cell) for cell in done], axis=0)
            for name in names
            if (done := list(filter(None, cells[method, name])))
        ]
        if means:
            ends = zip(np.min(means, axis=0), np.max(means, axis=0), strict=True)
            rows.append(
                [method, *(None if np.isnan(a) else f"{a:.3g} to {b:.3g}" for a, b in ends)]
            )
    parts = product(("the mean", "a run"), ("", ", noisiest quarter"))
    coverages = [f"coverage of {kind}{part}" for kind, part in parts]
    return table(["method", *coverages, "distinct points", "true over estimated error"], rows)


def _figures(cell: Cell) -> list[float]:
    surprise = cell["error"] / cell.get("estimate", np.nan)
    return [*(cell[field] for field in COVERAGES), cell["points"], surprise]


def _single_studies(cells: Cells, names: Sequence[str]) -> str:
    rows = []
    for method in METHODS:
        if done := [cell for name in names for cell in cells[method, name] if cell]:
            mean, run = (coverage_row([c[f"{k}_coverage"] for c in done]) for k in ("mean", "run"))
            exact = sum(1 - cell.get("short_by_chance", np.nan) for cell in done)  # ours alone
            rows.append([method, *mean[:2], exact, mean[2], *run[1:]])
    titles = [f"{kind}: {title}" for kind in ("the mean", "a run") for title in COVERAGE]
    titles.insert(1, "expected of exact intervals")
    return table(["method", "studies", *titles], rows)
