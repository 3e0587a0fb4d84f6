"""How much variance a run has beside that of the process, in units of the process variance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.noise_surface import smoothed_variance
from ax_mice.emulator.kernels.parameters import Parameters, Prior, rescaled
from ax_mice.emulator.kernels.profiles import Array
from ax_mice.emulator.kernels.structure import Parent, Slopes, Structure, register

# Very wide: from a solver's rounding, at 1e-12 of the process variance, to noise that swamps it.
LOG_NUGGET_PRIOR = Prior(1, mean=-7.0, sd=5.0, bounds=(-27.0, 4.0))
SAME_NOISE = 1.001  # known variances within this factor of each other are one number


class NoiseModel(Structure):
    """The kind of structure that learns a variance at each point: exp(nugget) · profile(x)."""

    kind = "noise"

    @classmethod
    def priors(cls, dim: int) -> dict[str, Prior]:
        return {"nugget": LOG_NUGGET_PRIOR}

    @classmethod
    def starts(cls, start: Parameters, parent: Parent) -> list[Parameters]:
        """Slight, moderate and large noise, which a smoother process may go with."""
        return [
            smoother | {"nugget": np.array([size])}
            for smoother in rescaled(start, (0.0, 0.7))
            for size in (-18.0, -11.0, -4.0)
        ]

    def profile(self, X: Array, xp: ModuleType) -> Array:
        """How the variance varies over the points: `n` positive numbers, typically one."""
        return xp.ones_like(X[:, 0])

    def log_slopes(self, X: np.ndarray) -> Slopes:
        """d log profile."""
        return {}

    @cached_property
    def size(self) -> float:
        return float(np.exp(self.parameters["nugget"])[0])

    def __call__(self, X: Array, xp: ModuleType) -> Array:
        """The variance at each point, `n`."""
        return self.size * self.profile(X, xp)


@register
class ConstantNoise(NoiseModel):
    """An estimated nugget: the same variance everywhere."""

    name = "rough"


def diagonal(
    model: NoiseModel | None, data: TrainingData, known: np.ndarray | float = 0.0
) -> np.ndarray:
    """What the rows of `data` add to the kernel's diagonal: fixed, learned and known noise."""
    learned = model(data.X, np) if model else np.zeros(len(data))
    return (data.nugget + learned) / data.averaged + known


@dataclass(frozen=True, eq=False)
class Noise:
    """A fitted process's noise: `at_runs` for its rows `X`, and what follows for any other run.

    The first rows are each the mean of `counts` runs. If the process is `noisy`, that has averaged
    what `model` learned too. Noise that `is_known` came with the runs, and may differ between them.
    """

    X: Tensor
    at_runs: Tensor
    model: NoiseModel | None = None
    counts: Tensor | None = None
    noisy: bool = False
    is_known: bool = False

    def at(self, U: Tensor) -> Tensor:
        """Of one new run at each of `N x d` points, `N`."""
        return self.learned(U) + self.given(U)

    def learned(self, U: Tensor) -> Tensor:
        """The part that `model` gives."""
        return self.model(U, torch) if self.model else U.new_zeros(len(U))

    def given(self, U: Tensor) -> Tensor:
        """The rest: the nugget, and the runs' known noise smoothed over the inputs."""
        return self._surface(U)

    @cached_property
    def runs(self) -> Tensor:
        """How many each row stands for."""
        ones = self.X.new_ones(len(self.X))
        return ones if self.counts is None else torch.cat([self.counts, ones[len(self.counts) :]])

    @cached_property
    def _surface(self) -> Callable[[Tensor], Tensor]:
        learned = self.learned(self.X) * (1.0 if self.noisy else self.runs)
        rest = self.at_runs * self.runs - learned
        if self.is_known and rest.max() > SAME_NOISE * rest.min() and rest.max() > 0:
            return smoothed_variance(self.X.detach().numpy(), rest.detach().numpy())
        mean = rest[0] + (rest - rest[0]).mean()  # exact if all are the same
        return partial(_everywhere, mean)


def _everywhere(variance: Tensor, U: Tensor) -> Tensor:
    return variance.expand(len(U))
