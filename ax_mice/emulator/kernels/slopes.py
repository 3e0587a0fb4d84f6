"""The derivatives of the runs' kernel matrix in each coordinate, applied and never held.

Aⱼ is the derivative of K in the difference of coordinate j, and Oⱼ is K without that factor.
"""

from typing import NamedTuple

import numpy as np

from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    compiled,
    filled,
    inlined,
    load,
    padded,
    store,
    tile,
)
from ax_mice.emulator.kernels.pairwise import (
    CAUCHY,
    COMPILED,
    GAUSSIAN,
    Polynomial,
    cubic,
    profile,
)
from ax_mice.emulator.kernels.profiles import TINY

RADIAL = -1  # a further family, whose Aⱼ is a given matrix times the difference
LEAST_FACTOR = 1e-300


class Applied(NamedTuple):
    """For `g` coordinates. Oⱼ's are of use only to a kernel with `Factors`.

    Attributes:
        products: Aⱼ Vⱼ, `g x n x m`.
        pulls: The sums of the rows of Aⱼ ∘ W, `g x n`.
        other_products: Oⱼ times the first `c` columns of Vⱼ.
        other_pulls: The sums of the rows of Oⱼ ∘ W.
    """

    products: np.ndarray
    pulls: np.ndarray
    other_products: np.ndarray
    other_pulls: np.ndarray


def applied(
    kernel: Kernel, K: np.ndarray, F: np.ndarray, V: np.ndarray, W: np.ndarray, c: int = 0
) -> Applied:
    """For the last `len(V)` of the coordinates `F`, `d x n`. K and W are symmetric.

    For a radial kernel, give k'(r) / r in place of K.
    """
    if not kernel.radial and kernel.spec.kernel not in COMPILED:
        each = (_plainly(kernel, K, F, v, W, c, j) for j, v in enumerate(V, len(F) - len(V)))
        return Applied(*map(np.array, zip(*each, strict=True)))
    family, rate, polynomial = COMPILED[
        "squared_exponential" if kernel.radial else kernel.spec.kernel
    ]
    (g, n, m), F = V.shape, padded(rate * F[-len(V) :])
    found, others = np.empty((g, m + 1, F.shape[1])), np.zeros((g, c + 1, F.shape[1]))
    matrices = padded(K), padded(W), F, np.require(V, float, ("C", "W")), tile(2 * n)
    form = RADIAL if kernel.radial else family, rate, polynomial, kernel.fractions[-g:], bool(c)
    _apply(found, others, *matrices, *form)
    found, others = (part[..., :n].swapaxes(1, 2) for part in (found, others))
    return Applied(found[..., :-1], found[..., -1], others[..., :-1], others[..., -1])


def _plainly(
    kernel: Kernel, K: np.ndarray, F: np.ndarray, V: np.ndarray, W: np.ndarray, c: int, j: int
) -> tuple[np.ndarray, ...]:
    gap, fraction = F[j, :, None] - F[j], kernel.fractions[j]
    value, slope = kernel.profile(abs(gap), np, j)
    others = K / (value * fraction + (1 - fraction) + LEAST_FACTOR)
    A = slope() * gap * others * fraction
    return A @ V, (A * W).sum(1), others @ V[:, :c], (others * W).sum(1)


@inlined
def _log_slope(gap: Lanes, family: int, polynomial: Polynomial) -> Lanes:
    """Of a profile, in the signed difference. A Matérn's is (p' − p) / p, for its cubic p."""
    if family == RADIAL:
        return gap
    if family == GAUSSIAN:
        return gap * -1.0
    if family == CAUCHY:
        return gap * -2.0 / (2 + gap * gap)
    s, (a, b, c) = absolute(gap), polynomial
    fall = (a - 1) + s * ((2 * b - a) + s * ((3 * c - b) - s * c))
    return fall * gap / ((s + TINY) * cubic(s, polynomial))


@inlined
def _multiply(out: np.ndarray, rows: np.ndarray, V: np.ndarray, start: int) -> None:
    """All but the last row of `out`, from the `n` lanes of `rows` and the columns of V."""
    for column in range(len(out) - 1):
        total = filled(0.0)
        for k in range(len(V)):
            total = total + load(rows, k * WIDTH) * V[k, column]
        store(out, column * out.shape[1] + start, total)


@compiled
def _apply(
    found: np.ndarray,
    others: np.ndarray,
    K: np.ndarray,
    W: np.ndarray,
    F: np.ndarray,
    V: np.ndarray,
    room: np.ndarray,
    family: int,
    rate: float,
    polynomial: Polynomial,
    fractions: np.ndarray,
    has_others: bool,
) -> None:
    """The last row of each result holds the pulls."""
    n, count = K.shape
    other_room = room[n * WIDTH :]
    for start in range(0, count, WIDTH):
        for j in range(len(F)):
            own, share = load(F, j * count + start), fractions[j]
            pull, other_pull = filled(0.0), filled(0.0)
            for k in range(n):
                gap, at = own - F[j, k], k * count + start
                a = load(K, at)
                if has_others or share < 1:
                    part = profile(absolute(gap), gap * gap, family, polynomial) * share
                    other = a / (part + (1 - share + LEAST_FACTOR))
                    a, other_pull = other * part, other_pull + other * load(W, at)
                    store(other_room, k * WIDTH, other)
                a = a * _log_slope(gap, family, polynomial) * rate
                pull = pull + a * load(W, at)
                store(room, k * WIDTH, a)
            _multiply(found[j], room, V[j], start)
            _multiply(others[j], other_room, V[j], start)
            store(found[j, -1], start, pull)
            store(others[j, -1], start, other_pull)
