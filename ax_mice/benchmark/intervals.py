"""How often the 95 % intervals of probabilities, quantiles and Sobol indices hold the truth."""

from contextlib import ExitStack
from functools import partial

import numpy as np
from scipy import stats

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.benchmark.harness import Cell, Run, table
from ax_mice.benchmark.problems import HELD_OUT, Problem, sobol
from ax_mice.benchmark.simulators import catalogue, programs
from ax_mice.design.initial import maximin_latin_hypercube
from ax_mice.emulator import fit_emulator
from ax_mice.uq.exceedance import quantile
from ax_mice.uq.failure import failure_probability
from ax_mice.uq.sobol import sobol_indices

__all__ = ["main"]

FAST = ("mie_scattering", "water_ph")  # set-aside simulators that can be run often enough
PERCENTILES = (0.1, 0.5, 0.95)
TRUE_POINTS, REAL_POINTS = 2**16, 2**12  # for the truth of a formula, and of a simulator
POINTS = 4096  # for each answer
FEW_RUNS, RUNS_PER_INPUT = 20, 12
MATTERS = 0.01  # a smaller index is held by any interval that starts at zero
KINDS = ("probability", "quantile", "Sobol index")


def main(run: Run) -> None:
    """Print, for each set-aside problem, how many intervals of each kind held the truth."""
    with ExitStack() as stack:
        problems = [problem for problem in HELD_OUT if not problem.slow]
        if not run.quick:
            call = catalogue.server(stack, run.results, programs)
            problems += [p for p in catalogue.problems(call) if p.name in FAST]
        cells = {p.name: _cells(run, p) for p in run.problems(problems, quick=1)}
    cells["all"] = [cell for each in cells.values() for cell in each]
    rows = [[name, *(_held(each, kind) for kind in KINDS)] for name, each in cells.items()]
    print(table(["problem", *KINDS], rows))


def _cells(run: Run, problem: Problem) -> list[Cell]:
    if (truth := run.cell(partial(_truth, problem), peer=True, problem=problem.name)) is None:
        return []
    sizes = [FEW_RUNS] if run.quick else {FEW_RUNS, RUNS_PER_INPUT * problem.dim}
    found = (
        run.cell(partial(_study, problem, truth, n, seed), problem=problem.name, runs=n, seed=seed)
        for n in sizes
        for seed in run.seeds(5)
    )
    return list(filter(None, found))


def _held(cells: list[Cell], kind: str) -> str:
    held = [flag for cell in cells for flag in cell[kind]]
    return f"{sum(held)} of {len(held)}"


def _truth(problem: Problem) -> Cell:
    count = REAL_POINTS if problem.slow else TRUE_POINTS
    y = problem(problem.from_unit(sobol(count, problem.dim, 0)))
    levels = np.quantile(y, PERCENTILES)
    indices = stats.sobol_indices(
        func=lambda U: problem(problem.from_unit(U.T)),
        n=count,
        dists=[stats.uniform()] * problem.dim,
        rng=0,
    )
    return {
        "levels": levels,
        "chances": (y > levels[:, None]).mean(1),
        "indices": np.array([indices.first_order, indices.total_order]),
    }


def _study(problem: Problem, truth: Cell, runs: int, seed: int) -> Cell:
    U = maximin_latin_hypercube(runs, problem.dim, np.random.default_rng(seed))
    cube = np.array([np.zeros(problem.dim), np.ones(problem.dim)])
    model = fit_emulator(U, problem(problem.from_unit(U)), cube)
    inputs = InputDistribution.within(cube, None)
    levels, indices = truth["levels"], np.array(truth["indices"])
    chances = [failure_probability(model, inputs, level, points=POINTS) for level in levels]
    quantiles = [quantile(model, inputs, p, POINTS) for p in PERCENTILES]
    _, lower, upper = np.moveaxis(sobol_indices(model, inputs, POINTS)[0], -1, 0)
    held = [
        [bool(each.lower <= value <= each.upper) for each, value in zip(*pair, strict=True)]
        for pair in ((chances, truth["chances"]), (quantiles, levels))
    ]
    held.append(((lower <= indices) & (indices <= upper))[indices > MATTERS].tolist())
    return dict(zip(KINDS, held, strict=True))
