"""What a criterion needs of a model, whether it is our emulator or a stock BoTorch process."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from botorch.models import ModelListGP
from botorch.models.model import Model
from gpytorch.models import ExactGP
from torch import Tensor

from ax_mice.emulator.errors import InputError
from ax_mice.emulator.kriging import Kriging, Projection
from ax_mice.emulator.model import Emulator, Part, as_tensor
from ax_mice.emulator.transform import Affine, Transform


@dataclass(frozen=True, eq=False)
class Process:
    """One kriging model on the unit cube, and how its latent columns become output.

    Several columns (components of a field) are scaled so that their squares add up.
    """

    kriging: Kriging  # with pending points
    fitted: Kriging  # without
    transform: Transform
    latent_variance: Tensor  # the process variance of each column
    gain: Tensor  # from each column to the output's units
    spread: float  # the output's standard deviation
    outputs: tuple[int, ...]
    weight: float = 1.0  # among the processes of the same output
    optimism: Tensor | float = 1.0
    unseen: Tensor | None = None  # runs that lack this output, which are not worth repeating

    def mean(self, at: Projection) -> Tensor:
        """`N x c`, in the output's units."""
        return self.output(at.mean)

    def output(self, Z: Tensor) -> Tensor:
        return self.transform.inverse(Z) * self.gain

    def amplitude(self, Z: Tensor) -> Tensor:
        """What turns a unit-process variance at latent values `Z` into the output's: `N`."""
        return (self.transform.slope(Z) * self.gain).square() @ self.latent_variance

    def variance(self, at: Projection) -> Tensor:
        """s²(x), `N`, in the output's units."""
        return at.variance * self.amplitude(at.mean)

    def given(self, U: Tensor | None) -> "Process":
        """With runs pending at `U`, believed to land on the mean."""
        points = [V for V in (self.unseen, U) if V is not None and len(V)]
        kriging = self.fitted.condition(torch.cat(points)) if points else self.fitted
        return replace(self, kriging=kriging)

    @cached_property
    def standardised_errors(self) -> Tensor:
        """e²/s² of leave-one-out at each run, `n`."""
        errors, variance = self.fitted.leave_one_out()
        sizes = (self.transform.slope(self.fitted.Z) * self.gain / self.spread).square() + 1e-300
        squares = (errors.square() * sizes).sum(1) / (sizes @ self.latent_variance)
        return squares / variance * self.optimism**2

    def local_misfit(self, U: Tensor) -> Tensor:
        """How much worse than s² the error near each point has been: `N`, about 1 if no worse.

        It is the runs' e²/s², interpolated by inverse distance, plus half their mean, so that no
        region is written off. An input counts in the distance as much as it does in the kernel.
        """
        errors, X = self.standardised_errors + 1e-3, self.fitted.X
        steps = 0.5 + 0.1 * torch.cat([X.new_zeros(1, X.shape[1]), torch.eye(X.shape[1])])
        K = self.fitted.kernel(steps, steps)
        reach = (1 - K[0, 1:] / (K[0, 0] * K.diagonal()[1:]).sqrt()).clamp_min(1e-16).sqrt()
        reach = (reach / reach.max()).sqrt()
        weights = (torch.cdist(U * reach, X * reach).square() + 1e-6) ** -2
        return (weights @ errors / weights.sum(1) + errors.mean() / 2) / 1.5

    @cached_property
    def badness(self) -> float:
        """The leave-one-out mean squared error, over the output's variance."""
        errors = self.output(self.fitted.Z) - self.output(
            self.fitted.Z - self.fitted.leave_one_out()[0]
        )
        return float(((errors / self.spread).square().sum(1) * self.optimism**2).mean())


