"""What a criterion needs of a model."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from ax_mice.emulator.kriging import Kriging, Projection
from ax_mice.emulator.model import Emulator, Part
from ax_mice.emulator.transform import Transform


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


def processes_of(model: Emulator, members: int = 1) -> list[Process]:
    """An emulator's processes: the heaviest `members` of each of its parts."""
    return [process for part in model.parts for process in _of_part(model, part, members)]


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
