"""MLASCE's model: a level is the one below plus an independent, zero-mean Matérn increment."""

from dataclasses import dataclass, replace
from math import inf

import torch
from torch import Tensor

from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.kriging import Projection
from ax_mice.emulator.model import Emulator
from ax_mice.emulator.multifidelity.cokriging import (
    CoKriging,
    CoKrigingEnsemble,
    CoKrigingPrior,
    LowerLevel,
)

KERNELS = {
    0.5: "matern12",
    1.5: "matern32",
    2.5: "matern52",
    3.5: "matern72",
    inf: "squared_exponential",
}
INCREMENT_OPTIONS = {"form": "radial", "mean": "zero", "transform": "none", "nugget": 1e-8}


@dataclass(frozen=True, eq=False)
class IncrementPrior(CoKrigingPrior):
    """A prior whose runs see the increment alone. The error below, times `apart`, comes on top."""

    apart: float


class SummedKriging(CoKriging):
    """An increment's predictor with the level below added: means add, and so do covariances."""

    kernel: IncrementPrior

    def project(self, X: Tensor) -> Projection:
        at, seen = super().project(X), self.kernel.lower.project(X)
        inherited = (self.kernel.apart * seen.sd) ** 2 * seen.at.variance
        return at._replace(variance=at.variance + inherited)

    def covariance(self, a: Projection, b: Projection) -> Tensor:
        lower = self.kernel.lower
        inherited = lower.covariance(lower.project(a.points), lower.project(b.points))
        return super().covariance(a, b) + self.kernel.apart**2 * inherited


def stacked(increment: Ensemble, lower: LowerLevel, outputs: Tensor) -> Ensemble:
    """The level that `increment` leads to from `lower`. `outputs` are that level's own runs."""
    every = increment.data.less(increment.data.Y - outputs.numpy())["every"]
    data = replace(increment.data, Y=outputs.numpy(), every=every, centred=True)
    return CoKrigingEnsemble(tuple(_summed(member, lower) for member in increment.members), data)


def _summed(member: FittedGP, lower: LowerLevel) -> FittedGP:
    alone, zero = member.kriging, torch.zeros(1, dtype=torch.float64)
    scale, variances = float(member.transform.slope(zero)), alone.X.new_tensor([1.0, 0.0, 0.0])
    apart = 1 / scale / float(member.variance.sqrt())
    prior = IncrementPrior(lower, alone.kernel, False, variances, 1.0, 0.0, 0.0, scale, apart)
    kriging = SummedKriging(
        prior, alone.X, alone.Z + prior.prior_mean(alone.X), alone.noise, alone.L
    )
    return replace(member, kriging=kriging)


def norm_change(increment: Emulator, scale: Tensor) -> float:
    """‖m_N‖² − ‖m_N₋₁‖² of the latest run, summed over outputs in units of their `scale`.

    ‖m‖² = δᵀR⁻¹δ with the correlation matrix R, at the same length-scales in both terms. The
    difference is that run's leave-one-out e² / s², so it needs no second factorisation.
    """
    total = 0.0
    for block in increment.blocks:
        member, latest = block.ensemble.members[0], int(block.rows[block.rows >= 0][-1])
        errors, variance = member.kriging.leave_one_out()
        change = (errors * member.transform.slope(errors))[latest] @ block.loadings
        total += float((change / scale[block.outputs]).square().sum() / variance[latest])
    return total


def error_bound(increment: Emulator, U: Tensor, norm: float | None) -> Tensor:
    """P(x) ‖δ‖ for each output, `N x m`: P² is the variance at unit process variance."""
    bound = U.new_zeros(len(U), increment.num_outputs)
    for block in increment.blocks:
        member = block.ensemble.members[0]
        alone = member.kriging
        fitted = (alone.Z * alone.weights).sum(0).sqrt() * member.transform.slope(alone.Z[0])
        size = fitted @ block.loadings.abs() if norm is None else U.new_full([1], norm)
        bound[:, block.outputs] += alone.project(U).variance.sqrt()[:, None] * size
    return bound
