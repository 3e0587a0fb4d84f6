"""Error, CRPS and coverage of predictions at a problem's test points."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm

from ax_mice.benchmark.harness import Cell, table
from ax_mice.benchmark.problems.problem import Array, Problem
from ax_mice.emulator import Z95

PROBABILITIES = (np.arange(400) + 0.5) / 400
ENOUGH_COVERAGE = 0.88  # for one study's 95 % intervals to count as holding
FAR = 1.5  # the factor past which an error counts as far above what it is set against
COVERAGE = (f"coverage ≥ {ENOUGH_COVERAGE}", "least coverage")
HONESTY = (
    "studies",
    *COVERAGE,
    f"within {FAR} estimates",
    "largest true over estimated",
    "median estimated over true",
)


class Answering(Protocol):
    """A `Study`."""

    @property
    def error(self) -> dict[str, float]: ...

    def predict(self, table: Any) -> Any: ...


def crps(truth: Array, middle: Array, lower: Array, upper: Array) -> float:
    """The mean continuous ranked probability score, as twice the mean quantile loss.

    On each side of its `middle`, a prediction is half of the normal that fits its 95 % interval.
    """
    z = norm.ppf(PROBABILITIES)[:, None]
    reach = np.where(z < 0, middle - lower, upper - middle)
    return crps_of_quantiles(truth, middle + z / Z95 * reach)


def crps_of_quantiles(truth: Array, quantiles: Array) -> float:
    """The same, from a row of quantiles for each of the `PROBABILITIES`."""
    misses = truth - quantiles
    return float(2 * np.mean(misses * (PROBABILITIES[:, None] - (misses < 0))))


def scored(problem: Problem, middle: Array, lower: Array, upper: Array) -> Cell:
    truth = problem.test_set()[1]
    return {
        "error": problem.error(middle),
        "crps": crps(truth, middle, lower, upper) / truth.std(),
        "coverage": problem.coverage(lower, upper),
    }


def scored_study(problem: Problem, study: Answering, results: Path) -> Cell:
    """Of its output `y`."""
    found = study.predict(problem.test_set(cache=results)[0])
    bands = (found[name].to_numpy() for name in ("y", "y_lower", "y_upper"))
    return scored(problem, *bands) | {"estimate": study.error["y"]}


def honesty(cells: Sequence[Cell]) -> str:
    """A table of how the error bars and the estimated error held in single studies."""
    return table(HONESTY, [honesty_of(cells)])


def honesty_of(cells: Sequence[Cell]) -> list[Any]:
    """The `honesty_row` of studies that each have an error, an estimate and a coverage."""
    ratios = [cell["error"] / cell["estimate"] for cell in cells]
    return honesty_row([cell["coverage"] for cell in cells], ratios)


def honesty_row(coverage: Sequence[float], ratios: Sequence[float]) -> list[Any]:
    """From each study's coverage, and its true error over its estimate."""
    within = sum(ratio <= FAR for ratio in ratios)
    return [*coverage_row(coverage), within, max(ratios), 1 / np.median(ratios)]


def coverage_row(coverage: Sequence[float]) -> list[Any]:
    """How many studies there are, how many of them cover enough, and the least coverage."""
    return [len(coverage), sum(c >= ENOUGH_COVERAGE for c in coverage), min(coverage, default=None)]


def scored_normal(problem: Problem, mean: ArrayLike, variance: ArrayLike) -> Cell:
    middle, half = np.ravel(mean), Z95 * np.sqrt(np.ravel(variance).clip(0))
    return scored(problem, middle, middle - half, middle + half)
