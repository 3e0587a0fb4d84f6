"""How the error bars and the estimated error hold in single studies, of each kind of problem."""

import argparse
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

from ax_mice.benchmark.harness import Cell, Run, table
from ax_mice.benchmark.scoreboard import designs, refit
from ax_mice.benchmark.scoreboard.recording import Recipe, recipes
from ax_mice.benchmark.scoreboard.tables import TABLES
from ax_mice.benchmark.scores import ENOUGH_COVERAGE, FAR, HONESTY, honesty_row

__all__ = ["add_arguments", "main"]

SEEDS, FIRST_RUNS = 5, 20
QUICK = "epidemic"
ALL = "**all that are set aside**"
CUT_SHORT = ("exact", "many")  # suites that are also scored on their first runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--data``."""
    parser.add_argument("--data", type=Path, metavar="DIR", help="that holds published tables")


def main(run: Run) -> None:
    """New designs of the scoreboard's problems that are set aside, and of every table."""
    seeds, shipped = run.seeds(SEEDS), {each.key: each for each in designs.load(designs.FOLDER)}
    with ExitStack() as stack:
        every = recipes(run.results, stack, run.options.data)
        aside = [each for each in every if each.is_set_aside or each.suite == "tables"]
        chosen = run.problems(sorted(aside, key=lambda each: each.name != QUICK), quick=1)
        for seed, recipe in product(seeds, chosen):
            study = partial(_study, recipe, shipped.get(f"{recipe.suite}/{recipe.name}"), seed)
            run.cell(study, suite=recipe.suite, problem=recipe.name, seed=seed)

    def stored(suite: str, is_aside: bool = True) -> list[Cell]:
        named = TABLES if suite == "tables" else [each for each in chosen if each.suite == suite]
        names = [each.name for each in named if each.is_set_aside == is_aside]
        keys = ({"suite": suite, "problem": n, "seed": s} for n, s in product(names, seeds))
        return [cell | key for key in keys if (cell := run.stored(**key))]

    groups = {f"`{suite}`": stored(suite) for suite in designs.SUITES}
    groups[ALL] = [cell for cells in groups.values() for cell in cells]
    for suite in CUT_SHORT:
        groups[f"`{suite}`, the first {FIRST_RUNS} runs"] = [c | c["first"] for c in stored(suite)]
    groups["`tables`, not set aside"] = stored("tables", is_aside=False)
    rows = [
        [title, *honesty_row([c["coverage"] for c in cells], [c["surprise"] for c in cells])]
        + [sum(cell["in_range"] for cell in cells)]
        for title, cells in groups.items()
        if cells
    ]
    print(table(["problems", *HONESTY, "within `error_range`"], rows))
    rows = [
        [title, cell["problem"], cell["seed"], cell["coverage"], cell["surprise"]]
        for title, cells in groups.items()
        for cell in cells
        if title != ALL and (cell["coverage"] < ENOUGH_COVERAGE or cell["surprise"] > FAR)
    ]
    header = ["problems", "problem", "seed", "coverage", "true over estimated"]
    print(f"The studies that fell short:\n\n{table(header, rows)}")


def _study(recipe: Recipe, shipped: designs.Design | None, seed: int) -> Cell:
    """The design that ships lends its test set."""
    design = recipe.record(seed, shipped)
    first = {"first": refit.measure(design.first(FIRST_RUNS))} if recipe.suite in CUT_SHORT else {}
    return refit.measure(design) | first
