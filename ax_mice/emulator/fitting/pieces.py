"""Find the smooth pieces of which an output may be the largest, or the least."""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from scipy.cluster.vq import kmeans2

from ax_mice.emulator.fitting.averaging import variance_inflation
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.censoring import as_given, bounded
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.kriging import Kriging
from ax_mice.emulator.gp.maximum import MaximumGP, claims, left_out
from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.parameters import Parameters, rescaled

# The numbers of pieces, each tried only if fewer came within this factor of the error without any.
COUNTS = {2: np.inf, 3: 2.5, 4: 1.5, 6: 1.2}
ROUNDS = 8  # of fitting the pieces and moving runs between them
ROUND_STEPS, ROUND_SWEEPS = 4, 2  # Newton steps and EP sweeps in one round: the runs will move
SMOOTHER = 1.0  # in log length-scale: a piece starts smoother than the whole


class _Piece(NamedTuple):
    fit: RemlObjective
    kriging: Kriging
    variance: float


class _Division(NamedTuple):
    score: float  # the log density of the runs, each predicted from the others
    owners: np.ndarray
    pieces: dict[int, _Piece]


class PieceSearch:
    """The runs are grouped by their slopes; then pieces are fitted and runs reassigned in turn.

    `whole` is a stationary model of all the runs, which `fit` fitted.
    """

    def __init__(self, fit: RemlObjective, whole: FittedGP, sign: float) -> None:
        self.fit, self.whole, self.sign = fit, whole, sign
        self.X, self.Z = fit.X, sign * fit.Z
        self.slopes, self.rng = fit.mean_slopes().T, np.random.default_rng(0)
        self.fewest = self.X.shape[1] + 2  # runs of a piece: a plane, and one to spare

    def members(self, rival_error: float) -> list[MaximumGP]:
        """The models found. `rival_error` is the best leave-one-out RMSE without pieces."""
        found: list[MaximumGP] = []
        for count, allowance in COUNTS.items():
            errors = [float(member.residuals.square().mean().sqrt()) for member in found]
            if min(errors, default=0) > allowance * rival_error:
                break
            is_possible = count * self.fewest <= len(self.X)
            if is_possible and (division := self._settled(self._groups(count))):
                found.append(self._member(division))
        return found

    def _groups(self, count: int) -> np.ndarray:
        if len(np.unique(self.slopes, axis=0)) < count:
            return np.zeros(len(self.slopes), int)
        with warnings.catch_warnings(action="ignore"):  # an empty group is dropped later
            return kmeans2(self.slopes, count, minit="++", seed=self.rng)[1]

    def _settled(self, owners: np.ndarray) -> _Division | None:
        """The best division on the way from these `owners`."""
        pieces: dict[int, _Piece] = {}
        best, (cold,) = None, rescaled(self.fit.parameters, [SMOOTHER])
        for _ in range(ROUNDS):
            starts = {k: piece.fit.parameters for k, piece in pieces.items()}
            pieces = {
                k: self._piece(owners == k, starts.get(k, cold))
                for k in np.flatnonzero(np.bincount(owners) >= self.fewest).tolist()
                if np.ptp(self.Z[owners == k])
            }
            if len(pieces) < 2:
                break
            normals = [left_out(piece.kriging, piece.variance) for piece in pieces.values()]
            found = claims(torch.from_numpy(self.Z), normals)
            score, is_whole = float(found.logsumexp(0).sum()), np.isin(owners, list(pieces)).all()
            if is_whole and (best is None or score > best.score):
                best = _Division(score, owners, pieces)
            if ((moved := np.array(list(pieces))[found.argmax(0).numpy()]) == owners).all():
                break
            owners = moved
        return best

    def _piece(self, is_own: np.ndarray, start: Parameters) -> _Piece:
        data = TrainingData(self.X[is_own], self.Z[is_own], None)
        fit = optimise(RemlObjective.starting(self.fit.spec, data, start), ROUND_STEPS)
        variance = float(fit.variance[0] * data.scale[0] ** 2 * variance_inflation(fit))
        return _Piece(fit, self._kriging(fit, variance, is_own, ROUND_SWEEPS), variance)

    def _kriging(
        self, fit: RemlObjective, variance: float, is_own: np.ndarray, *sweeps: int
    ) -> Kriging:
        """Through its own runs, and below the others."""
        X, Z, own = map(torch.from_numpy, (self.X, self.Z, is_own))
        noise = X.new_full([len(X)], fit.data.nugget)
        alone = Kriging(Kernel(fit.spec, fit.parameters, fit.columns), X[own], Z[own], noise[own])
        sides = X.new_full([len(X) - len(alone.X)], -1.0)
        every = bounded(alone, variance, X[~own], Z[~own], noise[~own], sides, *sweeps)
        return every.reordered(as_given(~own))

    def _member(self, division: _Division) -> MaximumGP:
        inflation, pieces = np.ones(len(self.X)), []
        for k, (fit, _, variance) in division.pieces.items():
            inflation[division.owners == k] = fit.loo_inflation
            pieces.append(self._kriging(fit, variance, division.owners == k))
        whole = self.whole
        return MaximumGP(
            *(whole.spec, whole.parameters, whole.kriging, whole.transform, whole.variance),
            noisy=False,
            loo_inflation=torch.from_numpy(inflation),
            pieces=tuple(pieces),
            piece_variances=tuple(piece.variance for piece in division.pieces.values()),
            sign=self.sign,
        )
