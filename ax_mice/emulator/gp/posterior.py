"""The emulator's BoTorch posterior."""

from collections.abc import Callable
from functools import cached_property

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import BlockDiagLinearOperator, DenseLinearOperator
from torch import Tensor

from ax_mice.emulator.gp.distribution import Distribution


class EmulatorPosterior(GPyTorchPosterior):
    """A normal posterior that forms its `q x q` covariance only when a caller needs it.

    `mean` and `variance` are `batch x q x m`; `covariances` gives `batch x m x q x q`.
    If the points' own distributions are not normal, `marginals` gives them, and samples follow
    those: the normal then serves as their copula.
    """

    def __init__(
        self,
        mean: Tensor,
        variance: Tensor,
        covariances: Callable[[], Tensor],
        marginals: Callable[[], Distribution] | None = None,
    ) -> None:
        self._mean, self._variance, self.covariances = mean, variance, covariances
        self.marginals = marginals

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        return self._reshaped(super().rsample(sample_shape))

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        return self._reshaped(super().rsample_from_base_samples(sample_shape, base_samples))

    def _reshaped(self, samples: Tensor) -> Tensor:
        if self.marginals is None:
            return samples
        scores = (samples - self._mean) / self._variance.sqrt().clamp_min(1e-300)
        flat = scores.reshape(-1, self._mean.shape[:-1].numel(), self._mean.shape[-1])
        return self.marginals().at_score(flat).reshape(samples.shape)

    @cached_property
    def distribution(self) -> MultivariateNormal:  # type: ignore[override]
        blocks = self.covariances()
        if self._mean.shape[-1] == 1:
            return MultivariateNormal(self._mean[..., 0], DenseLinearOperator(blocks[..., 0, :, :]))
        covariance = BlockDiagLinearOperator(DenseLinearOperator(blocks))
        return MultitaskMultivariateNormal(self._mean, covariance, interleaved=False)

    @property
    def _is_mt(self) -> bool:  # type: ignore[override]
        return self._mean.shape[-1] > 1

    @property
    def mean(self) -> Tensor:
        return self._mean

    @property
    def variance(self) -> Tensor:
        return self._variance

    @property
    def device(self) -> torch.device:
        return self._mean.device

    @property
    def dtype(self) -> torch.dtype:
        return self._mean.dtype
