"""A distribution of the inputs as a map from the unit cube, which is what a sampler explores."""

import numpy as np
from scipy.special import ndtri

from ax_mice.acquisition.inputs import InputDistribution

MAX_TABLE_DIM = 8  # a table's rows are split along at most so many of its columns


class UnitPrior:
    """Uniform points of the cube become draws of `inputs`, and near points stay near.

    Each marginal takes a coordinate. The rows of a table are the equal cells of a k-d tree.
    """

    def __init__(self, inputs: InputDistribution) -> None:
        self.inputs = inputs
        varies = np.flatnonzero(np.ptp(inputs.table, axis=0))
        self._columns = [j for j in varies.tolist() if j not in inputs.marginals][:MAX_TABLE_DIM]
        self.dim = inputs.dim + len(self._columns)
        rows = len(inputs.table)
        self._order, self._depth = np.arange(rows), (rows - 1).bit_length() * bool(self._columns)
        places, low, high = np.arange(rows), np.zeros(rows, int), np.full(rows, rows)
        for level in range(self._depth):
            values = inputs.table[self._order, self._columns[level % len(self._columns)]]
            self._order = self._order[np.lexsort((values, low))]
            low, high = _halved(low, high, places >= (low + high) // 2)

    def rows(self, U: np.ndarray) -> np.ndarray:
        """The table's row for each of `N x dim` points."""
        u = U[:, self.inputs.dim : self.dim].clip(0, 1 - 1e-16)
        low, high = np.zeros(len(U), int), np.full(len(U), len(self._order))
        for level in range(self._depth):
            k, share = level % len(self._columns), (high - low) // 2 / (high - low)
            is_upper = (u[:, k] >= share) | (share == 0)
            u[:, k] = (u[:, k] - share * is_upper) / np.where(is_upper, 1 - share, share)
            low, high = _halved(low, high, is_upper)
        return self._order[low]

    def __call__(self, U: np.ndarray) -> np.ndarray:
        """Points, as `inputs.place` takes them."""
        return self.inputs.points(self.rows(U), ndtri(U[:, : self.inputs.dim]))


def _halved(low: np.ndarray, high: np.ndarray, is_upper: np.ndarray) -> tuple[np.ndarray, ...]:
    middle = (low + high) // 2
    return np.where(is_upper, middle, low), np.where(is_upper, high, middle)
