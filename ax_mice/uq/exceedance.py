"""The chance that an output exceeds a threshold, at given inputs and under random ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

from ax_mice.acquisition.inputs import (
    Array,
    ImportanceDensity,
    InputDistribution,
    WeightedSample,
    focus,
    upper_quantile,
)
from ax_mice.emulator import Z95, Emulator
from ax_mice.emulator.fitting.limited import MARGIN
from ax_mice.emulator.gp.distribution import Distribution
from ax_mice.uq.noise import RunNoise

RISK = 0.025  # on each side of an interval
SHORTFALL = float(stats.norm.pdf(Z95)) / RISK  # the mean of a normal error beyond that side
SAMPLING_RISK = 0.001  # the seed is fixed, so a miss would recur; and this error is the smaller
REPLICATES = 16
POINTS = 32_768  # in all the replicates together


class Estimate(NamedTuple):
    """An answer, with a 95 % interval that counts the emulator's error and the sampling error.

    Attributes:
        value: The best estimate.
        lower: The lower end of the interval.
        upper: The upper end.
    """

    value: float
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.value

    @property
    def noise(self) -> bool:
        """Whether it is about single runs of a noisy simulator, and not about their mean."""
        return isinstance(self, EstimateWithNoise)


class EstimateWithNoise(Estimate):
    """An `Estimate` that counts the noise. It unpacks into the same three numbers."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Belief:
    """The `distribution` of one output at `N` points: of its mean, or with `noise` of one run."""

    distribution: Distribution
    noise: RunNoise | None = None

    @cached_property
    def median(self) -> Array:
        return self.quantile(0.5)

    def quantile(self, p: float) -> Array:
        return self.distribution.quantile(p)[:, 0].numpy()

    def standard_score(self, threshold: float) -> Array:
        """t such that P(y > threshold) = Φ(t)."""
        return -self.distribution.score(threshold)[:, 0].numpy()

    def mass(self, weights: Array, threshold: float) -> float:
        """The best estimate of the weight of the points, or of the runs, that pass a threshold."""
        passes = ndtr(self.standard_score(threshold)) if self.noise else self.median > threshold
        return float(weights @ passes)

    def chances(self, threshold: float) -> Array:
        """P(y > threshold) and the least and most that each point may add to a fraction: `3 x N`.

        Summed over points, the last two are expected shortfalls of the fraction that exceeds the
        threshold had all errors the same sign. No other dependence between the errors makes them
        wider, so they bound its 2.5 % and 97.5 % points with no joint draw. Of a run, they are its
        chances were the mean off by that shortfall, and the noise at an end of its own interval.
        """
        t, noise = self.standard_score(threshold), self.noise
        if noise is None:
            return np.stack([ndtr(t), (1 - ndtr(-t) / RISK).clip(0), (ndtr(t) / RISK).clip(max=1)])
        sizes = noise.rest * np.exp(Z95 * noise.doubt * np.array([[-1], [1]]))
        least, most = ((t + side * SHORTFALL * noise.share) / sizes for side in (-1, 1))
        return ndtr(np.stack([t, np.minimum(least.min(0), t), np.maximum(most.max(0), t)]))


@torch.no_grad()
def belief_at(model: Emulator, X: Array, sign: float = 1.0, noise: bool = False) -> Belief:
    """About the first output times `sign`: its mean, or with `noise` one run."""
    found = model.distribution(X, noise)
    return Belief(found if sign > 0 else found.negated(), RunNoise.at(model, X) if noise else None)


