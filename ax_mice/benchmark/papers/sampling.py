"""How the papers draw their starting designs, candidates and test points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from botorch.acquisition import AcquisitionFunction
from scipy.spatial.distance import cdist, pdist

from ax_mice.acquisition.base import Criterion
from ax_mice.benchmark.problems.problem import Array
from ax_mice.design import Domain, Planner

__all__ = [
    "HypercubePlanner",
    "Sampler",
    "WholeBoxPlanner",
    "best_maximin",
    "best_minimax",
    "grid",
    "latin_hypercube",
    "uniform",
]

Sampler = Callable[[int, int, np.random.Generator], Array]  # `count x dim`, in the unit cube

POOL = 1000  # hypercubes from which Beck and Guillas pick a design, and their reference points
CANDIDATE_POOL = 10  # from which they pick a step's candidates; they do not say how many


def uniform(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Independent points."""
    return rng.random((count, dim))


def grid(count: int, dim: int, rng: np.random.Generator) -> Array:
    """A regular grid from end to end; ``count`` is a whole number to the power ``dim``."""
    side = np.linspace(0, 1, round(count ** (1 / dim)))
    return np.stack(np.meshgrid(*[side] * dim), -1).reshape(-1, dim)


def latin_hypercube(count: int, dim: int, rng: np.random.Generator) -> Array:
    """One random point in each slice of each axis."""
    return (rng.random((count, dim)).argsort(0) + rng.random((count, dim))) / count


def best_maximin(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Of a pool of Latin hypercubes, the one whose closest points are farthest apart."""
    return max((latin_hypercube(count, dim, rng) for _ in range(POOL)), key=lambda U: min(pdist(U)))


def best_minimax(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Of a pool of Latin hypercubes, the one that leaves no point of the cube far from a run."""
    reference = latin_hypercube(POOL, dim, rng)
    pool = (latin_hypercube(count, dim, rng) for _ in range(POOL))
    return min(pool, key=lambda U: cdist(reference, U, "sqeuclidean").min(1).max())


class HypercubePlanner(Planner):
    """Its candidates are the Latin hypercube, of several, that stays farthest from the runs."""

    def candidates(self, domain: Domain, taken: Array, rng: np.random.Generator, _: bool) -> Array:
        size, runs = (self.criterion_options["num_candidates"], domain.width), domain.encode(taken)
        pool = (latin_hypercube(*size, rng) for _ in range(CANDIDATE_POOL))
        return domain.decode(max(pool, key=lambda U: cdist(U, runs).min()))


class WholeBoxPlanner(Planner):
    """It searches the closed box: candidates reach the boundary, and the best are polished."""

    @property
    def boundary_candidates(self) -> bool:
        return True

    def build(self, *arguments: Any) -> AcquisitionFunction:
        criterion = super().build(*arguments)
        assert isinstance(criterion, Criterion)
        criterion.polish = "local"
        return criterion
