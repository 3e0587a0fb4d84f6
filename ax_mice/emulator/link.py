"""A level's process, built on the posterior of a cheaper level (recursive co-kriging).

    y(x) = m(x) + β + b₁ h₁(x) + b₂ h₂(x) + a(x) δ(x) + ρ e(x)

m is the cheaper level's mean and e its error, whose covariance is known. h₁ is m, standardised,
so that b₁ learns the scale ρ between the levels. h₂ is the cheaper level's own correction, of which
a converging solver's next correction is a multiple. The amplitude a is 1, or follows m.
Carrying e whole is what lets runs be unpaired.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator.kernel import Kernel
from ax_mice.emulator.kriging import Kriging, Projection
from ax_mice.emulator.member import SAME_POINT
from ax_mice.emulator.mixture import Mixture
from ax_mice.emulator.process import Process

REMEMBERED = 12  # sets of points; without this a chain of levels would cost exponential time


def partners(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each of `points` on the unit cube, its row in `others`, or −1."""
    if not len(points) or not len(others):
        return np.full(len(points), -1)
    rows = KDTree(others).query(points, p=np.inf, distance_upper_bound=SAME_POINT)[1]
    return np.where(rows < len(others), rows, -1)


class View(NamedTuple):
    """`N` points as a cheaper level sees them."""

    trend: Tensor  # N x 2, in the output's units: its mean, and its own correction
    sd: Tensor  # N: what turns the projection's unit deviation into the output's
    at: Projection


@dataclass(frozen=True, eq=False)
class Below:
    """A cheaper level: the mean of its `mixture`, and the covariance of its heaviest `process`.

    Roughness finer than its runs is left out of both, since a finer level seldom shares it.
    """

    level: int
    mixture: Mixture
    process: Process
    _views: list[tuple[bool, View]] = field(default_factory=list, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_views": []}

    def view(self, U: Tensor) -> View:
        tracked = U.requires_grad and torch.is_grad_enabled()
        known = list(self._views)
        found = next((own for own in known if own[1].at.points is U and own[0] == tracked), None)
        entry = found or (tracked, self._look(U))
        self._views[:] = [entry, *(own for own in known if own is not entry)][:REMEMBERED]
        return entry[1]

    def covariance(self, a: View, b: View) -> Tensor:
        return self.process.kriging.covariance(a.at, b.at) * a.sd[:, None] * b.sd

    def regressors(self, view: View) -> Tensor:
        """h₁ and h₂, `N x 2`. One that is constant is zero."""
        return (view.trend - self._frame[0]) / self._frame[1]

    def amplitude(self, view: View) -> Tensor:
        """m(x), at a mean square of one."""
        return view.trend[:, 0] / self._frame[2]

    @property
    def spread(self) -> float:
        """Of the mean over the domain; ∞ if it is constant."""
        return float(self._frame[1][0])

    @cached_property
    def _frame(self) -> tuple[Tensor, Tensor, float]:
        probe = qmc.Sobol(self.mixture.sample.X.shape[1], seed=0).random(64)
        trend = self.view(torch.from_numpy(probe)).trend
        size = float(trend[:, 0].abs().max()) or 1.0
        spread = (trend / size).std(0)
        typical = float((trend[:, 0] / size).square().mean().sqrt()) or 1.0
        return trend.mean(0), torch.where(spread > 1e-13, spread * size, torch.inf), typical * size

    def _look(self, U: Tensor) -> View:
        at = self.process.kriging.project(U)
        lead, *others = self.mixture.members
        mean = lead.weight * lead.transform.inverse(at.mean)[:, 0]
        for member in others:
            mean = mean + member.weight * member.transform.inverse(member.kriging.mean(U))[:, 0]
        step, kernel = torch.zeros_like(mean), self.process.kriging.kernel
        if isinstance(kernel, Link):
            step = mean - kernel.below.view(U).trend[:, 0]
        sd = lead.transform.slope(at.mean)[:, 0].abs() * lead.variance.sqrt()
        return View(torch.stack([mean, step], dim=1), sd, at)


@dataclass(frozen=True, eq=False)
class Link:
    """The prior of a level given the one `below`, for the latent z = (y − shift) / scale.

    `variances` are those of δ, b₁ and b₂, in units of the process variance. `carried` is ρ in
    the same units, over those of the output.
    """

    below: Below
    kernel: Kernel
    proportional: bool
    variances: Tensor
    rho: float
    carried: float
    shift: float
    scale: float

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        below, K = self.below, self.kernel(A, B) * self.variances[0]
        a, b = below.view(A), below.view(B)
        if self.proportional:
            K = K * below.amplitude(a)[:, None] * below.amplitude(b)
        K = K + below.regressors(a) * self.variances[1:] @ below.regressors(b).T
        return K + self.carried**2 * below.covariance(a, b) if self.carried else K

    def diagonal(self, A: Tensor) -> Tensor:
        view, own = self.below.view(A), self.kernel.diagonal(A) * self.variances[0]
        if self.proportional:
            own = own * self.below.amplitude(view) ** 2
        own = own + self.below.regressors(view) ** 2 @ self.variances[1:]
        return own + (self.carried * view.sd) ** 2 * view.at.variance

    def basis(self, A: Tensor) -> Tensor:
        return self.kernel.basis(A)

    def prior_mean(self, A: Tensor) -> Tensor:
        """The cheaper level's mean as a latent, `N x 1`."""
        return (self.below.view(A).trend[:, :1] - self.shift) / self.scale


class LinkedKriging(Kriging):
    """Kriging about the prior mean of a `Link`."""

    kernel: Link

    def __init__(
        self, kernel: Link, X: Tensor, Z: Tensor, noise: Tensor, L: Tensor | None = None
    ) -> None:
        super().__init__(kernel, X, Z - kernel.prior_mean(X), noise, L)
        self.Z = Z

    def mean(self, X: Tensor) -> Tensor:
        return super().mean(X) + self.kernel.prior_mean(X)

    def project(self, X: Tensor) -> Projection:
        at = super().project(X)
        return at._replace(mean=at.mean + self.kernel.prior_mean(X))

    def condition(
        self, X: Tensor, Z: Tensor | None = None, noise: Tensor | None = None
    ) -> "LinkedKriging":
        more = super().condition(X, Z, noise)
        return type(self)(self.kernel, more.X, more.Z, more.noise, more.L)


@dataclass(frozen=True, eq=False)
class LinkedMixture(Mixture):
    """Members that may build on a cheaper level. `doubt` is the chance that they should not."""

    doubt: float = 0.0

    @cached_property
    def residuals(self) -> Tensor:
        """With each point left out of the cheaper levels too: a new point has no run there."""
        errors = Mixture(self.members, self.sample).residuals
        for member in self.members:
            if isinstance(link := member.kriging.kernel, Link):
                cheap = link.below.mixture
                rows = torch.from_numpy(partners(self.sample.X, cheap.sample.X))
                inherited = cheap.residuals[rows] * (rows >= 0)[:, None]
                errors = errors + member.weight * link.rho * inherited
        return errors
