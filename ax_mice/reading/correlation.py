"""A correlation matrix as a user gives it."""

from collections.abc import Sequence

import numpy as np

from ax_mice.errors import InputError

ROUNDING = 1e-9  # of a correlation
LEAST_EIGENVALUE = 1e-10


def root_of(matrix: np.ndarray, names: Sequence[object]) -> np.ndarray:
    """The Cholesky factor. What is no correlation matrix is refused, with the cause."""
    for k in np.flatnonzero(~(abs(matrix.diagonal() - 1) <= ROUNDING)).tolist():
        raise InputError(
            f"The correlation of {names[k]!r} with itself is {matrix[k, k]:g}, and must be 1. If "
            "this is a covariance, divide it by the standard deviations."
        )
    for i, j in np.argwhere(~(abs(matrix) <= 1 + ROUNDING) | (abs(matrix - matrix.T) > ROUNDING)):
        raise InputError(
            f"The correlation of {names[i]!r} and {names[j]!r} is given as {matrix[i, j]:g} and "
            f"{matrix[j, i]:g}. It must be symmetric, and between -1 and 1."
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < LEAST_EIGENVALUE:
        involved = [name for name, v in zip(names, vectors[:, 0], strict=True) if abs(v) > 0.1]
        raise InputError(
            f"The correlation matrix is not positive definite: an eigenvalue is {values[0]:.2g}. "
            f"The correlations among {involved[:8]} contradict each other, or fix one; weaken them."
        )
    return np.linalg.cholesky(matrix)
