"""The speed benchmark's tables.

A ratio sets our mean step, which counts the occasional search for a structure, against a peer's
median step, which leaves out whatever it compiles or caches once.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ax_mice.benchmark.harness import Cell, table
from ax_mice.benchmark.speed.ours import EMULATORS

__all__ = ["Cells", "tables"]

# By method, tool, criterion and runs. For us the tool is the kind of emulator.
Cells = dict[tuple[str, str, str, int], Cell | None]

NAMES = {
    "learned": "ax_mice, learned",
    "plain": "ax_mice, plain",
    "botorch": "BoTorch",
    "mogp": "mogp-emulator",
    "dgpsi": "dgpsi",
    "emukit": "Emukit",
    "uqpy": "UQpy",
    "answer": "the thorough fit, at the first question after a step",
    "bookkeeping": "Ax's bookkeeping alone",
    "stock": "stock Ax's default step",
}
NOT_STEPS = ("client", "large", "pools")


def tables(cells: Cells, sizes: Sequence[int], headline: int) -> str:
    """Every table, under a line that says what it shows."""
    sections = {
        "How many times faster a step is than the other tool's": _leads(cells, headline),
        "One step on piston, in CPU milliseconds: mean (median)": _steps(cells, sizes, headline),
        f"One step through `Client` at {headline} runs, in CPU milliseconds": _client(cells),
        "One step of `auto` in 20 inputs, in CPU seconds": _large(cells),
        f"One step of `auto` at {headline} runs, in milliseconds on the clock": _pools(cells),
    }
    return "\n".join(f"{title}:\n\n{body}" for title, body in sections.items())


def _mean(cell: Cell | None, field: str = "seconds") -> float:
    return float(np.mean(cell[field])) if cell else math.nan


def _median(cell: Cell | None) -> float:
    return float(np.median(cell["seconds"])) if cell else math.nan


def _of(cells: Cells, method: str) -> Iterator[tuple[str, str, int, Cell]]:
    return ((*key[1:], cell) for key, cell in cells.items() if key[0] == method and cell)


def _leads(cells: Cells, headline: int) -> str:
    """At the `headline` size, or else the largest below it at which the other tool was timed."""
    theirs = {
        (criterion, tool): (runs, cell)
        for (method, tool, criterion, runs), cell in sorted(cells.items(), key=lambda c: c[0][3])
        if cell and runs <= headline and method not in (*EMULATORS, *NOT_STEPS)
    }
    rows = [
        [f"`{criterion}`", NAMES[tool], runs]
        + [_median(cell) / _mean(cells.get((own, own, criterion, runs))) for own in EMULATORS]
        for (criterion, tool), (runs, cell) in sorted(theirs.items())
    ]
    return table(["criterion", "other tool", "runs", *EMULATORS], rows)


def _steps(cells: Cells, sizes: Sequence[int], headline: int) -> str:
    rows: list[list[Any]] = []
    pairs = dict.fromkeys((key[2], key[1]) for key in cells if key[0] not in NOT_STEPS)
    for criterion, tool in sorted(pairs, key=lambda pair: pair[0]):
        found = [cells.get((tool, tool, criterion, runs)) for runs in sizes]
        times = [c and f"{1e3 * _mean(c):,.0f} ({1e3 * _median(c):,.0f})" for c in found]
        fit = 1e3 * _mean(found[sizes.index(headline)], "fits") if tool in EMULATORS else None
        if any(found):
            rows.append([f"`{criterion}`", NAMES[tool], *times, fit])
    header = ["criterion", "tool", *(f"{runs} runs" for runs in sizes), f"refit at {headline}"]
    return table(header, rows)


def _client(cells: Cells) -> str:
    rows = [
        [NAMES[tool], f"`{criterion}`" if criterion else None, 1e3 * _mean(c), 1e3 * _median(c)]
        for tool, criterion, _, c in _of(cells, "client")
    ]
    return table(["tool", "criterion", "mean", "median"], rows)


def _large(cells: Cells) -> str:
    rows = [
        [tool, runs, c["first_fit"], _mean(c), _median(c), c["factorisation"], c["gigabytes"]]
        for tool, _, runs, c in _of(cells, "large")
    ]
    header = ["emulator", "runs", "first fit", "mean", "median", "one factorisation", "peak GB"]
    return table(header, rows)


def _pools(cells: Cells) -> str:
    rows = [
        [tool, 1e3 * c["one"], 1e3 * c["all"], c["cores"]] for tool, *_, c in _of(cells, "pools")
    ]
    return table(["emulator", "one thread", "a thread per core", "cores"], rows)
