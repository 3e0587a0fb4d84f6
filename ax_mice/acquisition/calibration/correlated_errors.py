"""Measured values whose errors are correlated, and the change that makes those independent."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ax_mice.acquisition.calibration.measurements import Measurement
from ax_mice.acquisition.calibration.observables import FieldValues, Observable


class Terms(NamedTuple):
    """`V` values at `N` settings. Both `gaps` and `factors` are over `sd`.

    Attributes:
        gaps: Of the measured values from their predictions, `N x V`.
        factors: F, `N x R x V`: the emulator and any discrepancy add FᵀF to their covariance.
        sd: Of each value's other errors, `N x V`. Once `whitened`, it is given the values before.
    """

    gaps: np.ndarray
    factors: np.ndarray
    sd: np.ndarray


class Linked(NamedTuple):
    """Some observables by their `places`; and the sd and the correlation of all their values."""

    places: list[int]
    sd: np.ndarray
    correlation: np.ndarray | None

    def whitened(self, parts: Sequence[Terms]) -> Terms:
        """From each observable's terms, those of as many values whose errors are independent."""
        if self.correlation is None:
            return parts[0]
        gaps, sd = np.hstack([part.gaps for part in parts]), np.hstack([part.sd for part in parts])
        ends = np.cumsum([0, *(part.gaps.shape[1] for part in parts)])
        padded = (
            np.pad(part.factors, [(0, 0), (0, 0), (start, ends[-1] - end)])
            for part, start, end in zip(parts, ends, ends[1:], strict=False)
        )
        both = np.concatenate([gaps[:, None], *padded], axis=1)
        alike: dict[bytes, list[int]] = {}  # they differ only past the end of a curve
        for row, own in enumerate(sd):
            alike.setdefault(own.tobytes(), []).append(row)
        for rows in alike.values():
            shares = self.sd / sd[rows[0]]
            matrix = self.correlation * np.outer(shares, shares)
            np.fill_diagonal(matrix, 1.0)
            root, flat = np.linalg.cholesky(matrix), both[rows].reshape(-1, len(shares))
            solved = solve_triangular(root, flat.T, lower=True, check_finite=False)
            both[rows], sd[rows] = (
                solved.T.reshape(len(rows), -1, len(shares)),
                sd[rows] * root.diagonal(),
            )
        return Terms(both[:, 0], both[:, 1:], sd)


def linked(
    observables: Sequence[Observable], measurements: Sequence[Measurement]
) -> Iterator[Linked]:
    """Each field by itself. The numbers are together if any two of them are correlated."""
    is_joint, numbers = any(each.correlation is not None for each in measurements), []
    for place, each in enumerate(observables):
        if isinstance(each, FieldValues):
            yield Linked([place], each.sd, each.correlation)
        elif is_joint:
            numbers.append(place)
        else:
            yield Linked([place], each.sd, None)
    if numbers:
        sd, output, measurement = (
            np.concatenate([getattr(observables[place], name) for place in numbers])
            for name in ("sd", "output", "measurement")
        )
        matrix = np.eye(len(sd))
        for k, own in enumerate(measurements):
            if own.correlation is not None:
                rows = measurement == k
                order = list(map(own.numbers.index, output[rows].tolist()))
                matrix[np.ix_(rows, rows)] = own.correlation[np.ix_(order, order)]
        yield Linked(numbers, sd, matrix)
