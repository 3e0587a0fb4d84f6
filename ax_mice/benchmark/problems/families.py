"""Families of test problems on the unit cube, each member fixed by a seed."""

import numpy as np
from numpy.typing import ArrayLike

from ax_mice.benchmark.problems.problem import Array, Function, Problem, box

__all__ = ["embedded", "genz", "kink", "oscillatory", "process_draw", "ridge"]


def _on_cube(name: str, function: Function, dim: int) -> Problem:
    return Problem(name, function, box([(0.0, 1.0)] * dim))


def oscillatory(name: str, rates: ArrayLike, shift: float) -> Problem:
    """Genz's oscillatory function, cos(rates . x + 2 pi shift)."""
    c = np.asarray(rates, dtype=float)
    return _on_cube(name, lambda X: np.cos(X @ c + 2 * np.pi * shift), len(c))


def genz(family: str, dim: int, difficulty: float, seed: int) -> Problem:
    """A member of one of Genz's families, with random rates that add up to ``difficulty``."""
    rng = np.random.default_rng(seed)
    c, w = rng.uniform(0.3, 1.0, dim), rng.uniform(0.2, 0.8, dim)
    c *= difficulty / c.sum()
    families: dict[str, Function] = {
        "product_peak": lambda X: np.prod(1 / (1 + (c * (X - w)) ** 2), axis=1),
        "corner_peak": lambda X: (1 + X @ c) ** -(dim + 1.0),
        "gaussian_peak": lambda X: np.exp(-((X - w) ** 2) @ c**2),
        "continuous_peak": lambda X: np.exp(-np.abs(X - w) @ c),
    }
    return _on_cube(f"{family}_{dim}", families[family], dim)


def process_draw(name: str, lengthscales: ArrayLike, smoothness: float, seed: int) -> Problem:
    """A draw of a Matérn process, from 1,024 random Fourier features.

    An infinite ``smoothness`` gives the squared exponential.
    """
    rng, features = np.random.default_rng(seed), 1024
    scales = np.asarray(lengthscales, dtype=float)
    frequencies = rng.standard_normal((features, len(scales))) / scales
    if np.isfinite(smoothness):
        frequencies /= np.sqrt(rng.gamma(smoothness, 1 / smoothness, (features, 1)))
    phases = rng.uniform(0, 2 * np.pi, features)
    weights = rng.standard_normal(features) * np.sqrt(2 / features)
    return _on_cube(name, lambda X: np.cos(X @ frequencies.T + phases) @ weights, len(scales))


def _direction(dim: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    direction = rng.uniform(0.4, 1.0, dim) * rng.choice([-1, 1], dim)
    return direction / np.linalg.norm(direction)


def ridge(dim: int, steepness: float, seed: int) -> Problem:
    """A smooth front across an oblique plane."""
    normal = _direction(dim, seed)
    return _on_cube(f"ridge_{dim}", lambda X: np.tanh(steepness * ((X - 0.5) @ normal - 0.1)), dim)


def kink(dim: int, seed: int) -> Problem:
    """A smooth response whose slope jumps on an oblique plane."""
    normal = _direction(dim, seed)
    return _on_cube(
        f"kink_{dim}", lambda X: 3 * np.abs((X - 0.45) @ normal) + np.sin(2 * X[:, 0]), dim
    )


def embedded(problem: Problem, dim: int, seed: int) -> Problem:
    """``problem`` on a random few of ``dim`` inputs; the others do nothing."""
    active = np.random.default_rng(seed).permutation(dim)[: problem.dim]
    return _on_cube(
        f"{problem.name}_in_{dim}", lambda X: problem(problem.from_unit(X[:, active])), dim
    )
