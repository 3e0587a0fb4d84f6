"""Runs at the same point become one row, so that a fit's cost follows the distinct points."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ax_mice.emulator.gp.data import TrainingData, spread
from ax_mice.emulator.gp.fitted import SAME_POINT


def first_at_same_point(U: np.ndarray) -> np.ndarray:
    """For each run, the first run at its inputs."""
    _, leaders, labels = np.unique(U, axis=0, return_index=True, return_inverse=True)
    first = leaders.copy()
    pairs = KDTree(U[leaders]).query_pairs(SAME_POINT, p=np.inf, output_type="ndarray")
    for one, other in (pairs.T, pairs.T[::-1]):
        np.minimum.at(first, one, leaders[other])
    return first[labels]


class Repeats(NamedTuple):
    """Some runs' outputs `Y` (`N x c`) and known variances, by the points at which they were made.

    Attributes:
        rows: Each run's point, in the order of first appearance.
        leaders: Each point's first run.
        differs: Which runs gave other outputs than their leader.
    """

    Y: np.ndarray
    known: np.ndarray | None
    rows: np.ndarray
    leaders: np.ndarray
    differs: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, Y: np.ndarray, known: np.ndarray | None) -> "Repeats":
        _, leaders, rows = np.unique(first, return_index=True, return_inverse=True)
        gaps = abs(Y - Y[leaders[rows]])
        differs = (gaps > 1e-7 * spread(Y).max() + 1e-15 * abs(Y)).any(1)
        return cls(Y, known, rows, leaders, differs)

    @property
    def clash(self) -> int | None:
        """The first run that contradicts another, though neither has any known noise."""
        exact = np.ones(len(self.Y), bool) if self.known is None else self.known == 0
        clashes = np.flatnonzero(self.differs & exact & exact[self.leaders[self.rows]])
        return int(clashes[0]) if len(clashes) else None

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """At each point, the mean of those of the runs' `values` that are not NaN."""
        totals, counts = np.zeros((2, len(self.leaders), values.shape[1]))
        np.add.at(totals, self.rows, np.nan_to_num(values))
        np.add.at(counts, self.rows, np.isfinite(values))
        return totals / np.where(counts, counts, np.nan)

    def pooled(self, U: np.ndarray, noisy: bool) -> TrainingData:
        """A row for each point.

        If no repeat differs, they are copies and tell nothing new, whatever noise is claimed for
        them. Noise that is only known weighs each run by its precision.
        """
        X, known, counts = U[self.leaders], self.known, np.bincount(self.rows)
        if not self.differs.any():
            least = None if known is None else np.full(len(X), np.inf)
            if least is not None and known is not None:
                np.minimum.at(least, self.rows, known)
            return TrainingData(X, self.Y[self.leaders], least)
        weights = np.ones(len(self.Y))
        if known is not None and not noisy:
            weights = 1 / (known / known.max()).clip(1e-100)
        weights /= np.bincount(self.rows, weights)[self.rows]
        means = np.zeros((len(X), self.Y.shape[1]))
        np.add.at(means, self.rows, weights[:, None] * self.Y)
        noise = None if known is None else np.bincount(self.rows, weights**2 * known)
        every = self.Y[np.argsort(self.rows, kind="stable")] if noisy else None
        return TrainingData(X, means, noise, counts=counts, every=every)
