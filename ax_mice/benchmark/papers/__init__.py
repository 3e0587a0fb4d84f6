"""The experiments of the MICE, EIGF, ESE-LOO and MLASCE papers, beside their claims."""

import argparse
from functools import partial
from itertools import product
from operator import itemgetter
from pathlib import Path

from ax_mice.benchmark.harness import Run
from ax_mice.benchmark.papers import report
from ax_mice.benchmark.papers.catalogue import PAPERS
from ax_mice.benchmark.papers.experiment import Experiment, LevelExperiment, Paper

__all__ = ["add_arguments", "main"]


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
    studies = [
        (seed / len(seeds), paper, experiment, design, seed)
        for paper in papers
        for seeds in [run.seeds(paper.seeds)]
        for seed, experiment in product(seeds, _experiments(paper, problems, run.quick))
        for design in experiment.designs
        if design.name in methods
    ]
    cells: dict[str, report.Cells] = {paper.name: {} for paper in papers}
    # The papers advance together, so that a run cut short has a few seeds of each.
    for _, paper, experiment, design, seed in sorted(studies, key=itemgetter(0)):
        key = {"paper": paper.name, "problem": experiment.name, "method": design.name}
        if cell := run.cell(partial(experiment.study, design, seed), peer=False, **key, seed=seed):
            designs = cells[paper.name].setdefault(experiment.name, {})
            designs.setdefault(design.name, []).append(cell)
    for paper in papers:
        if found := cells[paper.name]:
            figure = (run.options.figures or run.results) / f"papers-{paper.name}.png"
            report.draw(paper, found, figure)
            print(f"## {paper.name}\n\n{report.tables(paper, found)}\nCurves: {figure}\n")
    print(report.tally(papers, cells))


def _experiments(
    paper: Paper, problems: set[str], quick: bool
) -> list[Experiment | LevelExperiment]:
    chosen = [experiment for experiment in paper.experiments if experiment.name in problems]
    return [experiment.quick() for experiment in chosen[:1]] if quick else chosen
