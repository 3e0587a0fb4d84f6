"""What a criterion needs of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from ax_mice.emulator.gp.kriging import Kriging, Projection
from ax_mice.emulator.gp.noise import Noise, NoiseModel
from ax_mice.emulator.gp.transform import Transform, chance_free

# In the local misfit, the runs' mean counts half as much as the nearby runs do, so that no region
# is written off because its few runs were predicted well.
GLOBAL_MISFIT = 0.5
MIN_MISFIT = 1e-3  # so that runs which are all predicted exactly still weigh the points alike


@dataclass(frozen=True, eq=False)
class LatentGP:
    """One Gaussian process on the unit cube, as a criterion sees it. Exported as `Process`.

    It models `c` latent columns: one output after its transform, or some components of a field,
    which are scaled so that their squares add up. If an output's standard deviation is above 1e50
    or below 1e-50, that is taken as its unit, so that its variance fits in a float.

    Attributes:
        kriging: The predictor, with the pending runs.
        fitted: The predictor without them.
        transform: From the output to the latent scale.
        latent_variance: The process variance of each column.
        gain: From each column to the output's units.
        spread: The standard deviation of the output.
        outputs: The indices of the outputs that it serves.
        weight: Its weight among the processes of the same output.
        loo_inflation: The factor by which leave-one-out understates each run's error.
        unseen: Runs that lack this output though earlier ones gave it. They are not repeated.
        noise_model: The learned part of its `noise`.
        known: Its `noise`, if a repeated run would differ.
        relevance: If it is a part of a formula: from points, to the formula's variance that is due
            to it over its own, each in units of its spread.
    """

    kriging: Kriging
    fitted: Kriging
    transform: Transform
    latent_variance: Tensor
    gain: Tensor
    spread: float
    outputs: tuple[int, ...]
    weight: float = 1.0
    loo_inflation: Tensor | float = 1.0
    unseen: Tensor | None = None
    noise_model: NoiseModel | None = None
    known: Noise | None = None
    relevance: Callable[[Tensor], Tensor] | None = None

    @cached_property
    def noise(self) -> Noise:
        """`noise.at(U)` is the variance of a run's noise, at a process variance of one."""
        return self.known or Noise(self.fitted.X, self.fitted.noise, self.noise_model)

    def mean(self, at: Projection) -> Tensor:
        """The predicted output, m(x).

        Args:
            at: `N` projected points.

        Returns:
            `N x c`, in the output's units.
        """
        return self.output(at.mean)

    def variance(self, at: Projection) -> Tensor:
        """The variance of the prediction, s²(x).

        Args:
            at: `N` projected points.

        Returns:
            `N`, in the output's units squared.
        """
        return at.variance * self.worth(at)

    def output(self, Z: Tensor) -> Tensor:
        """Turn latent values into outputs.

        Args:
            Z: `N x c` latent values.

        Returns:
            `N x c`, in the output's units.
        """
        return self.transform.inverse(Z) * self.gain

    def amplitude(self, Z: Tensor) -> Tensor:
        """The factor from a `Projection`'s variance to the output's.

        Args:
            Z: `N x c` latent values, at which the transform's slope is taken.

        Returns:
            `N` factors.
        """
        return (self.transform.slope(Z) * self.gain).square() @ self.latent_variance

    def worth(self, at: Projection) -> Tensor:
        """`amplitude` at some points, times any `relevance` and the chance of being on no limit.

        Args:
            at: `N` projected points.

        Returns:
            `N` factors.
        """
        variance = at.variance * self.latent_variance[0]
        own = self.amplitude(at.mean) * chance_free(self.transform, at.mean[:, 0], variance)
        return own * self.relevance(at.points) if self.relevance else own

    def removed(self, at: Projection, others: Projection) -> Tensor:
        """By how much one more run, with any slopes that it brings, lowers the latent variance.

        Args:
            at: `N` projected candidates for that run.
            others: `R` projected points.

        Returns:
            `N x R` falls, at a process variance of one.
        """
        noise = self.noise.at(at.points)
        by_value = self.kriging.covariance(at, others).square() / (at.variance + noise)[:, None]
        return by_value + self.kriging.told_by_slopes(at, others, noise)

    def given(self, U: Tensor | None) -> "LatentGP":
        """The process with runs pending, which are believed to land on the mean.

        Args:
            U: `k x d` points of the unit cube, or `None` for no runs.

        Returns:
            A process with the same mean and a smaller variance.
        """
        points = [V for V in (self.unseen, U) if V is not None and len(V)]
        if not points:
            return replace(self, kriging=self.fitted)
        pending = torch.cat(points)
        return replace(self, kriging=self.fitted.condition(pending, self.noise.at(pending)))

    @cached_property
    def standardised_errors(self) -> Tensor:
        """e²/s² of leave-one-out at each run, `n`."""
        errors, variance = self.fitted.leave_one_out()
        sizes = (self.transform.slope(self.fitted.Z) * self.gain / self.spread).square() + 1e-300
        squares = (errors.square() * sizes).sum(1) / (sizes @ self.latent_variance)
        return squares / variance * self.loo_inflation**2

    def local_misfit(self, U: Tensor) -> Tensor:
        """How much worse than s² the error near each point has been.

        It is the runs' e²/s², interpolated by inverse distance, and blended with their mean. An
        input counts in the distance as much as it does in the kernel. A noisy run's ratio counts
        only as far as its error is the emulator's, and not the noise.

        Args:
            U: `N x d` points of the unit cube.

        Returns:
            `N` ratios, about 1 where the error has been as large as expected.
        """
        errors, X = self.standardised_errors + MIN_MISFIT, self.fitted.X
        if self.known is not None:
            errors = 1 + (errors - 1) * (1 - self.fitted.noise * self.fitted.precision).clamp(0, 1)
        steps = 0.5 + 0.1 * torch.cat([X.new_zeros(1, X.shape[1]), torch.eye(X.shape[1])])
        K = self.fitted.kernel(steps, steps)
        reach = (1 - K[0, 1:] / (K[0, 0] * K.diagonal()[1:]).sqrt()).clamp_min(1e-16).sqrt()
        reach = (reach / reach.max()).sqrt()
        weights = (torch.cdist(U * reach, X * reach).square() + 1e-6) ** -2
        nearby = weights @ errors / weights.sum(1)
        return (nearby + GLOBAL_MISFIT * errors.mean()) / (1 + GLOBAL_MISFIT)

    @cached_property
    def relative_loo_mse(self) -> float:
        """The leave-one-out mean squared error, over the output's variance."""
        errors = self.output(self.fitted.Z) - self.output(
            self.fitted.Z - self.fitted.leave_one_out()[0]
        )
        return float(((errors / self.spread).square().sum(1) * self.loo_inflation**2).mean())


Process = LatentGP
