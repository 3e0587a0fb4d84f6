"""The chance that an output exceeds a threshold, at given inputs and under random ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import stats
from scipy.optimize import brentq
from scipy.special import exprel, ndtr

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
from ax_mice.uq.noise import RunNoise, half_towards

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


class Belief(NamedTuple):
    """The median and the 95 % interval of one output at `N` points."""

    median: Array
    lower: Array
    upper: Array

    @classmethod
    @torch.no_grad()
    def at(cls, model: Emulator, X: Array, sign: float = 1.0) -> "Belief":
        """Of the model's first output, times `sign`."""
        return cls(*np.array(model.moments(X))[[0, 2, 3], :, 0]).times(sign)

    def times(self, sign: float) -> "Belief":
        return self if sign > 0 else Belief(-self.median, -self.upper, -self.lower)

    def mass(self, weights: Array, threshold: float) -> float:
        """The best estimate of the weight of the points that pass a threshold."""
        return float(weights[self.median > threshold].sum())

    def standard_score(self, threshold: float) -> Array:
        """t such that P(y > threshold) = Φ(t), by a shifted lognormal through three quantiles.

        That is exact for an output that is modelled as it is or by its logarithm.
        """
        gap = threshold - self.median
        floor = np.maximum(1e-30 * abs(gap), 1e-300)
        near, skew = half_towards(gap, self.upper - self.median, self.median - self.lower, floor)
        reach = abs(gap) / near * exprel(skew)
        with np.errstate(divide="ignore", invalid="ignore"):
            bent = np.log1p((skew * reach).clip(-1)) / skew
        t = Z95 * np.where(abs(skew) < 1e-12, reach, bent)
        is_sure = np.where(gap >= 0, self.upper, self.lower) == self.median  # as on a limit
        return np.where(gap >= 0, -1, 1) * np.where(is_sure, np.inf, t)

    def chances(self, threshold: float) -> Array:
        """P(y > threshold) and the least and most that each point may add to a fraction: `3 x N`.

        Summed over points, the last two are expected shortfalls of the fraction that exceeds the
        threshold had all errors the same sign. No other dependence between the errors makes them
        wider, so they bound its 2.5 % and 97.5 % points with no joint draw.
        """
        t = self.standard_score(threshold)
        chance = ndtr(t)
        return np.stack([chance, (1 - ndtr(-t) / RISK).clip(0), (chance / RISK).clip(max=1)])


class RunBelief(NamedTuple):
    """As `Belief`, of one noisy run at each point."""

    median: Array
    lower: Array
    upper: Array
    noise: RunNoise

    def mass(self, weights: Array, threshold: float) -> float:
        return float(weights @ self.chances(threshold)[0])

    def chances(self, threshold: float) -> Array:
        """The least and the most are its chances were the mean off by its expected shortfall, and
        the noise's size at an end of its own interval."""
        t, noise = Belief(*self[:3]).standard_score(threshold), self.noise
        sizes = noise.rest * np.exp(Z95 * noise.doubt * np.array([[-1], [1]]))
        least, most = ((t + side * SHORTFALL * noise.share) / sizes for side in (-1, 1))
        return ndtr(np.stack([t, np.minimum(least.min(0), t), np.maximum(most.max(0), t)]))


def belief_at(model: Emulator, X: Array, sign: float, noise: bool) -> Belief | RunBelief:
    """About the first output times `sign`: its mean, or with `noise` one run."""
    if not noise:
        return Belief.at(model, X, sign)
    run = RunNoise.at(model, X)
    return RunBelief(*Belief(*run[:3]).times(sign), run)


@dataclass(frozen=True, eq=False)
class Tail:
    """Independent weighted samples of the inputs, with the belief at each point."""

    sample: WeightedSample
    belief: Belief | RunBelief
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
        possible = focus(inputs, lambda X: belief(X).upper, rng, **goal)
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
    is_rarer = (Belief.at(model, pilot.X, wanted).median > wanted * threshold).mean() <= 0.5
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
    span = float(tail.belief.upper.max() - tail.belief.lower.min()) or abs(value) or 1.0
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
    belief = Belief.at(model, X)
    return float(sum(ndtr(-abs(belief.standard_score(a))).mean() for a in thresholds))
