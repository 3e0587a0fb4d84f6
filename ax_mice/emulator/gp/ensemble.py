"""A weighted average of models of the same output columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.front_gap import FrontGap
from ax_mice.emulator.gp.transform import Limited, chance_free

Z95 = 1.959963984540054
TAIL = 0.025  # of the probability, on each side of an interval
SURE = 0.1  # of its usual error: a member that claims still less gains little more weight
PAST = 0.2  # of its distance past every run: the least by which such a prediction is in doubt

Latents = list[tuple[Tensor, Tensor]]  # each member's latent mean and variance


class Prediction(NamedTuple):
    """Each `N x columns`, in the output's units. `lower` and `upper` bound a 95 % interval."""

    mean: Tensor
    sd: Tensor
    lower: Tensor
    upper: Tensor


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`members` come heaviest first, and their weights sum to one.

    A member predicts its latent mean, transformed back: the median, which no tail of a transform
    can move. If runs are noisy, it is the median of their mean, or with `observation_noise` of one
    run. Its standard deviation follows by the transform's slope. Where the members disagree,
    each one's interval is widened.
    """

    members: tuple[FittedGP, ...]
    data: TrainingData

    @property
    def guides(self) -> tuple[FittedGP, ...]:
        """The members by which a criterion chooses runs."""
        return self.members

    @cached_property
    def limited(self) -> Limited | None:
        """A transform with the output's limits, if it has any."""
        return next((m.transform for m in self.members if isinstance(m.transform, Limited)), None)

    def mean(self, U: Tensor) -> Tensor:
        if self.limited:
            return self.predict(U).mean
        means = [m.weight * m.transform.inverse(m.latent_mean(U)) for m in self.members]
        return torch.stack(means).sum(0)

    def predict(self, U: Tensor, observation_noise: bool = False) -> Prediction:
        latents = [member.latent(U, observation_noise) for member in self.members]
        return self._blend(latents, self._unplaced(U))

    def correlation(self, U: Tensor, V: Tensor) -> Tensor:
        return torch.stack([m.weight * m.correlation(U, V) for m in self.members]).sum(0)

    def leave_one_out(self) -> Prediction:
        """One run at each row of `data`, predicted from the other rows at the fitted parameters."""
        latents, X = self._left_out(), torch.from_numpy(self.data.X)
        found = self._blend(latents, self._unplaced_left_out)
        if not self.is_noisy:
            return found
        means = [(m.expected(z, X), v) for m, (z, v) in zip(self.members, latents, strict=True)]
        return found._replace(mean=self._blend(means, self._unplaced_left_out).mean)

    @property
    def is_noisy(self) -> bool:
        """Whether the noise of a run is learned."""
        return self.members[0].noisy

    @property
    def is_exact(self) -> bool:
        """Whether a repeated run would give the same output."""
        return all(member.is_exact for member in self.members)

    @cached_property
    def residuals(self) -> Tensor:
        """Leave-one-out errors (`n x c`) as they would be had the parameters been refitted too."""
        Y = torch.from_numpy(self.data.Y)
        errors = torch.stack([m.missed(Y) if m.noisy else m.residuals for m in self.members])
        errors = (self._left_out_weights() * errors).sum(0)
        if not self._gaps:
            return errors
        unplaced = torch.as_tensor(self._unplaced_left_out).sqrt() * self.data.scale[0]
        return errors.hypot(unplaced).copysign(errors)

    def condition(self, U: Tensor, Y: Tensor, noise: Tensor | None) -> Self:
        known = None if noise is None else noise.detach().mean(1).numpy()
        data = self.data.joined(U.detach().numpy(), Y.detach().numpy(), known)
        return replace(self.mapped(lambda member: member.condition(U, Y, noise)), data=data)

    def mapped(self, change: Callable[[FittedGP], FittedGP]) -> Self:
        """With a change made to every member and guide."""
        return replace(self, members=tuple(map(change, self.members)))

    def _weights(self, means: Tensor, variances: Tensor) -> Tensor:
        """Of the members, given their predictions: `members x N x c`, as from `_moments`."""
        return self._overall_weights

    def _left_out_weights(self) -> Tensor:
        """The same at the runs, each left out."""
        return self._overall_weights

    @cached_property
    def _overall_weights(self) -> Tensor:
        return torch.tensor([m.weight for m in self.members], dtype=torch.float64)[:, None, None]

    def _moments(self, latents: Latents) -> tuple[Tensor, Tensor, Tensor]:
        """Each member's mean, its variance over the output's, and that over the latent one."""
        scale = torch.from_numpy(self.data.scale)  # so that squares neither over- nor underflow
        means, gains, variances = [], [], []
        for member, (z, variance) in zip(self.members, latents, strict=True):
            means.append(member.transform.inverse(z))
            gains.append((member.transform.slope(z) / scale).square().clamp_min(1e-200))
            variances.append(gains[-1] * variance * chance_free(member.transform, z, variance))
        return torch.stack(means), torch.stack(variances), torch.stack(gains)

    @cached_property
    def _gaps(self) -> list[tuple[float, FrontGap]]:
        y = torch.from_numpy(self.data.Y[:, 0] / self.data.scale[0])
        return [(m.weight, gap) for m in self.members if (gap := FrontGap.of(m, y))]

    def _unplaced(self, U: Tensor, widening: float = 1.0) -> Tensor | float:
        """The variance, over the output's, from not knowing where between the runs a jump is."""
        return sum(weight * gap.variance(U, widening) for weight, gap in self._gaps)

    @property
    def _unplaced_left_out(self) -> Tensor | float:
        """Without a run at its edge, a gap would be about twice as wide."""
        return self._unplaced(torch.from_numpy(self.data.X), widening=2.0)

    def _left_out(self) -> Latents:
        pairs = [(member.kriging.Z, *member.leave_one_out()) for member in self.members]
        return [(Z - errors, variance) for Z, errors, variance in pairs]

    def _blend(self, latents: Latents, unplaced: Tensor | float) -> Prediction:
        transforms, scale = [m.transform for m in self.members], torch.from_numpy(self.data.scale)
        means, variances, gains = self._moments(latents)
        weights = self._weights(means, variances)
        mean = means[0] + (weights * (means - means[0])).sum(0)
        between = (weights * ((means - mean) / scale) ** 2).sum(0) + unplaced
        lower, upper, chances = *mean.new_zeros(2, *mean.shape), mean.new_zeros(2, *mean.shape)
        for transform, weight, gain, (z, variance) in zip(
            transforms, weights, gains, latents, strict=True
        ):
            widened = variance + between / gain.clamp_min(between)
            lower = lower + weight * transform.inverse(z - Z95 * widened.sqrt())
            upper = upper + weight * transform.inverse(z + Z95 * widened.sqrt())
            if isinstance(transform, Limited):
                chances = chances + weight * torch.stack(transform.chances(z, variance))
        if self.limited:
            mean = self.limited.settled(mean, 0.5, *chances)
            lower = self.limited.settled(lower, TAIL, *chances)
            upper = self.limited.settled(upper, 1 - TAIL, *chances)
        sd = (between + (weights * variances).sum(0)).sqrt() * scale
        return Prediction(mean, sd, lower.minimum(mean), upper.maximum(mean))


