"""What all criteria share: shapes, units, pending points, and the weighing of outputs."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from itertools import product
from typing import Any, ClassVar

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from numpy.typing import ArrayLike
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator import (
    Emulator,
    LatentGP,
    Projection,
    as_tensor,
    processes_of,
    quiet_pools,
    stock_processes,
)
from ax_mice.emulator.threads import across_threads
from ax_mice.errors import InputError
from ax_mice.synonyms import output_or_outputs

Scorer = Callable[[Projection], Tensor]
CHUNK = 1024  # candidates scored at once
THREADED = 256  # with fewer, threads would only wait for Python's lock


def sobol(count: int, dim: int) -> Tensor:
    """The same well-spread points of the unit cube every time."""
    return torch.from_numpy(qmc.Sobol(dim, seed=0).random_base2((count - 1).bit_length())[:count])


class Criterion(AcquisitionFunction):
    """A score for one more run, larger being better. A subclass gives `scorer`.

    With several outputs, each one's score is scaled to a peak of one and weighed by that output's
    relative leave-one-out error, so the design serves most the output that is known worst.

    Args:
        model: An `Emulator`, a `SingleTaskGP` or a `ModelListGP`.
        X_pending: `k x d` runs that are believed to land on the mean, so that a batch chosen one
            point at a time spreads out.
        bounds: The domain of a stock model, `2 x d`. By default that of its input transform.

    Attributes:
        members: How many of a learned emulator's models are consulted.
        faces: Whether candidates reach the faces and corners, unless `boundary_candidates` says.
        follows_fronts: Whether the model that it is given was searched for fronts and kinks.
        repeats: Whether its score of a point that has been run is that of a noisy repeat there.
        offered: `N x d` points that are to be among the candidates, if it knows of good ones.
        polish: How the best candidate is improved: `"none"`, `"local"` or `"gradient"`.

    Raises:
        InputError: If the model is batched, approximate or multi-task.
    """

    X_pending: Tensor | None  # type: ignore[assignment]
    members: ClassVar[int] = 1
    faces: ClassVar[bool] = False
    follows_fronts: ClassVar[bool] = False
    repeats: bool = False
    offered: Tensor | None = None
    polish: str = "none"

    def __init__(
        self, model: Model, X_pending: Tensor | None = None, bounds: ArrayLike | None = None
    ) -> None:
        super().__init__(model)
        if isinstance(model, Emulator):
            self.processes = list(map(self._consulted, processes_of(model, self.members)))
            self.bounds = model.bounds.data
        else:
            self.processes, self.bounds = stock_processes(model, bounds)
        self._weights: Tensor | None = None
        self.set_X_pending(X_pending)

    def __init_subclass__(cls) -> None:
        """Let Ax's modular generator build the subclass, as `botorch_acqf_class`."""
        if "__init__" in vars(cls):
            cls.__init__ = output_or_outputs(cls.__init__)  # type: ignore[method-assign]

        def construct_inputs(**inputs: Any) -> dict[str, Any]:
            if isinstance(inputs.get("bounds"), list):  # Ax gives a (low, high) pair per input
                inputs["bounds"] = as_tensor(inputs["bounds"]).T
            return inputs

        construct_inputs.__signature__ = inspect.signature(cls)  # type: ignore[attr-defined]
        acqf_input_constructor(cls)(construct_inputs)

    @abstractmethod
    def scorer(self, process: LatentGP) -> Scorer:
        """Prepare to score candidates for one process. It is called once a step.

        Args:
            process: One output's Gaussian process, with the pending runs.

        Returns:
            The function from the `Projection` of `N` candidates to their `N` scores.
        """

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        self.X_pending = None if X_pending is None else as_tensor(X_pending).detach()
        self._scorers: list[tuple[LatentGP, Scorer]] = []

    def to_unit(self, X: ArrayLike) -> Tensor:
        X = as_tensor(X)
        if X.ndim < 2 or X.shape[-1] != self.bounds.shape[1]:
            raise InputError(f"Points must be N x {self.bounds.shape[1]}, not {tuple(X.shape)}.")
        return ((X - self.bounds[0]) / (self.bounds[1] - self.bounds[0])).flatten(0, -2)

    @t_batch_mode_transform(expected_q=1)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """Score candidates.

        Args:
            X: `batch x 1 x d` points, in the model's units.

        Returns:
            `batch` scores.

        Raises:
            InputError: If the points have another number of inputs.
        """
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
        needs = peaks.new_tensor([p.weight * p.relative_loo_mse + 1e-30 for p in self.processes])
        return needs.log() - (peaks if self._log else peaks.clamp_min(1e-250).log())

    @staticmethod
    def _consulted(process: LatentGP) -> LatentGP:
        """What the scores are of, for one of an emulator's processes."""
        return process

    @torch.no_grad()
    def _prepare(self, X_pending: Tensor | None) -> list[tuple[LatentGP, Scorer]]:
        pending = None if X_pending is None else self.to_unit(X_pending)
        return [
            (process, self.scorer(process))
            for process in (p.given(pending) for p in self.processes)
        ]

    @staticmethod
    def _scores(scorers: list[tuple[LatentGP, Scorer]], U: Tensor) -> Tensor:
        def scored(task: tuple[Tensor, tuple[LatentGP, Scorer]]) -> Tensor:
            V, (process, score) = task
            return score(process.kriging.project(V))

        tasks = list(product(U.split(CHUNK), scorers))
        found = list((across_threads if len(U) >= THREADED else map)(scored, tasks))
        return torch.stack([torch.cat(found[k :: len(scorers)]) for k in range(len(scorers))])


def distances(A: Tensor, B: Tensor) -> Tensor:
    """Euclidean, exactly zero between equal points."""
    return torch.cdist(A, B, compute_mode="donot_use_mm_for_euclid_dist")
