"""The CPU time of one step with 25 repeats at each of 200 points, beside one run at each.

A step is a refit and a choice. It is timed by itself, and through Ax's `Client`, whose own work
follows the number of trials. The two sizes take turns.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ax_mice.benchmark.harness import Cell, Run, table, timed
from ax_mice.design import Domain, Planner, Runs
from ax_mice.study.emulate import emulate
from ax_mice.study.launch import quiet_ax

NAMES, NOISY, STEPS = list("abcd"), {"noise": "estimate"}, 10

Step = Callable[[], None]


def _simulate(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(np.sin(4 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2, 0.05 + 0.3 * X[:, 3])


def _alone(X: np.ndarray, rng: np.random.Generator) -> Step:
    planner = Planner(Domain.box([[0] * len(NAMES), [1] * len(NAMES)]), emulator_options=NOISY)
    runs = Runs.finished(X, _simulate(X, rng)[:, None])
    model = planner.fit(runs)

    def step() -> None:
        nonlocal runs, model
        x = planner.propose(runs, model).point[None]
        runs = Runs.finished(np.vstack([runs.points, x]), np.vstack([runs.Y, _simulate(x, rng)]))
        model = planner.fit(runs, model)

    return step


def _through_client(X: np.ndarray, rng: np.random.Generator) -> Step:
    def simulate(inputs: dict[str, float]) -> float:
        return float(_simulate(np.array([[inputs[name] for name in NAMES]]), rng)[0])

    runs, inputs = (
        pd.DataFrame(X, columns=NAMES).assign(y=_simulate(X, rng)),
        dict.fromkeys(NAMES, (0, 1)),
    )
    study = emulate(simulate, inputs, 1, runs=runs, emulator_options=NOISY, seed=0, progress=False)

    def step() -> None:
        ((index, chosen),) = study.client.get_next_trials(max_trials=1).items()
        study.complete_trial(index, simulate(chosen))  # type: ignore[arg-type]

    return step


WAYS = {"alone": _alone, "client": _through_client}


def measure(way: str, points: int, repeats: int, seed: int) -> Cell:
    rng = np.random.default_rng(seed)
    X = rng.random((points, len(NAMES)))
    with quiet_ax():
        steps = [WAYS[way](np.repeat(X, count, axis=0), rng) for count in (1, repeats)]
        seconds = np.median([[timed(step)[1] for step in steps] for _ in range(STEPS)], axis=0)
    return {"once": seconds[0], "repeated": seconds[1]}


def main(run: Run) -> None:
    points, repeats, rows = *((20, 3) if run.quick else (200, 25)), []
    for way in run.methods(WAYS):
        for seed in run.seeds(1):
            if cell := run.cell(
                partial(measure, way, points, repeats, seed), method=way, seed=seed
            ):
                once, repeated = 1000 * cell["once"], 1000 * cell["repeated"]
                rows.append([way, once, repeated, repeated / once])
    print(table(["step", f"{points} runs, ms", f"{points * repeats:,} runs, ms", "ratio"], rows))
