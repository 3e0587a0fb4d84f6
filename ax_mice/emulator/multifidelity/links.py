"""Ways for a level to follow from a cheaper one, other than as a multiple of it.

Each is a view of the cheaper level whose own terms take the place of the regressor h₂. Their
coefficients share one variance, so a link that the runs do not ask for fades away.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ax_mice.emulator.multifidelity.cokriging import LowerLevel, LowerProjection

# In standard deviations of the cheaper level's mean. The period is twice the reach of a skewed one.
CURVE_SCALE, PERIOD, HARMONICS = 2.5, 20.0, 40
SLOPE_STEP = 0.02  # of an input's range: a slope that a shift of about this size would follow


@dataclass(frozen=True, eq=False)
class CurvedLevel(LowerLevel):
    """y = g(m(x)), where g is a line plus a Matérn process, written as its Fourier series."""

    smoothness: float  # ν

    def terms(self, seen: LowerProjection) -> Tensor:
        """Less their slopes over the domain, so that ρ stays the mean slope of g."""
        return self._harmonics(seen) - self.standardised(seen) * self._slopes

    @cached_property
    def _slopes(self) -> Tensor:
        h = self.standardised(self._probed)
        return h.T @ self._harmonics(self._probed) / h.square().sum()

    def _harmonics(self, seen: LowerProjection) -> Tensor:
        frequencies = 2 * torch.pi / PERIOD * (1 + torch.arange(HARMONICS, dtype=torch.float64))
        nu = self.smoothness
        amplitudes = (1 + (CURVE_SCALE * frequencies) ** 2 / (2 * nu)) ** -(nu / 2 + 1 / 4)
        phases = self.standardised(seen) * frequencies
        return torch.cat([amplitudes * phases.cos(), amplitudes * phases.sin()], dim=1)

    @property
    def _rounding_scale(self) -> float:
        return 1.0


@dataclass(frozen=True, eq=False)
class ShiftedLevel(LowerLevel):
    """y = ρ m(x + s), for an unknown s, linearised about `shift`.

    With the slopes J there, m(x + s) ≈ m(x + shift) − J shift + J s. The first two parts stand for
    the mean, and J are the terms. So the error bars count what the runs leave open of s.
    """

    shift: Tensor

    def _project(self, U: Tensor) -> LowerProjection:
        seen = super()._project(U + self.shift)
        steps = SLOPE_STEP * torch.eye(U.shape[1], dtype=U.dtype)
        V, guide = seen.at.points, self.guide_mean
        slopes = torch.stack([guide(V + e) - guide(V - e) for e in steps], dim=1) / 2 / SLOPE_STEP
        mean = seen.trend[:, :1] - slopes @ self.shift[:, None]
        return seen._replace(trend=torch.cat([mean, slopes], dim=1))
