"""A stock BoTorch Gaussian process as `LatentGP` objects, so that the criteria serve it too."""

from typing import Any

import torch
from botorch.models import ModelListGP
from botorch.models.model import Model
from gpytorch.models import ExactGP
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.emulator.gp.data import as_tensor
from ax_mice.emulator.gp.kriging import Kriging
from ax_mice.emulator.gp.latent import LatentGP
from ax_mice.emulator.gp.noise import Noise
from ax_mice.emulator.gp.transform import Affine
from ax_mice.errors import InputError


def stock_processes(model: Model, bounds: ArrayLike | None = None) -> tuple[list[LatentGP], Tensor]:
    """A process for each output, and the bounds of their unit cube."""
    models: list[Any] = list(model.models) if isinstance(model, ModelListGP) else [model]
    for gp in models:
        if not isinstance(gp, ExactGP) or gp.batch_shape or hasattr(gp, "num_tasks"):
            raise InputError(
                f"The criteria need an exact, unbatched process, not {type(gp).__name__}; "
                "use ax_mice.fit_emulator, SingleTaskGP or a ModelListGP of those."
            )
    inputs = [_training_inputs(gp) for gp in models]
    box = _stock_bounds(models[0], torch.cat(inputs)) if bounds is None else as_tensor(bounds)
    outputs = [
        (gp, X, j) for gp, X in zip(models, inputs, strict=True) for j in range(gp.num_outputs)
    ]
    return [_process(_Covariance(gp, j, box), X, k) for k, (gp, X, j) in enumerate(outputs)], box


class _Covariance:
    """One output's GPyTorch kernel, behind its input transform, with a known mean."""

    def __init__(self, model: Any, output: int, bounds: Tensor) -> None:
        self.model, self.output, self.bounds = model, output, bounds
        self.variance = 1.0

    def select(self, values: Tensor, *shape: int) -> Tensor:
        """This output's part of values that may have a batch dimension for the outputs."""
        values = values.double().reshape(-1, *shape)
        return values[self.output % len(values)]

    def inputs(self, U: Tensor) -> Tensor:
        X = self.bounds[0] + U * (self.bounds[1] - self.bounds[0])
        return self.model.transform_inputs(X.to(self.model.train_targets.dtype))

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        with torch.set_grad_enabled(
            torch.is_grad_enabled() and (A.requires_grad or B.requires_grad)
        ):
            K = self.model.covar_module(self.inputs(A), self.inputs(B)).to_dense()
        return self.select(K, len(A), len(B)) / self.variance

    def diagonal(self, A: Tensor) -> Tensor:
        X = self.inputs(A).expand(*self.model.covar_module.batch_shape, -1, -1)
        with torch.set_grad_enabled(torch.is_grad_enabled() and A.requires_grad):
            return self.select(self.model.covar_module(X, diag=True), len(A)) / self.variance

    def basis(self, A: Tensor) -> Tensor:
        return A.new_ones(len(A), 0)


def _training_inputs(model: Any) -> Tensor:
    model.train()  # in evaluation mode BoTorch holds the transformed inputs
    X = model.train_inputs[0].detach().double()
    model.eval()
    return X if X.ndim == 2 else X[0]


def _stock_bounds(model: Any, X: Tensor) -> Tensor:
    """Those of its `Normalize`; else the unit cube if the runs are in it; else their range."""
    bounds = getattr(getattr(model, "input_transform", None), "bounds", None)
    if bounds is not None and bounds.shape == (2, X.shape[1]):
        return bounds.double()
    if X.min() >= 0 and X.max() <= 1:
        return torch.stack([X.new_zeros(X.shape[1]), X.new_ones(X.shape[1])])
    low, high = X.min(0).values, X.max(0).values
    return torch.stack([low, torch.where(high > low, high, low + 1)])


@torch.no_grad()
def _process(kernel: _Covariance, X: Tensor, index: int) -> LatentGP:
    model, n = kernel.model, len(X)
    U = (X - kernel.bounds[0]) / (kernel.bounds[1] - kernel.bounds[0])
    kernel.variance = float(kernel.diagonal(U).mean())
    prior = kernel.select(model.mean_module(kernel.inputs(U)), n)
    probe = torch.arange(3).to(model.train_targets)[:, None].repeat(1, model.num_outputs)
    if hasattr(model, "outcome_transform"):
        probe = model.outcome_transform.untransform(probe)[0]
    zero, one, two = probe[:, [kernel.output]].double()
    if prior.max() > prior.min() or not torch.allclose(two - one, one - zero, 1e-3):
        raise InputError(
            "The criteria need a constant mean and a linear outcome transform in a stock model; "
            "for a trend or a log scale use ax_mice.fit_emulator."
        )
    Z = (kernel.select(model.train_targets, n) - prior)[:, None]
    noise = kernel.select(model.likelihood.noise.expand_as(model.train_targets), n)
    kriging = Kriging(kernel, U, Z, noise / kernel.variance)
    spread = float(Z.std(correction=0) * (one - zero)) or 1.0
    transform = Affine(zero + prior[0] * (one - zero), one - zero)
    variance = Z.new_full([1], kernel.variance)
    fitted = kriging, kriging, transform, variance, Z.new_ones(1), spread, (index,)
    return LatentGP(*fitted, known=Noise(U, kriging.noise, is_known=True))
