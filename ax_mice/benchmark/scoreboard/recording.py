"""Make the stored designs: the runs of each simulator, and its test runs."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ax_mice.benchmark.curves.programs import CURVES, Curve
from ax_mice.benchmark.fidelity.ladders import LADDERS, Ladder
from ax_mice.benchmark.problems import HELD_OUT, PROBLEMS, Problem
from ax_mice.benchmark.problems.problem import TEST_SEED, Array, Function, sobol
from ax_mice.benchmark.scoreboard.designs import Design
from ax_mice.benchmark.scoreboard.tables import TABLES
from ax_mice.benchmark.simulators import catalogue, many_inputs
from ax_mice.benchmark.simulators import programs as exact_programs
from ax_mice.benchmark.stochastic import cases
from ax_mice.benchmark.stochastic import programs as noisy_programs
from ax_mice.design import Domain, Planner, run_design
from ax_mice.design.initial import maximin_latin_hypercube
from ax_mice.design.loop import run_levels
from ax_mice.design.multifidelity.budget import CostBudget
from ax_mice.design.multifidelity.value_planner import ValuePlanner

BATCH = 4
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
    """`runs` gives the arrays of a design, from a seed; and `tests` those of its test set."""

    suite: str
    name: str
    is_set_aside: bool
    runs: Callable[[int], dict[str, Any]]
    tests: Callable[[], dict[str, Any]] = dict

    def record(self, seed: int, first: Design | None) -> Design:
        """A later seed keeps the test set of the `first`."""
        if first is not None:
            return replace(first, name=f"{self.name}.{seed}", **self.runs(seed))
        return Design(self.suite, self.name, self.is_set_aside, **self.runs(seed), **self.tests())


def recipes(results: Path, stack: ExitStack, data: Path | None = None) -> list[Recipe]:
    """Every problem. The simulators are installed under `results`, and `stack` stops them.

    With a folder of `data`, so are those of the published tables that it has.
    """
    call = catalogue.server(stack, results, exact_programs)
    call_noisy = cases.ENVIRONMENT.on_demand(stack, results, Path(noisy_programs.__file__))

    def run(name: str, coarse: bool, X: Array) -> Array:
        return np.array(call("run", name=name, X=X, coarse=coarse))

    def run_noisy(name: str, U: Array, seeds: np.ndarray) -> Array:
        return np.array(call_noisy("run", name=name, U=U, seeds=seeds))

    many = catalogue.with_many_inputs(catalogue.server(stack, results, many_inputs))
    real = catalogue.problems(call)
    ladders = [
        Ladder(p.name, [partial(run, p.name, True), p], p.bounds, COSTS, COST_PER_INPUT * p.dim)
        for p in real
        if p.name in WITH_COARSE_LEVEL
    ] + [ladder for ladder in LADDERS if ladder.name in FORMULA_LADDERS]
    aside = {*catalogue.SET_ASIDE, *cases.SET_ASIDE, *(problem.name for problem in HELD_OUT)}
    aside |= {*catalogue.MANY_SET_ASIDE, *(curve.name for curve in CURVES if curve.is_set_aside)}
    sources: list[tuple[str, str, Any, Any, Any]] = [
        *(("exact", p.name, p, exact, _test_set) for p in real),
        *(("exact", name, PROBLEMS[name], exact, _test_set) for name in FORMULAS),
        *(("many", p.name, p, exact, _test_set) for p in many),
        *(("noisy", n, Noisy(n, run_noisy), noisy, _noisy_tests) for n in noisy_programs.PROGRAMS),
        *(("curves", c.name, c, curves, _test_curves) for c in CURVES if c.name != "oscillator"),
        *(("levels", each.name, each, levels, lambda a: _test_set(a.top)) for each in ladders),
    ]
    return [
        Recipe(suite, name, name in aside, partial(runs, source), partial(tests, source))
        for suite, name, source, runs, tests in sources
    ] + [
        Recipe("tables", table.name, table.is_set_aside, partial(table.split, data))
        for table in TABLES
        if data is not None and table.path(data).exists()
    ]


def exact(problem: Problem, seed: int) -> dict[str, Any]:
    planner = _planner(problem.dim, min(RUNS_PER_INPUT * problem.dim, MOST_RUNS), seed)
    return _study(lambda U: problem(problem.from_unit(U)), planner)


def levels(ladder: Ladder, seed: int) -> dict[str, Any]:
    made: list[tuple[Array, Array, np.ndarray]] = []

    def simulate(U: Array, level: int) -> Array:
        y = ladder.levels[level](ladder.top.from_unit(U))
        made.append((U, y, np.full(len(U), level)))
        return y

    planner = ValuePlanner(_planner(ladder.top.dim, None, seed))
    deque(run_levels(simulate, planner, CostBudget(ladder.costs, ladder.budget), BATCH), maxlen=0)
    X, y, chosen = map(np.concatenate, zip(*made, strict=True))
    return {"X": X, "y": y, "levels": chosen, "costs": np.array(ladder.costs)}


class Noisy(NamedTuple):
    name: str
    run: Callable[[str, Array, np.ndarray], Array]

    @property
    def dim(self) -> int:
        return int(noisy_programs.PROGRAMS[self.name][1].shape[1])


def noisy(program: Noisy, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)

    def simulate(U: Array) -> Array:
        return program.run(program.name, U, rng.integers(cases.FIRST_TEST_SEED, size=len(U)))

    return _study(simulate, _planner(program.dim, NOISY_RUNS, seed, noise="estimate"))


def _noisy_tests(program: Noisy) -> dict[str, Any]:
    points = _test_points(NOISY_TEST_POINTS, program.dim)
    repeats = SLOW_TEST_REPEATS if program.name in SLOW_NOISY else TEST_REPEATS
    U = np.repeat(points.astype(float), repeats, axis=0)
    runs = program.run(program.name, U, cases.FIRST_TEST_SEED + np.arange(len(U)))
    runs = runs.reshape(len(points), repeats)
    test = {
        "truth": runs.mean(1),
        "standard_error": runs.std(1, ddof=1) / repeats**0.5,
        "test_runs": runs[:, :KEPT_REPEATS],
    }
    return {"test_points": points} | {k: v.astype(np.float32) for k, v in test.items()}


def curves(curve: Curve, seed: int) -> dict[str, Any]:
    X = maximin_latin_hypercube(CURVE_RUNS, len(curve.bounds), np.random.default_rng(seed))
    runs = [_thinned(_whole(curve, u)) for u in X]
    return {
        "X": X,
        "y": np.concatenate(runs, dtype=np.float32),
        "axis": np.concatenate([series.index for series in runs], dtype=np.float32),
        "lengths": np.array([len(series) for series in runs]),
    }


def _test_curves(curve: Curve) -> dict[str, Any]:
    points = _test_points(TEST_CURVES, len(curve.bounds))
    tests = [_whole(curve, u) for u in points.astype(float)]
    axis = _thinned(tests[0], TEST_CURVE_VALUES).index.to_numpy()
    if not all(series.index.equals(tests[0].index) for series in tests):
        axis = np.linspace(axis[0], max(series.index[-1] for series in tests), TEST_CURVE_VALUES)
    return {
        "test_points": points,
        "test_axis": axis,
        "truth": np.array([np.interp(axis, s.index, s, right=np.nan) for s in tests], np.float32),
    }


def _whole(curve: Curve, u: Array) -> pd.Series:
    low, high = np.array(list(curve.bounds.values()), float).T
    return curve.simulate(**dict(zip(curve.bounds, (low + u * (high - low)).tolist(), strict=True)))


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


def _planner(dim: int, budget: int | None, seed: int, **emulator_options: str) -> Planner:
    cube = Domain.box([[0] * dim, [1] * dim])
    return Planner(cube, emulator_options=emulator_options, budget=budget, seed=seed)


def _study(simulate: Function, planner: Planner) -> dict[str, Array]:
    assert planner.budget is not None
    *_, (runs, _) = run_design(simulate, planner, planner.budget, BATCH)
    return {"X": runs.points, "y": runs.Y[:, 0]}
