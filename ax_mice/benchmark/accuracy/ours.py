"""One study of ours, with its true and its estimated error after every run."""

from typing import Any

import numpy as np
import torch

from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.problems import Problem
from ax_mice.design import Domain, Planner, run_design
from ax_mice.uq.error import estimated_error

__all__ = ["VARIANTS", "study"]

# The default, then what it would be without the learned emulator or with another design.
VARIANTS = ("auto", "plain", "lhs", "mice", "alc", "alm", "eigf", "ese_loo", "vigf", "xvpe")


def study(variant: str, problem: Problem, runs: int, seed: int) -> Cell:
    """The final error and coverage, and ``curve``: rows of runs, true error, estimated error."""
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
    curve = []
    with torch.no_grad():
        for done, model in run_design(lambda X: problem.observe(X, rng), planner, runs):
            error = problem.error(model.predict_mean(test).numpy())
            curve.append([len(done.points), error, float(estimated_error(model, reference))])
        final = model.predict(test)
    return {
        "error": problem.error(final.mean.numpy()),
        "coverage": problem.coverage(final.lower.numpy(), final.upper.numpy()),
        "curve": curve,
    }
