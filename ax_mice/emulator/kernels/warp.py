"""An output that changes faster at one end of an input."""

from collections.abc import Mapping
from types import ModuleType

import numpy as np

from ax_mice.emulator.kernels.parameters import Parameters, Prior
from ax_mice.emulator.kernels.profiles import Array
from ax_mice.emulator.kernels.structure import Slopes, Warping, register

MIN_BEND = 1e-5  # a = 0 is a removable singularity
NOTABLE_BEND = 0.5  # the slopes at the two ends then differ by a factor of 1.6


@register
class Warp(Warping):
    """w(x) = log(1 + (eᵃ − 1) x) / a on [0, 1], and its tangent outside.

    With a = log(high / low) this is the logarithm of the input in its own units.
    """

    name = "warp"

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.bend = np.where(abs(parameters["warp"]) < MIN_BEND, MIN_BEND, parameters["warp"])

    @classmethod
    def priors(cls, dim: int) -> dict[str, Prior]:
        # The ends' slopes usually differ by less than a factor of five, and at most by 400.
        return {"warp": Prior(dim, mean=0.0, sd=0.8, bounds=(-6.0, 6.0))}

    def __call__(self, X: Array, xp: ModuleType) -> Array:
        a = xp.asarray(self.bend)
        c, inside = xp.expm1(a), X.clip(0, 1)
        if (inside == X).all():
            return xp.log1p(c * X) / a
        return (xp.log1p(c * inside) + (X - inside) * c / (1 + c * inside)) / a

    def slopes(self, X: np.ndarray) -> Slopes:
        a, inside = self.bend, X.clip(0, 1)
        base = 1 + np.expm1(a) * inside
        change = np.exp(a) * (inside / base + (X - inside) / base**2)
        return {"warp": ((change - self(X, np)) / a).T}

    def describe(self, active: Mapping[int, str]) -> str | None:
        bent = [name for j, name in active.items() if abs(self.bend[j]) > NOTABLE_BEND]
        return "It changes faster at one end of: " + ", ".join(bent) if bent else None
