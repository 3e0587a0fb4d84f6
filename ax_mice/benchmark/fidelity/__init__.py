"""The top level's error at equal cost: across levels, at the top alone, and by co-kriging peers."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np

from ax_mice.benchmark.fidelity import first_example
from ax_mice.benchmark.fidelity.ladders import LADDERS, Ladder
from ax_mice.benchmark.fidelity.methods import METHODS, PEERS
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table, timed
from ax_mice.benchmark.problems import sobol
from ax_mice.benchmark.scores import HONESTY, honesty_of

__all__ = ["main"]

SEEDS = 10
TIMED_RUNS = 24

Cells = dict[tuple[str, str], list[Cell]]


def main(run: Run) -> None:
    """Measure the chosen methods, and print them beside all that is stored of the others."""
    ladders = [
        priced for ladder in run.problems(LADDERS, quick=1) if (priced := _priced(run, ladder))
    ]
    if not ladders:
        return
    methods, seeds = run.methods(METHODS, quick=["auto", "mlasce", "single_mice"]), run.seeds(SEEDS)
    for seed, method, ladder in product(seeds, methods, ladders):
        study = partial(_study, run, method, ladder, seed)
        run.cell(study, peer=method in PEERS, method=method, problem=ladder.name, seed=seed)
    cells: Cells = {}
    for method, ladder in product(METHODS, ladders):
        stored = (run.stored(method=method, problem=ladder.name, seed=seed) for seed in seeds)
        cells[method, ladder.name] = [cell for cell in stored if cell]
    print(_errors(ladders, cells), _runs(ladders, cells), _single_studies(ladders, cells), sep="\n")
    if LADDERS[0] in ladders and run.options.methods is None:
        print(first_example.explained(run, seeds))


def _study(run: Run, method: str, ladder: Ladder, seed: int) -> Cell:
    ladder.top.test_set(cache=run.results)
    return METHODS[method](ladder, seed, run.results)


def _priced(run: Run, ladder: Ladder) -> Ladder | None:
    """With costs. Those that are measured are kept, so that every method pays the same."""
    if ladder.costs:
        return ladder
    key: Cell = {"method": "costs", "problem": ladder.name}
    if find_spec("pybamm") is None and not run.stored(**key):
        print(f"Skipping {ladder.name}: pip install pybamm.", file=sys.stderr)
        return None
    cell = run.cell(partial(_seconds, ladder), peer=True, **key)
    if cell is None:
        return None
    return replace(ladder, costs=[times / cell["seconds"][-1] for times in cell["seconds"]])


def _seconds(ladder: Ladder) -> Cell:
    X = ladder.top.from_unit(sobol(TIMED_RUNS, ladder.top.dim, 0))
    times = [[timed(partial(level, x[None]))[1] for x in X] for level in ladder.levels]
    return {"seconds": np.median(times, axis=1)}


def _errors(ladders: list[Ladder], cells: Cells) -> str:
    errors = np.array([[median(cells[m, case.name], "error") for m in METHODS] for case in ladders])
    rows: list[list[Any]] = [
        [f"{case.name} ({case.top.dim})", *own]
        for case, own in zip(ladders, errors.tolist(), strict=True)
    ]
    gains = (errors / errors[:, :1]).T
    counts = ([sum("error" in c for c in cells[m, case.name]) for case in ladders] for m in METHODS)
    rows += [
        ["**geometric mean**", *map(geometric_mean, errors.T)],
        ["over `auto`, geometric mean", *map(geometric_mean, gains)],
        ["over `auto`, median", *np.median(gains, axis=1)],
        ["over `auto`, least", *gains.min(1)],
        ["seeds", *("–".join(map(str, sorted({min(n), max(n)}))) for n in counts)],
    ]
    return table(["ladder (inputs)", *(f"`{m}`" for m in METHODS)], rows)


def _runs(ladders: list[Ladder], cells: Cells) -> str:
    """Medians over the seeds, from the cheapest level to the top."""

    def listed(values: Iterable[float]) -> str:
        return " / ".join(f"{value:.3g}" for value in values)

    def runs(found: list[Cell]) -> str | None:
        return listed(np.median([cell["runs"] for cell in found], axis=0)) if found else None

    rows = [
        [case.name, listed(case.costs), case.budget, *(runs(cells[m, case.name]) for m in METHODS)]
        for case in ladders
    ]
    return table(["runs on", "costs", "budget", *(f"`{m}`" for m in METHODS)], rows)


def _single_studies(ladders: list[Ladder], cells: Cells) -> str:
    """How our error bars and estimated errors held."""
    rows = []
    for method in METHODS:
        own = [cell for case in ladders for cell in cells[method, case.name] if "coverage" in cell]
        if own:
            rows.append([f"`{method}`", *honesty_of(own)])
    return table(["method", *HONESTY], rows)
