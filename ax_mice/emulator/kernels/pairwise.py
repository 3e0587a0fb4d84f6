"""Fast NumPy forms of the pairwise quantities in a kernel, for coordinates `N x d` and `M x d`."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

# √(2ν), and the polynomial in s that multiplies exp(−s), highest power first.
MATERN = {
    "matern32": (3**0.5, (1.0, 1.0)),
    "matern52": (5**0.5, (1 / 3, 1.0, 1.0)),
    "matern72": (7**0.5, (1 / 15, 0.4, 1.0, 1.0)),
}
MAX_FACTORS = 24  # under one exponential: the product of more polynomials could overflow
FARTHEST = 1e3  # in length-scales: a correlation is zero well before this


def gaps(F: np.ndarray, G: np.ndarray) -> Iterator[np.ndarray]:
    """|Fⱼ − Gⱼ| for each j, in one reused `N x M` array.

    As the product of [f 1] and [1 −g]ᵀ it is exact, and more than twice as fast as broadcasting.
    """
    left, right = np.ones((F.shape[1], len(F), 2)), np.ones((G.shape[1], 2, len(G)))
    left[:, :, 0], right[:, 1] = F.T, -G.T
    gap = np.empty((len(F), len(G)))
    for a, b in zip(left, right, strict=True):
        yield np.abs(np.dot(a, b, out=gap), out=gap)


def distances(F: np.ndarray, G: np.ndarray, smooth: bool) -> np.ndarray:
    """Euclidean. A `smooth` kernel feels only their squares, which one product can give."""
    f, g = (F * F).sum(1), (G * G).sum(1)
    if not smooth or max(f.max(initial=0), g.max(initial=0)) > 100:
        return cdist(F, G)
    squares = np.column_stack([F, f, np.ones(len(F))]) @ np.vstack([-2 * G.T, np.ones(len(G)), g])
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def matern_product(F: np.ndarray, G: np.ndarray, kernel: str) -> np.ndarray:
    """∏ⱼ k(|Fⱼ − Gⱼ|), in place and with few exponentials."""
    if F.shape[1] > MAX_FACTORS:
        first, rest = np.s_[:, :MAX_FACTORS], np.s_[:, MAX_FACTORS:]
        return matern_product(F[first], G[first], kernel) * matern_product(F[rest], G[rest], kernel)
    rate, polynomial = MATERN[kernel]
    K = np.full((len(F), len(G)), polynomial[0] ** F.shape[1])
    total, factor = np.zeros_like(K), np.empty_like(K)
    monic = [coefficient / polynomial[0] for coefficient in polynomial[1:]]
    may_overflow = max(abs(F).max(initial=0), abs(G).max(initial=0)) > FARTHEST
    for s in gaps(rate * F, rate * G):
        if may_overflow:
            np.minimum(s, FARTHEST, out=s)
        total -= s
        np.add(s, monic[0], out=factor)
        for coefficient in monic[1:]:
            factor *= s
            factor += coefficient
        K *= factor
    K *= np.exp(total, out=total)
    return K
