"""The correlations between two sets of points, compiled. `profiles.py` has the plain formulas."""

import numpy as np

from ax_mice.emulator.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    compiled,
    decayed,
    filled,
    inlined,
    load,
    padded,
    sqrt,
    store,
    tile,
)

GAUSSIAN, CAUCHY, MATERN = range(3)
Polynomial = tuple[float, float, float]
# The family. For a Matérn also s / r, and the coefficients of s, s² and s³ before exp(−s).
COMPILED: dict[str, tuple[int, float, Polynomial]] = {
    "squared_exponential": (GAUSSIAN, 1.0, (0.0, 0.0, 0.0)),
    "cauchy": (CAUCHY, 1.0, (0.0, 0.0, 0.0)),
    "matern12": (MATERN, 1.0, (0.0, 0.0, 0.0)),
    "matern32": (MATERN, 3**0.5, (1.0, 0.0, 0.0)),
    "matern52": (MATERN, 5**0.5, (1.0, 1 / 3, 0.0)),
    "matern72": (MATERN, 7**0.5, (1.0, 0.4, 1 / 15)),
}


def correlations(
    kernel: str, is_radial: bool, fractions: np.ndarray, F: np.ndarray, G: np.ndarray
) -> np.ndarray:
    """`N x M`, from coordinates `N x d` and `M x d`. `Kernel` has the formula."""
    if len(F) > len(G):
        return correlations(kernel, is_radial, fractions, G, F).T
    family, rate, polynomial = COMPILED[kernel]
    F, columns = np.ascontiguousarray(rate * F), padded(rate * G.T)
    K, is_whole = np.empty((len(F), columns.shape[1])), family == MATERN and fractions.min() == 1
    _fill(K, F, columns, tile(len(columns)), family, polynomial, is_radial, is_whole, fractions)
    return K[:, : len(G)]


@inlined
def cubic(s: Lanes, polynomial: Polynomial) -> Lanes:
    return 1 + s * (polynomial[0] + s * (polynomial[1] + s * polynomial[2]))


@inlined
def profile(s: Lanes, square: Lanes, family: int, polynomial: Polynomial) -> Lanes:
    if family == GAUSSIAN:
        return decayed(1.0, square * 0.5)
    if family == CAUCHY:
        return 2 / (2 + square)
    return decayed(cubic(s, polynomial), s)


@compiled
def _fill(
    K: np.ndarray,
    F: np.ndarray,
    columns: np.ndarray,
    points: np.ndarray,
    family: int,
    polynomial: Polynomial,
    is_radial: bool,
    is_whole: bool,
    fractions: np.ndarray,
) -> None:
    """A product of whole Matérns has one exponential. It is zero before their cubics overflow."""
    dim, count = columns.shape
    for start in range(0, count, WIDTH):
        for j in range(dim):
            store(points, j * WIDTH, load(columns, j * count + start))
        for i in range(len(F)):
            k, total = filled(1.0), filled(0.0)
            if is_radial:
                for j in range(dim):
                    s = load(points, j * WIDTH) - F[i, j]
                    total = total + s * s
                k = profile(sqrt(total), total, family, polynomial)
            elif is_whole:
                for j in range(dim):
                    s = absolute(load(points, j * WIDTH) - F[i, j])
                    k, total = k * cubic(s, polynomial), total + s
                k = decayed(k, total)
            else:
                for j in range(dim):
                    s, share = absolute(load(points, j * WIDTH) - F[i, j]), fractions[j]
                    k = k * (profile(s, s * s, family, polynomial) * share + (1 - share))
            store(K, i * count + start, k)
