"""Error and both kinds of interval on stochastic simulators, beside hetGPy."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.peers import PeerProcess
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
COVERAGES = ("mean_coverage", "mean_coverage_loud", "run_coverage", "run_coverage_loud")

Cells = Mapping[tuple[str, str], Sequence[Cell | None]]  # by method and simulator


def main(run: Run) -> None:
    """Measure the chosen methods, and print all that is stored."""
    with ExitStack() as stack:

        @cache
        def server() -> PeerProcess:
            return stack.enter_context(ENVIRONMENT.start(run.results, Path(programs.__file__)))

        def call(**arguments: Any) -> list[float]:
            return programs.run(**arguments) if run.quick else server().call("run", **arguments)

        runs, repeats = (QUICK_RUNS, QUICK_REPEATS) if run.quick else (RUNS, TEST_REPEATS)
        every = [Case(name, call, run.results, repeats) for name in programs.PROGRAMS]
        cases, seeds = run.problems(every, quick=1), run.seeds(SEEDS)
        methods = run.methods(METHODS, quick=[name for name in METHODS if name not in PEERS])
        for seed, method, case in product(seeds, methods, cases):
            study = partial(METHODS[method], case, runs, seed)
            run.cell(study, peer=method in PEERS, method=method, problem=case.name, seed=seed)
        floors = [[case.name, case.best_run_score()] for case in cases]
    cells = {
        (method, case.name): [run.stored(method=method, problem=case.name, seed=s) for s in seeds]
        for method, case in product(METHODS, cases)
    }
    names = [case.name for case in cases]
    for field, title in SCORES.items():
        print(f"## {title}\n\n{_scores(cells, names, field)}")
    print(f"## The least interval score of a new run\n\n{table(['simulator', 'score'], floors)}")
    print(f"## Coverage\n\n{_coverages(cells, names)}")


def _scores(cells: Cells, names: Sequence[str], field: str) -> str:
    """Medians over the seeds, and each method's ratio to ours."""
    found = {name: [median(cells[method, name], field) for method in METHODS] for name in names}
    rows = [[name, *values] for name, values in found.items()]
    for title, chosen in (("all", names), ("set aside", [n for n in names if n in SET_ASIDE])):
        ratios = [[found[n][k] / found[n][0] for n in chosen] for k in range(len(METHODS))]
        rows.append([f"over auto, geometric mean of {title}", *map(geometric_mean, ratios)])
    return table(["simulator", *METHODS], rows)


def _coverages(cells: Cells, names: Sequence[str]) -> str:
    """Means over the seeds."""
    rows = [
        [method, name, *(float(np.mean([cell[f] for cell in done])) for f in COVERAGES)]
        + [median(done, "points"), median(done, "estimate")]
        for method, name in product(METHODS, names)
        if (done := list(filter(None, cells[method, name])))
    ]
    kinds = [f"{kind}{part}" for kind in ("mean", "run") for part in ("", ", noisiest quarter")]
    return table(["method", "simulator", *kinds, "distinct points", "estimated error"], rows)
