"""From the user's output y to the latent z that a process models, and back."""

from dataclasses import dataclass
from functools import cached_property
from math import copysign, inf, log

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from ax_mice.emulator.gp.distribution import truncated

REACH = log(4.0)  # how far past the runs, in log y, the power law is trusted
LEAST_CHANCE = 1e-6  # of being off a limit: no prediction is quite certain
DEEPEST = 4.75  # standard deviations beyond a limit, which leave that chance


def box_cox(logs: np.ndarray, exponent: float) -> tuple[np.ndarray, np.ndarray]:
    """(yᵡ − 1) / λ from log y, and its derivative in λ."""
    if abs(exponent) < 1e-6:
        return logs, logs * logs / 2
    z = np.expm1(exponent * logs) / exponent
    return z, (logs * np.exp(exponent * logs) - z) / exponent


def is_one_signed(Y: np.ndarray) -> bool:
    return bool((Y > 0).all() or (Y < 0).all())


@dataclass(frozen=True)
class Affine:
    """z = (y − shift) / scale, for each column."""

    shift: Tensor
    scale: Tensor

    def forward(self, y: Tensor) -> Tensor:
        return (y - self.shift) / self.scale

    def inverse(self, z: Tensor) -> Tensor:
        return z * self.scale + self.shift

    def slope(self, z: Tensor) -> Tensor:
        """dy/dz"""
        return self.scale.expand_as(z)


@dataclass(frozen=True)
class BoxCox:
    """z = ((y/g)ᵡ − 1) / λ · g / scale, for an output of one sign and geometric mean g.

    The power law can blow up or end at a finite z. So, well past the runs, the inverse goes on
    as a line away from zero and as an exponential towards it. It is increasing, has a continuous
    slope, and keeps the output's sign. Values of the other sign map to ∓∞.
    """

    exponent: float
    middle: float  # g, with the output's sign
    scale: float
    low: float  # the power law holds for log(y/g) in [low, high]
    high: float

    @classmethod
    def around(cls, y: np.ndarray, exponent: float, scale: float) -> "BoxCox":
        logs = np.log(abs(y))
        centre = float(logs.mean())
        middle = float(np.copysign(np.exp(centre), y.flat[0]))
        low, high = float(logs.min()) - centre - REACH, float(logs.max()) - centre + REACH
        return cls(exponent, middle, scale, low, high)

    def forward(self, y: Tensor) -> Tensor:
        logs = (y / self.middle).clamp_min(0).log()
        inside = logs.clamp(self.low, self.high)
        past = (logs - inside).clamp_max(0) + (logs - inside).clamp_min(0).expm1()
        z = self._power(inside) + past * (self.exponent * inside).exp()
        return z * self.middle / self.scale

    def inverse(self, z: Tensor) -> Tensor:
        inside, past = self._split(z)
        return self.middle * (inside + past.clamp_max(0)).exp() * (1 + past.clamp_min(0))

    def slope(self, z: Tensor) -> Tensor:
        """dy/dz"""
        inside, past = self._split(z)
        return self.scale * ((1 - self.exponent) * inside + past.clamp_max(0)).exp()

    def _power(self, logs: Tensor) -> Tensor:
        return (
            logs if abs(self.exponent) < 1e-12 else (self.exponent * logs).expm1() / self.exponent
        )

    def _split(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """log(y/g) held to the power law's range, and how far z lies past that range."""
        t = z * self.scale / self.middle
        held = t.clamp(*self._power(torch.tensor([self.low, self.high], dtype=z.dtype)).tolist())
        if abs(self.exponent) < 1e-12:
            return held, t - held
        inside = (self.exponent * held).clamp_min(-1 + 1e-16).log1p() / self.exponent
        return inside, (t - held) * (-self.exponent * inside).exp()


@dataclass(frozen=True)
class Limited:
    """y = `origin` + `inner`'s inverse of z, held between `low` and `high`.

    The latent process goes on beyond a limit, and the output stays on it. Values outside the
    limits map to ∓∞.
    """

    inner: Affine | BoxCox
    origin: float
    low: float
    high: float

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The limits on the latent scale."""
        limits = torch.tensor([self.low, self.high], dtype=torch.float64)
        latent = self.inner.forward(limits - self.origin)
        low, high = latent.where(limits.isfinite(), limits).tolist()
        return low, high

    def forward(self, y: Tensor) -> Tensor:
        z = self.inner.forward(y.clamp(self.low, self.high) - self.origin)
        return z.masked_fill(y < self.low, -inf).masked_fill(y > self.high, inf)

    def inverse(self, z: Tensor) -> Tensor:
        y = (self.origin + self.inner.inverse(z)).clamp(self.low, self.high)
        return y.masked_fill(z <= self.bounds[0], self.low).masked_fill(
            z >= self.bounds[1], self.high
        )

    def slope(self, z: Tensor) -> Tensor:
        """dy/dz, or beyond a limit the slope at which y arrives there."""
        return self.inner.slope(z.clamp(*self.bounds))

    def chances(self, z: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """That a normal latent value is on the floor, and that it is on the ceiling."""
        sd, (low, high) = variance.sqrt(), self.bounds
        return (
            ndtr((low - z) / sd) if low > -inf else torch.zeros_like(z),
            ndtr((z - high) / sd) if high < inf else torch.zeros_like(z),
        )


Transform = Affine | BoxCox | Limited


def chance_free(transform: Transform, z: Tensor, variance: Tensor) -> Tensor | float:
    """That the output is on no limit: about the fraction of a latent variance that reaches it."""
    if not isinstance(transform, Limited):
        return 1.0
    on_floor, on_ceiling = transform.chances(z, variance)
    return (1 - on_floor - on_ceiling).clamp_min(LEAST_CHANCE)


def secant(transform: Transform, z: Tensor, step: Tensor) -> Tensor:
    """How far z must move for the output to move by `step`, away from a power law's zero."""
    if isinstance(transform, Limited):
        return secant(transform.inner, z.clamp(*transform.bounds), step)
    if isinstance(transform, Affine):
        return step / transform.scale
    moved = transform.inverse(z) + copysign(1, transform.middle) * step
    return (transform.forward(moved) - z).abs()


def spread_of(transform: Transform, z: Tensor, sd: Tensor, knots: Tensor) -> tuple[Tensor, Tensor]:
    """The `Distribution.masses` that a normal latent value gives, and its free part at `knots`."""
    if not isinstance(transform, Limited):
        return z.new_zeros(2, *z.shape), transform.inverse(z + sd * knots)
    low, high = (float(np.clip(bound, -1e100, 1e100)) for bound in transform.bounds)
    z = z.clamp(low - DEEPEST * sd, high + DEEPEST * sd)
    below, above = (((bound - z) / sd).clamp(-1e3, 1e3) for bound in (low, high))
    masses, scores = truncated(below, above, knots)
    return masses, transform.inverse(z + sd * scores)
