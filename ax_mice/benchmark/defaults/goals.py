"""A question for each criterion of thresholds and extremes, and the error of a study's answer.

Each function gives a problem's criterion options, and the function that judges a finished study.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import uniform

from ax_mice.benchmark.problems import Problem, sobol
from ax_mice.benchmark.problems.problem import TEST_SEED, Array, Function

TEST_POINTS = 16_384
LEAST_REGRET = 1e-3  # of the output's standard deviation: closer to the best than this is a tie
SETTINGS, DRAWS = 512, 64  # of the controls, and of the random inputs at each

Judge = Callable[[Array, Function], float]  # of the runs' outputs, and the mean on the unit cube
Question = tuple[dict[str, Any], Judge]


@cache
def _truth(problem: Problem) -> tuple[Array, Array]:
    U = sobol(TEST_POINTS, problem.dim, TEST_SEED)
    return U, problem(problem.from_unit(U))


def _misclassified(problem: Problem, thresholds: list[float]) -> Judge:
    """The fraction of the points on the wrong side of a threshold; at least one point's."""
    U, truth = _truth(problem)

    def judge(_: Array, mean: Function) -> float:
        wrong = np.digitize(mean(U), thresholds) != np.digitize(truth, thresholds)
        return max(int(wrong.sum()), 1) / len(U)

    return judge


def _quantiles(problem: Problem, *probabilities: float) -> list[float]:
    return np.quantile(_truth(problem)[1], probabilities).tolist()


def _contours(problem: Problem) -> Question:
    thresholds = _quantiles(problem, 0.1, 0.9)
    return {"levels": thresholds}, _misclassified(problem, thresholds)


def _failure(problem: Problem) -> Question:
    thresholds = _quantiles(problem, 0.99)
    return {"levels": thresholds}, _misclassified(problem, thresholds)


def _percentile(problem: Problem) -> Question:
    return {"percentile": 0.05}, _misclassified(problem, _quantiles(problem, 0.05))


def _history(problem: Problem) -> Question:
    (observed,), sd = _quantiles(problem, 0.75), 0.05 * float(_truth(problem)[1].std())
    plausible = [observed - 3 * sd, observed + 3 * sd]
    return {"observed": {0: (observed, sd)}}, _misclassified(problem, plausible)


def _minimum(problem: Problem) -> Question:
    U, truth = _truth(problem)
    least = min(
        minimize(lambda u: problem(problem.from_unit(u))[0], u, bounds=[(0, 1)] * problem.dim).fun
        for u in U[truth.argsort()[:8]]
    )
    return {}, lambda Y, _: max((Y.min() - least) / truth.std(), LEAST_REGRET)


def _robust(problem: Problem) -> Question:
    """The first half of the inputs are controls, and the mean over the others is minimised."""
    controls = problem.dim // 2
    settings = (1.2 * sobol(SETTINGS, controls, TEST_SEED) - 0.1).clip(0, 1)  # some on the faces
    draws = sobol(DRAWS, problem.dim - controls, TEST_SEED)
    U = np.hstack([settings.repeat(DRAWS, 0), np.tile(draws, (SETTINGS, 1))])
    truth = problem(problem.from_unit(U)).reshape(SETTINGS, DRAWS)
    regrets = (truth.mean(1) - truth.mean(1).min()) / truth.std()

    def judge(_: Array, mean: Function) -> float:
        return max(regrets[mean(U).reshape(SETTINGS, DRAWS).mean(1).argmin()], LEAST_REGRET)

    return {"distributions": [None] * controls + [uniform()] * (problem.dim - controls)}, judge


QUESTIONS: dict[str, Callable[[Problem], Question]] = {
    "targeted": _contours,
    "contour": _contours,
    "failure": _failure,
    "percentile": _percentile,
    "history": _history,
    "ei": _minimum,
    "robust": _robust,
}
