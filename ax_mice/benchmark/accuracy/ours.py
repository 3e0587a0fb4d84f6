"""One study of ours, with its true and its estimated error after every run."""

from typing import Any

import numpy as np
import torch

from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.problems import Problem
from ax_mice.design import Domain, Planner, run_design
from ax_mice.emulator import Emulator
from ax_mice.uq.error import estimated_error, min_runs_to_judge

__all__ = ["TOLERANCES", "VARIANTS", "study"]

# The default, then what it would be without the learned emulator or with another design.
VARIANTS = ("auto", "plain", "lhs", "mice", "alc", "alm", "eigf", "ese_loo", "vigf", "xvpe")
TOLERANCES = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)


def study(variant: str, problem: Problem, runs: int, seed: int) -> Cell:
    """The final error and coverage, and ``curve``: rows of runs, true error, estimated error.

    The curve is that of the design's quick fits. ``checks`` has such a row for each moment at which
    a study with one of the `TOLERANCES` would ask the thorough fit to confirm a stop.
    """
    emulator: dict[str, Any] = {"noise": "estimate"} if problem.noise else {}
    if variant == "plain":
        emulator["kernel"] = "matern52"
    domain = Domain.box(problem.bounds)
    planner = Planner(
        domain,
        criterion="auto" if variant in ("plain", "lhs") else variant,
        emulator_options=emulator,
        initial_runs=runs if variant == "lhs" else None,
        budget=runs,
        seed=seed,
    )
    rng = np.random.default_rng(seed)
    test = domain.encode(problem.test_points)
    reference = torch.from_numpy(domain.encode(domain.sample(1024, np.random.default_rng(0))))
    curve: list[list[float]] = []
    checks: list[list[float]] = []
    unmet = list(TOLERANCES)

    def row(model: Emulator) -> list[float]:
        error = problem.error(model.predict_mean(test).numpy())
        return [len(model.X), error, float(estimated_error(model, reference))]

    with torch.no_grad():
        for done, model in run_design(lambda X: problem.observe(X, rng), planner, runs):
            curve.append(row(model))
            count, _, hope = curve[-1]
            if count >= min_runs_to_judge(problem.dim) and hope < max(unmet, default=0):
                _, error, estimate = row(planner.answer(done))
                checks.append([count, error, max(hope, estimate)])
                unmet = [tolerance for tolerance in unmet if tolerance <= checks[-1][2]]
        final = planner.answer(done).predict(test)
    return {
        "error": problem.error(final.mean.numpy()),
        "coverage": problem.coverage(final.lower.numpy(), final.upper.numpy()),
        "curve": curve,
        "checks": checks,
    }
