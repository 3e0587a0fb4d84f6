"""Error, CRPS and coverage of predictions at a problem's test points."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm

from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.problems.problem import Array, Problem
from ax_mice.emulator import Z95

PROBABILITIES = (np.arange(400) + 0.5) / 400


def crps(truth: Array, middle: Array, lower: Array, upper: Array) -> float:
    """The mean continuous ranked probability score, as twice the mean quantile loss.

    On each side of its `middle`, a prediction is half of the normal that fits its 95 % interval.
    """
    z = norm.ppf(PROBABILITIES)[:, None]
    misses = truth - (middle + z / Z95 * np.where(z < 0, middle - lower, upper - middle))
    return float(2 * np.mean(misses * (PROBABILITIES[:, None] - (misses < 0))))


def scored(problem: Problem, middle: Array, lower: Array, upper: Array) -> Cell:
    truth = problem.test_set()[1]
    return {
        "error": problem.error(middle),
        "crps": crps(truth, middle, lower, upper) / truth.std(),
        "coverage": problem.coverage(lower, upper),
    }


def scored_normal(problem: Problem, mean: ArrayLike, variance: ArrayLike) -> Cell:
    middle, half = np.ravel(mean), Z95 * np.sqrt(np.ravel(variance).clip(0))
    return scored(problem, middle, middle - half, middle + half)
