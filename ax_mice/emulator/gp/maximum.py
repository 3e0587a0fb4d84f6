"""An output that is the largest, or the least, of several smooth pieces."""

from dataclasses import dataclass, replace
from functools import reduce
from math import pi

import torch
from torch import Tensor
from torch.special import log_ndtr, ndtr

from ax_mice.emulator.gp.censoring import bounded
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.kriging import Kriging

# A piece is unknown far from its own runs, but the output is not. So a piece's variance is held
# below this many times that of one process for all the runs, and vanishes at every run.
VARIANCE_CAP = 4.0
MOST_SURPRISE = 3.0  # in log probability, that a piece which is predicted above a run counts

Normal = tuple[Tensor, Tensor]  # means and variances


@dataclass(frozen=True, eq=False)
class MaximumGP(FittedGP):
    """`sign` z is the largest of the `pieces`, whose process variances are `piece_variances`.

    Each piece passes through its own runs and stays below the others. The inherited `kriging` is
    one process for all the runs: it gives the correlations.
    """

    pieces: tuple[Kriging, ...] = ()
    piece_variances: tuple[float, ...] = ()
    sign: float = 1.0

    @property
    def owners(self) -> Tensor:
        """The piece on which each run lies, `n`."""
        return torch.stack([piece.noise for piece in self.pieces]).argmin(0)

    def latent_mean(self, U: Tensor) -> Tensor:
        return self.latent(U)[0]

    def latent(self, U: Tensor, observation_noise: bool = False) -> Normal:
        return self._largest(self._at(U), super().latent(U)[1])

    def leave_one_out(self) -> Normal:
        pieces = list(map(left_out, self.pieces, self.piece_variances))
        mean, variance = self._largest(pieces, super().leave_one_out()[1])
        return self.kriging.Z - mean, variance

    def reordered(self, rows: Tensor) -> "MaximumGP":
        whole = super().reordered(rows)
        assert isinstance(whole, MaximumGP)
        return replace(whole, pieces=tuple(piece.reordered(rows) for piece in self.pieces))

    def condition(
        self, U: Tensor, Y: Tensor, known: Tensor | None, counts: Tensor | None = None
    ) -> "MaximumGP":
        whole = super().condition(U, Y, known, counts)
        assert isinstance(whole, MaximumGP)
        Z, noise = self.sign * whole.kriging.Z[-len(U) :], whole.kriging.noise[-len(U) :]
        owners = claims(Z, self._at(U)).argmax(0)
        pieces = [
            bounded(piece, variance, U, Z, noise, -(owners != k).double())
            for k, (piece, variance) in enumerate(
                zip(self.pieces, self.piece_variances, strict=True)
            )
        ]
        return replace(whole, pieces=tuple(pieces))

    def _at(self, U: Tensor) -> list[Normal]:
        return [
            (at.mean, at.variance[:, None] * variance)
            for piece, variance in zip(self.pieces, self.piece_variances, strict=True)
            for at in [piece.project(U)]
        ]

    def _largest(self, pieces: list[Normal], whole_variance: Tensor) -> Normal:
        cap = VARIANCE_CAP * whole_variance
        mean, variance = reduce(larger, [(m, 1 / (1 / v + 1 / cap)) for m, v in pieces])
        return self.sign * mean, variance


def larger(a: Normal, b: Normal) -> Normal:
    """The mean and variance of the larger of two independent normals (Clark 1961)."""
    gap, sd = a[0] - b[0], (a[1] + b[1]).sqrt()
    t = (gap / sd).clamp(-30, 30)
    first, second, density = ndtr(t), ndtr(-t), (-t * t / 2).exp() / (2 * pi) ** 0.5
    mean = a[0] * first + b[0] * second + sd * density
    apart = t * t * first * second + t * density * (second - first) - density**2
    return mean, (a[1] * first + b[1] * second + sd**2 * apart).clamp_min(1e-30)


def left_out(piece: Kriging, variance: float) -> Normal:
    """A piece at each run, given the other runs: `n x 1`."""
    errors, total = piece.leave_one_out()
    return piece.Z - errors, (total - piece.noise).clamp_min(1e-12)[:, None] * variance


def claims(Z: Tensor, pieces: list[Normal]) -> Tensor:
    """The log density that each piece gives each run's Z while the others are below: `K x n`."""
    means, variances = (torch.stack(field)[..., 0] for field in zip(*pieces, strict=True))
    t = (Z[:, 0] - means) / variances.sqrt()
    below = log_ndtr(t).clamp_min(-MOST_SURPRISE)
    on = -(t * t + variances.log()) / 2
    return on + below.sum(0) - below