@dataclass(frozen=True, eq=False)
class Tail:
    """Independent weighted samples of the inputs, with the belief at each point."""

    sample: WeightedSample
    belief: Belief
    replicate: Array | None  # of each point; `None` for the rows of a table
    fractions: Array  # of each replicate

    @classmethod
    def draw(
        cls,
        model: Emulator,
        inputs: InputDistribution,
        sign: float,
        points: int,
        noise: bool,
        **goal: float,
    ) -> "Tail":
        """For the upper tail of sign · y; `goal` as `focus` takes it."""
        belief = partial(belief_at, model, sign=sign, noise=noise)
        if not inputs.dim:
            rows = inputs.rows()
            return cls(rows, belief(rows.X), None, np.ones(1))
        rng = np.random.default_rng(0)
        likely = focus(inputs, lambda X: belief(X).median, rng, **goal)
        possible = focus(inputs, lambda X: belief(X).quantile(1 - RISK), rng, **goal)
        density = ImportanceDensity(*map(np.concatenate, zip(likely, possible, strict=True)))
        if not density.centres.any():  # a common event, to which weights would only add noise
            density = ImportanceDensity.plain(inputs.dim)
        copies, fractions = zip(*inputs.split(REPLICATES), strict=True)
        each = 1 << (points // len(copies)).bit_length() - 1
        samples = [copy.sample(density, each, rng) for copy in copies]
        sample = WeightedSample(*map(np.concatenate, zip(*samples, strict=True)))
        sample = sample._replace(weights=sample.weights * np.repeat(fractions, each))
        replicate = np.repeat(np.arange(len(copies)), each)
        return cls(sample, belief(sample.X), replicate, np.array(fractions))

    def beyond(self, threshold: float) -> Estimate:
        """P(y > threshold). Of a point outside the search space, the interval assumes nothing."""
        weights, inside = self.sample.weights, self.sample.inside
        _, least, most = self.belief.chances(threshold)
        least, most = weights * least * inside, weights * np.where(inside, most, 1.0)
        value = min(self.belief.mass(weights, threshold), 1.0)
        lower, upper = float(least.sum()), float(most.sum())
        if self.replicate is not None:
            lower, upper = lower - self._error(least), upper + self._error(most)
        elif (rows := len(weights)) > 1:  # Clopper and Pearson's interval
            lower = stats.beta.ppf(RISK, max(lower * rows, 1e-9), (1 - lower) * rows + 1)
            upper = stats.beta.isf(RISK, upper * rows + 1, max((1 - upper) * rows, 1e-9))
        return Estimate(value, float(np.clip(lower, 0, value)), float(np.clip(upper, value, 1)))

    def _error(self, terms: Array) -> float:
        assert self.replicate is not None
        estimates = np.bincount(self.replicate, terms) / self.fractions
        return float(stats.t.isf(SAMPLING_RISK, len(estimates) - 1) * stats.sem(estimates))


def failure_probability(
    model: Emulator,
    inputs: InputDistribution,
    threshold: float,
    below: bool = False,
    points: int = POINTS,
    noise: bool = False,
) -> Estimate:
    """P(y > threshold), or below it, for the model's first output. The rarer side is sampled."""
    wanted = -1.0 if below else 1.0
    pilot = inputs.sample(ImportanceDensity.plain(inputs.dim), 256, np.random.default_rng(0))
    is_rarer = (belief_at(model, pilot.X, wanted).median > wanted * threshold).mean() <= 0.5
    sign = wanted if is_rarer else -wanted
    # The complement of y > threshold holds y = threshold too.
    edge = sign * threshold if is_rarer else float(np.nextafter(sign * threshold, -np.inf))
    tail = Tail.draw(model, inputs, sign, points, noise, threshold=edge)
    value, lower, upper = tail.beyond(edge)
    if threshold in model.limits[:, 0].tolist():
        blur = _blur(model, tail, sign * threshold)
        lower, upper = max(lower - blur, 0.0), min(upper + blur, 1.0)
    if not value and tail.replicate is not None:
        # No hit among the eighth of the points, at least, that follow the inputs' own distribution.
        upper = min(upper - np.log(RISK) * 8 / len(tail.replicate), 1.0)
    found = (value, lower, upper) if is_rarer else (1 - value, 1 - upper, 1 - lower)
    return (EstimateWithNoise if noise else Estimate)(*map(float, found))


def _blur(model: Emulator, tail: Tail, limit: float) -> float:
    """The chance of an output that is off a limit by less than the emulator resolves there.

    An output may leave its limit so gently that no run can show where. So the edge of the flat
    region may be misplaced by this much, either way, however narrow the error bars are.
    """
    y = model.Y[model.Y.isfinite()]
    error = max(
        Z95 * model.cross_validated_error()[0] * model.scale[0], MARGIN * (y.max() - y.min())
    )
    gaps = abs(tail.belief.median - limit)
    return float(tail.sample.weights[(gaps > 0) & (gaps < float(error))].sum())


def quantile(
    model: Emulator, inputs: InputDistribution, p: float, points: int = POINTS, noise: bool = False
) -> Estimate:
    """The `p`-quantile. Its interval holds the values whose own interval allows the chance `p`."""
    sign, chance = (1.0, 1 - p) if p > 0.5 else (-1.0, p)
    tail = Tail.draw(model, inputs, sign, points, noise, chance=chance)
    value = upper_quantile(tail.belief.median, tail.sample.weights, chance)
    span = (
        float(np.ptp([tail.belief.quantile(level) for level in (RISK, 1 - RISK)]))
        or abs(value)
        or 1.0
    )
    if noise:
        side = 1.0 if tail.beyond(value).value > chance else -1.0
        value = _end(lambda a: side * (tail.beyond(a).value - chance), value, side * span, 1e-9)
    lower = _end(lambda a: chance - tail.beyond(a).lower, value, -span)
    upper = _end(lambda a: tail.beyond(a).upper - chance, value, span)
    found = [value, lower, upper] if sign > 0 else [-value, -upper, -lower]
    return (EstimateWithNoise if noise else Estimate)(
        *np.clip(found, *model.limits[:, 0].tolist()).tolist()
    )


def _end(room: Callable[[float], float], start: float, span: float, within: float = 1e-3) -> float:
    """Where `room` first falls to zero, going from `start` by multiples of `span`; or ±∞."""
    near = 0.0
    if room(start) <= 0:
        return start
    for far in 10.0 ** np.arange(-8, 5, 2):
        if room(start + far * span) <= 0:
            step = brentq(lambda k: room(start + k * span), near, far, xtol=1e-12, rtol=within)
            return float(start + step * span)
        near = far
    return float(np.copysign(np.inf, span))


def misclassified(model: Emulator, X: Array, thresholds: list[float]) -> float:
    """The fraction of the points `X` expected on the wrong side, summed over `thresholds`."""
    belief = belief_at(model, X)
    return float(sum(ndtr(-abs(belief.standard_score(a))).mean() for a in thresholds))
