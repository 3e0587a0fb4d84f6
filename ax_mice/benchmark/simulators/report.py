"""The tables of the real simulators, at one number of runs per input."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ax_mice.benchmark.harness import Cell, geometric_mean, median, table
from ax_mice.benchmark.problems import Problem
from ax_mice.benchmark.scores import COVERAGE, FAR, coverage_row
from ax_mice.benchmark.simulators.catalogue import is_set_aside

Cells = Mapping[tuple[str, str], Mapping[int, Cell]]  # by method and problem, and then by seed


def tables(cells: Cells, problems: Sequence[Problem]) -> str:
    """For each suite, the medians over seeds, and how often a single study went badly."""
    suites = {
        "Set aside": [problem for problem in problems if is_set_aside(problem)],
        "Development": [problem for problem in problems if not is_set_aside(problem)],
    }
    return "\n".join(
        f"{title}:\n\n{_medians(cells, suite)}\n{_failings(cells, suite)}"
        for title, suite in suites.items()
        if suite
    )


def _medians(cells: Cells, suite: Sequence[Problem]) -> str:
    every = dict.fromkeys(method for method, _ in cells)
    methods = [method for method in every if any(cells[method, each.name] for each in suite)]

    def medians(method: str, field: str) -> list[float]:
        return [median(cells[method, problem.name].values(), field) for problem in suite]

    errors = np.array([medians(method, "error") for method in methods]).reshape(-1, len(suite))
    rows: list[list[Any]] = [
        [f"{problem.name} ({problem.dim})", *found]
        for problem, found in zip(suite, errors.T.tolist(), strict=True)
    ]
    for title, field, summary in (
        ("**error, geometric mean**", "error", geometric_mean),
        ("CRPS, geometric mean", "crps", geometric_mean),
        ("coverage, on the median simulator", "coverage", np.median),
        ("coverage, on the worst simulator", "coverage", np.min),
    ):
        rows.append([title, *(float(summary(medians(method, field))) for method in methods)])
    singly = [
        coverage_row([cell["coverage"] for each in suite for cell in cells[m, each.name].values()])
        for m in methods
    ]
    rows.append([f"studies with {COVERAGE[0]}", *(f"{held} of {n}" for n, held, _ in singly)])
    rows.append(["coverage, in the worst study", *(least for *_, least in singly)])
    if "stock" in methods:
        stock = errors[methods.index("stock")]
        rows.append(["times less error than `stock`", *map(geometric_mean, stock / errors)])
    rows.append(["seeds", *(min(len(cells[m, p.name]) for p in suite) for m in methods)])
    return table(["simulator (inputs)", *methods], rows)


def _failings(cells: Cells, suite: Sequence[Problem]) -> str:
    def row(text: str, method: str, field: str, other: str) -> list[Any]:
        ratios = [
            (cell["error"] / beside[field], problem.name)
            for problem in suite
            for seed, cell in cells[method, problem.name].items()
            if (beside := cells[other, problem.name].get(seed))
        ]
        count = f"{sum(ratio > FAR for ratio, _ in ratios)} of {len(ratios)}"
        return [text, count, *max(ratios, default=(None, None))]

    rows = [
        row("`auto`'s error over its own estimate", "auto", "estimate", "auto"),
        row("`fixed` over `fixed_plain`", "fixed", "error", "fixed_plain"),
        row("`waves` over `auto`", "waves", "error", "auto"),
    ]
    rows = [found for found in rows if found[-1]]
    return table(["in single studies", f"above {FAR}", "at worst", "on"], rows)
