"""The `RemlObjective` of a level's runs beside a cheaper level."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
import torch

from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.kernels.gram import Derivative
from ax_mice.emulator.kernels.parameters import Layout, Parameters, Prior
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.emulator.multifidelity.cokriging import LowerLevel

# Log variances, relative to that of the observed increments. Any term may explain them all or
# vanish. The correction δ is expected to explain most, and the lower level's own correction least.
JOINT_PRIORS = {
    "variance": Prior(1, mean=0.5, sd=3.5, bounds=(-30.0, 25.0)),
    "regressors": Prior(2, mean=np.array([-0.5, -1.5]), sd=2.5, bounds=(-30.0, 25.0)),
}
INHERITED_SD = 0.5  # of the usual prior's, about the parameters of the cheapest level
CHANCE_AGREEMENT = 0.25  # with each run, the increments' common part counts this much in their size


@dataclass(frozen=True, kw_only=True)
class CoKrigingSpec(ModelSpec):
    """The model of the correction δ, and how it is joined to a cheaper level."""

    level: int  # that it builds on
    proportional: bool = False  # whether δ's amplitude follows that level's mean
    inherits: bool = False  # whether δ's parameters are expected near the cheapest level's

    @property
    def correction(self) -> ModelSpec:
        return ModelSpec(**{field.name: getattr(self, field.name) for field in fields(ModelSpec)})

    def layout(self, dim: int, cheapest: Parameters) -> Layout:
        if not self.inherits:
            return _layout(self, dim)
        priors = self.priors(dim)
        for name in priors.keys() & cheapest.keys() - {"nugget"}:
            size, _, sd, bounds, shared_sd = priors[name]
            mean = cheapest[name].clip(*bounds)
            priors[name] = Prior(size, mean, INHERITED_SD * sd, bounds, INHERITED_SD * shared_sd)
        return Layout(priors | JOINT_PRIORS)


@lru_cache(maxsize=256)
def _layout(spec: CoKrigingSpec, dim: int) -> Layout:
    return Layout(spec.priors(dim) | JOINT_PRIORS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Increments(TrainingData):
    """`Y` is a level's output less a cheaper level's mean. `size` takes the place of its spread."""

    size: float
    H: np.ndarray  # regressors: h₁, and then h₂, which may have several columns
    amplitude: np.ndarray
    C: np.ndarray  # the covariance of the cheaper level's error, over size²

    @classmethod
    def over(cls, lower: LowerLevel, data: TrainingData, U: torch.Tensor) -> "Increments":
        """Of the runs `data`, whose inputs `U` are."""
        at, n = lower.project(U), len(data)
        y, cheap = data.Y, at.trend[:, :1].numpy()
        largest = max(abs(y).max(), abs(cheap).max()) or 1.0
        r = (y - cheap) / largest
        squares = ((r - r.mean()) ** 2).sum() + r.mean() ** 2 * CHANCE_AGREEMENT ** (n - 1)
        size = float(max(np.sqrt(squares / max(n - 1, 1)), 1e-14) * largest)
        at = at._replace(sd=at.sd / size)
        values, vectors = np.linalg.eigh(lower.covariance(at, at).numpy())
        C = vectors * values.clip(1e-14 * float(at.sd.square().mean())) @ vectors.T
        H, amplitude = lower.regressors(at).numpy(), lower.amplitude(at).numpy()
        return cls(**data.less(cheap), centred=False, size=size, H=H, amplitude=amplitude, C=C)

    @classmethod
    def over_nothing(cls, data: TrainingData) -> "Increments":
        n, runs = len(data), data.less(data.shift)
        H, C = np.zeros((n, 2)), np.zeros((n, n))
        return cls(**runs, centred=False, size=float(data.scale[0]), H=H, amplitude=np.ones(n), C=C)

    @cached_property
    def scale(self) -> np.ndarray:
        return np.array([self.size])

    @property
    def is_transformable(self) -> bool:
        return False


@dataclass(eq=False)
class CoKrigingObjective(RemlObjective):
    """σ² K = σ² (aaᵀ ∘ k + noise) + v₁ h₁h₁ᵀ + v₂ h₂h₂ᵀ + ρ² C + the known noise.

    `rho` is held while θ moves, and b₁ tells what it should be.
    """

    spec: CoKrigingSpec
    data: Increments
    rho: float = 1.0

    min_precision = 1e-200  # σ² may be a vanishing part of the whole, and K is in its units

    def __post_init__(self) -> None:
        super().__post_init__()
        self.parameters["rho"] = np.array([self.rho])  # so that starts and memories carry it

    @property
    def coefficients(self) -> np.ndarray:
        """The posterior means of b₁ and b₂."""
        return self._regressor_variances * (self._inverse[2][:, 0] @ self.data.H)

    @property
    def log_variances(self) -> np.ndarray:
        """Of each regressor's coefficient."""
        return self.parameters["regressors"].repeat([1, self.data.H.shape[1] - 1])

    @cached_property
    def evidence(self) -> float:
        """As a density of the outputs, so that different lower levels can be compared."""
        return super().evidence - (len(self.data.outputs) - 1) * np.log(self.data.size)

    @property
    def _amplitude(self) -> np.ndarray | None:
        return self.data.amplitude if self.spec.proportional else None

    @property
    def _regressor_variances(self) -> np.ndarray:
        return np.exp(self.log_variances - self.parameters["variance"])

    def _covariance(self) -> np.ndarray:
        H, v = self.data.H, self._regressor_variances
        K = self._gram.K + H * v @ H.T
        K += self.rho**2 * np.exp(-self.parameters["variance"]) * self.data.C
        K.flat[:: len(K) + 1] += self.data.nugget * v.sum()
        return K

    def _more_derivatives(self, alpha: np.ndarray, W: np.ndarray) -> Mapping[str, Derivative]:
        H, v, nugget = self.data.H.T, self._regressor_variances, self.data.nugget
        moved = H[:, :, None] * (H @ alpha)[:, None] + nugget * alpha
        traces = (H @ W * H).sum(1) + nugget * W.trace()
        moved, traces = (np.add.reduceat(a, [0, 1]) for a in (v[:, None, None] * moved, v * traces))
        return {"regressors": (moved, traces)}
