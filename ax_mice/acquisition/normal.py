"""Expected improvements of a normal output, as logarithms that hold far into the tails.

The printed closed forms subtract nearly equal terms there, and exist for whole exponents only.
Each integrand is positive, so Gauss-Legendre quadrature over the stretch that carries its mass
loses nothing.
"""

from math import log, pi

import numpy as np
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.models.model import Model
from torch import Tensor

from ax_mice.emulator.posterior import EmulatorPosterior

FARTHEST = 1e6  # in standard deviations; past this, a window's width is lost to rounding
_NODES, _WEIGHTS = (torch.from_numpy(a) for a in np.polynomial.legendre.leggauss(40))


def log_density(z: Tensor) -> Tensor:
    return -0.5 * (z.square() + log(2 * pi))


def _rule(centre: Tensor, end: Tensor, g: float) -> tuple[Tensor, Tensor]:
    """Nodes v and log weights for ∫ f(v) φ(v − centre) dv from 0 to `end`, f growing as vᵍ."""
    centre = centre.clamp(-FARTHEST, FARTHEST)
    with torch.no_grad():
        gap = centre.clamp_min(0).minimum(end) - centre
        reach = (gap.square() + 56 + 6 * g).sqrt()
    low = (centre.detach() - reach).clamp_min(0).minimum(end)
    half = (((centre.detach() + reach).minimum(end) - low) / 2).clamp_min(1e-200)[..., None]
    v = low[..., None] + half * (1 + _NODES)
    return v, (half * _WEIGHTS).log() + log_density(v - centre[..., None])


def log_contour_improvement(t: Tensor, alpha: float, g: float) -> Tensor:
    """log E[αᵍ − min(|Z − t₁|ᵍ, …, |Z − tₖ|ᵍ, αᵍ)] for ascending standardised levels `N x k`.

    Each level owns the stretch on either side of it, as far as α or half-way to the next level.
    """
    halves, edge = (t.diff(dim=1) / 2).clamp(0, alpha), torch.full_like(t[:, :1], alpha)
    v, weights = _rule(torch.cat([t, -t], 1), torch.cat([edge, halves, halves, edge], 1), g)
    gain = (1 - (v / alpha) ** g).clamp_min(1e-300).log() + g * log(alpha)
    return (gain + weights).flatten(1).logsumexp(1)


class _UnitNormal(Model):
    """Says that the output at x is N(x, 1): BoTorch's floor on a variance then never bites."""

    num_outputs = 1

    def posterior(self, X: Tensor, *_: object, **__: object) -> EmulatorPosterior:
        return EmulatorPosterior(X, torch.ones_like(X), lambda: torch.ones_like(X)[..., None])


def log_improvement(u: Tensor, g: float = 1.0) -> Tensor:
    """log E[max(u + Z, 0)ᵍ], `N`."""
    if g == 1:
        return LogExpectedImprovement(_UnitNormal(), best_f=0.0)(u[:, None, None])
    v, weights = _rule(u, torch.full_like(u, torch.inf), g)
    return (g * v.log() + weights).logsumexp(1) + g * (u / FARTHEST).clamp_min(1).log()