def processes_of(
    model: Model, bounds: Any = None, members: int = 1
) -> tuple[list[Process], Tensor]:
    """A model's processes, at most `members` for each output, and the bounds of their unit cube."""
    if isinstance(model, Emulator):
        found = [process for part in model.parts for process in _of_part(model, part, members)]
        return found, model.bounds.data
    models = list(model.models) if isinstance(model, ModelListGP) else [model]
    singles = [
        own.subset_output([j]) if own.num_outputs > 1 else own
        for own in models
        for j in range(own.num_outputs)
    ]
    for own in singles:
        if not isinstance(own, ExactGP) or own.train_targets.ndim != 1:
            raise InputError(
                f"The criteria need an exact, unbatched Gaussian process, not {type(own).__name__}; "
                "use ax_mice.fit_emulator, SingleTaskGP or a ModelListGP of those."
            )
    inputs = [_training_inputs(own) for own in singles]
    box = _stock_bounds(singles[0], torch.cat(inputs)) if bounds is None else as_tensor(bounds)
    return [
        _of_stock(own, X, box, j) for j, (own, X) in enumerate(zip(singles, inputs, strict=True))
    ], box


def _of_part(model: Emulator, part: Part, count: int) -> list[Process]:
    members = part.mixture.members[:count]
    gain, spread = torch.ones(1, dtype=torch.float64), float(model.scale[part.outputs[0]])
    if part.reduced:
        gain, spread = (part.loadings / model.scale[part.outputs]).norm(dim=1), 1.0
    outputs, total = tuple(part.outputs.tolist()), sum(m.weight for m in members)
    unseen = model.to_unit(model.X[part.rows < 0])
    return [
        Process(
            m.kriging,
            m.kriging,
            m.transform,
            m.variance,
            gain,
            spread,
            outputs,
            m.weight / total,
            m.optimism,
            unseen,
        )
        for m in members
    ]


class _StockCovariance:
    """A GPyTorch kernel, behind its input transform, as a `Covariance` with a known mean."""

    def __init__(self, model: Any, bounds: Tensor, variance: float) -> None:
        self.model, self.bounds, self.variance = model, bounds, variance

    def inputs(self, U: Tensor) -> Tensor:
        X = self.bounds[0] + U * (self.bounds[1] - self.bounds[0])
        return self.model.transform_inputs(X.to(self.model.train_targets.dtype))

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        with torch.set_grad_enabled(
            torch.is_grad_enabled() and (A.requires_grad or B.requires_grad)
        ):
            K = self.model.covar_module(self.inputs(A), self.inputs(B)).to_dense()
        return K.double() / self.variance

    def diagonal(self, A: Tensor) -> Tensor:
        with torch.set_grad_enabled(torch.is_grad_enabled() and A.requires_grad):
            return self.model.covar_module(self.inputs(A), diag=True).double() / self.variance

    def basis(self, A: Tensor) -> Tensor:
        return A.new_ones(len(A), 0)


def _training_inputs(model: Any) -> Tensor:
    model.train()  # in evaluation mode BoTorch holds the transformed inputs
    X = model.train_inputs[0].detach().double()
    model.eval()
    return X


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
def _of_stock(model: Any, X: Tensor, bounds: Tensor, output: int) -> Process:
    U = (X - bounds[0]) / (bounds[1] - bounds[0])
    variance = float(_StockCovariance(model, bounds, 1.0).diagonal(U).mean())
    kernel = _StockCovariance(model, bounds, variance)
    prior = model.mean_module(kernel.inputs(U)).double()
    probe = torch.tensor([[0.0], [1.0], [2.0]], dtype=model.train_targets.dtype)
    if hasattr(model, "outcome_transform"):
        probe = model.outcome_transform.untransform(probe)[0]
    shift, scale = probe[0].double(), (probe[1] - probe[0]).double()
    if prior.max() > prior.min() or not torch.allclose(probe[2], 2 * probe[1] - probe[0], 1e-4):
        raise InputError(
            "The criteria need a constant mean and a linear outcome transform in a stock model; "
            "for a trend or a log scale use ax_mice.fit_emulator."
        )
    Z = (model.train_targets.double() - prior)[:, None]
    kriging = Kriging(kernel, U, Z, model.likelihood.noise.double().expand(len(U)) / variance)
    spread = float(Z.std(correction=0) * scale) or 1.0
    transform = Affine(shift + prior[0] * scale, scale)
    return Process(
        kriging, kriging, transform, Z.new_full([1], variance), Z.new_ones(1), spread, (output,)
    )