@dataclass(frozen=True, eq=False)
class Committee(Ensemble):
    """An ensemble in which a member counts for more where it is sure, and less where it is not.

    Its weight at x is `weight` / (s(x) / e + `SURE`)², for its standard deviation s and its
    leave-one-out RMSE e. Outside the range of the runs' outputs, s grows with the distance from
    that range. So a transform or a warp that runs away past the runs loses its say there.

    `quick` are the members that the quick search kept, which are the `guides`.
    """

    quick: tuple[FittedGP, ...]

    @property
    def guides(self) -> tuple[FittedGP, ...]:
        return self.quick

    def mapped(self, change: Callable[[FittedGP], FittedGP]) -> Self:
        return replace(super().mapped(change), quick=tuple(map(change, self.quick)))

    def mean(self, U: Tensor) -> Tensor:
        return self.predict(U).mean

    def _left_out_weights(self) -> Tensor:
        return self._weights(*self._moments(self._left_out())[:2])

    @cached_property
    def _errors(self) -> Tensor:
        relative = torch.stack([m.residuals for m in self.members]) / self.data.scale[0]
        return relative.detach().square().mean(1, keepdim=True).sqrt().clamp_min(1e-15)

    def _weights(self, means: Tensor, variances: Tensor) -> Tensor:
        past = (means - means.clamp(self.data.Y.min(), self.data.Y.max())) / self.data.scale[0]
        doubt = (variances + (PAST * past.clamp(-1e50, 1e50)) ** 2).sqrt()
        weights = self._overall_weights / (doubt / self._errors + SURE) ** 2
        return weights / weights.sum(0)


@dataclass(frozen=True, eq=False)
class OutputBlock:
    """An ensemble whose `c` columns add to some outputs: one output itself, or basis components."""

    ensemble: Ensemble
    outputs: Tensor  # k indices
    loadings: Tensor  # c x k
    rows: Tensor  # for each of the emulator's runs, its row in the ensemble's data, or −1
    reduced: bool = False
