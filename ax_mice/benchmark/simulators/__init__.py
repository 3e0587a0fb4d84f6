"""Error, CRPS and coverage on real simulators, which stall, saturate and change regime."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from ax_mice.benchmark.harness import Cell, Run
from ax_mice.benchmark.peers import PeerProcess
from ax_mice.benchmark.problems import Problem
from ax_mice.benchmark.simulators import programs, report
from ax_mice.benchmark.simulators.catalogue import ENVIRONMENT, problems
from ax_mice.benchmark.simulators.studies import METHODS, PEERS

__all__ = ["add_arguments", "main"]

RUNS_PER_INPUT = (15, 40)
SEEDS = 5
QUICK = "flame_no"  # Cantera comes with the `demo` extra, so the quick version installs nothing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--runs-per-input``."""
    parser.add_argument("--runs-per-input", type=int, nargs="+", metavar="N", help="(15 40)")


def main(run: Run) -> None:
    """Measure the chosen methods, and print all that is stored."""
    with ExitStack() as stack:

        @cache
        def server() -> PeerProcess:
            return stack.enter_context(ENVIRONMENT.start(run.results, Path(programs.__file__)))

        def call(function: str, **arguments: Any) -> list[float]:
            return programs.run(**arguments) if run.quick else server().call(function, **arguments)

        cases = run.problems(sorted(problems(call), key=lambda p: p.name != QUICK), quick=1)
        methods = run.methods(
            METHODS, quick=[method for method in METHODS if method not in PEERS[1:]]
        )
        seeds = run.seeds(SEEDS)
        for size in run.options.runs_per_input or ([5] if run.quick else RUNS_PER_INPUT):
            for seed, method, case in product(seeds, methods, cases):
                study = partial(_study, METHODS[method], case, size, seed, run.results)
                key = {"method": method, "problem": case.name, "size": size, "seed": seed}
                run.cell(study, peer=method in PEERS, **key)
            cells = {
                (method, case.name): {
                    seed: cell
                    for seed in seeds
                    if (cell := run.stored(method=method, problem=case.name, size=size, seed=seed))
                }
                for method, case in product(METHODS, cases)
            }
            print(f"## {size} runs per input\n\n{report.tables(cells, cases)}")


def _study(
    method: Callable[..., Cell], problem: Problem, size: int, seed: int, results: Path
) -> Cell:
    problem.test_set(cache=results)
    return method(problem, size * problem.dim, seed, results)
