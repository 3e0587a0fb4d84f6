"""A weighted average of models of the same output columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.distribution import SIDE, TINY, WEIGHTS, Z95, Distribution, Prediction
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.front_gap import FrontGap
from ax_mice.emulator.gp.held_out import HeldOut, knots_of
from ax_mice.emulator.gp.paths import ScoreProcess
from ax_mice.emulator.gp.piles import Piles
from ax_mice.emulator.gp.transform import (
    LEAST_CHANCE,
    Affine,
    Limited,
    chance_free,
    secant,
    spread_of,
)

SURE = 0.1  # of its usual error: a member that claims still less gains little more weight

# A transform may widen one side of an error bar to the output's whole spread, or this many times.
# Beyond that its tail is an artefact of the power law, and would drag the mean far past every run.
MAX_SKEW = 2.0


class Latents(NamedTuple):
    """Each member's latent mean and variance, and that mean in the output's units."""

    z: list[Tensor]
    variances: list[Tensor]
    medians: Tensor


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`members` come heaviest first, and then those of any folds. Their weights sum to one.

    Each member is a normal latent value, transformed back. Their masses on a limit are averaged,
    and so are the quantiles of their free parts, each widened by how far those disagree. If runs
    are noisy, that is the distribution of their mean, or with `observation_noise` of one run.
    What was `held_out` of the search sets the width and the tails of every latent value.
    """

    members: tuple[FittedGP, ...]
    data: TrainingData
    held_out: HeldOut | None = field(default=None, kw_only=True)

    @property
    def guides(self) -> tuple[FittedGP, ...]:
        """The members by which a criterion chooses runs."""
        return tuple(member for member in self.members if not member.is_of_fold)

    @property
    def heaviest(self) -> "Ensemble":
        return Ensemble((replace(self.members[0], weight=1.0),), self.data)

    @cached_property
    def limited(self) -> Limited | None:
        """A transform with the output's limits, if it has any."""
        return next((m.transform for m in self.members if isinstance(m.transform, Limited)), None)

    @cached_property
    def scores(self) -> ScoreProcess:
        """What turns `distribution` into draws of whole functions."""
        return ScoreProcess(self.correlation, self.data.X.shape[1])

    def mean(self, U: Tensor) -> Tensor:
        if not self._is_affine:
            return self.predict(U).mean
        means = torch.stack([m.transform.inverse(m.latent_mean(U)) for m in self.members])
        return (self._heeded(self._overall_weights, means) * means).sum(0)

    def distribution(self, U: Tensor, observation_noise: bool = False) -> Distribution:
        return self._distribution(U, self._latents(U, observation_noise), observation_noise)

    def predict(self, U: Tensor, observation_noise: bool = False) -> Prediction:
        """The `summary` of `distribution`."""
        latents = self._latents(U, observation_noise)
        if self._is_affine:
            return self._linearised(latents, self._unplaced(U))
        return self._summary(self._distribution(U, latents, observation_noise), latents)

    def linearised(self, U: Tensor) -> Prediction:
        """About the members' medians, and as wide as their transforms' slopes make it."""
        return self._linearised(self._latents(U, False), self._unplaced(U))

    def correlation(self, U: Tensor, V: Tensor) -> Tensor:
        return sum(m.weight * m.correlation(U, V) for m in self.members)  # type: ignore[return-value]

    def leave_one_out(self) -> Prediction:
        """One run at each row of `data`, predicted from the other rows at the fitted parameters."""
        latents, unplaced = self._left_out(), self._unplaced_left_out
        if self._is_affine:
            return self._linearised(latents, unplaced)
        return self._summary(self._pooled(latents, unplaced, self.is_noisy), latents)

    def cross_validated(self) -> Prediction:
        """The same by searches that had not seen the row, if there were any."""
        return self.held_out.prediction if self.held_out else self.leave_one_out()

    def as_unseen(self) -> Prediction:
        """The same, had no cheaper level been run there either."""
        return self.cross_validated()

    @property
    def is_normal(self) -> bool:
        """Whether it has no transform, no limit and no heavy tails."""
        return self._is_affine and self._freedom == inf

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
        errors = (self._weights(self._left_out()) * errors).sum(0)
        if not self._gaps:
            return errors
        unplaced = torch.as_tensor(self._unplaced_left_out).sqrt() * self.data.scale[0]
        return errors.hypot(unplaced).copysign(errors)

    @cached_property
    def misses(self) -> Tensor:
        """The errors of `cross_validated`, or else the `residuals`."""
        if self.held_out is None:
            return self.residuals
        return torch.from_numpy(self.data.Y) - self.held_out.mean

    def condition(self, U: Tensor, Y: Tensor, noise: Tensor | None) -> Self:
        known = None if noise is None else noise.detach().mean(1).numpy()
        data = self.data.joined(U.detach().numpy(), Y.detach().numpy(), known)
        held_out = self.held_out and self.held_out.joined(self.predict(U.detach(), True))
        told = self.mapped(lambda member: member.condition(U, Y, noise))
        return replace(told, data=data, held_out=held_out)

    def mapped(self, change: Callable[[FittedGP], FittedGP]) -> Self:
        """With a change made to every member and guide."""
        return replace(self, members=tuple(map(change, self.members)))

    @property
    def _is_affine(self) -> bool:
        return all(isinstance(member.transform, Affine) for member in self.members)

    @property
    def _widening(self) -> float:
        return self.held_out.widening if self.held_out else 1.0

    @property
    def _freedom(self) -> float:
        return self.held_out.freedom if self.held_out else inf

    def _weights(self, latents: Latents) -> Tensor:
        """Of the members, given their predictions: `members x N x c`."""
        sds = 0.0 if self._is_own.all() or self._is_affine else self._sds(latents)
        return self._heeded(self._trusted(latents), latents.medians, sds)

    def _trusted(self, latents: Latents) -> Tensor:
        """The weights before they are `_heeded`."""
        return self._overall_weights

    def _heeded(self, weights: Tensor, medians: Tensor, sds: Tensor | float = 0.0) -> Tensor:
        """A fold's model loses weight where it strays from the whole search's by more than the
        output's spread, or a transform makes its `sds` larger than that: it would drag the mean."""
        if self._is_own.all():
            return weights
        own = weights * self._is_own
        centre = (own * medians).sum(0) / own.sum(0)
        gaps = ((medians - centre) / torch.from_numpy(self.data.scale)).abs().clamp_min(sds)
        weights = weights / gaps.clamp(1, 1e100).where(~self._is_own, 1.0) ** 2
        return weights / weights.sum(0)

    @cached_property
    def _is_own(self) -> Tensor:
        """Which members are the whole search's, and no fold's."""
        return torch.tensor([not member.is_of_fold for member in self.members])[:, None, None]

    @cached_property
    def _overall_weights(self) -> Tensor:
        return torch.tensor([m.weight for m in self.members], dtype=torch.float64)[:, None, None]

    def _gain(self, member: FittedGP, z: Tensor) -> Tensor:
        """From a latent variance to one over the output's, which neither over- nor underflows."""
        slope = member.transform.slope(z) / torch.from_numpy(self.data.scale)
        return slope.square().clamp_min(1e-200)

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

    @cached_property
    def _piles(self) -> Piles | None:
        return Piles(self.data, self.limited) if self.limited else None

    def _latents(self, U: Tensor, observation_noise: bool) -> Latents:
        return self._gathered([member.latent(U, observation_noise) for member in self.members])

    def _gathered(self, moments: list[tuple[Tensor, Tensor]]) -> Latents:
        z, variances = map(list, zip(*moments, strict=True))
        medians = [m.transform.inverse(own) for m, own in zip(self.members, z, strict=True)]
        return Latents(z, variances, torch.stack(medians))

    def _each(self, latents: Latents) -> Iterator[tuple[FittedGP, Tensor, Tensor]]:
        return zip(self.members, latents.z, latents.variances, strict=True)

    def _distribution(self, U: Tensor, latents: Latents, observation_noise: bool) -> Distribution:
        of_run = observation_noise and self.is_noisy
        found = self._pooled(latents, self._unplaced(U), of_run)
        if self._piles and of_run:
            return self._piles.of_run(found, U, self.mean(U))
        return self._piles.of_output(found, U) if self._piles else found

    def _left_out(self) -> Latents:
        pairs = [(member.kriging.Z, *member.leave_one_out()) for member in self.members]
        return self._gathered([(Z - errors, variance) for Z, errors, variance in pairs])

    def _widened(self, latents: Latents, extra: Tensor | float, factor: float = 1.0) -> Latents:
        """With an `extra` variance, over the output's; and then every sd times a `factor`.

        Where a power law is flat, its slope would turn a little into very much. So the 95 %
        interval gains no more than it would without the transform.
        """
        if isinstance(extra, int | float):
            return latents._replace(variances=[factor**2 * own for own in latents.variances])
        step, widened = Z95 * (extra + TINY).sqrt() * torch.from_numpy(self.data.scale), []
        for member, z, variance in self._each(latents):
            added = extra / self._gain(member, z)
            if not isinstance(member.transform, Affine):
                added = added.minimum((secant(member.transform, z, step) / Z95) ** 2)
            widened.append(factor**2 * (variance + added))
        return latents._replace(variances=widened)

    def _between(self, weights: Tensor, medians: Tensor) -> Tensor:
        """The variance of the members' `medians` over the output's, with the `_widening`."""
        gaps = (medians - medians[0]) / torch.from_numpy(self.data.scale)
        say = weights * weights.new_tensor([m.dissent for m in self.members])[:, None, None]
        spread = (say * (gaps - (weights * gaps).sum(0)) ** 2).sum(0) / say.sum(0)
        return self._widening**2 * spread

    def _pooled(self, latents: Latents, unplaced: Tensor | float, of_run: bool) -> Distribution:
        knots = knots_of(self._freedom)
        if self._is_affine:  # every member's quantiles lie on a line, and so does their average
            middle, unit = self._line(latents, unplaced)
            return Distribution.unlimited(middle + unit * knots)
        weights, latents = self._weights(latents), self._widened(latents, unplaced, self._widening)
        masses, medians = self._spread(latents, knots[SIDE, None])
        shares = weights * (1 - masses.sum(1)).clamp_min(1e-100)
        shares = shares / shares.sum(0)
        latents = self._widened(
            latents, self._between(shares, self._reined(medians[:, 0], latents))
        )
        free, shares = self._spread(latents, knots)[1], shares[:, None]
        if not of_run:  # a run's own noise is as lopsided as the runs have shown
            free = self._tamed(free, latents, knots)
        found = Distribution.unlimited((shares * free).sum(0).clamp(free.amin(0), free.amax(0)))
        if not self.limited:
            return found
        limits = free.new_tensor([self.limited.low, self.limited.high])[:, None, None]
        masses = (weights[:, None] * masses).sum(0)
        return Distribution(found.free.clamp(*limits), masses, limits.expand_as(masses))

    def _reined(self, middles: Tensor, latents: Latents) -> Tensor:
        """Cut off at a limit, a power law's free part may have its median far past every run."""
        scale = torch.from_numpy(self.data.scale)
        return middles.clamp(latents.medians - scale, latents.medians + scale)

    def _tamed(self, free: Tensor, latents: Latents, knots: Tensor) -> Tensor:
        """Each member's `free` part within `MAX_SKEW` of its median."""
        step = (MAX_SKEW * self._sds(latents)).clamp_min(1) * torch.from_numpy(self.data.scale)
        middle, reach = self._reined(free[:, SIDE], latents)[:, None], step[:, None] * knots.abs()
        return free.clamp(middle - reach, middle + reach)

    def _spread(self, latents: Latents, knots: Tensor) -> tuple[Tensor, Tensor]:
        """Each member's masses on the limits, and its free part at some `knots`."""
        found = [
            spread_of(member.transform, z, variance.sqrt(), knots)
            for member, z, variance in self._each(latents)
        ]
        masses, free = map(torch.stack, zip(*found, strict=True))
        return masses, free

    def _linearised(self, latents: Latents, unplaced: Tensor | float) -> Prediction:
        """With no transform and no limit, this is the `summary` of `_pooled`, and quicker."""
        found = Prediction.normal(*self._line(latents, unplaced))
        if self._freedom == inf:
            return found
        return found._replace(sd=found.sd * (WEIGHTS * knots_of(self._freedom) ** 2).sum().sqrt())

    def _line(self, latents: Latents, unplaced: Tensor | float) -> tuple[Tensor, Tensor]:
        """The members' average median, and their average change for one normal score."""
        weights, scale = self._weights(latents), torch.from_numpy(self.data.scale)
        means = latents.medians
        mean = means[0] + (weights * (means - means[0])).sum(0)
        widened = self._widened(latents, unplaced, self._widening)
        widened = self._widened(widened, self._between(weights, means))
        return mean, (weights * self._held_sds(widened)).sum(0) * scale

    def _summary(self, distribution: Distribution, latents: Latents) -> Prediction:
        """An error bar below the output's last digit is lost in its quantiles, but not in `sd`."""
        found, scale = distribution.summary(), torch.from_numpy(self.data.scale)
        least = LEAST_CHANCE**0.5 * self._sds(latents).amin(0) * scale
        return found._replace(sd=found.sd.maximum(least))

    def _sds(self, latents: Latents) -> Tensor:
        """Each member's standard deviation over the output's, by its transform's slope."""
        return torch.stack([self._gain(m, z) * v for m, z, v in self._each(latents)]).sqrt()

    def _held_sds(self, latents: Latents) -> Tensor:
        """The same, less what lies beyond a limit."""
        free = [v * chance_free(m.transform, z, v) for m, z, v in self._each(latents)]
        return self._sds(latents._replace(variances=free))


