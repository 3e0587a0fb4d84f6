"""One study by each method, at equal cost, scored on the top level."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from gpytorch.mlls import ExactMarginalLogLikelihood

from ax_mice.benchmark.fidelity.ladders import Ladder
from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.peers import SMT, PeerError, stock
from ax_mice.benchmark.problems import sobol
from ax_mice.design import Domain, Planner, run_design
from ax_mice.design.loop import run_levels
from ax_mice.design.multifidelity.budget import CostBudget
from ax_mice.design.multifidelity.mlasce import MlascePlanner
from ax_mice.design.multifidelity.planner import LevelPlanner
from ax_mice.design.multifidelity.value_planner import ValuePlanner
from ax_mice.emulator import Emulator, LevelEmulator
from ax_mice.uq.error import estimated_error

__all__ = ["METHODS", "PEERS", "fixed_sizes", "multi_level"]

MAX_RUNS = 100  # at a cheap level of a peer's design: more only slow its fit and harm it


@torch.no_grad()
def _score(ladder: Ladder, model: Emulator, runs: Sequence[int]) -> Cell:
    found = model.predict(ladder.top.to_unit(ladder.top.test_points))
    return {
        "error": ladder.top.error(found.mean.numpy()),
        "coverage": ladder.top.coverage(found.lower.numpy(), found.upper.numpy()),
        "bars": float(found.sd.square().mean().sqrt() / found.mean.std()),
        "left_out": float(model.cross_validated_error() * model.scale / found.mean.std()),
        "estimate": float(estimated_error(model, torch.tensor(sobol(1024, ladder.top.dim, 0)))),
        "runs": list(runs),
    }


def multi_level(ladder: Ladder, planner: LevelPlanner) -> tuple[Cell, LevelEmulator]:
    """A planner's study, and the emulator that answers at its end."""
    steps = run_levels(
        lambda X, i: ladder.levels[i](X), planner, CostBudget(ladder.costs, ladder.budget)
    )
    runs, _ = deque(steps, maxlen=1)[0]
    model = planner.answer(runs)
    return _score(ladder, model, [len(level.points) for level in runs]), model


def _auto(ladder: Ladder, seed: int, results: Path) -> Cell:
    return multi_level(ladder, ValuePlanner(Planner(Domain.box(ladder.bounds), seed=seed)))[0]


def _mlasce(ladder: Ladder, seed: int, results: Path) -> Cell:
    planner = Planner(
        Domain.box(ladder.bounds), "mice", {"smoothness": ladder.smoothness}, seed=seed
    )
    return multi_level(ladder, MlascePlanner(planner))[0]


def _single(criterion: str, ladder: Ladder, seed: int, results: Path) -> Cell:
    runs = int(ladder.budget / ladder.costs[-1])
    planner = Planner(Domain.box(ladder.bounds), criterion, budget=runs, seed=seed)
    model = planner.answer(deque(run_design(ladder.top, planner, runs), maxlen=1)[0][0])
    return _score(ladder, model, [runs])


def fixed_sizes(costs: Sequence[float], budget: float) -> list[int]:
    """A peer's runs at each level: half of the budget for the top, and equal fractions below.

    What that leaves goes to the dearest levels that it can pay for. The designs can be nested.
    """
    top = int(budget / 2 / costs[-1])
    share = budget / 2 / (len(costs) - 1)
    sizes = [*(max(top, min(int(share / cost), MAX_RUNS)) for cost in costs[:-1]), top]
    for level in reversed(range(len(costs))):
        room = sizes[level - 1] if level else MAX_RUNS
        more = int((budget - np.dot(sizes, costs)) / costs[level])
        sizes[level] = min(room, sizes[level] + more)
    return sizes


def _nested_sobol(sizes: Sequence[int], dim: int, seed: int) -> np.ndarray:
    U = stock.sobol(sizes[0], dim, seed)
    return np.vstack([U[:size] for size in sizes])


def _outputs(ladder: Ladder, X: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    pieces = np.split(X, np.cumsum(sizes)[:-1])
    return np.concatenate([f(piece) for f, piece in zip(ladder.levels, pieces, strict=True)])


def _botorch(ladder: Ladder, seed: int, results: Path) -> Cell:
    """`SingleTaskMultiFidelityGP` on nested Sobol designs, the levels evenly spaced in [0, 1]."""
    top, sizes = ladder.top, fixed_sizes(ladder.costs, ladder.budget)
    U = _nested_sobol(sizes, top.dim, seed)
    y = _outputs(ladder, top.from_unit(U), sizes)
    X = np.column_stack([U, np.repeat(np.linspace(0, 1, len(sizes)), sizes)])
    points = np.column_stack([top.to_unit(top.test_points), np.ones(top.test_size)])
    with stock.seeded(seed):
        model = SingleTaskMultiFidelityGP(
            torch.tensor(X), torch.tensor(y)[:, None], data_fidelities=[top.dim]
        )
        try:
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        except ModelFittingError as error:
            return {"failure": str(error), "runs": sizes}
        return {"error": top.error(stock.predict(model, points)[0]), "runs": sizes}


def _smt(own_design: bool, ladder: Ladder, seed: int, results: Path) -> Cell:
    """Its recursive co-kriging, on its own nested Latin hypercubes or on BoTorch's runs."""
    top, sizes = ladder.top, fixed_sizes(ladder.costs, ladder.budget)
    with SMT.start(results, Path(__file__).with_name("with_smt.py")) as smt:
        if own_design:
            ratios = 2 ** np.arange(len(sizes))[::-1]
            sizes = (ratios * int(ladder.budget / np.dot(ratios, ladder.costs))).tolist()
            shape = {"levels": len(sizes), "top": sizes[-1]}
            X = np.array(smt.call("nested_design", bounds=top.bounds, seed=seed, **shape))
        else:
            X = top.from_unit(_nested_sobol(sizes, top.dim, seed))
        runs = {"X": X, "y": _outputs(ladder, X, sizes), "sizes": sizes}
        try:
            mean = smt.call("co_krige", points=top.test_points, **runs)
        except PeerError as error:
            return {"failure": str(error).splitlines()[-1], "runs": sizes}
    return {"error": top.error(mean), "runs": sizes}


METHODS: dict[str, Callable[[Ladder, int, Path], Cell]] = {
    "auto": _auto,
    "mlasce": _mlasce,
    "single_mice": partial(_single, "mice"),
    "single_auto": partial(_single, "auto"),
    "botorch": _botorch,
    "smt": partial(_smt, True),
    "smt_split": partial(_smt, False),
}
PEERS = ("botorch", "smt", "smt_split")
