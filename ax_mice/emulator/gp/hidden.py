"""A model of noisy runs, with room for the detail that their noise would hide."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ax_mice.emulator.gp.kriging import Kriging
from ax_mice.emulator.gp.latent import LatentGP
from ax_mice.emulator.gp.noise import NoiseModel
from ax_mice.emulator.kernels.kernel import Covariance

SHARE = 0.3  # of the noise's variance: a few runs could not tell so much detail from noise
REACH = 0.12  # its length-scale, as a fraction of the cube's diagonal
FLOOR = 0.3  # of the mean variance: where a few runs seem quiet, they may only have been lucky
FLATTEST = 0.01  # of a transform's mean squared slope: the floor follows it no lower


@dataclass(frozen=True, eq=False)
class WithDetail:
    """k(x, x') + `SHARE` σ(x) σ(x') exp(−‖x − x'‖² / 2ℓ²), where σ² is `noise` plus `floor`."""

    smooth: Covariance
    noise: NoiseModel
    floor: Callable[[Tensor], Tensor]

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        squares = torch.cdist(A, B).square() / (REACH**2 * A.shape[1])
        sd_a, sd_b = (self._variance(U).sqrt() for U in (A, B))
        return self.smooth(A, B) + sd_a[:, None] * sd_b * torch.exp(-squares / 2)

    def diagonal(self, A: Tensor) -> Tensor:
        return self.smooth.diagonal(A) + self._variance(A)

    def basis(self, A: Tensor) -> Tensor:
        return self.smooth.basis(A)

    def _variance(self, U: Tensor) -> Tensor:
        return SHARE * (self.noise(U, torch) + self.floor(U))


def with_hidden_detail(process: LatentGP) -> LatentGP:
    """The process by which to design, if its noise is learned and no slopes show the detail.

    A fit takes for noise what it cannot follow, and so is too smooth where the runs are loud. A
    design that believed it would keep to the faces and the quiet parts, and never learn better.
    """
    if not (process.noise.noisy and process.noise.model) or hasattr(process.fitted, "gradients"):
        return process
    fitted, noise = process.fitted, process.noise.model
    kernel = WithDetail(fitted.kernel, noise, _floor(process, noise))
    kriging = Kriging(kernel, fitted.X, fitted.Z, fitted.noise)
    return replace(process, kriging=kriging, fitted=kriging)


def _floor(process: LatentGP, noise: NoiseModel) -> Callable[[Tensor], Tensor]:
    """The latent variance at some points that is `FLOOR` of the mean noise in the output's units.

    Lucky runs near a limit make a transform flat there, and would shrink a latent constant away.
    """
    fitted = process.fitted

    def gain(U: Tensor) -> Tensor:
        slopes = process.transform.slope(fitted.mean(U)) * process.gain
        return (slopes / process.spread).square().mean(1)

    at_runs = gain(fitted.X)
    floor, least = FLOOR * (noise(fitted.X, torch) * at_runs).mean(), FLATTEST * at_runs.mean()
    return lambda U: floor / gain(U).clamp_min(least)
