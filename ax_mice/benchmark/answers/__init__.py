"""The time of each answer on a table of runs in many inputs, beside a release and scikit-learn."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

from ax_mice.benchmark.harness import Cell, Run, UsageError, table
from ax_mice.benchmark.problems.families import process_draw

__all__ = ["add_arguments", "main"]

PEER = "scikit-learn"
JOBS = ("fit", "predict", "sobol_indices", "history_match", "calibrate", "report", "wave", PEER)
INPUTS, OUTPUTS, RUNS = 30, 6, 120  # of the table that is made if none is given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this benchmark's own options."""
    add = parser.add_argument
    add("--table", type=Path, metavar="CSV", help="runs on the unit cube (draws of a process)")
    add("--outputs", nargs="+", metavar="NAME", help="its columns that are outputs")
    add("--runs", type=int, metavar="N", help=f"of the table, if none is given ({RUNS})")
    add("--release", type=Path, metavar="DIR", help="a checkout of the release to time too")
    add("--points", type=int, default=100_000, metavar="N", help="to predict at (100,000)")


def main(run: Run) -> None:
    """Each version gets a process of its own, with all the cores."""
    options, jobs = run.options, run.methods(JOBS, quick=["fit", "predict", PEER])
    if (options.table is None) != (options.outputs is None):
        raise UsageError("Give --table and --outputs together.")
    if options.table and options.runs:
        raise UsageError("--runs sizes a table that is made. Give --runs or --table, not both.")
    if options.release and not (options.release / "ax_mice").is_dir():
        raise UsageError(f"{options.release} is no checkout of ax_mice.")
    homes = {"now": Path(__file__).parents[3], "release": options.release}
    points, runs = (1000, 20) if run.quick else (options.points, options.runs or RUNS)
    with tempfile.TemporaryDirectory() as folder:
        path, outputs = options.table or Path(folder, "runs.csv"), options.outputs
        outputs = outputs or _made(path, runs)
        given = {"path": str(path), "outputs": outputs, "points": points, "wave": 60}
        key: Cell = {
            "table": str(options.table or runs),
            "outputs": outputs,
            "points": points,
            "jobs": jobs,
        }
        for version, home in homes.items():
            if home:
                run.cell(partial(_timed, home, jobs, given), version=version, **key)
    now, then = (run.stored(version=version, **key) or {} for version in homes)
    rows = []
    for job in filter(now.__contains__, jobs):
        ours, old = now[job], then.get(job, dict.fromkeys(now[job], np.nan))
        times = [[ours[kind], old[kind], old[kind] / ours[kind]] for kind in ("wall", "cpu")]
        rows.append([job, *times[0], *times[1], ours["gigabytes"]])
    compared = ["release", "times faster"]
    print(table(["job", "seconds", *compared, "CPU seconds", *compared, "peak GB so far"], rows))


def _made(path: Path, runs: int) -> list[str]:
    X, scales = qmc.LatinHypercube(INPUTS, seed=0).random(runs), np.geomspace(1.5, 30, INPUTS)
    outputs = {f"y{k}": process_draw("", np.roll(scales, k), 2.5, k)(X) for k in range(OUTPUTS)}
    pd.DataFrame(X).add_prefix("x").assign(**outputs).to_csv(path, index=False)
    return list(outputs)


def _timed(home: Path, jobs: Sequence[str], given: dict[str, object]) -> Cell:
    script = str(Path(__file__).with_name("jobs.py"))
    command = [sys.executable, "-P", script, json.dumps([jobs, given])]
    environment = os.environ | {"PYTHONPATH": str(home.resolve())}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
