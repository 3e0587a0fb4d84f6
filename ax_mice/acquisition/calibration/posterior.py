"""The posterior of the inputs, given measurements and an emulator (Kennedy and O'Hagan, 2001).

At a setting θ, the measured values are normal about the emulator's mean, with the covariance

    the measurements' + the emulator's covariance at θ + the discrepancy's (+ the noise of a run).

The emulator is not refitted to the measurements.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from ax_mice.acquisition.calibration.correlated_errors import Terms, linked
from ax_mice.acquisition.calibration.measurements import Measurement
from ax_mice.acquisition.calibration.observables import (
    Observable,
    Predicted,
    correlation_roots,
    observables,
)
from ax_mice.acquisition.calibration.prior import UnitPrior
from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator, quiet_pools

CHUNK = 4_000_000  # settings times values times errors in one piece
FINEST = 1e-7  # of an output's spread: no emulator resolves less, nor does the arithmetic below
# A discrepancy is a smooth process. These are its length-scales, as fractions of a condition's
# range and of a field's extent, and the most terms in which it is expanded.
ACROSS_CONDITIONS, ALONG_FIELD, MAX_TERMS = 0.3, 0.15, 48
# An estimated one's sd is lognormal about the measurement's, from 1/50 of it to 50 times.
LOG_SIZE_SD = 2.0


class Misfit(NamedTuple):
    """At `N` settings. `squares` is χ², with a degree of freedom for each measured value."""

    log_likelihood: np.ndarray
    squares: np.ndarray


class Posterior:
    """Over a unit cube, on which the prior is uniform.

    The first coordinates are the `prior`'s, and the others the sizes of `estimated` discrepancies.
    """

    def __init__(
        self,
        model: Emulator,
        measurements: Sequence[Measurement],
        inputs: InputDistribution,
        discrepancies: Mapping[int, float | None],
        noise: bool = False,
    ) -> None:
        self.model, self.prior, self.noise = model, UnitPrior(inputs), noise
        self.observables, self.discrepancies = list(observables(model, measurements)), discrepancies
        self.estimated = [output for output, size in discrepancies.items() if size is None]
        self.dim = self.prior.dim + len(self.estimated)
        self.values = sum(len(each.value) for each in self.observables)
        self._columns = list(measurements[0].known)
        known = np.array([[each.known[j] for j in self._columns] for each in measurements], float)
        self._conditions, self.condition = np.unique(known, axis=0, return_inverse=True)
        middle = self.features(np.full((1, self.dim), 0.5))[0][self.condition, 0].numpy()
        self._shapes = [self._discrepancy_shapes(each, middle) for each in self.observables]
        self._linked = list(linked(self.observables, measurements))
        self._width = self.values * len(measurements) * 16

    def features(self, U: np.ndarray) -> tuple[Tensor, np.ndarray]:
        """The emulator's unit inputs, `conditions x N x d`; and which settings are allowed."""
        points = np.tile(self.prior(U), (len(self._conditions), 1))
        points[:, self._columns] = np.repeat(self._conditions, len(U), axis=0)
        X, inside = self.prior.inputs.place(points)
        shape = len(self._conditions), len(U)
        return self.model.to_unit(X).reshape(*shape, -1), np.asarray(inside.reshape(shape).all(0))

    def sizes(self, U: np.ndarray) -> dict[int, np.ndarray]:
        """The standard deviation of each discrepancy at each point."""
        found = {j: np.full(len(U), size) for j, size in self.discrepancies.items() if size}
        for output, u in zip(self.estimated, U.T[self.prior.dim :], strict=False):
            measured = np.concatenate([each.sd[each.output == output] for each in self.observables])
            found[output] = np.median(measured) * np.exp(LOG_SIZE_SD * ndtri(u).clip(-8, 8))
        return found

    def log_likelihood(self, U: np.ndarray) -> np.ndarray:
        return self.misfit(U).log_likelihood

    def misfit(self, U: np.ndarray) -> Misfit:
        """It is infinite where a setting is not allowed."""
        log_likelihood, squares = np.full((2, len(U)), [[-np.inf], [np.inf]])
        for rows, X, predictions in self.predictions(U):
            sizes = self.sizes(U[rows])
            with torch.no_grad(), quiet_pools(0):
                terms = [
                    self._terms(each, found, X, [(sizes[j], shape) for j, shape in shapes.items()])
                    for each, found, shapes in zip(
                        self.observables, predictions, self._shapes, strict=True
                    )
                ]
                parts = [
                    _misfit(group.whitened([terms[k] for k in group.places]))
                    for group in self._linked
                ]
            log_likelihood[rows], squares[rows] = np.sum(parts, axis=0)
        return Misfit(np.where(np.isnan(log_likelihood), -np.inf, log_likelihood), squares)

    def predictions(self, U: np.ndarray) -> Iterator[tuple[np.ndarray, Tensor, list[Predicted]]]:
        """For some allowed rows of `U` at a time: their `features`, and each observable there."""
        X, inside = self.features(U)
        allowed, size = np.flatnonzero(inside), max(CHUNK // self._width, 8)
        for rows in (allowed[start : start + size] for start in range(0, len(allowed), size)):
            with torch.no_grad(), quiet_pools(0):
                found = [
                    o.predict(X[:, rows], self.condition, self.noise) for o in self.observables
                ]
            yield rows, X[:, rows], found

    def _terms(
        self,
        each: Observable,
        found: Predicted,
        X: Tensor,
        discrepancies: list[tuple[np.ndarray, np.ndarray]],
    ) -> Terms:
        sd = np.hypot(np.maximum(each.sd, FINEST * each.spread), found.loose)
        sources = {error.ensemble for error in found.errors}
        where = self.condition[each.measurement]
        spreads = {e: correlation_roots(e, X)[:, where].transpose(0, 2, 1) for e in sources if e}
        apart = (np.unique(each.measurement)[:, None] == each.measurement)[None]
        factors = [spreads[e] * f[:, None] if e else apart * f[:, None] for f, e in found.errors]
        factors += [size[:, None, None] * shape for size, shape in discrepancies]
        F = np.concatenate([np.empty((len(sd), 0, sd.shape[1])), *factors], axis=1)
        return Terms((each.value - found.mean) / sd, F / sd[:, None], sd)

    def _discrepancy_shapes(self, each: Observable, features: np.ndarray) -> dict[int, np.ndarray]:
        """By output, `terms x V`, whose products give the correlation of its discrepancy."""
        places = np.hstack(
            [features[each.measurement] / ACROSS_CONDITIONS, each.places / ALONG_FIELD]
        )
        return {
            output: _expansion(places, each.output == output)
            for output in self.discrepancies
            if output in each.output
        }


def _misfit(terms: Terms) -> Misfit:
    squares, volume = _low_rank_normal(terms.gaps, terms.factors)
    constant = np.log(terms.sd * np.sqrt(2 * np.pi)).sum(1)
    return Misfit(-squares / 2 - volume - constant, squares)


def _expansion(places: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """A pivoted Cholesky factor of exp(−distance² / 2) between some of the `places`."""
    terms, left = np.empty((0, len(places))), is_own.astype(float)
    while left.max() > 1e-4 and len(terms) < MAX_TERMS:
        pivot = left.argmax()
        column = np.exp(-((places - places[pivot]) ** 2).sum(1) / 2) * is_own
        terms = np.vstack([terms, (column - terms[:, pivot] @ terms) / np.sqrt(left[pivot])])
        left -= terms[-1] ** 2
    return terms


def _low_rank_normal(gaps: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """gᵀC⁻¹g and ½ log|C| with C = I + FᵀF, for `N x V` gaps and `N x R x V` factors."""
    g, factors = torch.from_numpy(gaps)[..., None], torch.from_numpy(F)
    is_dense = F.shape[2] <= F.shape[1]
    gram = factors.mT @ factors if is_dense else factors @ factors.mT
    diagonal = gram.diagonal(dim1=1, dim2=2)
    diagonal += 1 + 1e-13 * diagonal
    L, failed = torch.linalg.cholesky_ex(gram)
    if is_dense:
        squares = torch.linalg.solve_triangular(L, g, upper=False).square().sum((1, 2))
    else:  # Woodbury's identity, as a sum of squares so that nothing cancels
        shifts = torch.cholesky_solve(factors @ g, L)
        squares = (g - factors.mT @ shifts).square().sum((1, 2)) + shifts.square().sum((1, 2))
    volume = L.diagonal(dim1=1, dim2=2).log().sum(1)
    return squares.where(failed == 0, torch.inf).numpy(), volume.numpy()
