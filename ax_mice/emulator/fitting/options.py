"""The emulator's options, checked once."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ax_mice.emulator.fitting.limits import LimitsOption, check_limits
from ax_mice.emulator.gp.data import NUGGET, TrainingData
from ax_mice.emulator.gp.noise import ConstantNoise
from ax_mice.emulator.kernels.gradient_kernel import DIFFERENTIABLE
from ax_mice.emulator.kernels.parameters import Parameters
from ax_mice.emulator.kernels.profiles import PROFILES
from ax_mice.emulator.kernels.spec import LONGEST_SCALE, SHORTEST_SCALE, ModelSpec
from ax_mice.errors import LIMITS, WITH_SLOPES, InputError, check_flag, check_name, check_positive

EXPONENTS = {"none": 1.0, "log": 0.0, "sqrt": 0.5, "boxcox": None}
STEADY_RUNS = 40  # below this the nugget grows, up to 256-fold at a quarter as many


@dataclass(frozen=True)
class EmulatorOptions:
    """See `fit_emulator`. Naming a `kernel` gives a plain model; `"auto"` learns a structure."""

    kernel: str = "auto"
    form: str = "auto"
    mean: str = "auto"
    transform: str = "auto"
    noise: str = "none"
    power: Sequence[float] | float | str = 1.9
    lengthscales: Sequence[float] | float | None = None
    nugget: float | None = None
    prior: bool = True
    longest_lengthscale: float = LONGEST_SCALE
    limits: LimitsOption = "auto"
    search: str = "auto"
    groups: Sequence[int | str] | None = None
    use_gradients: bool = True

    @classmethod
    def parse(cls, options: Mapping[str, Any] | None) -> "EmulatorOptions":
        for name in options or {}:
            check_name("emulator option", name, [field.name for field in fields(cls)])
        return cls(**(options or {}))

    def __post_init__(self) -> None:
        check_name("kernel", self.kernel, ["auto", *PROFILES])
        check_name("form", self.form, ["auto", "product", "radial"])
        check_name("mean", self.mean, ["auto", "constant", "linear", "zero"])
        check_name("transform", self.transform, ["auto", *EXPONENTS])
        check_name("noise", self.noise, ["none", "estimate"])
        check_name("value of prior", self.prior, [True, False])
        check_flag("use_gradients", self.use_gradients)
        check_name("search", self.search, ["auto", "quick", "fronts", "thorough"])
        check_limits(self.limits)
        self._check_power()
        check_positive("longest_lengthscale", self.longest_lengthscale)
        if self.longest_lengthscale <= SHORTEST_SCALE:
            raise InputError(
                f"longest_lengthscale must be above {SHORTEST_SCALE}, the shortest that is fitted. "
                "It is a multiple of an input's range."
            )
        if self.nugget not in (None, 0):
            check_positive("nugget", self.nugget)
        if self.kernel == "cubic" and self.form == "radial":
            raise InputError("The cubic kernel is valid as a product only; leave out form.")
        if self.search in ("fronts", "thorough") and not self.learns:
            raise InputError("A named kernel is fitted with no search; leave out one of them.")
        if self.lengthscales is not None:
            if self.learns:
                raise InputError("lengthscales belong to one kernel; name it: kernel='matern52'.")
            for scale in self.scales:
                check_positive("A length-scale", scale)
        if self.mean == "zero" and EXPONENTS.get(self.transform, 1.0) != 1:
            raise InputError("A zero mean has no meaning under a transform; leave out one of them.")

    def _check_power(self) -> None:
        if isinstance(self.power, str):
            check_name("power", self.power, ["estimate"])
        for power in () if isinstance(self.power, str) else _listed(self.power):
            check_positive("power", power)
            if power > 2:
                raise InputError(f"power must be at most 2 for a valid kernel, not {power}.")
        is_product = self.kernel == "power_exponential" and self.form != "radial"
        if hasattr(self.power, "__len__") and not is_product:
            raise InputError(
                "A power for each input belongs to kernel='power_exponential' in its product "
                "form. Name that kernel, and leave out form."
            )

    def check_inputs(self, dim: int) -> None:
        """Refuse a list of length-scales or powers that does not suit `dim` inputs."""
        for name, given in (("lengthscales", self.lengthscales), ("powers", self.power)):
            if not isinstance(given, str) and (count := len(_listed(given))) not in (1, dim):
                raise InputError(f"{count} {name} for {dim} inputs; give 1 or {dim}.")

    def groups_of(self, outputs: int) -> list[int | str]:
        """The label of each of so many outputs."""
        labels = [0] * outputs if self.groups is None else _listed(self.groups)
        if len(labels) != outputs or not all(isinstance(label, int | str) for label in labels):
            raise InputError(
                f"groups must be {outputs} whole numbers or names, one for each output."
            )
        return labels

    def with_apart(self, outputs: int, apart: Collection[int]) -> "EmulatorOptions":
        """With a group of its own for each of some columns, among so many outputs."""
        if not apart:
            return self
        labels = enumerate(self.groups_of(outputs))
        return replace(self, groups=[j if j in apart else repr(label) for j, label in labels])

    def check_gradients(self, observations: int) -> None:
        """Refuse an output that has so many values and slopes, or a kernel that has no slope."""
        leave_out = "or leave them all out with the emulator option use_gradients=False"
        if not self.learns and self.kernel not in DIFFERENTIABLE:
            raise InputError(
                f"kernel={self.kernel!r} cannot take gradients. Name one of {DIFFERENTIABLE}, "
                f"{leave_out}."
            )
        if observations > (limit := LIMITS[WITH_SLOPES]):
            raise InputError(
                f"{observations:,} {WITH_SLOPES} are past the limit of {limit:,}. Use fewer runs, "
                f"give the slopes of fewer runs or inputs, {leave_out}."
            )

    def check_increments(self) -> None:
        """Refuse what MLASCE's model cannot do."""
        if self.search in ("fronts", "thorough"):
            raise InputError("MLASCE names its kernels, and so has no search; leave out search.")

    def search_for(self, is_step: bool) -> str:
        """The search to make for a step of a design, or else for an answer, unless one is named."""
        if self.search != "auto":
            return self.search
        return "thorough" if self.learns and not is_step else "quick"

    @property
    def learns(self) -> bool:
        return self.kernel == "auto"

    @property
    def stops_at_zero(self) -> bool:
        """Whether an extreme of zero is always a limit: under a root, or of a noisy count."""
        is_count = self.noise == "estimate" and self.learns and self.limits != "none"
        return self.transform == "sqrt" or is_count

    @property
    def is_thorough(self) -> bool:
        return self.search_for(is_step=False) == "thorough"

    @property
    def scales(self) -> list[float]:
        return _listed(self.lengthscales)

    @property
    def _power(self) -> float | tuple[float, ...] | None:
        if isinstance(self.power, str):
            return None
        powers = tuple(map(float, _listed(self.power)))
        return powers[0] if len(powers) == 1 else powers

    def nugget_for(self, runs: int) -> float:
        """A learned model of few runs gets more, or the outputs' last digits would steer it."""
        if self.nugget is not None:
            return self.nugget
        return NUGGET * (min(max(STEADY_RUNS / runs, 1.0), 4.0) ** 4 if self.learns else 1.0)

    def log_scales(self, dim: int) -> Parameters:
        """The length-scales that the user fixed, if any, as parameters of `dim` inputs."""
        if self.lengthscales is None:
            return {}
        return {"scale": np.log(self.scales) + np.zeros(dim)}

    def spec(self, data: TrainingData, noisy: bool) -> tuple[ModelSpec, set[str]]:
        """The plain model, and the names of its fields that a search may not change."""
        spec = ModelSpec(
            kernel="matern52" if self.learns else self.kernel,
            form="product" if self.form == "auto" else self.form,
            power=self._power if self.kernel == "power_exponential" else 2.0,
            mean="constant" if self.mean == "auto" else self.mean,
            noise=ConstantNoise.name if noisy else None,
            known_noise=data.noise is not None,
            gradients=data.gradients is not None,
            exponent=EXPONENTS.get(self.transform, 1.0),
            longest=float(self.longest_lengthscale),
        )
        given = {
            "form": self.form != "auto",
            "mean": self.mean != "auto",
            "exponent": self.transform != "auto" or self.mean == "zero",
        }
        return spec, {name for name, is_given in given.items() if is_given}


def _listed(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    return list(given) if isinstance(given, Sequence) else [given]


def is_noisy(options: object, Yvar: object = None) -> bool:
    """Whether a repeated run may differ: these options estimate the noise, or it is reported."""
    return Yvar is not None or (isinstance(options, Mapping) and options.get("noise") == "estimate")
