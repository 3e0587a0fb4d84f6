"""What all criteria share: shapes, units, pending points, and the weighing of outputs."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator.errors import InputError
from ax_mice.emulator.kriging import Projection
from ax_mice.emulator.model import Emulator, as_tensor
from ax_mice.emulator.process import Process, processes_of
from ax_mice.emulator.stock import stock_processes
from ax_mice.emulator.threads import quiet_pools

Scorer = Callable[[Projection], Tensor]
CHUNK = 1024  # candidates scored at once


def sobol(count: int, dim: int) -> Tensor:
    """The same well-spread points of the unit cube every time."""
    return torch.from_numpy(qmc.Sobol(dim, seed=0).random_base2((count - 1).bit_length())[:count])


class Criterion(AcquisitionFunction):
    """A score for one more run, larger being better. A subclass gives `scorer`.

    `model` is an `Emulator`, a `SingleTaskGP` or a `ModelListGP`. Runs in `X_pending` (`k x d`)
    are believed to land on the mean, so a batch chosen one point at a time spreads out. `bounds`
    (`2 x d`) is the domain of a stock model; by default that of its input transform.

    With several outputs, each one's score is scaled to a peak of one and weighed by that output's
    relative leave-one-out error, so the design serves most the output that is known worst.
    """

    members: ClassVar[int] = 1  # of a learned emulator's models, how many are consulted
    faces: ClassVar[bool] = False  # whether candidates should reach the faces and corners
    polish: ClassVar[str] = "none"  # how the best candidate is improved: "local" or "gradient"

    def __init__(self, model: Model, X_pending: Tensor | None = None, bounds: Any = None) -> None:
        super().__init__(model)
        if isinstance(model, Emulator):
            self.processes, self.bounds = processes_of(model, self.members), model.bounds.data
        else:
            self.processes, self.bounds = stock_processes(model, bounds)
        self._weights: Tensor | None = None
        self.set_X_pending(X_pending)

    def __init_subclass__(cls) -> None:
        """Let Ax's modular generator build the subclass, as `botorch_acqf_class`."""

        def construct_inputs(**inputs: Any) -> dict[str, Any]:
            if isinstance(inputs.get("bounds"), list):  # Ax gives a (low, high) pair per input
                inputs["bounds"] = as_tensor(inputs["bounds"]).T
            return inputs

        construct_inputs.__signature__ = inspect.signature(cls)  # type: ignore[attr-defined]
        acqf_input_constructor(cls)(construct_inputs)

    @abstractmethod
    def scorer(self, process: Process) -> Scorer:
        """The function from `N` projected candidates to their `N` scores, for one process."""

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        pending: Any = None if X_pending is None else as_tensor(X_pending).detach()
        self.X_pending = pending
        self._scorers: list[tuple[Process, Scorer]] = []

    def to_unit(self, X: Any) -> Tensor:
        X = as_tensor(X)
        if X.ndim < 2 or X.shape[-1] != self.bounds.shape[1]:
            raise InputError(f"Points must be N x {self.bounds.shape[1]}, not {tuple(X.shape)}.")
        return ((X - self.bounds[0]) / (self.bounds[1] - self.bounds[0])).flatten(0, -2)

    @t_batch_mode_transform(expected_q=1)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """Score `batch x 1 x d` points: `batch`."""
        with quiet_pools(len(self.processes[0].fitted.X)):
            if self._weights is None:
                with torch.no_grad():
                    self._weights = self.log_weights()
            if not self._scorers:
                self._scorers = self._prepare(self.X_pending)
            scores = self._scores(self._scorers, self.to_unit(X))
        if self._log:
            total = (scores + self._weights[:, None]).logsumexp(0)
        else:
            total = self._weights.exp() @ scores
        return total.reshape(X.shape[:-2]).to(X.dtype)

    def log_weights(self) -> Tensor:
        """The logarithm of what each process's score is multiplied by."""
        if len(self.processes) == 1:
            return self.bounds.new_zeros(1)
        peaks = self._scores(self._prepare(None), sobol(128, self.bounds.shape[1])).amax(1)
        needs = peaks.new_tensor([p.weight * p.badness + 1e-30 for p in self.processes])
        return needs.log() - (peaks if self._log else peaks.clamp_min(1e-250).log())

    @torch.no_grad()
    def _prepare(self, X_pending: Tensor | None) -> list[tuple[Process, Scorer]]:
        pending = None if X_pending is None else self.to_unit(X_pending)
        return [(own, self.scorer(own)) for own in (p.given(pending) for p in self.processes)]

    @staticmethod
    def _scores(scorers: list[tuple[Process, Scorer]], U: Tensor) -> Tensor:
        pieces = [
            torch.stack([score(process.kriging.project(V)) for process, score in scorers])
            for V in U.split(CHUNK)
        ]
        return torch.cat(pieces, dim=1)


def distances(A: Tensor, B: Tensor) -> Tensor:
    """Euclidean, exactly zero between equal points."""
    return torch.cdist(A, B, compute_mode="donot_use_mm_for_euclid_dist")
