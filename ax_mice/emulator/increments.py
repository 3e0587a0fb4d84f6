"""MLASCE's model: a level is the one below plus an independent, zero-mean Matérn increment."""

from dataclasses import dataclass, replace
from math import inf

import torch
from torch import Tensor

from ax_mice.emulator.kriging import Projection
from ax_mice.emulator.link import Below, Link, LinkedKriging, LinkedMixture
from ax_mice.emulator.member import Member
from ax_mice.emulator.mixture import Mixture
from ax_mice.emulator.model import Emulator

KERNELS = {
    0.5: "matern12",
    1.5: "matern32",
    2.5: "matern52",
    3.5: "matern72",
    inf: "squared_exponential",
}
INCREMENT_OPTIONS = {"form": "radial", "mean": "zero", "transform": "none", "nugget": 1e-8}


@dataclass(frozen=True, eq=False)
class Sum(Link):
    """A link whose runs see the increment alone. The error below, times `apart`, comes on top."""

    apart: float


class SummedKriging(LinkedKriging):
    """An increment's predictor with the level below added: means add, and so do covariances."""

    kernel: Sum

    def project(self, X: Tensor) -> Projection:
        at, view = super().project(X), self.kernel.below.view(X)
        inherited = (self.kernel.apart * view.sd) ** 2 * view.at.variance
        return at._replace(variance=at.variance + inherited)

    def covariance(self, a: Projection, b: Projection) -> Tensor:
        below = self.kernel.below
        inherited = below.covariance(below.view(a.points), below.view(b.points))
        return super().covariance(a, b) + self.kernel.apart**2 * inherited


def stacked(increment: Mixture, below: Below, outputs: Tensor) -> Mixture:
    """The level that `increment` leads to from `below`. `outputs` are that level's own runs."""
    sample = replace(increment.sample, Y=outputs.numpy(), centred=True)
    return LinkedMixture(tuple(_summed(member, below) for member in increment.members), sample)


def _summed(member: Member, below: Below) -> Member:
    own, zero = member.kriging, torch.zeros(1, dtype=torch.float64)
    scale, shares = float(member.transform.slope(zero)), own.X.new_tensor([1.0, 0.0, 0.0])
    apart = 1 / scale / float(member.variance.sqrt())
    link = Sum(below, own.kernel, False, shares, 1.0, 0.0, 0.0, scale, apart)  # type: ignore[arg-type]
    kriging = SummedKriging(link, own.X, own.Z + link.prior_mean(own.X), own.noise, own.L)
    return replace(member, kriging=kriging)


def norm_change(increment: Emulator, scale: Tensor) -> float:
    """‖m_N‖² − ‖m_N₋₁‖² of the latest run, summed over outputs in units of their `scale`.

    ‖m‖² = δᵀR⁻¹δ with the correlation matrix R, at the same length-scales in both terms. The
    difference is that run's leave-one-out e² / s², so it needs no second factorisation.
    """
    total = 0.0
    for part in increment.parts:
        member, latest = part.mixture.members[0], int(part.rows[part.rows >= 0][-1])
        errors, variance = member.kriging.leave_one_out()
        change = (errors * member.transform.slope(errors))[latest] @ part.loadings
        total += float((change / scale[part.outputs]).square().sum() / variance[latest])
    return total


def error_bound(increment: Emulator, U: Tensor, norm: float | None) -> Tensor:
    """P(x) ‖δ‖ for each output, `N x m`: P² is the variance at unit process variance."""
    bound = U.new_zeros(len(U), increment.num_outputs)
    for part in increment.parts:
        member = part.mixture.members[0]
        own = member.kriging
        fitted = (own.Z * own.weights).sum(0).sqrt() * member.transform.slope(own.Z[0])
        size = fitted @ part.loadings.abs() if norm is None else U.new_full([1], norm)
        bound[:, part.outputs] += own.project(U).variance.sqrt()[:, None] * size
    return bound
