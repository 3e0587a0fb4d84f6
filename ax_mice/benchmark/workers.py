"""How busy the driver keeps 8 local workers, and 200 on Dask.

The time that the program itself says it ran is divided by the workers times the whole call to
`emulate`, so starting the workers, choosing and storing each run, and the wait for the last runs
all count as idle.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

from ax_mice.benchmark import ledger
from ax_mice.benchmark.harness import Cell, Run, median, table
from ax_mice.runners.backend import Submitter
from ax_mice.study.emulate import emulate

# The workers, the runs, and the shortest and longest run in seconds; and the quick version of each.
LOADS = {
    "local": [(8, 160, 5.0, 20.0), (8, 24, 0.5, 2.0)],
    "dask": [(200, 1200, 180.0, 220.0), (8, 16, 0.5, 2.0)],
    "dask_long": [(200, 600, 540.0, 600.0), (8, 16, 2.0, 4.0)],
}
PROCESSES = 4  # of Dask's. Each of their threads only waits for its program


@contextmanager
def _dask(workers: int) -> Iterator[Submitter]:
    import dask
    from distributed import LocalCluster

    size = {"n_workers": PROCESSES, "threads_per_worker": workers // PROCESSES}
    with (
        # Sampling 200 threads would take a core from the driver, whose machine they share here.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(host="127.0.0.1", dashboard_address=None, **size) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def measure(
    on_dask: bool, workers: int, budget: int, shortest: float, longest: float, seed: int
) -> Cell:
    """Run one study, stored in SQLite."""
    with (
        tempfile.TemporaryDirectory() as name,
        _dask(workers) if on_dask else nullcontext() as executor,
    ):
        folder = Path(name)
        command = ledger.program(folder, shortest, longest)
        start, clock = time.time(), time.thread_time()
        emulate(
            command,
            inputs=ledger.INPUTS,
            budget=budget,
            workers=workers,
            executor=executor,
            storage=folder / "study.db",
            seed=seed,
            progress=False,
        )
        seconds, driver = time.time() - start, time.thread_time() - clock
        runs = ledger.entries(folder, "end")
    last_start = max(run.start for run in runs)
    until_then = sum(min(run.time, last_start) - run.start for run in runs)
    return {
        "seconds": seconds,
        "busy": 100 * sum(run.time - run.start for run in runs) / (workers * seconds),
        "busy_before_tail": 100 * until_then / (workers * (last_start - start)),
        "driver": driver / budget,
        "load": os.getloadavg()[1],
    }


def main(run: Run) -> None:
    fields, rows = ("seconds", "busy", "busy_before_tail", "driver", "load"), []
    for method in run.methods(LOADS, quick=["local"]):
        workers, budget, shortest, longest = load = LOADS[method][run.quick]
        cells = [
            run.cell(partial(measure, method != "local", *load, seed), method=method, seed=seed)
            for seed in run.seeds(1)
        ]
        runs = f"{budget} of {shortest:g} to {longest:g} s"
        rows.append([method, workers, runs, *(median(cells, field) for field in fields)])
    figures = ["seconds", "busy, %", "until the last run starts, %", "driver's CPU seconds a run"]
    print(table(["where", "workers", "runs", *figures, "load average"], rows))
