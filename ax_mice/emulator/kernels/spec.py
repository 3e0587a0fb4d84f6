"""The discrete choices of one model, and the parameters that these give it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from math import log
from typing import Any, Self

from ax_mice.emulator.kernels.parameters import Layout, Parameters, Prior
from ax_mice.emulator.kernels.structure import STRUCTURES, Kind, Structure
from ax_mice.errors import InputError

# On the unit cube. A hundred runs resolve nothing shorter; at the longest, an input is idle.
SHORTEST_SCALE, LONGEST_SCALE = 0.01, 1e4
LOG_SCALE_BOUNDS = log(SHORTEST_SCALE), log(LONGEST_SCALE)
KINDS = ("factors", "warping", "coordinate", "amplitude", "noise")  # in their order in θ

# Simulators are mostly smooth; past 2, the power exponential is no covariance.
POWER_PRIOR = Prior(0, mean=1.9, sd=0.4, shared_sd=0.3, bounds=(0.2, 2.0))
# The outputs are standardised, but a very smooth process has a variance far above theirs.
LOG_VARIANCE_PRIOR = Prior(1, mean=0.0, sd=4.0, bounds=(-20.0, 20.0))
# Halfway between the logarithm and no transform, with both in easy reach.
EXPONENT_PRIOR = Prior(1, mean=0.5, sd=0.7, bounds=(-1.0, 2.5))
# The log variance of a slope's error over its mean square: from exact adjoints to useless ones.
SLOPE_ERROR_PRIOR = Prior(1, mean=-9.0, sd=5.0, bounds=(-27.0, 4.0))


@dataclass(frozen=True)
class ModelSpec:
    """Each of the `KINDS` holds the name of a `Structure`, or `None`. `Kernel` has the formula."""

    kernel: str = "matern52"
    form: str = "product"  # or "radial"
    power: float | tuple[float, ...] | None = 2.0  # of the power exponential; None is estimated
    mean: str = "constant"  # or "zero", "linear"
    factors: str | None = None
    warping: str | None = None
    coordinate: str | None = None
    amplitude: str | None = None
    noise: str | None = None
    known_noise: bool = False  # the process variance is then a parameter, not profiled out
    exponent: float | None = 1.0  # of the Box-Cox output transform; None is estimated
    longest: float = LONGEST_SCALE  # no length-scale is fitted above this
    gradients: bool = False  # whether it is told the runs' slopes

    @property
    def structures(self) -> list[type[Structure]]:
        return [STRUCTURES[name] for kind in KINDS if (name := getattr(self, kind))]

    def structure(self, kind: type[Kind], parameters: Parameters) -> Kind | None:
        """The model's structure of one kind, at these parameters."""
        name = getattr(self, kind.kind)
        found = STRUCTURES[name](parameters) if name else None
        return found if isinstance(found, kind) else None

    def exponent_at(self, parameters: Parameters) -> float | None:
        """The Box-Cox λ in force, or `None` for no transform."""
        if self.exponent is None:
            return float(parameters["exponent"][0])
        return None if self.exponent == 1 else self.exponent

    def priors(self, dim: int) -> dict[str, Prior]:
        # Half the cube's diagonal, which grows as √d. The cubic kernel ends at its length-scale.
        reach = log(0.5 * dim**0.5) + (1.0 if self.kernel == "cubic" else 0.0)
        priors = {"scale": Prior(dim, mean=reach, sd=1.3, shared_sd=1.0, bounds=LOG_SCALE_BOUNDS)}
        if self.power is None:
            priors["power"] = POWER_PRIOR._replace(size=dim)
        for structure in self.structures:
            priors |= structure.priors(dim)
        if self.known_noise:
            priors["variance"] = LOG_VARIANCE_PRIOR
        if self.gradients:
            priors["slope_error"] = SLOPE_ERROR_PRIOR
        if self.exponent is None:
            priors["exponent"] = EXPONENT_PRIOR
        priors["scale"] = priors["scale"]._replace(bounds=(LOG_SCALE_BOUNDS[0], log(self.longest)))
        return priors

    def to_json(self) -> dict[str, Any]:
        """The stored form, in which each structure's name is a flag."""
        flags = {name: getattr(self, cls.kind) == name for name, cls in STRUCTURES.items()}
        return {name: value for name, value in vars(self).items() if name not in KINDS} | flags

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        found: dict[str, Any] = {}
        names = {field.name for field in fields(cls)}
        for name, value in stored.items():
            if name in names:
                found[name] = tuple(value) if isinstance(value, list) else value
            elif value and name not in STRUCTURES:
                raise InputError(f"The model has a structure {name!r} that this ax_mice lacks.")
            elif value:
                found[STRUCTURES[name].kind] = name
        return cls(**found)


@lru_cache(maxsize=256)
def layout_of(spec: ModelSpec, dim: int) -> Layout:
    return Layout(spec.priors(dim))
