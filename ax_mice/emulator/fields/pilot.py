"""A fixed Gaussian process, which needs no fit: to rank ways of encoding, and to fill in gaps."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

TREND = 10.0  # the variance of a linear trend, over the process's: about as good as a flat prior
JITTER = 1e-7  # repeated runs must not make the matrix singular
LIKENESS = 100.0  # in filling gaps, the weight of what two runs' known values have in common


class Pilot:
    """A Matérn 5/2 process over the runs `U`, whose length-scale is the unit cube's diagonal."""

    def __init__(self, U: np.ndarray) -> None:
        r, centred = cdist(U, U) * np.sqrt(5 / U.shape[1]), U - 0.5
        self.K = (1 + r + r**2 / 3) * np.exp(-r) + TREND * (1 + centred @ centred.T)
        self.K += JITTER * np.eye(len(U))

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.linalg.inv(self.K)

    def left_out(self, Y: np.ndarray) -> np.ndarray:
        """Each row of `Y`, predicted from the others."""
        return Y - self._precision @ (Y - Y.mean(0)) / self._precision.diagonal()[:, None]

    def filled(self, Y: np.ndarray) -> np.ndarray:
        """`Y` with each NaN predicted from the runs that have that column; 0 if none has."""
        missing = np.isnan(Y)
        if not missing.any():
            return Y
        K, shared = self.K, Y[:, ~missing.any(0)]
        if shared.size and (size := abs(shared := shared - shared.mean(0)).max()):
            likeness = (shared / size) @ (shared / size).T
            K = K + LIKENESS * likeness / likeness.diagonal().mean()
        Y, gappy = np.nan_to_num(Y), np.flatnonzero(missing.any(0) & ~missing.all(0))
        patterns: dict[bytes, list[int]] = {}
        for column, pattern in zip(gappy, np.packbits(missing[:, gappy], axis=0).T, strict=True):
            patterns.setdefault(pattern.tobytes(), []).append(int(column))
        for columns in patterns.values():
            unseen = missing[:, columns[0]]
            known = Y[np.ix_(~unseen, columns)]
            weights = np.linalg.solve(K[~unseen][:, ~unseen], K[~unseen][:, unseen])
            Y[np.ix_(unseen, columns)] = known.mean(0) + weights.T @ (known - known.mean(0))
        return Y
