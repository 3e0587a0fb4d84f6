"""Whether runs survive 50 kill -9s, killed workers, Ctrl-C, restarts and pre-emption.

A study of an external program is disturbed at random moments and resumed each time. At the end
its runs are compared with the program's own record of what it finished.
"""

import argparse
import multiprocessing
import os
import random
import signal
import subprocess
import tempfile
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import psutil
from tqdm.auto import tqdm

from ax_mice.benchmark import ledger
from ax_mice.benchmark.durability import slurm
from ax_mice.benchmark.harness import Cell, Run, table
from ax_mice.study.emulate import emulate
from ax_mice.study.storage import load_study
from ax_mice.study.study import Study

WORKERS = 4
FAULTS = ("lost", "counted twice", "run twice", "wrong or unfinished", "jobs left behind")
SLOWEST_FINISH = 600  # seconds: a study that takes longer to end, once left alone, has hung


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--postgres", default=os.environ.get("AX_MICE_TEST_POSTGRES"), metavar="URL")
    add("--restart", default=os.environ.get("AX_MICE_TEST_POSTGRES_RESTART"), metavar="PROGRAM")


def _drive(arguments: dict[str, Any], budget: int) -> Study:
    with warnings.catch_warnings(action="ignore"):
        return emulate(**arguments, budget=budget)


def _drive_until_stopped(arguments: dict[str, Any]) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    tqdm.set_lock(threading.RLock())  # Its default is a semaphore, which a kill would leak.
    with suppress(KeyboardInterrupt):
        _drive(arguments, budget=2000)


def disturb(
    events: Mapping[str, int],
    seed: int,
    url: str | None = None,
    restart: str | None = None,
    on_slurm: bool = False,
) -> Cell:
    """Put a study through `events`, finish it, and count what went wrong.

    Args:
        events: How many of "kill", "interrupt", "worker" and "restart" to cause; and `on_slurm`,
            of its `EVENTS`.
        seed: Fixes the events' order and the waits between them.
        url: A database; SQLite without it.
        restart: The program that restarts that database.
        on_slurm: Run on the cluster of `.ci/slurm`.
    """
    generator = random.Random(seed)
    order = [event for event, count in events.items() for _ in range(count)]
    generator.shuffle(order)
    # Drivers are forked with Ax already imported, so kills fall on their work, not on imports.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arguments: dict[str, Any] = {
            "simulate": ledger.program(folder, *((3, 8) if on_slurm else (0.2, 1.5))),
            "executor": slurm.executor(folder) if on_slurm else None,
            "inputs": ledger.INPUTS,
            "workers": WORKERS,
            "storage": url or folder / "study.db",
            "name": f"durability-{uuid.uuid4().hex}",
            "folder": folder / "runs",
            "seed": seed,
            "progress": False,
        }
        driver = None
        try:
            for event in [*order, "kill"]:
                if driver is None:
                    seen = len(ledger.entries(folder, "start"))
                    driver = context.Process(target=_drive_until_stopped, args=(arguments,))
                    driver.start()
                    # One kill in three may fall while the driver is loading the study.
                    if event != "kill" or generator.random() > 1 / 3:
                        while len(ledger.entries(folder, "start")) == seen and driver.is_alive():
                            time.sleep(0.02)
                time.sleep(generator.uniform(0, 1.5))
                if not driver.is_alive():
                    raise RuntimeError(f"A driver ended by itself, with code {driver.exitcode}.")
                assert driver.pid is not None
                if event == "restart":
                    subprocess.run([str(restart)], check=True)
                elif event in slurm.EVENTS:
                    slurm.cause(event, folder, generator)
                elif event == "worker":
                    _kill_a_worker(folder, driver.pid)
                else:
                    while driver.is_alive():  # Python drops a Ctrl-C that lands in a finaliser.
                        os.kill(driver.pid, signal.SIGKILL if event == "kill" else signal.SIGINT)
                        driver.join(15)
                    driver = None
        finally:
            if driver is not None:
                driver.kill()
        budget = len({entry.point for entry in ledger.entries(folder, "start")}) + 2 * WORKERS
        last = context.Process(target=_drive, args=(arguments, budget))
        last.start()
        last.join(SLOWEST_FINISH)
        if (code := last.exitcode) != 0:
            last.kill()
            raise RuntimeError(f"The last driver {'hung' if code is None else 'failed'}.")
        found = _audit(load_study(arguments["storage"], arguments["name"]), budget, folder)
        return found | {"jobs left behind": slurm.left_behind() if on_slurm else 0}


def _kill_a_worker(folder: Path, driver: int) -> None:
    """Kill a worker of this driver that is in the middle of a run."""
    while True:
        workers = {child.pid for child in psutil.Process(driver).children()}
        ended = {entry.point for entry in ledger.entries(folder, "end")}
        for entry in ledger.entries(folder, "start"):
            if entry.worker in workers and entry.point not in ended:
                os.kill(entry.worker, signal.SIGKILL)
                return
        time.sleep(0.02)


def _audit(study: Study, budget: int, folder: Path) -> Cell:
    finished = Counter(entry.point for entry in ledger.entries(folder, "end"))
    points = list(study.runs[list(ledger.INPUTS)].itertuples(index=False, name=None))
    right = sum(y == ledger.truth(*point) for point, y in zip(points, study.runs["y"], strict=True))
    return {
        "runs": len(points),
        "started again": len(ledger.entries(folder, "start")) - finished.total(),
        "lost": len(finished.keys() - set(points)),
        "counted twice": len(points) - len(set(points)),
        "run twice": finished.total() - len(finished),
        "wrong or unfinished": max(budget, len(points)) - right,
    }


def main(run: Run) -> None:
    kills, others = (4, 1) if run.quick else (50, 5)
    events = {"kill": kills - 1, "interrupt": others, "worker": others}  # A kill ends them all.
    stores: dict[str, Any] = {"SQLite": partial(disturb, events)}
    if (url := run.options.postgres) is not None:
        restarts = {"restart": others} if run.options.restart else {}
        stores["PostgreSQL"] = partial(
            disturb, events | restarts, url=url, restart=run.options.restart
        )
    if slurm.is_available():
        faults = dict.fromkeys(slurm.EVENTS, others) | {"kill": 2 * others, "interrupt": others}
        stores["Slurm"] = partial(disturb, faults, on_slurm=True)
    for store, seed in product(run.methods(stores), run.seeds(1)):
        run.cell(partial(stores[store], seed), method=store, seed=seed)
    fields = ("runs", "started again", *FAULTS)
    rows = [
        [store, seed, *map(cell.get, fields)]
        for store, seed in product(("SQLite", "PostgreSQL", "Slurm"), run.seeds(1))
        if (cell := run.stored(method=store, seed=seed))
    ]
    print(f"{kills} kill -9s, and {others} each of Ctrl-C, killed workers and server restarts.")
    print(f"On Slurm, {2 * others + 1} kills and {others} each of Ctrl-C and {slurm.EVENTS}.\n")
    print(table(["store", "seed", *fields], rows))
