"""Error, CRPS and coverage on real simulators, which stall, saturate and change regime."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from itertools import product
from types import ModuleType
from typing import NamedTuple

from ax_mice.benchmark.harness import Run
from ax_mice.benchmark.peers import Call
from ax_mice.benchmark.problems import Problem
from ax_mice.benchmark.simulators import many_inputs, programs, report
from ax_mice.benchmark.simulators.catalogue import is_set_aside, problems, server, with_many_inputs
from ax_mice.benchmark.simulators.studies import METHODS, PEERS, measured

__all__ = ["add_arguments", "main"]

SEEDS = 5
QUICK = "flame_no"


class Suite(NamedTuple):
    """Cantera comes with the `demo` extra, so the `quick` problem installs nothing."""

    programs: ModuleType
    problems: Callable[[Call], list[Problem]]
    quick: str
    runs_per_input: tuple[int, ...]
    left_out: tuple[str, ...]  # methods, unless they are asked for


FEW = Suite(programs, problems, QUICK, (15, 40), ("waves", "linear"))
MANY = Suite(
    many_inputs, with_many_inputs, "ignition_rates", (5, 10), ("fixed_plain", "smt", "dgpsi")
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--many`` and ``--runs-per-input``."""
    add = parser.add_argument
    add("--many", action="store_true", help="the simulators with 12 to 50 inputs")
    add("--runs-per-input", type=int, nargs="+", metavar="N", help="(15 40; with --many, 5 10)")


def main(run: Run) -> None:
    """Measure the chosen methods, and print all that is stored."""
    suite = MANY if run.options.many else FEW
    with ExitStack() as stack:
        call = server(stack, run.results, suite.programs, is_here=run.quick)
        every = sorted(suite.problems(call), key=lambda problem: problem.name != suite.quick)
        cases, seeds = run.problems(every, quick=1), run.seeds(SEEDS)
        slow_to_install = ("smt", "dgpsi") * run.quick
        usual = [method for method in METHODS if method not in suite.left_out + slow_to_install]
        methods = run.methods(METHODS if run.options.methods else usual)
        for size in run.options.runs_per_input or ([5] if run.quick else suite.runs_per_input):
            for seed, method, case in product(seeds, methods, cases):
                if method == "dgpsi" and not (is_set_aside(case) or run.options.methods):
                    continue  # it takes minutes for each study
                study = measured(method, case, size * case.dim, seed, run.results)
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