@dataclass(frozen=True, eq=False)
class Committee(Ensemble):
    """An ensemble in which a member counts for more where it is sure, and less where it is not.

    Its weight at x is `weight` / (s(x) / e + `SURE`)², for its standard deviation s and its
    leave-one-out RMSE e. The folds' models keep their weights: those are there to disagree.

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

    @cached_property
    def _errors(self) -> Tensor:
        relative = torch.stack([m.residuals for m in self.members]) / self.data.scale[0]
        return relative.detach().square().mean(1, keepdim=True).sqrt().clamp_min(1e-15)

    def _trusted(self, latents: Latents) -> Tensor:
        overall, is_own = self._overall_weights, self._is_own
        weights = is_own * overall / (self._held_sds(latents) / self._errors + SURE) ** 2
        return (weights / weights.sum(0) * overall[is_own].sum()).where(is_own, overall)


@dataclass(frozen=True, eq=False)
class OutputBlock:
    """An ensemble whose `c` columns add to some outputs: one output itself, or basis components."""

    ensemble: Ensemble
    outputs: Tensor  # k indices
    loadings: Tensor  # c x k
    rows: Tensor  # for each of the emulator's runs, its row in the ensemble's data, or −1
    reduced: bool = False

    def on_runs(self, values: Tensor) -> Tensor:
        """From a row for each of the ensemble's to one for each run, with NaN where it has none."""
        return torch.where(self.rows[:, None] >= 0, values[self.rows], torch.nan)

    def of(self, chosen: Tensor) -> "OutputBlock":
        """For the outputs with these indices alone, which are numbered anew."""
        outputs, columns = torch.nonzero(chosen[:, None] == self.outputs, as_tuple=True)
        return replace(self, outputs=outputs, loadings=self.loadings[:, columns])
