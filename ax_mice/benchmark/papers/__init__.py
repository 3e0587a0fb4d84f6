"""The experiments of the MICE, EIGF and ESE-LOO papers, and whether their claims hold."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

from ax_mice.benchmark.harness import Run
from ax_mice.benchmark.papers import report
from ax_mice.benchmark.papers.catalogue import PAPERS
from ax_mice.benchmark.papers.experiment import Experiment, Paper

__all__ = ["add_arguments", "main"]

QUICK_BUDGET = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--papers`` and ``--figures``."""
    parser.add_argument("--papers", nargs="+", choices=list(PAPERS), default=list(PAPERS))
    parser.add_argument(
        "--figures", type=Path, metavar="DIR", help="for the learning curves (the results folder)"
    )


def main(run: Run) -> None:
    """Rerun each paper's experiments, print its tables and draw its learning curves."""
    papers = [PAPERS[name] for name in run.options.papers]
    everything = [experiment for paper in papers for experiment in paper.experiments]
    problems = {experiment.name for experiment in run.problems(everything)}
    methods = run.methods(dict.fromkeys(d.name for e in everything for d in e.designs))
    for paper in papers:
        experiments = [e for e in paper.experiments if e.name in problems]
        if run.quick:
            small = {"budget": QUICK_BUDGET, "one_shot": [QUICK_BUDGET]}
            experiments = [replace(e, **small) for e in experiments[:1]]  # type: ignore[arg-type]
        cells = _measure(run, paper, experiments, methods)
        if cells:
            figure = (run.options.figures or run.results) / f"papers-{paper.name}.png"
            report.draw(paper, cells, figure)
            print(f"## {paper.name}\n\n{report.tables(paper, cells)}\nCurves: {figure}\n")


def _measure(
    run: Run, paper: Paper, experiments: Sequence[Experiment], methods: Sequence[str]
) -> report.Cells:
    cells: report.Cells = {}
    for seed, experiment in product(run.seeds(paper.seeds), experiments):
        for design in (design for design in experiment.designs if design.name in methods):
            study = partial(experiment.study, design, seed)
            key = {"paper": paper.name, "problem": experiment.name, "method": design.name}
            if cell := run.cell(study, peer=False, **key, seed=seed):
                cells.setdefault(experiment.name, {}).setdefault(design.name, []).append(cell)
    return cells
