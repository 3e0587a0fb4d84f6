"""The noise of a run, as an emulator has it: its size, and its distribution."""

from typing import NamedTuple

import numpy as np
import torch

from ax_mice.emulator import Emulator
from ax_mice.emulator.gp.fitted import FittedGP


class RunNoise(NamedTuple):
    """How the uncertainty of one run of a model's first output divides, at `N` points.

    Attributes:
        share: The fraction of the run's standard deviation that the emulator's error is.
        doubt: The standard error of the logarithm of the noise's standard deviation.
    """

    share: np.ndarray
    doubt: float

    @classmethod
    @torch.no_grad()
    def at(cls, model: Emulator, X: np.ndarray) -> "RunNoise":
        run, mean = (model.moments(X, flag).sd[:, 0].numpy() for flag in (True, False))
        return cls((mean / run.clip(1e-300)).clip(0, 1 - 1e-9), _doubt(model))

    @property
    def rest(self) -> np.ndarray:
        """The fraction that the noise is."""
        return np.sqrt(1 - self.share**2)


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
