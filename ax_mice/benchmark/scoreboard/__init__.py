"""Refit stored designs, and set error, CRPS, coverage and time beside a saved baseline."""

import argparse
import json
import multiprocessing
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ax_mice.benchmark.harness import Cell, Run, UsageError, timed
from ax_mice.benchmark.scoreboard import designs, refit, report
from ax_mice.benchmark.scoreboard.designs import FOLDER, SUITES, Design

__all__ = ["add_arguments", "main"]

QUICK = "co2_density"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the scoreboard's own options."""
    add = parser.add_argument
    add("--suites", nargs="+", choices=SUITES, default=SUITES, help="only these suites")
    add("--set-aside", action="store_true", help="also the problems on which nothing is tuned")
    add("--baseline", type=Path, metavar="FILE", help="(baseline.json, among the designs)")
    add("--save-baseline", action="store_true", help="make these scores the baseline")
    add("--workers", type=int, default=1, metavar="N", help="refit in N processes")
    add("--designs", type=Path, default=FOLDER, metavar="DIR", help="(those of the package)")
    add("--record", action="store_true", help="run the simulators to remake the designs, and stop")
    add("--data", type=Path, metavar="DIR", help="record also the published tables that are there")
    add("--first", type=int, metavar="N", help="fit only the first N runs of each design")


def main(run: Run) -> None:
    """Measure the chosen designs afresh, and print them beside the baseline."""
    options = run.options
    for name in ("methods", "seconds", *["seeds", "data"] * (not options.record)):
        if getattr(options, name) is not None:
            raise UsageError(f"The scoreboard refits each design once: leave out --{name}.")
    if options.workers < 1 or (options.first is not None and options.first < 1):
        raise UsageError("--workers and --first must be at least 1.")
    if options.record:
        if options.save_baseline:
            raise UsageError("--record scores nothing. Give --save-baseline in a second command.")
        return _record(run)
    if not (stored := designs.load(options.designs)):
        raise UsageError(f"{options.designs} holds no designs. Make them with --record.")
    path = options.baseline or options.designs / "baseline.json"
    if options.baseline and not options.save_baseline and not path.exists():
        raise UsageError(f"There is no baseline {path}. Make it with --save-baseline.")
    baseline = json.loads(path.read_text()) if path.exists() else {}
    chosen, cells = [d.first(options.first or len(d.X)) for d in _chosen(run, stored)], {}
    for design, cell in zip(chosen, _measured(chosen, options.workers), strict=True):
        if cell is not None:
            cells[design.key] = cell
    if cells:
        print(report.tables([design for design in chosen if design.key in cells], cells, baseline))
    if failed := [design.key for design in chosen if design.key not in cells]:
        sys.exit(f"These failed, so they are in no table and nothing is saved: {', '.join(failed)}")
    if options.save_baseline:
        lines = [f'"{key}": {json.dumps(cell)}' for key, cell in sorted((baseline | cells).items())]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _chosen(run: Run, problems: Sequence[Any]) -> list[Any]:
    """Of designs or of their recipes. One that is set aside may be asked for by name."""
    options = run.options
    chosen = run.problems([problem for problem in problems if problem.suite in options.suites])
    if options.problems is None:
        chosen = [problem for problem in chosen if options.set_aside or not problem.is_set_aside]
        if run.quick:
            chosen = sorted(chosen, key=lambda problem: problem.name != QUICK)[:1]
    if not chosen:
        raise UsageError("No design is chosen. Widen --suites or --problems, or give --set-aside.")
    return chosen


def _measured(chosen: Sequence[Design], workers: int) -> Iterator[Cell | None]:
    if workers == 1:
        yield from map(_attempt, chosen)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(_attempt, chosen)


def _attempt(design: Design) -> Cell | None:
    """One design's failure does not cost the scores of the others."""
    try:
        cell, seconds = timed(lambda: refit.measure(design))
    except Exception:
        print(f"{design.key} failed:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
        return None
    print(f"{design.key}: error {cell['error']:.3g} ({seconds:.1f} s)", file=sys.stderr, flush=True)
    return cell


def _record(run: Run) -> None:
    from ax_mice.benchmark.scoreboard.recording import recipes  # it imports every simulator's home

    options = run.options
    if options.designs == FOLDER and (options.seeds or options.data):
        raise UsageError("The package holds one seed and no tables. Give a folder as --designs.")
    shipped = {design.key: design for design in designs.load(FOLDER) if options.seeds}
    with ExitStack() as stack:
        for recipe in _chosen(run, recipes(run.results, stack, options.data)):
            first = shipped.get(f"{recipe.suite}/{recipe.name}") or recipe.record(0, None)
            first.save(options.designs)
            for seed in range(1, options.seeds or 1):
                recipe.record(seed, first).save(options.designs)
            print(first.key, file=sys.stderr, flush=True)
