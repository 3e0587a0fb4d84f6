"""How busy 8 workers are kept by runs of 5 to 20 seconds.

The time that the program itself says it ran is divided by 8 times the whole call to `emulate`,
so starting the workers, choosing and storing each run, and the wait for the last runs all count
as idle.
"""

import os
import tempfile
import time
from functools import partial
from pathlib import Path

from ax_mice.benchmark import ledger
from ax_mice.benchmark.harness import Cell, Run, median, table, verdict
from ax_mice.study.emulate import emulate

WORKERS = 8


def measure(budget: int, shortest: float, longest: float, seed: int) -> Cell:
    """Run one study, stored in SQLite."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = ledger.program(folder, shortest, longest)
        start = time.time()
        emulate(
            command,
            inputs=ledger.INPUTS,
            budget=budget,
            workers=WORKERS,
            storage=folder / "study.db",
            seed=seed,
            progress=False,
        )
        seconds = time.time() - start
        runs = ledger.entries(folder, "end")
    last_start = max(run.start for run in runs)
    until_then = sum(min(run.time, last_start) - run.start for run in runs)
    return {
        "seconds": seconds,
        "busy": 100 * sum(run.time - run.start for run in runs) / (WORKERS * seconds),
        "busy_before_tail": 100 * until_then / (WORKERS * (last_start - start)),
        "load": os.getloadavg()[1],
    }


def main(run: Run) -> None:
    budget, shortest, longest = (24, 0.5, 2.0) if run.quick else (160, 5.0, 20.0)
    cells = [
        run.cell(partial(measure, budget, shortest, longest, seed), seed=seed)
        for seed in run.seeds(1)
    ]
    figures = [median(cells, field) for field in ("seconds", "busy", "busy_before_tail", "load")]
    header = ["runs", "seconds", "busy, %", "until the last run starts, %", "load average"]
    row = [f"{budget} of {shortest:g} to {longest:g} s", *figures, verdict(figures[1], low=90)]
    print(table([*header, "at least 90 %"], [row]))
