"""Outputs that are a class, beside scikit-learn's classifier on twice the runs."""

from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF

import ax_mice
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.benchmark.peers import Call
from ax_mice.benchmark.problems.problem import TEST_SEED, Array, Problem, box, sobol
from ax_mice.benchmark.scores import honesty
from ax_mice.benchmark.simulators import regimes
from ax_mice.benchmark.simulators.catalogue import named_inputs, server
from ax_mice.design.initial import maximin_latin_hypercube

__all__ = ["main"]

SEEDS, RUNS_PER_INPUT, TEST_SIZE = 5, 15, 1024
QUICK = "hydrogen_ignites"
# Tune nothing on these, which were chosen before any was emulated.
SET_ASIDE = ("pipe_map", "busiest_line", "orbit_survives", "wing_is_stalled")
LEAST_CHANCE = 1e-3  # in a log score, since a class that no run gave has none
SURE = 0.999
METHODS = ("ours", "scikit-learn")
HEADER = ["simulator (inputs, classes)", "log loss", "worst", "scikit-learn", "gain", "wrong"]


def main(run: Run) -> None:
    """A log loss is minus the log score: the mean of −log P(the true class)."""
    with ExitStack() as stack:
        call = server(stack, run.results, regimes, run.quick)
        every = [_problem(call, name, run.quick) for name in regimes.PROGRAMS]
        cases = run.problems(sorted(every, key=lambda problem: problem.name != QUICK), quick=1)
        truths, seeds = cache(lambda problem: problem(problem.test_points)), run.seeds(SEEDS)

        def measure(problem: Problem, method: str, seed: int) -> Cell:
            runs = (4 if run.quick else RUNS_PER_INPUT) * problem.dim
            chances = (_ours if method == "ours" else _peer)(problem, runs, seed)
            return _scored(chances, truths(problem))

        for seed, problem, method in product(seeds, cases, run.methods(METHODS)):
            key = {"method": method, "problem": problem.name, "seed": seed}
            run.cell(partial(measure, problem, method, seed), peer=method != "ours", **key)
    for title, is_aside in (("Set aside", True), ("Development", False)):
        if suite := [problem for problem in cases if (problem.name in SET_ASIDE) == is_aside]:
            print(f"{title}:\n\n{_table(run, suite, seeds)}")


def _problem(call: Call, name: str, is_quick: bool) -> Problem:
    def labels(X: Array) -> Any:
        return np.array(call("run", name=name, X=X))

    ranges = box(regimes.PROGRAMS[name][1])
    return Problem(name, labels, ranges, test_size=32 if is_quick else TEST_SIZE)


def _ours(problem: Problem, runs: int, seed: int) -> pd.DataFrame:
    inputs = named_inputs(problem)
    study = ax_mice.emulate(
        lambda point: {"y": problem([point[name] for name in inputs]).item()},
        inputs,
        runs,
        seed=seed,
        progress=False,
    )
    found = study.predict(problem.test_points)
    if "y_sd" in found:
        found = pd.DataFrame({"y_False": 1 - found["y"], "y_True": found["y"]})
    chances = found.filter(regex="^y_").rename(columns=lambda name: name[2:])
    chances.attrs = {"estimate": study.error["y"]}
    return chances


def _peer(problem: Problem, runs: int, seed: int) -> pd.DataFrame:
    """With a length-scale for each input and a fitted variance, which its default lacks."""
    U = maximin_latin_hypercube(2 * runs, problem.dim, np.random.default_rng(seed))
    kernel = 1.0 * RBF(np.ones(problem.dim))
    model = GaussianProcessClassifier(kernel).fit(U, problem(problem.from_unit(U)).astype(str))
    chances = model.predict_proba(sobol(problem.test_size, problem.dim, TEST_SEED))
    return pd.DataFrame(chances, columns=model.classes_)


def _scored(chances: pd.DataFrame, truth: np.ndarray) -> Cell:
    is_true = truth.astype(str)[:, None] == chances.columns.to_numpy()
    of_truth, surest = (chances.to_numpy() * is_true).sum(1), chances.to_numpy().max(1)
    errors = np.sqrt(np.square(chances.to_numpy() - is_true).mean(0)) / is_true.std(0).clip(1e-9)
    return {
        "loss": -np.log(of_truth.clip(LEAST_CHANCE)).mean(),
        "wrong": (of_truth < surest).mean(),
        "sure": (surest > SURE).sum(),
        "sure_and_wrong": ((surest > SURE) & (of_truth < surest)).sum(),
        "coverage": (of_truth >= 0.025).mean(),
        "classes": len(set(truth)),
        "error": errors.max(),
        **chances.attrs,
    }


def _table(run: Run, suite: list[Problem], seeds: range) -> str:
    rows: list[list[Any]] = []
    studies: list[Cell] = []
    for problem in suite:
        if pairs := run.side_by_side(METHODS, problem.name, seeds):
            ours, theirs = zip(*pairs, strict=True)
            losses = (
                median(ours, "loss"),
                max(cell["loss"] for cell in ours),
                median(theirs, "loss"),
            )
            gain = geometric_mean(b["loss"] / a["loss"] for a, b in pairs)
            title = f"{problem.name} ({problem.dim}, {ours[0]['classes']})"
            rows.append([title, *losses, gain, median(ours, "wrong"), len(pairs)])
            studies += ours
    if not studies:
        return ""
    sure, wrong = (sum(cell[key] for cell in studies) for key in ("sure", "sure_and_wrong"))
    words = f"Of {sure:,} predictions that were surer than {SURE:.1%}, {wrong} were wrong."
    return f"{table([*HEADER, 'seeds'], rows)}\n{honesty(studies)}\n{words}\n"
