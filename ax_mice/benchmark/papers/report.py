"""A paper's claims beside the measurements, and its learning curves."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ax_mice.benchmark.harness import Cell, table
from ax_mice.benchmark.papers.experiment import Paper

__all__ = ["Cells", "draw", "tables", "tally"]

# By problem and then design, a cell for each seed that has been measured.
Cells = dict[str, dict[str, list[Cell]]]


class Verdict(NamedTuple):
    claim: str
    problem: str
    ratio: float
    holds: bool
    support: float


def _designs(cells: Cells) -> list[str]:
    return list(dict.fromkeys(name for designs in cells.values() for name in designs))


def _verdicts(paper: Paper, cells: Cells) -> Iterator[Verdict]:
    """On each claim and problem that the measured designs can test."""
    for claim in paper.claims:
        for problem in claim.problems:
            designs = cells.get(problem, {})
            if {*claim.better, *claim.worse} <= designs.keys():
                values = {
                    name: [c[claim.measure] for c in design] for name, design in designs.items()
                }
                yield Verdict(claim.text, problem, *claim.judge(values, paper.average))


def tally(papers: Sequence[Paper], cells: Mapping[str, Cells]) -> str:
    """How many claims are reproduced. Each counts once for each of its problems."""
    held = {p.name: [verdict.holds for verdict in _verdicts(p, cells[p.name])] for p in papers}
    held["**all**"] = [holds for own in held.values() for holds in own]
    rows = [[name, len(own), sum(own)] for name, own in held.items()]
    return table(["paper", "claims", "reproduced"], rows)


def tables(paper: Paper, cells: Cells) -> str:
    """The claims, then every design's final error."""
    claims, above = [], None
    for text, problem, ratio, holds, support in _verdicts(paper, cells):
        outcome = "reproduced" if holds else "not reproduced here"
        figures = [f"{ratio:.2f}", outcome, f"{100 * support:.0f} %"]
        claims.append(["" if text == above else text, problem, *figures])
        above = text

    def error(found: list[Cell] | None) -> float | None:
        return float(paper.average([cell["error"] for cell in found])) if found else None

    errors = [
        [name, *(error(found.get(name)) for found in cells.values())] for name in _designs(cells)
    ]
    seeds = ["seeds", *(min(map(len, found.values())) for found in cells.values())]
    return "\n".join(
        [
            table(["claim", "problem", "ratio", "result", "support"], claims),
            table(["error", *cells], [*errors, seeds]),
        ]
    )


def draw(paper: Paper, cells: Cells, path: Path) -> None:
    """Save a panel of error against runs for each problem."""
    columns, rows = min(len(cells), 3), -(-len(cells) // 3)
    figure = Figure(figsize=(9.5, 0.8 + 2.7 * rows), dpi=90, layout="constrained")
    names, lines = _designs(cells), {}
    for index, (problem, designs) in enumerate(cells.items()):
        axes = figure.add_subplot(rows, columns, index + 1, yscale="log")
        axes.set(title=problem, xlabel=paper.spent, ylabel="" if index % columns else "error")
        for name, found in designs.items():
            if name.endswith("Gaussian"):  # the table has these; the panel would be too full
                continue
            runs, errors = paper.average([cell["curve"] for cell in found], axis=0).T
            order = [other for other in names if not other.endswith(("LHS", "Gaussian"))]
            marker = "s" if name.startswith("minimax") else "o"
            style: dict[str, Any] = {"color": "black", "marker": marker, "linestyle": ":"}
            if name in order:
                place = order.index(name)
                style = {"color": f"C{place}", "linestyle": "-" if place < 8 else "--"}
            (lines[name],) = axes.plot(runs, np.maximum(errors, 1e-12), markersize=4, **style)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
