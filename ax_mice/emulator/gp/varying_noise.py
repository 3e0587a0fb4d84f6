"""Noise that is quiet in one place and loud in another."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import ClassVar

import numpy as np

from ax_mice.emulator.gp.noise import NoiseModel
from ax_mice.emulator.gp.noise_surface import bends, bumps, slopes
from ax_mice.emulator.kernels.parameters import Parameters, Prior
from ax_mice.emulator.kernels.profiles import Array
from ax_mice.emulator.kernels.structure import Parent, Slopes, register

# Of the typical variance. Where every run gives one value, the fit would otherwise spend all its
# freedom on making the noise vanish.
QUIETEST = 1e-3
FEW_INPUTS = 4  # with more, each input is expected to move the noise less

Terms = Callable[[Array, ModuleType], Array]


class VaryingNoise(NoiseModel):
    """The log variance is a sum of `terms`, each group with a normal prior on its coefficients."""

    needs_noise = True
    terms: ClassVar[Mapping[str, tuple[Terms, float]]]  # each with its prior's standard deviation

    @classmethod
    def priors(cls, dim: int) -> dict[str, Prior]:
        priors = super().priors(dim)
        for name, (terms, sd) in cls.terms.items():
            sd *= 1.0 if terms is bumps else min(1.0, FEW_INPUTS / dim) ** 0.5
            size = terms(np.zeros((1, dim)), np).shape[1]
            priors[name] = Prior(size, mean=0.0, sd=sd, bounds=(-6 * sd, 6 * sd))
        return priors

    @classmethod
    def starts(cls, start: Parameters, parent: Parent) -> list[Parameters]:
        return [start] if "nugget" in start else super().starts(start, parent)

    def profile(self, X: Array, xp: ModuleType) -> Array:
        logs = sum(
            terms(X, xp) @ xp.asarray(self.parameters[name])
            for name, (terms, _) in self.terms.items()
        )
        return xp.exp(xp.clip(logs, -50.0, 50.0)) + QUIETEST

    def log_slopes(self, X: np.ndarray) -> Slopes:
        share = 1 - QUIETEST / self.profile(X, np)
        return {name: terms(X, np).T * share for name, (terms, _) in self.terms.items()}


@register
class SlopedNoise(VaryingNoise):
    """It grows along one direction: typically twenty-fold over an input's range."""

    name = "sloped_noise"
    terms = {"noise_slopes": (slopes, 3.0)}


@register
class BentNoise(VaryingNoise):
    """It may peak, or dip, in one place or along a ridge."""

    name = "bent_noise"
    max_inputs = 30
    terms = {**SlopedNoise.terms, "noise_bends": (bends, 5.0)}


@register
class PatchyNoise(VaryingNoise):
    """It may also rise and fall several times, or nearly step."""

    name = "patchy_noise"
    max_inputs = 12
    terms = {**BentNoise.terms, "noise_bumps": (bumps, 1.5)}
