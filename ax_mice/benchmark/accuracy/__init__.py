"""The emulator's error after 15 runs per input, beside stock Ax and other tools."""

import argparse
import sys
from functools import partial
from itertools import product
from pathlib import Path

from ax_mice.benchmark.accuracy import ours, report
from ax_mice.benchmark.accuracy.datasets import DATASETS, Dataset
from ax_mice.benchmark.accuracy.rivals import ADAPTIVE, RIVALS
from ax_mice.benchmark.harness import Run
from ax_mice.benchmark.problems import PROBLEMS, YARDSTICK, Problem

__all__ = ["add_arguments", "main"]

RUNS_PER_INPUT = 15
SEEDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--data``."""
    files = " and ".join(dataset.file for dataset in DATASETS)
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), metavar="DIR", help=f"holds {files}"
    )


def main(run: Run) -> None:
    """Measure the chosen methods, and print them beside all that is stored of the peers."""
    everything: list[Problem | Dataset] = [*PROBLEMS.values(), *DATASETS]
    cases = run.problems(everything, quick=2)
    methods = run.methods([*ours.VARIANTS, *RIVALS], quick=["auto", "stock"])
    if run.options.methods is None:
        methods = [method for method in methods if method == "auto" or method in RIVALS]
    for case in cases:
        if isinstance(case, Dataset) and not (run.options.data / case.file).exists():
            print(f"Skipping {case.name}: --data has no {case.file}.", file=sys.stderr)
    seeds = run.seeds(SEEDS)
    for seed, method, case in product(seeds, methods, cases):
        _measure(run, method, case, seed)

    cells: report.Cells = {}
    shown = [method for method in ours.VARIANTS if method in ("auto", *methods)]
    for method, case in product([*shown, *RIVALS], cases):
        count = max(len(seeds), SEEDS) if method in RIVALS else len(seeds)
        stored = (run.stored(method=method, problem=case.name, seed=s) for s in range(count))
        cells[method, case.name] = [cell for cell in stored if cell]
    print(report.tables(cells, RUNS_PER_INPUT))


def _measure(run: Run, method: str, case: Problem | Dataset, seed: int) -> None:
    if isinstance(case, Dataset):
        folder = run.options.data
        if method not in case.studies or seed >= case.seeds or not (folder / case.file).exists():
            return
        study = partial(case.study, method, folder, seed)
    elif method in ADAPTIVE and case not in YARDSTICK:
        return
    else:
        study = partial(_study, method, case, seed, run.results)
    run.cell(study, peer=method in RIVALS, method=method, problem=case.name, seed=seed)


def _study(method: str, problem: Problem, seed: int, results: Path) -> dict:
    problem.test_set(cache=results)
    runs = RUNS_PER_INPUT * problem.dim
    if method in RIVALS:
        return RIVALS[method](problem, runs, seed, results)
    return ours.study(method, problem, runs, seed)
