"""One study by each peer, at its defaults, scored after the last run."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.peers import EMUKIT, SMT, stock
from ax_mice.benchmark.problems import Problem, sobol
from ax_mice.benchmark.scores import scored_normal

__all__ = ["ADAPTIVE", "RIVALS"]

CANDIDATES = 1000


def _start(problem: Problem, seed: int) -> np.ndarray:
    """The adaptive peers' first 3d runs, in the unit cube."""
    return qmc.LatinHypercube(problem.dim, optimization="random-cd", rng=seed).random(
        3 * problem.dim
    )


def _stock(problem: Problem, runs: int, seed: int, results: Path) -> Cell:
    X = problem.from_unit(stock.sobol(runs, problem.dim, seed))
    with stock.seeded(seed):
        model = stock.fit(X, problem.observe(X, np.random.default_rng(seed)), problem.bounds)
        return scored_normal(problem, *stock.predict(model, problem.test_points))


def _smt(problem: Problem, runs: int, seed: int, results: Path) -> Cell:
    with SMT.start(results) as smt:
        X = np.array(smt.call("design", bounds=problem.bounds, runs=runs, seed=seed))
        y = problem.observe(X, np.random.default_rng(seed))
        moments = smt.call("predict", X=X, y=y, points=problem.test_points, noisy=problem.noise > 0)
    return scored_normal(problem, *moments)


def _botorch(problem: Problem, runs: int, seed: int, results: Path) -> Cell:
    rng = np.random.default_rng(seed)
    X = problem.from_unit(_start(problem, seed))
    y = problem.observe(X, rng)
    with stock.seeded(seed):
        model = stock.fit(X, y, problem.bounds)
        while len(X) < runs:
            candidates = sobol(CANDIDATES, problem.dim, int(rng.integers(2**31)))
            x = stock.most_uncertain(model, problem.from_unit(candidates))
            X, y = np.vstack([X, x]), np.append(y, problem.observe(x, rng))
            model = stock.fit(X, y, problem.bounds)
        return scored_normal(problem, *stock.predict(model, problem.test_points))


def _emukit(problem: Problem, runs: int, seed: int, results: Path) -> Cell:
    rng = np.random.default_rng(seed)
    U = _start(problem, seed)
    y = problem.observe(problem.from_unit(U), rng)
    with EMUKIT.start(results) as emukit:
        # With one start, a length-scale that collapses on the first few runs never recovers.
        emukit.call("start", X=U, y=y, seed=seed, restarts=3)
        while len(U) < runs:
            u = emukit.call("ask")
            U, y = np.vstack([U, u]), np.append(y, problem.observe(problem.from_unit(u), rng))
            emukit.call("tell", x=u, y=y[-1])
        moments = emukit.call("predict", X=U, y=y, points=problem.to_unit(problem.test_points))
    return scored_normal(problem, *moments)


RIVALS: dict[str, Callable[[Problem, int, int, Path], Cell]] = {
    "stock": _stock,
    "smt": _smt,
    "botorch": _botorch,
    "emukit": _emukit,
}
# These refit after every run, slowly, so they run on the yardstick alone.
ADAPTIVE = ("botorch", "emukit")
