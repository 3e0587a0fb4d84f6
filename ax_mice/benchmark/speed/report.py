"""The speed benchmark's tables.

A target sets our mean step, which counts the occasional search for a structure, against a peer's
median step, which leaves out whatever it compiles or caches once.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ax_mice.benchmark.harness import Cell, median, table, verdict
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


def tables(cells: Cells, sizes: Sequence[int], headline: int, large: Sequence[int]) -> str:
    """Every table, under a line that says what it shows."""
    targets = [
        [text, *(f"{value:,.{1 if value >= 10 else 2}f}: {outcome}" for value, outcome in results)]
        for text, results in _targets(cells, sizes[0], headline, large)
    ]
    sections = {
        "Targets": table(
            ["target", *EMULATORS], [[t.replace("nan: ", "") for t in row] for row in targets]
        ),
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


def _targets(
    cells: Cells, smallest: int, headline: int, large: Sequence[int]
) -> Iterator[tuple[str, list[tuple[float, str]]]]:
    """Each target, with the measured figure and the verdict for each emulator."""

    def judged(values: Sequence[float], **limit: float) -> list[tuple[float, str]]:
        return [(value, verdict(value, **limit)) for value in values]

    def speedups(peer: str, criterion: str, runs: int) -> list[float]:
        theirs = _median(cells.get((peer, peer, criterion, runs)))
        return [
            theirs / _mean(cells.get((emulator, emulator, criterion, runs)))
            for emulator in EMULATORS
        ]

    def through_client(criterion: str, baseline: str) -> list[float]:
        theirs = _median(cells.get(("client", baseline, "", headline)))
        return [
            _mean(cells.get(("client", emulator, criterion, headline))) / theirs
            for emulator in EMULATORS
        ]

    yield "`alc` 100× faster than BoTorch", judged(speedups("botorch", "alc", headline), low=100)
    yield (
        f"`mice` 1,000× faster than mogp-emulator at {smallest} runs",
        judged(speedups("mogp", "mice", smallest), low=1000),
    )
    for criterion in ("mice", "alc", "alm", "eigf"):
        rivals = {
            tool: _median(cell)
            for (method, tool, *case), cell in cells.items()
            if cell and method not in (*EMULATORS, *NOT_STEPS) and case == [criterion, headline]
        }
        fastest = min(rivals, key=rivals.__getitem__, default="")
        yield (
            f"`{criterion}` 10× faster than the fastest peer ({NAMES.get(fastest, 'none run')})",
            judged(speedups(fastest, criterion, headline), low=10),
        )
    for criterion in ("mice", "alc", "alm", "eigf", "ese_loo"):
        yield (
            f"`{criterion}` through `Client` at most 2× Ax's bookkeeping",
            judged(through_client(criterion, "bookkeeping"), high=2),
        )
    yield (
        "`auto` through `Client` at most 1× stock Ax's default step",
        judged(through_client("auto", "stock"), high=1),
    )
    first, last = (
        [cells.get(("large", emulator, "auto", large[i])) for emulator in EMULATORS]
        for i in (0, -1)
    )
    yield (
        f"under 2 GB at {large[-1]:,} runs in 20 inputs",
        judged([median([cell], "gigabytes") for cell in last], high=2),
    )
    growth = [
        _mean(b) / _mean(a) * _mean(a, "factorisation") / _mean(b, "factorisation")
        for a, b in zip(first, last, strict=True)
    ]
    yield (
        f"growth from {large[0]:,} to {large[-1]:,} runs at most 1× a factorisation's",
        judged(growth, high=1),
    )
    pools = [cells.get(("pools", emulator, "auto", headline)) for emulator in EMULATORS]
    yield (
        "a thread per core takes at most 1.25× the time of one",
        judged([_mean(cell, "all") / _mean(cell, "one") for cell in pools], high=1.25),
    )
