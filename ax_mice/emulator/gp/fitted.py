"""One fitted model of some output columns: its kriging, its noise and its transform."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ax_mice.emulator.gp.censoring import bounded
from ax_mice.emulator.gp.data import NUGGET, TrainingData
from ax_mice.emulator.gp.kriging import Kriging
from ax_mice.emulator.gp.noise import Noise, NoiseModel, diagonal
from ax_mice.emulator.gp.transform import Limited, Transform
from ax_mice.emulator.kernels.kernel import Kernel, trend_columns
from ax_mice.emulator.kernels.parameters import Parameters
from ax_mice.emulator.kernels.spec import ModelSpec

SAME_POINT = 1e-9  # on the unit cube


@dataclass(frozen=True, eq=False)
class FittedGP:
    """`variance` is the latent process variance of each column.

    What a `NoiseModel` learns is noise if the simulator is `noisy`. Otherwise it is roughness
    finer than the runs resolve: part of the output, so that the mean passes through every run.
    `loo_inflation` is the factor by which leave-one-out at fitted parameters understates errors.
    """

    spec: ModelSpec
    parameters: Parameters
    kriging: Kriging
    transform: Transform
    variance: Tensor
    noisy: bool
    weight: float = 1.0
    loo_inflation: Tensor | float = 1.0

    @classmethod
    def build(
        cls, spec: ModelSpec, parameters: Parameters, data: TrainingData, noisy: bool
    ) -> "FittedGP":
        exponent = spec.exponent_at(parameters)
        Z, _, known = data.latent(exponent)
        kernel = Kernel(spec, parameters, trend_columns(spec.mean, data.X))
        known = known * np.exp(-parameters.get("variance", 0.0))
        noise = diagonal(spec.structure(NoiseModel, parameters), data.X, data.nugget, known)
        kriging = Kriging(kernel, *map(torch.from_numpy, (data.X, Z, noise)))
        variance = kriging.process_variance
        if data.is_flat:
            variance = torch.ones_like(variance)
        elif spec.known_noise:
            variance = torch.from_numpy(np.exp(parameters["variance"]))
        transform = data.transform(exponent)
        return cls(spec, parameters, kriging, transform, variance.clamp_min(1e-28), noisy)

    @cached_property
    def noise(self) -> Noise:
        model = self.spec.structure(NoiseModel, self.parameters)
        return Noise(self.kriging.X, self.kriging.noise, model)

    @property
    def is_exact(self) -> bool:
        """Whether a repeated run would give the same output."""
        return not (self.noisy or self.spec.known_noise)

    def latent_mean(self, U: Tensor) -> Tensor:
        """At points `N x d` of the unit cube: `N x c`."""
        return self.kriging.mean(U) + self._at_runs(U)[0]

    def latent(self, U: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        """The latent mean and variance, each `N x c`."""
        at, roughness = self.kriging.project(U), self._roughness(U)
        shift, is_new = self._at_runs(U)
        variance = (at.variance + roughness) * is_new
        if observation_noise and not self.is_exact:
            variance = variance + self.noise.at(U) - roughness
        return at.mean + shift, variance.clamp_min(1e-30)[:, None] * self.variance

    def correlation(self, U: Tensor, V: Tensor) -> Tensor:
        """The posterior correlation of `N` points with `M` others, or with themselves: `N x M`."""
        a, prior = self.kriging.project(U), self.kriging.kernel.diagonal
        b = a if V is U else self.kriging.project(V)
        sd_a, sd_b = (
            (at.variance + (self._roughness(at.points) + 1e-14 * prior(at.points))).sqrt()
            for at in (a, b)
        )
        correlation = (self.kriging.covariance(a, b) / sd_a[:, None] / sd_b).clamp(-1, 1)
        if V is U:
            return correlation.where(~torch.eye(len(U), dtype=torch.bool), 1.0)
        return correlation.where(torch.cdist(U.detach(), V.detach(), p=torch.inf) > 0, 1.0)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Latent errors and their variances, each `n x c`."""
        errors, variance = self.kriging.leave_one_out()
        return errors, variance[:, None] * self.variance

    def condition(self, U: Tensor, Y: Tensor, known: Tensor | None) -> "FittedGP":
        """With more runs and the same parameters. `known` is their variance, in Y's units.

        An exact run on a limit says only that the process is there or beyond.
        """
        transform, noise, sides = self.transform, self.noise.at(U), U.new_zeros(len(U))
        if not isinstance(transform, Limited):
            Z = transform.forward(Y)
        elif self.is_exact and known is None:
            Z = transform.forward(Y.clamp(transform.low, transform.high))
            sides = (Y[:, 0] >= transform.high).double() - (Y[:, 0] <= transform.low).double()
        else:
            Z = transform.inner.forward(Y - transform.origin)
        if known is not None:
            relative = known / (transform.slope(Z) ** 2 * self.variance)
            noise = relative.mean(1) + self.noise.learned(U) + NUGGET
        kriging = bounded(self.kriging, float(self.variance[0]), U, Z, noise, sides)
        inflation = torch.cat([self._inflations, U.new_ones(len(U))])
        return replace(self, kriging=kriging, loo_inflation=inflation)

    def reordered(self, rows: Tensor) -> "FittedGP":
        """The same model, with its runs in another order, or only some of them."""
        kriging = self.kriging.reordered(rows)
        return replace(self, kriging=kriging, loo_inflation=self._inflations[rows])

    @cached_property
    def residuals(self) -> Tensor:
        """Leave-one-out errors of the output (`n x c`), had the parameters been refitted too."""
        Z, inverse = self.kriging.Z, self.transform.inverse
        return (inverse(Z) - inverse(Z - self.leave_one_out()[0])) * self._inflations[:, None]

    @property
    def _inflations(self) -> Tensor:
        return self.loo_inflation * self.kriging.X.new_ones(len(self.kriging.X))

    def _roughness(self, U: Tensor) -> Tensor | float:
        return 0.0 if self.noisy or not self.noise.model else self.noise.learned(U)

    def _at_runs(self, U: Tensor) -> tuple[Tensor | float, Tensor | float]:
        """What roughness adds to the mean at a run, and which points are not runs."""
        if not isinstance(roughness := self._roughness(U), Tensor):
            return 0.0, 1.0
        gap, nearest = torch.cdist(U.detach(), self.kriging.X, p=torch.inf).min(1)
        is_run = (gap < SAME_POINT) & (self.kriging.noise[nearest] < 1.01 * roughness + 1e-10)
        return roughness[:, None] * self.kriging.weights[nearest] * is_run[:, None], ~is_run
