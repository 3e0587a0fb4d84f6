"""The error of a jump that may lie anywhere between the runs on its two sides.

A front that separates the runs predicts each of them exactly, and so neither its variance nor its
leave-one-out errors show that its place is unknown.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.front import Front
from ax_mice.emulator.kernels.kernel import Kernel

PASSAGE = 4.0  # in b q: tanh is within 4 % of its ends outside this, so runs there do not place it


@dataclass(frozen=True, eq=False)
class FrontGap:
    """No run has b q within `half` of `middle`. Across that gap the output changes by `jump`."""

    kernel: Kernel
    middle: float
    half: float
    jump: float

    @classmethod
    def of(cls, member: FittedGP, y: Tensor) -> Self | None:
        """That of a model of the outputs `y`, if it has a front with no run in its passage."""
        kernel, X = member.kriging.kernel, member.kriging.X.detach()
        if not isinstance(kernel, Kernel) or not isinstance(kernel.coordinate, Front):
            return None
        t = _across(kernel, X)
        if (above := t > 0).all() or not above.any():
            return None
        low, high = float(t[~above].max()), float(t[above].min())
        if high - low <= PASSAGE:
            return None
        nearest = torch.cdist(X[above], X[~above]).argmin()
        jump = (y[above, None] - y[~above]).flatten()[nearest]
        return cls(kernel, (low + high) / 2, (high - low) / 2, float(jump))

    def variance(self, U: Tensor, widening: float = 1.0) -> Tensor:
        """jump² times the chance of being on the other side, `N x 1`.

        The front is equally likely anywhere in the gap, less its own passage.
        """
        away = (_across(self.kernel, U) - self.middle).abs() / (widening * self.half)
        chance = (1 - away).clamp_min(0) / 2 * (1 - PASSAGE / 2 / self.half)
        return self.jump**2 * chance[:, None]


def _across(kernel: Kernel, U: Tensor) -> Tensor:
    front = kernel.coordinate
    assert isinstance(front, Front)
    return front.sharpness * front.side(kernel.warped(U, torch), torch)
