"""Runs with their gradients, beside twice as many without, and beside SMT's GEKPLS."""

import argparse
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ax_mice
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.peers import SMT
from ax_mice.benchmark.problems.problem import Array, Problem
from ax_mice.benchmark.scores import honesty, scored_study
from ax_mice.benchmark.simulators import QUICK, many_inputs, programs
from ax_mice.benchmark.simulators.catalogue import (
    is_set_aside,
    named_inputs,
    problems,
    server,
    with_many_inputs,
)
from ax_mice.study.from_table import study_of_table
from ax_mice.tables import Table

__all__ = ["add_arguments", "main"]

SEEDS, RUNS, WAVE = 5, 24, 4
METHODS = ("values", "gradients")
STEP = 1e-4  # of an input's range, in the differences that stand for an adjoint
CHOSEN = (
    *("flame_no", "thin_film", "airfoil_drag", "coating", "airfoil_shape"),
    *("frame_moment", "mie_scattering", "water_ph", "calcite_scaling", "transformer_match"),
)
HEADER = ["simulator (inputs)", "twice the runs", "gradients", "gain", "least gain", "SMT"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--data``."""
    parser.add_argument("--data", type=Path, metavar="DIR", help="that holds onera_m6.csv")


def main(run: Run) -> None:
    """SMT is given the runs of the study with gradients."""
    with ExitStack() as stack:
        few, many = (server(stack, run.results, m, run.quick) for m in (programs, many_inputs))
        every = {problem.name: problem for problem in (*problems(few), *with_many_inputs(many))}
        cases = run.problems([every[name] for name in ([QUICK] if run.quick else CHOSEN)])
        measures = {case.name: partial(_simulated, case, run) for case in cases}
        rows = {f"{case.name} ({case.dim})": case.name for case in cases}
        if run.options.data and not run.options.problems:
            measures["onera_m6"] = partial(_tabled, run.options.data / "onera_m6.csv", run)
        seeds = run.seeds(SEEDS)
        for seed, name, method in product(seeds, measures, run.methods(METHODS)):
            run.cell(partial(measures[name], method, seed), method=method, problem=name, seed=seed)
    suites = {
        title: {k: name for k, name in rows.items() if is_set_aside(every[name]) == is_aside}
        for title, is_aside in (("Set aside", True), ("Development", False))
    }
    suites["Real adjoints"] = {} if run.options.problems else {"onera_m6 (50)": "onera_m6"}
    for title, suite in suites.items():
        if tables := _tables(run, suite, seeds):
            print(f"{title}:\n\n{tables}")


def slopes_at(problem: Problem, x: Array) -> Array:
    """Central differences, which are one-sided on a bound."""
    steps = np.diag(STEP * np.ptp(problem.bounds, axis=0))
    above, below = ((x + sign * steps).clip(*problem.bounds) for sign in (1, -1))
    ends = problem(np.vstack([above, below])).reshape(2, -1)
    return (ends[0] - ends[1]) / (above - below).diagonal()


def _simulated(problem: Problem, run: Run, method: str, seed: int) -> Cell:
    inputs, runs = named_inputs(problem), RUNS // (3 if run.quick else 1)

    def simulate(point: dict[str, float]) -> dict[str, float]:
        x = np.array([point[name] for name in inputs])
        slopes = slopes_at(problem, x) if method == "gradients" else ()
        named = {f"d(y)/d({name})": slope for name, slope in zip(inputs, slopes, strict=False)}
        return {"y": problem(x).item(), **named}

    options: dict[str, Any] = {"batch_size": WAVE, "seed": seed, "progress": False}
    study = ax_mice.emulate(simulate, inputs, runs * (1 + (method == "values")), **options)
    return _scored(problem, study, run)


def _tabled(path: Path, run: Run, method: str, seed: int) -> Cell:
    """The drag of random rows, tested on the last 200 of the same order."""
    given = pd.read_csv(path).sample(frac=1, random_state=seed)
    names = list(given.filter(regex=r"^x\d"))
    X, y = given[names].to_numpy(), given["Drag"].to_numpy()
    bounds = np.array([X.min(0), X.max(0)])
    problem = Problem("onera_m6", lambda _: y[-200:], bounds, test_size=200)
    vars(problem)["test_points"] = X[-200:]
    inputs = named_inputs(problem)
    runs = pd.DataFrame(X, columns=list(inputs)).assign(y=y)
    if method == "gradients":
        slopes = given.filter(regex="^ddrag").to_numpy()
        runs = runs.join(pd.DataFrame(slopes, columns=[f"d(y)/d({name})" for name in inputs]))
    first = Table.open(runs[: RUNS * (1 + (method == "values"))])
    return _scored(problem, study_of_table(first, ["y"], list(inputs), inputs), run)


def _scored(problem: Problem, study: ax_mice.Study, run: Run) -> Cell:
    found, runs = (
        scored_study(problem, study, run.results),
        study.runs.query("status == 'COMPLETED'"),
    )
    slopes = runs.reindex(columns=[f"d(y)/d(x{j})" for j in range(problem.dim)]).to_numpy(float)
    if np.isnan(slopes).all() or run.quick:
        return found
    given = {"X": problem.to_unit(runs[list(named_inputs(problem))]), "y": runs["y"].to_numpy()}
    given |= {
        "G": slopes * np.ptp(problem.bounds, axis=0),
        "points": problem.to_unit(problem.test_points),
    }
    with SMT.start(run.results) as smt:
        found["smt"] = problem.error(smt.call("predict_with_gradients", **given))
    return found | {"doubted": len(study.emulator.blocks[0].ensemble.data.doubted)}


def _tables(run: Run, suite: dict[str, str], seeds: range) -> str:
    rows: list[list[Any]] = []
    studies: list[Cell] = []
    for title, name in suite.items():
        if pairs := run.side_by_side(METHODS, name, seeds):
            values, sloped = zip(*pairs, strict=True)
            gains = [a["error"] / b["error"] for a, b in pairs]
            errors = median(values, "error"), median(sloped, "error")
            rows.append(
                [
                    title,
                    *errors,
                    geometric_mean(gains),
                    min(gains),
                    median(sloped, "smt"),
                    len(pairs),
                ]
            )
            studies += sloped
    means = [None if k == 4 else geometric_mean(row[k] for row in rows) for k in range(1, 6)]
    gains_table = table([*HEADER, "seeds"], [*rows, ["**geometric mean**", *means, None]])
    return f"{gains_table}\n{honesty(studies)}" if studies else ""
