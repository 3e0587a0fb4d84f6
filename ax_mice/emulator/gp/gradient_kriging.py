"""Kriging from the values of some runs and from their slopes."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.linalg import lapack
from scipy.sparse import csr_array
from torch import Tensor

from ax_mice.emulator.gp.kriging import Kriging, Projection
from ax_mice.emulator.kernels.gradient_kernel import VALUE, GradientKernel
from ax_mice.emulator.kernels.kernel import Kernel

LOOKED_AT = 2_000_000  # entries of the covariance between the runs and what new ones would bring
JITTER = 1e-10  # of a variance, so that a run's own small matrix can be factorised


def whole_runs(
    root: np.ndarray, runs: np.ndarray, values: np.ndarray
) -> tuple[csr_array, np.ndarray]:
    """Leave-one-out with the slopes left out too. Q = `root`ᵀ `root`, and rows belong to `runs`.

    Returns:
        What turns Q z into each run's weight, and its precision. Their ratio is the error of the
        row among `values`, as in Dubrule's formula for one row.
    """
    weights, precision = np.empty(len(runs)), np.empty(len(values))
    for run, value in enumerate(values):
        rows = np.flatnonzero(runs == run)
        block = (columns := root[:, rows]).T @ columns
        block.flat[:: len(rows) + 1] += JITTER * block.diagonal() + 1e-12
        column = np.linalg.solve(block, rows == value)
        precision[run] = 1 / column[rows == value].item()
        weights[rows] = column * precision[run]
    return csr_array((weights, (runs, np.arange(len(runs))))), precision


def _rows(X: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """A row for each of `n x (1 + d)` values and slopes that is `wanted`; and the run of each."""
    runs, columns = wanted.nonzero(as_tuple=True)
    return torch.cat([X[runs], (columns + VALUE)[:, None]], 1), runs


class GradientKriging(Kriging):
    """A `Kriging` of one column. Its attributes are of the runs, and `joint` has every observation.

    `gradients` are latent, `n x d`, with NaN where there is none. `slope_noise` is the variance of
    a slope in each input.
    """

    kernel: Kernel

    def __init__(
        self,
        kernel: Kernel,
        X: Tensor,
        Z: Tensor,
        noise: Tensor,
        gradients: Tensor,
        slope_noise: Tensor,
    ) -> None:
        self.kernel, self.X, self.Z, self.noise = kernel, X, Z, noise
        self.gradients, self.slope_noise = gradients, slope_noise
        observed = torch.cat([Z, gradients], 1)
        wanted, self._kernel = observed.isfinite(), GradientKernel(kernel)
        rows, self._runs = _rows(X, wanted)
        noises = self._noises(noise)[wanted]
        self.joint = Kriging(self._kernel, rows, observed[wanted, None], noises)

    @property
    def weights(self) -> Tensor:  # type: ignore[override]
        return self.joint.weights[self._values]

    @property
    def process_variance(self) -> Tensor:
        return self.joint.process_variance

    def mean(self, X: Tensor) -> Tensor:
        return self.joint.mean(X)

    def project(self, X: Tensor) -> Projection:
        return self.joint.project(X)

    def covariance(self, a: Projection, b: Projection) -> Tensor:
        return self.joint.covariance(a, b)

    def influence(self, at: Projection) -> Tensor:
        return self.joint.influence(at)[self._values]

    def condition(self, X: Tensor, noise: Tensor, Z: Tensor | None = None) -> Self:
        """A pending run is believed to bring the usual slopes. One with a `Z` has none yet."""
        wanted = self._brought.repeat(len(X), 1)
        wanted[:, 1:] &= Z is None
        rows, runs = _rows(X, wanted)
        joint = self.joint.condition(rows, self._noises(noise)[wanted], Z)
        new = X.new_full(wanted.shape, torch.nan).masked_scatter(wanted, joint.Z[-len(rows) :])
        found = self._with(joint, len(self.X) + runs, torch.cat([self.gradients, new[:, 1:]]))
        found.X, found.Z = torch.cat([self.X, X]), torch.cat([self.Z, new[:, :1]])
        found.noise = torch.cat([self.noise, noise])
        return found

    def with_slopes(self, gradients: Tensor) -> Self:
        count, wanted = len(self.X) - len(gradients), gradients.isfinite()
        if not wanted.any():
            return self
        rows, runs = _rows(self.X[count:], torch.nn.functional.pad(wanted, (1, 0)))
        noise = self.slope_noise.expand_as(wanted)[wanted]
        joint = self.joint.condition(rows, noise, gradients[wanted, None])
        return self._with(joint, count + runs, torch.cat([self.gradients[:count], gradients]))

    def reordered(self, rows: Tensor) -> Self:
        runs = (part[rows] for part in (self.X, self.Z, self.noise, self.gradients))
        return type(self)(self.kernel, *runs, self.slope_noise)  # type: ignore[call-arg]

    def told_by_slopes(self, at: Projection, others: Projection, noise: Tensor) -> Tensor:
        size = int(self._brought.sum())
        count = max(LOOKED_AT // (size * max(len(self.joint.X), len(others.points))), 1)
        pieces = zip(at.points.split(count), noise.split(count), strict=True)
        return torch.cat([self._told(X, own, others, size) for X, own in pieces])

    @cached_property
    def precision(self) -> Tensor:
        return torch.from_numpy(self._left_out[1])

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        weights = torch.from_numpy(self._left_out[0] @ self.joint.weights.detach().numpy())
        return weights / self.precision[:, None], 1 / self.precision

    @cached_property
    def _left_out(self) -> tuple[csr_array, np.ndarray]:
        root = lapack.dtrtri(self.joint.L.detach().numpy(), lower=1)[0]
        for direction in self.joint.trend_directions.detach().numpy().T:
            root -= np.outer(direction, direction @ root)
        return whole_runs(root, self._runs.numpy(), self._values.numpy())

    @property
    def _values(self) -> Tensor:
        return (self.joint.X[:, -1] == VALUE).nonzero()[:, 0]

    @property
    def _brought(self) -> Tensor:
        """The value, and the slopes that most runs or the last had: `1 + d`."""
        given = self.gradients.isfinite()
        return torch.cat([given.new_ones(1), given[-1] | (2 * given.sum(0) > len(given))])

    def _noises(self, noise: Tensor) -> Tensor:
        return torch.cat([noise[:, None], self.slope_noise.expand(len(noise), -1)], 1)

    def _with(self, joint: Kriging, runs: Tensor, gradients: Tensor) -> Self:
        found = copy(self)
        for name in ("precision", "_left_out"):
            vars(found).pop(name, None)
        found.joint, found._runs, found.gradients = joint, torch.cat([self._runs, runs]), gradients
        return found

    def _told(self, X: Tensor, noise: Tensor, others: Projection, size: int) -> Tensor:
        """The value comes first in each run's factor, so the rest is what the slopes add."""
        rows = _rows(X, self._brought.expand(len(X), -1))[0]
        at, prior = self.joint.project(rows), self._kernel.blocks(rows, size)
        known, unknown = (part.T.unflatten(0, (len(X), size)) for part in at[1:3])
        diagonal = self._noises(noise)[:, self._brought] + JITTER * prior.diagonal(dim1=1, dim2=2)
        L, failed = torch.linalg.cholesky_ex(
            prior - known @ known.mT + unknown @ unknown.mT + diagonal.diag_embed()
        )
        cross = self.joint.covariance(at, others).unflatten(0, (len(X), size))
        told = torch.linalg.solve_triangular(L, cross, upper=False)[:, 1:].square().sum(1)
        return told.minimum(others.variance).where(failed[:, None] == 0, 0.0)
