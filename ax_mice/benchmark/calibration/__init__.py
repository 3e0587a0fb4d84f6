"""The runs that it takes to come near the true posterior, and whether its intervals hold.

For each seed, a true setting is drawn and measured with error. The distance is the total variation
between the posterior by the emulator and that by the simulator itself.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from ax.api.client import Client
from scipy.special import softmax
from scipy.stats import qmc

from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.benchmark.calibration.cases import CASES, Case
from ax_mice.benchmark.harness import Cell, Run, geometric_mean, median, table
from ax_mice.space.measurements import calibration_options
from ax_mice.strategy.configure import configure, node_of
from ax_mice.study.emulate import emulate
from ax_mice.study.inputs import parameter_configs
from ax_mice.study.launch import quiet_ax
from ax_mice.study.study import Study

__all__ = ["main"]

SIZES = (12, 17, 24, 34, 48, 68, 96, 136, 192, 272)  # at which the distance is measured
NEAR = 0.2
DESIGNS = ("calibration", "space_filling")
QUADRATURE, KEPT = 18, 2000  # 2 to that power points, thinned to about twice so many
TRIALS, RUNS_PER_INPUT, DRAWS = 8, 10, 1000  # for each seed, in checking the intervals

Observed = list[dict[str, Any]]


class Reference:
    """The true posterior at weighted points, which also cover where it is next to nothing."""

    def __init__(self, case: Case, seed: int, power: int) -> None:
        rng, dim = np.random.default_rng([seed, 2]), len(case.unknown)
        self.observed = case.measured(case.settings(rng.random(dim)), rng)
        U = qmc.Sobol(dim, seed=rng).random_base2(power)
        pieces = np.array_split(case.settings(U), 16)
        logs = np.concatenate([case.log_likelihood(X, self.observed) for X in pieces])
        chance = (KEPT * (softmax(logs / 3) + 1 / len(U))).clip(max=1)
        is_kept = rng.random(len(U)) < chance
        self.U, self.volumes = U[is_kept], -np.log(chance[is_kept])
        self.weights = softmax(logs[is_kept] + self.volumes)

    def distance(self, study: Study) -> float:
        node = node_of(study.client)
        assert node is not None
        space = node.snapshot(node.experiment).space
        placed = calibration_options({"observed": self.observed}, space, study.outputs)
        posterior = Posterior(study.emulator, placed["observed"], placed["distributions"], {})
        weights = softmax(posterior.log_likelihood(self.U) + self.volumes)
        return float(abs(weights - self.weights).sum() / 2)


def _designed(case: Case, observed: Observed, sizes: Sequence[int], seed: int) -> Iterator[Study]:
    client = Client()
    client.configure_experiment(parameter_configs(case.bounds))
    options = {"observed": observed}
    configure(client, list(case.sd), criterion="calibration", criterion_options=options, seed=seed)
    study = Study(client)
    for runs in range(1, sizes[-1] + 1):
        ((index, inputs),) = client.get_next_trials(max_trials=1).items()
        study.complete_trial(index, case.simulate(inputs))  # type: ignore[arg-type]
        if runs in sizes:
            yield study


def _filled(case: Case, runs: int, seed: int) -> Study:
    return emulate(case.simulate, case.bounds, runs, initial_runs=runs, seed=seed, progress=False)


def approach(case: Case, design: str, seed: int, quick: bool) -> Cell:
    """`runs` is where the distance first falls to `NEAR`, between sizes; or else the largest."""
    sizes, reference = SIZES[:2] if quick else SIZES, Reference(case, seed, QUADRATURE - 5 * quick)
    studies = _designed(case, reference.observed, sizes, seed)
    distances: list[float] = []
    with quiet_ax():
        for study in (
            studies if design == "calibration" else (_filled(case, n, seed) for n in sizes)
        ):
            distances.append(reference.distance(study))
            if distances[-1] <= NEAR:
                break
    last = slice(max(len(distances) - 2, 0), len(distances))
    runs = np.exp(np.interp(-NEAR, np.negative(distances[last]), np.log(sizes[last])))
    is_reached = distances[-1] <= NEAR
    return {
        "runs": runs if is_reached else sizes[-1],
        "reached": is_reached,
        "distances": distances,
    }


def intervals(case: Case, seed: int, quick: bool) -> Cell:
    """Simulation-based calibration: truths from the prior, and a rough emulator."""
    study = _filled(case, RUNS_PER_INPUT * len(case.bounds), seed)
    rng, held, converged = np.random.default_rng([seed, 3]), [], []
    for trial in range(1 if quick else TRIALS):
        truth = case.settings(rng.random(len(case.unknown)))
        with warnings.catch_warnings(action="ignore"):
            found = study.calibrate(case.measured(truth, rng), seed=trial, count=DRAWS)
        held += ((found.summary["5%"] <= truth) & (truth <= found.summary["95%"])).tolist()
        converged.append(found.converged)
    return {"held": held, "converged": converged}


def main(run: Run) -> None:
    """Measure the chosen methods, and print all that is stored."""
    cases, seeds = run.problems(CASES, quick=1), run.seeds(5)
    for seed, method, case in product(seeds, run.methods([*DESIGNS, "intervals"]), cases):
        measure = (
            partial(intervals, case) if method == "intervals" else partial(approach, case, method)
        )
        run.cell(partial(measure, seed, run.quick), method=method, problem=case.name, seed=seed)

    def cells(method: str, *chosen: Case) -> list[Cell]:
        found = (run.stored(method=method, problem=c.name, seed=s) for c in chosen for s in seeds)
        return list(filter(None, found))

    def row(*chosen: Case) -> list[Any]:
        runs = [geometric_mean(median(cells(d, c), "runs") for c in chosen) for d in DESIGNS]
        short = [sum(not cell["reached"] for cell in cells(d, *chosen)) for d in DESIGNS]
        flags = [
            [flag for cell in cells("intervals", *chosen) for flag in cell[field]]
            for field in ("held", "converged")
        ]
        counted = [f"{np.mean(each):.1%} of {len(each)}" if each else None for each in flags]
        return [*runs, runs[0] / runs[1], " and ".join(map(str, short)), *counted]

    rows = [[case.name, *row(case)] for case in cases] + [["all", *row(*cases)]]
    header = [*(f"runs, {design}" for design in DESIGNS), "ratio", "studies that fell short"]
    print(table(["case", *header, "90 % intervals that held", "converged"], rows))
