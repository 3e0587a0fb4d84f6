"""Make the stored designs: the runs of each simulator, and its test runs."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ax_mice.benchmark.curves.programs import CURVES, Curve
from ax_mice.benchmark.fidelity.ladders import LADDERS, Ladder
from ax_mice.benchmark.peers import PeerProcess
from ax_mice.benchmark.problems import HELD_OUT, PROBLEMS, Problem
from ax_mice.benchmark.problems.problem import TEST_SEED, Array, Function, sobol
from ax_mice.benchmark.scoreboard.designs import Design
from ax_mice.benchmark.simulators import catalogue, many_inputs
from ax_mice.benchmark.simulators import programs as exact_programs
from ax_mice.benchmark.stochastic import cases
from ax_mice.benchmark.stochastic import programs as noisy_programs
from ax_mice.design import Domain, Planner, run_design
from ax_mice.design.initial import maximin_latin_hypercube
from ax_mice.design.loop import run_levels
from ax_mice.design.multifidelity.budget import CostBudget
from ax_mice.design.multifidelity.value_planner import ValuePlanner

SEED, BATCH = 0, 4
RUNS_PER_INPUT, MOST_RUNS, NOISY_RUNS, CURVE_RUNS = 20, 100, 100, 30
TEST_POINTS, SLOW_TEST_POINTS, NOISY_TEST_POINTS, TEST_CURVES = 512, 256, 32, 48
TEST_REPEATS, SLOW_TEST_REPEATS, KEPT_REPEATS = 96, 48, 32
CURVE_VALUES, TEST_CURVE_VALUES = 200, 100
COSTS, COST_PER_INPUT = (1, 10), 40

FORMULAS = ("borehole", "wing_weight", "hartmann_in_10", "friedman_in_20")
SLOW = (
    *("battery_capacity", "controller_overshoot", "frame_moment", "grid_loading"),
    *("orbit_eccentricity", "storm_energy", "wind_farm", "farm_yaw"),
)
SLOW_NOISY = ("gene", "toggle", "schelling", "bottleneck")
WITH_COARSE_LEVEL = (
    *("airfoil_lift", "co2_density", "flame_no", "option_price", "pipe_pressure"),
    *("mie_scattering", "solar_power", "water_ph"),
)
FORMULA_LADDERS = ("example_1", "currin", "borehole")


class Recipe(NamedTuple):
    suite: str
    name: str
    is_set_aside: bool
    arrays: Callable[[], dict[str, Any]]

    def record(self) -> Design:
        return Design(self.suite, self.name, self.is_set_aside, **self.arrays())


def recipes(results: Path, stack: ExitStack) -> list[Recipe]:
    """Every problem. The simulators are installed under `results`, and `stack` stops them."""

    @cache
    def server(script: ModuleType) -> PeerProcess:
        home = cases if script is noisy_programs else catalogue
        return stack.enter_context(home.ENVIRONMENT.start(results, Path(str(script.__file__))))

    def run(name: str, coarse: bool, X: Array) -> Array:
        return np.array(server(exact_programs).call("run", name=name, X=X, coarse=coarse))

    def run_noisy(name: str, U: Array, seeds: np.ndarray) -> Array:
        return np.array(server(noisy_programs).call("run", name=name, U=U, seeds=seeds))

    many = catalogue.with_many_inputs(lambda what, **given: server(many_inputs).call(what, **given))
    real = catalogue.problems(lambda _, name, X: run(name, False, X).tolist())
    ladders = [
        Ladder(p.name, [partial(run, p.name, True), p], p.bounds, COSTS, COST_PER_INPUT * p.dim)
        for p in real
        if p.name in WITH_COARSE_LEVEL
    ] + [ladder for ladder in LADDERS if ladder.name in FORMULA_LADDERS]
    aside = {*catalogue.SET_ASIDE, *cases.SET_ASIDE, *(problem.name for problem in HELD_OUT)}
    aside |= {*catalogue.MANY_SET_ASIDE, *(curve.name for curve in CURVES if curve.is_set_aside)}
    listed = [
        *(("exact", p.name, partial(exact, p)) for p in real),
        *(("exact", name, partial(exact, PROBLEMS[name])) for name in FORMULAS),
        *(("many", p.name, partial(exact, p)) for p in many),
        *(("noisy", n, partial(noisy, n, partial(run_noisy, n))) for n in noisy_programs.PROGRAMS),
        *(("curves", c.name, partial(curves, c)) for c in CURVES if c.name != "oscillator"),
        *(("levels", ladder.name, partial(levels, ladder)) for ladder in ladders),
    ]
    return [Recipe(suite, name, name in aside, arrays) for suite, name, arrays in listed]


def exact(problem: Problem) -> dict[str, Any]:
    planner = _planner(problem.dim, min(RUNS_PER_INPUT * problem.dim, MOST_RUNS))
    return _study(lambda U: problem(problem.from_unit(U)), planner) | _test_set(problem)


def levels(ladder: Ladder) -> dict[str, Any]:
    made: list[tuple[Array, Array, np.ndarray]] = []

    def simulate(U: Array, level: int) -> Array:
        y = ladder.levels[level](ladder.top.from_unit(U))
        made.append((U, y, np.full(len(U), level)))
        return y

    planner = ValuePlanner(_planner(ladder.top.dim, None))
    deque(run_levels(simulate, planner, CostBudget(ladder.costs, ladder.budget), BATCH), maxlen=0)
    X, y, chosen = map(np.concatenate, zip(*made, strict=True))
    runs = {"X": X, "y": y, "levels": chosen, "costs": np.array(ladder.costs)}
    return runs | _test_set(ladder.top)


def noisy(name: str, run: Callable[[Array, np.ndarray], Array]) -> dict[str, Any]:
    dim, rng = noisy_programs.PROGRAMS[name][1].shape[1], np.random.default_rng(SEED)
    planner = _planner(dim, NOISY_RUNS, noise="estimate")
    made = _study(lambda U: run(U, rng.integers(cases.FIRST_TEST_SEED, size=len(U))), planner)
    points = _test_points(NOISY_TEST_POINTS, dim)
    repeats = SLOW_TEST_REPEATS if name in SLOW_NOISY else TEST_REPEATS
    U = np.repeat(points.astype(float), repeats, axis=0)
    runs = run(U, cases.FIRST_TEST_SEED + np.arange(len(U))).reshape(len(points), repeats)
    test = {
        "truth": runs.mean(1),
        "standard_error": runs.std(1, ddof=1) / repeats**0.5,
        "test_runs": runs[:, :KEPT_REPEATS],
    }
    return made | {"test_points": points} | {k: v.astype(np.float32) for k, v in test.items()}


def curves(curve: Curve) -> dict[str, Any]:
    low, high = np.array(list(curve.bounds.values()), float).T

    def whole(u: Array) -> pd.Series:
        point = (low + u * (high - low)).tolist()
        return curve.simulate(**dict(zip(curve.bounds, point, strict=True)))

    X = maximin_latin_hypercube(CURVE_RUNS, len(low), np.random.default_rng(SEED))
    runs = [_thinned(whole(u)) for u in X]
    points = _test_points(TEST_CURVES, len(low))
    tests = [whole(u) for u in points.astype(float)]
    axis = _thinned(tests[0], TEST_CURVE_VALUES).index.to_numpy()
    if not all(series.index.equals(tests[0].index) for series in tests):
        axis = np.linspace(axis[0], max(series.index[-1] for series in tests), TEST_CURVE_VALUES)
    return {
        "X": X,
        "y": np.concatenate(runs, dtype=np.float32),
        "axis": np.concatenate([series.index for series in runs], dtype=np.float32),
        "lengths": np.array([len(series) for series in runs]),
        "test_points": points,
        "test_axis": axis,
        "truth": np.array([np.interp(axis, s.index, s, right=np.nan) for s in tests], np.float32),
    }


def _thinned(series: pd.Series, count: int = CURVE_VALUES) -> pd.Series:
    """About `count` values at most, the first and the last among them, in single precision."""
    kept = series.iloc[[*range(0, len(series) - 1, -(-len(series) // count)), -1]]
    axis, first = np.unique(kept.index.to_numpy(np.float32), return_index=True)
    return pd.Series(kept.to_numpy(np.float32)[first].astype(float), axis.astype(float))


def _test_points(count: int, dim: int) -> np.ndarray:
    """They are rounded before they are run, so half precision loses nothing."""
    return sobol(count, dim, TEST_SEED).astype(np.float16)


def _test_set(problem: Problem) -> dict[str, Any]:
    points = _test_points(SLOW_TEST_POINTS if problem.name in SLOW else TEST_POINTS, problem.dim)
    return {"test_points": points, "truth": problem(problem.from_unit(points)).astype(np.float32)}


def _planner(dim: int, budget: int | None, **emulator_options: str) -> Planner:
    cube = Domain.box([[0] * dim, [1] * dim])
    return Planner(cube, emulator_options=emulator_options, budget=budget, seed=SEED)


def _study(simulate: Function, planner: Planner) -> dict[str, Array]:
    assert planner.budget is not None
    *_, (runs, _) = run_design(simulate, planner, planner.budget, BATCH)
    return {"X": runs.points, "y": runs.Y[:, 0]}
