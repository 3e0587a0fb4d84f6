"""One study of a stochastic simulator by each method, scored after its last run."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.peers import HETGPY, PeerError, PeerProcess
from ax_mice.benchmark.scores import ENOUGH_COVERAGE
from ax_mice.benchmark.stochastic.cases import Case
from ax_mice.design import Domain, Planner, run_design
from ax_mice.design.initial import maximin_latin_hypercube
from ax_mice.emulator import Z95, Emulator, fit_emulator
from ax_mice.uq.error import estimated_error

REPEATS = 4  # at each point of the replicated design
START_REPEATS = 2  # at each point of the quarter of its runs with which hetGPy's design starts
HORIZON = 0
DRAWS = 10_000
REFIT = 25  # runs, after which hetGPy is fitted from cold, lest it stay in a poor optimum


def _replicated(case: Case, runs: int, repeats: int, seed: int) -> np.ndarray:
    points = maximin_latin_hypercube(runs // repeats, case.dim, np.random.default_rng(seed))
    return np.repeat(points, repeats, axis=0)


def _cube(case: Case) -> list[list[int]]:
    return [[0] * case.dim, [1] * case.dim]


@torch.no_grad()
def scored(case: Case, model: Emulator) -> Cell:
    mean, run = (np.array(model.predict(case.points, flag))[..., 0] for flag in (False, True))
    ensemble, U = model.blocks[0].ensemble, torch.from_numpy(case.points)
    return case.scored(mean[0], (mean[2], mean[3]), (run[2], run[3])) | {
        "points": len(ensemble.data),
        "estimate": float(estimated_error(model, U)),
        "short_by_chance": short_by_chance(ensemble.correlation(U, U).numpy()),
    }


def short_by_chance(correlation: np.ndarray) -> float:
    """The chance that exact intervals cover too few of some points, whose errors go together."""
    rng, zero = np.random.default_rng(0), np.zeros(len(correlation))
    errors = rng.multivariate_normal(zero, correlation, DRAWS, "ignore", method="eigh")
    return float(np.mean((abs(errors) < Z95).mean(1) < ENOUGH_COVERAGE))


def _ours(case: Case, runs: int, seed: int) -> Cell:
    planner = Planner(Domain.box(_cube(case)), "auto", {}, {"noise": "estimate"}, None, runs, seed)
    done, _ = deque(run_design(case.simulator(seed), planner, runs), maxlen=1)[0]
    return scored(case, planner.answer(done))


def _ours_replicated(case: Case, runs: int, seed: int) -> Cell:
    X = _replicated(case, runs, REPEATS, seed)
    return scored(case, fit_emulator(X, case.simulator(seed)(X), _cube(case), noise="estimate"))


def _hetgpy(is_sequential: bool, case: Case, runs: int, seed: int) -> Cell:
    simulate = case.simulator(seed)
    start = (runs // 4, START_REPEATS) if is_sequential else (runs, REPEATS)
    X = _replicated(case, *start, seed)
    y, errors = simulate(X), 0
    with HETGPY.start(case.results) as peer:
        peer.call("fit", X=X, y=y)
        while len(X) < runs:
            x = np.clip([peer.call("suggest", horizon=HORIZON, seed=1000 * seed + len(X))], 0, 1)
            X, y = np.vstack([X, x]), np.append(y, simulate(x))
            errors += _told(peer, X, y, from_cold=(runs - len(X)) % REFIT == 0)
        mean, variance, noise = np.array(peer.call("predict", points=case.points))
    halves = (Z95 * np.sqrt(v.clip(0)) for v in (variance, variance + noise))
    counts = {"points": len(np.unique(X, axis=0)), "errors": errors}
    return case.scored(mean, *((mean - half, mean + half) for half in halves)) | counts


def _told(peer: PeerProcess, X: np.ndarray, y: np.ndarray, from_cold: bool) -> bool:
    """Give it the last run, and say whether its update raised an error and a refit was needed."""
    try:
        if not from_cold:
            peer.call("update", x=X[-1:], y=y[-1:])
            return False
    except PeerError:
        pass
    peer.call("fit", X=X, y=y)
    return not from_cold


METHODS: dict[str, Callable[[Case, int, int], Cell]] = {
    "auto": _ours,
    "replicated": _ours_replicated,
    "hetgpy_replicated": partial(_hetgpy, False),
    "hetgpy_sequential": partial(_hetgpy, True),
}
PEERS = ("hetgpy_replicated", "hetgpy_sequential")
