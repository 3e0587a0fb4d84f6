"""The answer to one question of yes or no: P(yes at x) = Φ(f(x)), for a Gaussian process f.

Each run is replaced by its site, a noisy observation of f, and so a member is ordinary kriging.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Self

import torch
from torch import Tensor
from torch.special import ndtr

from ax_mice.emulator.gp.distribution import KNOTS, Distribution, Prediction
from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.latent import LatentGP
from ax_mice.emulator.gp.noise import Noise
from ax_mice.emulator.kernels.kernel import Covariance

SUREST = 4.0  # in standard deviations: a run that is surer still tells as little
TAIL = 0.025


@dataclass(frozen=True, eq=False)
class WithConstant:
    """1 + k(x, x'). A flat prior on the mean would be sure of a class that all runs gave."""

    kernel: Covariance

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        return 1 + self.kernel(A, B)

    def diagonal(self, A: Tensor) -> Tensor:
        return 1 + self.kernel.diagonal(A)

    def basis(self, A: Tensor) -> Tensor:
        return A.new_ones(len(A), 0)


def bernoulli(chances: Tensor) -> Distribution:
    """All the mass is on 0 and on 1."""
    masses = torch.stack([1 - chances, chances])
    limits = chances.new_tensor([0.0, 1.0])[:, None, None].expand_as(masses)
    return Distribution((0.5 + KNOTS / 100).expand(-1, *chances.shape), masses, limits)


def summary_of(chances: Tensor) -> Prediction:
    """The mean is the probability, and the interval reaches it even where it is nearly sure."""
    lower, upper = chances * (chances > 1 - TAIL), chances.masked_fill(chances >= TAIL, 1.0)
    return Prediction(chances, (chances * (1 - chances) + 1e-30).sqrt(), lower, upper)


def _linearised(member: FittedGP, U: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """For a run at each point: f's mean, the chance of yes, its slope in that mean, and the noise
    of an observation of f that would tell as much. Each is `N x 1`."""
    mean, variance = member.latent(U)
    t = (mean / (1 + variance).sqrt()).clamp(-SUREST, SUREST)
    chance, slope = ndtr(t), (-t * t / 2).exp() / (2 * pi * (1 + variance)).sqrt()
    return mean, chance, slope, (chance * (1 - chance) / slope**2 - variance) / member.variance


@dataclass(frozen=True, eq=False)
class Classifier(Ensemble):
    """Its members' probabilities are averaged. The outputs of its `data` are 0 and 1."""

    @property
    def heaviest(self) -> Self:
        return replace(self, members=(replace(self.members[0], weight=1.0),))

    @property
    def is_normal(self) -> bool:
        return False

    def mean(self, U: Tensor) -> Tensor:
        return self._averaged([member.latent(U) for member in self.members])

    def distribution(self, U: Tensor, observation_noise: bool = False) -> Distribution:
        return bernoulli(self.mean(U))

    def predict(self, U: Tensor, observation_noise: bool = False) -> Prediction:
        return summary_of(self.mean(U))

    def leave_one_out(self) -> Prediction:
        """From each site's cavity."""
        cavities = [
            (m.kriging.Z - errors, (total - m.kriging.noise[:, None] * m.variance).clamp_min(0))
            for m in self.members
            for errors, total in [m.leave_one_out()]
        ]
        return summary_of(self._averaged(cavities))

    @cached_property
    def residuals(self) -> Tensor:
        return torch.from_numpy(self.data.Y) - self.leave_one_out().mean

    def condition(self, U: Tensor, Y: Tensor, noise: Tensor | None) -> Self:
        """One linear step for each run. An answer that is NaN is taken to be as expected."""
        Y = Y.where(Y.isfinite(), self.mean(U))

        def told(member: FittedGP) -> FittedGP:
            mean, chance, slope, variance = _linearised(member, U)
            kriging = member.kriging.condition(U, variance[:, 0], mean + (Y - chance) / slope)
            return replace(member, kriging=kriging)

        data = self.data.joined(U.detach().numpy(), Y.detach().numpy(), None)
        return replace(self.mapped(told), data=data)

    def _averaged(self, moments: list[tuple[Tensor, Tensor]]) -> Tensor:
        chances = torch.stack([ndtr(mean / (1 + variance).sqrt()) for mean, variance in moments])
        return (self._overall_weights * chances).sum(0).clamp(0, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class AnswerNoise(Noise):
    """A run tells only on which side of zero the `member`'s process lies."""

    member: FittedGP

    def given(self, U: Tensor) -> Tensor:
        return _linearised(self.member, U)[3][:, 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Boundary(LatentGP):
    """A member as a criterion sees it. Its `relevance` makes its variance that of the answer."""

    brier_score: float

    def output(self, Z: Tensor) -> Tensor:
        return ndtr(Z)

    def local_misfit(self, U: Tensor) -> Tensor:
        return U.new_ones(len(U))

    @cached_property
    def relative_loo_mse(self) -> float:
        return self.brier_score / self.spread**2
