"""Draws of whole functions.

An output is its `Distribution` at the scores ξ(x) of a Gaussian process that has unit variance and
the posterior's correlation r. At fixed anchors A, ξ is drawn exactly. Elsewhere

    ξ(x) = r(x, A) r(A, A)⁻¹ ξ(A) + √(1 − r(x, A) r(A, A)⁻¹ r(A, x)) η(x)

where η is a sum of random waves, as long as those in what the anchors leave unexplained. So every
point's distribution is exact, and a draw does not depend on which points are asked for.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

ANCHORS, WAVES, PROBES = 512, 256, 32
NEGLIGIBLE = 1e-8  # of the largest eigenvalue of r(A, A)
LAG = 0.25  # of the anchors' spacing: the step over which the remainder's correlation is measured

Correlation = Callable[[Tensor, Tensor], Tensor]


class ScoreProcess:
    """ξ on the unit cube in `dim` inputs, as a linear function of `size` standard normals."""

    size = ANCHORS + 2 * WAVES

    @torch.no_grad()
    def __init__(self, correlation: Correlation, dim: int) -> None:
        points = torch.from_numpy(qmc.Sobol(dim, seed=1).random(2 * ANCHORS))
        self.correlation, self.anchors = correlation, points[:ANCHORS].clone()
        values, vectors = torch.linalg.eigh(correlation(self.anchors, self.anchors))
        # The symmetric root, which unlike the eigenvectors does not turn with rounding.
        damped = values.clamp_min(0).sqrt() / (values.abs() + NEGLIGIBLE * values[-1])
        self.whitening = vectors * damped @ vectors.T
        normals = np.random.default_rng(0).standard_normal((dim, WAVES))
        rates = self._rates(points[ANCHORS : ANCHORS + PROBES])
        self.frequencies = rates[:, None] * torch.from_numpy(normals)

    def basis(self, U: Tensor) -> Tensor:
        """`N x size`, each row of unit length."""
        explained, phases = self._explained(U), U @ self.frequencies
        rest = (1 - explained.square().sum(1, keepdim=True)).clamp_min(0) / WAVES
        basis = torch.cat([explained, rest.sqrt() * phases.cos(), rest.sqrt() * phases.sin()], 1)
        return basis / basis.norm(dim=1, keepdim=True)

    def _explained(self, U: Tensor) -> Tensor:
        return self.correlation(U, self.anchors) @ self.whitening

    def _rates(self, probes: Tensor) -> Tensor:
        """For each input, the 1/ℓ at which exp(−h²/2ℓ²) is the remainder's correlation."""
        dim = probes.shape[1]
        lag = LAG * ANCHORS ** (-1 / dim)
        steps = lag * torch.eye(dim, dtype=probes.dtype)[:, None] * (0.5 - probes).sign()
        moved = (probes + steps).flatten(0, 1)
        here, there = self._explained(probes), self._explained(moved).unflatten(0, (dim, -1))
        shared = self.correlation(moved, probes).unflatten(0, (dim, -1)).diagonal(dim1=1, dim2=2)
        rests = (2 - here.square().sum(-1) - there.square().sum(-1)).mean(1) / 2
        ratio = (shared - (here * there).sum(-1)).mean(1) / rests.clamp_min(NEGLIGIBLE)
        return (-2 * ratio.clamp(1e-3, 1).log()).sqrt() / lag


def normals(key: tuple[int, ...], count: int, size: int) -> Tensor:
    """`count x size` standard normals. More of them begin with the same rows."""
    return torch.from_numpy(np.random.default_rng(key).standard_normal((count, size)))


def normals_at(key: tuple[int, ...], count: int, X: Tensor, size: int) -> Tensor:
    """`count x N x size` normals for the noise of runs at `X`. They follow from a point's place,
    and from how many times it came before, so that repeats differ."""
    seen: Counter[tuple[int, ...]] = Counter()
    found = X.new_empty(count, len(X), size)
    for row, words in enumerate(map(tuple, (X + 0.0).float().numpy().view(np.uint32).tolist())):
        seen[words] += 1
        found[:, row] = normals((*key, seen[words], *words), count, size)
    return found
