"""Some runs as arrays, and the checks that a user's arrays pass to become those."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ax_mice.emulator.gp.data import as_tensor
from ax_mice.errors import WITH_REPEATS, InputError, check_limit


class GivenRuns(NamedTuple):
    """Finished runs.

    Attributes:
        X: Their inputs, `n x d`.
        Y: Their outputs, `n x m`, with NaN where missing.
        Yvar: The known variances of those.
        gradients: By column of `Y`: `n x d`, with NaN where missing.
        classes: For each output that is a class, its classes' columns of `Y`, which hold 0 or 1.
    """

    X: np.ndarray
    Y: np.ndarray
    Yvar: np.ndarray | None = None
    gradients: Mapping[int, np.ndarray] = MappingProxyType({})
    classes: Sequence[Sequence[int]] = ()

    def column(self, j: int) -> "GivenRuns":
        known = None if self.Yvar is None else self.Yvar[:, [j]]
        slopes = {0: self.gradients[j]} if j in self.gradients else {}
        return GivenRuns(self.X, self.Y[:, [j]], known, slopes)


def checked(
    X: ArrayLike, Y: ArrayLike, Yvar: ArrayLike | None, gradients: ArrayLike | None = None
) -> GivenRuns:
    X, Y = _array("X", X), _array("Y", Y)
    if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y) or not X.size or not Y.size:
        raise InputError(f"X must be n x d and Y n x m, with n ≥ 1; got {X.shape} and {Y.shape}.")
    for what, count in ((WITH_REPEATS, len(X)), ("inputs", X.shape[1]), ("outputs", Y.shape[1])):
        check_limit(what, count)
    for name, bad in (("X", ~np.isfinite(X)), ("Y", np.isinf(Y))):
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(f"{name}[{row}, {column}] is not finite; correct or drop that run.")
    if (empty := np.isnan(Y).all(0)).any():
        raise InputError(f"Output {empty.argmax()} is NaN in every run; drop that column.")
    if Yvar is not None:
        Yvar = np.nan_to_num(_array("Yvar", Yvar), nan=0.0, posinf=-1.0)
        if Yvar.shape != Y.shape or (Yvar < 0).any():
            raise InputError(f"Yvar must hold finite variances ≥ 0 in the shape of Y, {Y.shape}.")
    return GivenRuns(X, Y, Yvar, {} if gradients is None else _by_output(gradients, X, Y))


def checked_bounds(bounds: ArrayLike | None, X: np.ndarray) -> np.ndarray:
    """By default, the range of the runs `X`."""
    if bounds is None:
        low, high = X.min(0), X.max(0)
        return np.stack([low, np.where(high > low, high, low + np.maximum(abs(low), 1))])
    bounds = _array("bounds", bounds)
    if bounds.shape != (2, X.shape[1]):
        raise InputError(f"bounds must be 2 x {X.shape[1]}, lower then upper, not {bounds.shape}.")
    if not (valid := np.isfinite(bounds).all(0) & (bounds[0] < bounds[1])).all():
        raise InputError(f"Input {valid.argmin()} needs finite bounds with lower below upper.")
    return bounds


def unit_cube(dim: int) -> np.ndarray:
    return np.array([np.zeros(dim), np.ones(dim)])


def _by_output(gradients: ArrayLike, X: np.ndarray, Y: np.ndarray) -> dict[int, np.ndarray]:
    given, shape = _array("gradients", gradients), (*Y.shape, X.shape[1])
    slopes = given[:, None] if given.ndim == 2 else given
    if slopes.shape != shape:
        raise InputError(
            f"gradients must be n x m x d, {shape}, or n x d for one output; not {given.shape}. "
            "Put NaN where there is none."
        )
    if np.isinf(slopes).any():
        run = np.argwhere(np.isinf(slopes))[0, 0]
        raise InputError(f"A gradient of run {run} is infinite; put NaN in its place.")
    return {j: slopes[:, j] for j in np.flatnonzero(np.isfinite(slopes).any((0, 2))).tolist()}


def _array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = as_tensor(values).detach().cpu().numpy().copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    return array[:, None] if array.ndim == 1 else array
