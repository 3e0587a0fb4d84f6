"""Forward substitution for many points, compiled: BLAS is slow on so narrow a triangle."""

import numpy as np

from ax_mice.emulator.kernels.lanes import WIDTH, compiled, filled, load, padded, store, tile

ROWS = 4  # that are worked on at once, and so share what is loaded


class Substitution:
    """With a lower triangular L."""

    def __init__(self, L: np.ndarray) -> None:
        self._L = np.eye(-(-len(L) // ROWS) * ROWS)
        self._L[: len(L), : len(L)] = L

    def __call__(self, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L⁻¹B, which may overwrite B, and each of its columns' sum of squares."""
        found = padded(B)
        squares = np.empty(found.shape[1])
        _substitute(self._L, found, tile(len(self._L)), squares)
        return found[:, : B.shape[1]], squares[: B.shape[1]]


@compiled
def _substitute(L: np.ndarray, B: np.ndarray, rows: np.ndarray, squares: np.ndarray) -> None:
    size, count = B.shape
    for start in range(0, count, WIDTH):
        for i in range(len(L)):
            store(rows, i * WIDTH, load(B, i * count + start) if i < size else filled(0.0))
        for i in range(0, len(L), ROWS):
            a, b = load(rows, i * WIDTH), load(rows, (i + 1) * WIDTH)
            c, d = load(rows, (i + 2) * WIDTH), load(rows, (i + 3) * WIDTH)
            for k in range(i):
                x = load(rows, k * WIDTH)
                a, b = a - x * L[i, k], b - x * L[i + 1, k]
                c, d = c - x * L[i + 2, k], d - x * L[i + 3, k]
            own = L[i:, i:]
            a = a * (1 / own[0, 0])
            b = (b - a * own[1, 0]) * (1 / own[1, 1])
            c = (c - a * own[2, 0] - b * own[2, 1]) * (1 / own[2, 2])
            d = (d - a * own[3, 0] - b * own[3, 1] - c * own[3, 2]) * (1 / own[3, 3])
            for k, x in enumerate((a, b, c, d)):
                store(rows, (i + k) * WIDTH, x)
        total = filled(0.0)
        for i in range(size):
            x = load(rows, i * WIDTH)
            total = total + x * x
            store(B, i * count + start, x)
        store(squares, start, total)
