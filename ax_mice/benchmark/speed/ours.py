"""Our own steps: alone, at scale, and with every thread let loose."""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ax_mice.benchmark.harness import Cell, threads, timed
from ax_mice.benchmark.problems.families import process_draw
from ax_mice.benchmark.problems.problem import Array
from ax_mice.benchmark.speed.steps import CANDIDATES, REFERENCE, Course
from ax_mice.design import Domain, Planner, Runs

__all__ = ["EMULATORS", "SEARCH", "large_steps", "our_steps", "pool_steps"]

EMULATORS: dict[str, dict[str, Any]] = {"learned": {}, "plain": {"kernel": "matern52"}}
SEARCH = {"num_candidates": CANDIDATES, "num_reference": REFERENCE}
LARGE_INPUTS = 20


def our_steps(criterion: str, emulator: str, course: Course) -> Cell:
    """Unlike a peer's step, ours also draws its candidates and polishes the best on the clock."""
    planner = Planner(Domain.box(course.cube), criterion, SEARCH, EMULATORS[emulator])
    X, y = course.start()
    model, first_fit = timed(lambda: planner.fit(Runs.finished(X, y[:, None])))
    fits: list[float] = []

    def step(X: Array, y: Array, candidates: Array, reference: Array) -> tuple[Array, float]:
        nonlocal model
        runs = Runs.finished(X, y[:, None])
        model, fit = timed(lambda: planner.fit(runs, model))
        proposal, choice = timed(lambda: planner.propose(runs, model))
        fits.append(fit)
        return proposal.point, fit + choice

    start = time.perf_counter()
    cell = course.time(step)
    return {**cell, "fits": fits, "first_fit": first_fit, "wall": time.perf_counter() - start}


def pool_steps(emulator: str, course: Course) -> Cell:
    """The same steps on one thread and on one per core, in turns; the best of three each."""
    cores = os.cpu_count() or 1
    best = {"one": np.inf, "all": np.inf}
    for _ in range(3):
        for name, count in ("one", 1), ("all", cores):
            with threads(count):
                best[name] = min(best[name], our_steps("auto", emulator, course)["wall"])
    return {"cores": cores, **{name: wall / course.steps for name, wall in best.items()}}


def large_steps(criterion: str, emulator: str, runs: int, steps: int) -> Cell:
    """Steps in 20 active inputs, in a new process so that its peak memory is theirs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(_large_steps, criterion, emulator, runs, steps).result()


def _large_steps(criterion: str, emulator: str, runs: int, steps: int) -> Cell:
    problem = process_draw("large", np.geomspace(1.0, 8.0, LARGE_INPUTS), 2.5, seed=0)
    with threads(1):
        cell = our_steps(criterion, emulator, Course(runs, steps, problem))
        memory = _peak_memory()
        matrix = torch.eye(runs, dtype=torch.float64) + 1
        factorisation = min(timed(lambda: torch.linalg.cholesky(matrix))[1] for _ in range(5))
    return {**cell, "gigabytes": memory / 1e9, "factorisation": factorisation}


def _peak_memory() -> float:
    """In bytes. Linux's ``ru_maxrss`` would count the parent's memory as well."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0])
    if sys.platform != "darwin":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
