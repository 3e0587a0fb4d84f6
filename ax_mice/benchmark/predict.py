"""The time and memory of a million predictions, beside the stock BoTorch model's.

Both give a mean and a variance, from 150 runs of the piston. The stock model cannot take a million
points at once, so it gets them in pieces of whichever size is fastest for it.
"""

from collections.abc import Callable
from functools import partial
from threading import Event, Thread
from typing import Any

import psutil
import torch
from botorch.models import SingleTaskGP

from ax_mice.benchmark.harness import Cell, Run, median, table, timed
from ax_mice.benchmark.problems import PROBLEMS, sobol
from ax_mice.emulator import fit_emulator

RUNS = 150
PIECES = (128, 256, 512, 1024, 4096)
MODELS: dict[str, dict[str, Any]] = {
    "plain": {"kernel": "matern52"},
    "quick": {"search": "quick"},
    "thorough": {},
}


def added_memory(work: Callable[[], object]) -> float:
    """The most that resident memory rises during `work`, in MB, looked at every 10 ms."""
    process, done = psutil.Process(), Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            seen.append(process.memory_info().rss)

    watcher = Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return (max(seen) - seen[0]) / 1e6


@torch.no_grad()
def measure(count: int, seed: int) -> Cell:
    """All in one process, one after the other."""
    problem = PROBLEMS["piston"]
    X = torch.from_numpy(sobol(RUNS, problem.dim, seed))
    Y = torch.from_numpy(problem(problem.from_unit(X.numpy())))[:, None]
    points = torch.from_numpy(sobol(count, problem.dim, seed + 1))
    stock = SingleTaskGP(X, Y).eval()  # its time does not depend on its hyperparameters

    def by_stock(points: torch.Tensor, piece: int) -> object:
        return [(part.mean, part.variance) for part in map(stock.posterior, points.split(piece))]

    cell: Cell = {}  # ours go first, or they would reuse memory that the stock model had freed
    for name, options in MODELS.items():
        model = fit_emulator(X, Y, [[0] * problem.dim, [1] * problem.dim], **options)
        cell[f"{name} memory"] = added_memory(partial(model.predict, points))
        cell[name] = timed(partial(model.predict, points))[1]
        cell[f"{name} mean"] = timed(partial(model.predict_mean, points))[1]
    by_stock(points[:8], 8)
    piece = min(PIECES, key=lambda size: timed(partial(by_stock, points[: count // 50], size))[1])
    return cell | {"piece": piece, "stock": timed(partial(by_stock, points, piece))[1]}


def main(run: Run) -> None:
    count = 5_000 if run.quick else 1_000_000
    cells = [run.cell(partial(measure, count, seed), seed=seed) for seed in run.seeds(1)]
    stock = median(cells, "stock")
    rows = [[f"stock, in pieces of {median(cells, 'piece'):.0f}", stock, *[None] * 3]]
    for name in MODELS:
        seconds = median(cells, name)
        mean, memory = (median(cells, f"{name} {field}") for field in ("mean", "memory"))
        rows.append([name, seconds, mean, memory, stock / seconds])
    header = ["model", "CPU seconds", "the mean alone", "added MB", "times faster"]
    print(table(header, rows))
