"""A whole design without Ax: the runs that `emulate` would choose, less its bookkeeping."""

from collections.abc import Callable, Iterator

import numpy as np

from ax_mice.design.planner import Planner, Runs
from ax_mice.emulator import Emulator


def run_design(
    simulate: Callable[[np.ndarray], np.ndarray], planner: Planner, budget: int, batch: int = 1
) -> Iterator[tuple[Runs, Emulator]]:
    """Yield the runs and their emulator after the starting design and after each later batch.

    `simulate` maps `n x axes` points to `n` or `n x m` outputs. The emulator takes features:
    `planner.domain.encode(points)`.
    """
    runs = Runs.finished(np.empty((0, len(planner.domain.axes))), np.empty((0, 0)))
    model = None
    while len(runs.points) < budget:
        count = batch if model is not None else max(planner.start_size, 3)
        for _ in range(min(count, budget - len(runs.points))):
            runs = runs.awaiting(planner.propose(runs, model).point[None])
        Y = np.reshape(simulate(runs.pending), (len(runs.pending), -1))
        runs = Runs.finished(runs.taken, np.vstack([runs.Y.reshape(-1, Y.shape[1]), Y]))
        model = planner.fit(runs, model)
        yield runs, model
