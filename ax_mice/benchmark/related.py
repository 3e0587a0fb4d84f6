"""What a related study gains, and what an unrelated one costs."""

from contextlib import ExitStack
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import ax_mice
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.peers import Call
from ax_mice.benchmark.problems.problem import Problem, sobol
from ax_mice.benchmark.scores import honesty, scored_study
from ax_mice.benchmark.simulators import QUICK, programs
from ax_mice.benchmark.simulators.catalogue import named_inputs, problems, server

__all__ = ["main"]

SEEDS, RUNS_PER_INPUT, OLD_RUNS_PER_INPUT = 5, 3, 12
METHODS = ("alone", "related", "unrelated")
# The other simulators have shaped the link or its error bars with a related study.
SET_ASIDE = (
    *("wind_farm", "airfoil_drag", "co2_density"),
    *("battery_capacity", "filter_reflection", "storm_energy"),
)
HEADER = ["simulator (inputs)", "alone", "related", "gain", "unrelated", "cost", "largest cost"]


def main(run: Run) -> None:
    """The related study is of the coarse level. The unrelated one has its inputs mixed up."""
    with ExitStack() as stack:
        call = server(stack, run.results, programs, run.quick)
        chosen = [QUICK] if run.quick else programs.PROGRAMS
        cases = run.problems([each for each in problems(call) if each.name in chosen])
        seeds = run.seeds(SEEDS)
        for seed, problem, method in product(seeds, cases, run.methods(METHODS)):
            study = partial(_study, problem, call, method, seed, run)
            run.cell(study, method=method, problem=problem.name, seed=seed)
    for title, is_aside in (("Set aside", True), ("Development", False)):
        if suite := [problem for problem in cases if (problem.name in SET_ASIDE) == is_aside]:
            print(f"{title}:\n\n{_tables(run, suite, seeds)}")


def _study(problem: Problem, call: Call, method: str, seed: int, run: Run) -> Cell:
    inputs, old = named_inputs(problem), None
    if method != "alone":
        U = sobol((3 if run.quick else OLD_RUNS_PER_INPUT) * problem.dim, problem.dim, seed)
        seen = U if method == "related" else np.roll(abs(2 * U - 1), 1, axis=1)
        y = call("run", name=problem.name, X=problem.from_unit(seen), coarse=True)
        old = pd.DataFrame(problem.from_unit(U), columns=list(inputs)).assign(y=y)
    study = ax_mice.emulate(
        lambda point: problem([point[name] for name in inputs]).item(),
        inputs,
        RUNS_PER_INPUT * problem.dim,
        related=old,
        seed=seed,
        progress=False,
    )
    return scored_study(problem, study, run.results)


def _tables(run: Run, suite: list[Problem], seeds: range) -> str:
    rows: list[list[Any]] = []
    studies: list[Cell] = []
    for problem in suite:
        if whole := run.side_by_side(METHODS, problem.name, seeds):
            alone, related, unrelated = (median(each, "error") for each in zip(*whole, strict=True))
            gain = geometric_mean(a["error"] / b["error"] for a, b, _ in whole)
            costs = [c["error"] / a["error"] for a, _, c in whole]
            title, cost = f"{problem.name} ({problem.dim})", geometric_mean(costs)
            rows.append([title, alone, related, gain, unrelated, cost, max(costs), len(whole)])
            studies += [cell for each in whole for cell in each[1:]]
    means = [geometric_mean(row[k] for row in rows) for k in range(1, 6)]
    gains = table([*HEADER, "seeds"], [*rows, ["**geometric mean**", *means, None, None]])
    return f"{gains}\n{honesty(studies)}" if studies else ""
