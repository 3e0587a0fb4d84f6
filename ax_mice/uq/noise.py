"""The noise of a run, as an emulator has it: its size, and its distribution."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.special import exprel

from ax_mice.emulator import Z95, Emulator
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.model import run_quantiles

MAX_SKEW = 6.0  # the log ratio of an interval's two halves, past which it ends on a limit


class RunNoise(NamedTuple):
    """One run of a model's first output at `N` points.

    Attributes:
        median, lower, upper: Its distribution, the emulator's error included.
        share: The fraction of that distribution's standard deviation that the emulator's error is.
        doubt: The standard error of the logarithm of the noise's standard deviation.
    """

    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    share: np.ndarray
    doubt: float

    @classmethod
    @torch.no_grad()
    def at(cls, model: Emulator, X: np.ndarray) -> "RunNoise":
        run, mean = (
            np.array(found)[..., 0] for found in (run_quantiles(model, X), model.moments(X))
        )
        share = (mean[1] / run[1].clip(1e-300)).clip(0, 1 - 1e-9)
        return cls(run[0], run[2], run[3], share, _doubt(model))

    @property
    def rest(self) -> np.ndarray:
        """The fraction that the noise is."""
        return np.sqrt(1 - self.share**2)

    def drawn(self, normals: np.ndarray) -> np.ndarray:
        """Runs at standard `normals` of the noise alone, by a shifted lognormal."""
        t, floor = normals * self.rest / Z95, 1e-30 * (self.upper - self.lower) + 1e-300
        near, skew = half_towards(t, self.upper - self.median, self.median - self.lower, floor)
        return self.median + near * t * exprel(skew * abs(t)) / exprel(skew)


def half_towards(
    side: np.ndarray, up: np.ndarray, down: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The half of an interval on the `side` of its median, and its log ratio to the other half."""
    near, far = (np.where(side >= 0, a, b).clip(floor) for a, b in ((up, down), (down, up)))
    return near, (np.log(near) - np.log(far)).clip(-MAX_SKEW, MAX_SKEW)


def _doubt(model: Emulator) -> float:
    """From N runs and p parameters, a log standard deviation is known to √(p / 2N)."""
    ensemble = model.blocks[0].ensemble
    if not ensemble.is_noisy:
        return 0.0
    dim, varies = model.X.shape[1], sum(m.weight for m in ensemble.members if _varies(m))
    return float(np.sqrt((1 + varies * (1 + dim)) / (2 * ensemble.data.runs)))


def _varies(member: FittedGP) -> bool:
    return member.noise.model is not None and member.noise.model.needs_noise


@torch.no_grad()
def noise_sd(model: Emulator, X: np.ndarray) -> np.ndarray:
    """The standard deviation of a run about the mean, `N x m`."""
    run, mean = (model.moments(X, flag).sd / model.scale for flag in (True, False))
    return ((run**2 - mean**2).clamp_min(0).sqrt() * model.scale).numpy()
