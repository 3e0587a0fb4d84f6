"""The restricted likelihood of a `Link`, in the form that `optimise` descends."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from ax_mice.emulator.gram import Gram
from ax_mice.emulator.kernel import Kernel
from ax_mice.emulator.structure import Layout, Parameters, Structure

# The log variances of δ, b₁ and b₂, relative to that of the observed increments.
SIZES_CENTRE, SIZES_SD = np.array([0.5, -0.5, -1.5]), np.array([3.5, 2.5, 2.5])


class Increments(NamedTuple):
    """A level's `n` runs beside a cheaper level, in units in which r has a variance near one."""

    X: np.ndarray  # n x d
    r: np.ndarray  # the output less the cheaper level's mean
    H: np.ndarray  # n x 2 regressors
    amplitude: np.ndarray
    C: np.ndarray  # the covariance of the cheaper level's error
    known: np.ndarray  # noise variances
    nugget: float


class LinkLayout(Layout):
    """A structure's parameters and the three `sizes`. An `inherited` prior is twice as tight."""

    def __init__(self, structure: Structure, dim: int, inherited: Parameters | None) -> None:
        super().__init__(structure, dim)
        if inherited is not None:
            free = {name: v for name, v in inherited.items() if name != "nugget"}
            self.centre, self.precision = self.pack(free), 4 * self.precision
        self.slices["sizes"] = slice(len(self.centre), len(self.centre) + 3)
        self.centre = np.append(self.centre, SIZES_CENTRE)
        self.low, self.high = np.append(self.low, [-30.0] * 3), np.append(self.high, [25.0] * 3)
        self.precision = block_diag(self.precision, np.diag(SIZES_SD**-2))


@dataclass(frozen=True, eq=False)
class LinkLikelihood:
    """The negative log posterior at θ: `value`, which is ∞ where K cannot be factorised.

        K = σ² (aaᵀ ∘ k + τ I) + v₁ h₁h₁ᵀ + v₂ h₂h₂ᵀ + ρ² C + known noise

    `rho` is held while θ moves; `slope` tells what it should be.
    """

    structure: Structure
    proportional: bool
    layout: LinkLayout
    data: Increments
    rho: float
    theta: np.ndarray

    def at(self, theta: np.ndarray, rho: float | None = None) -> "LinkLikelihood":
        rho = self.rho if rho is None else rho
        return LinkLikelihood(self.structure, self.proportional, self.layout, self.data, rho, theta)

    @cached_property
    def parameters(self) -> Parameters:
        return self.layout.unpack(self.theta)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.exp(self.parameters["sizes"])

    @cached_property
    def value(self) -> float:
        if self._root is None:
            return np.inf
        root, log_determinant = self._root
        away = self.theta - self.layout.centre
        misfit = np.square(root @ self.data.r).sum()
        return float(misfit + log_determinant + away @ self.layout.precision @ away) / 2

    @property
    def gradient(self) -> np.ndarray:
        return self._derivatives[0]

    @property
    def curvature(self) -> np.ndarray:
        """The average information, plus the prior's precision."""
        return self._derivatives[1]

    @property
    def slope(self) -> float:
        """The posterior mean of b₁."""
        return float(self.sizes[1] * self.data.H[:, 0] @ self._inverse[2])

    @cached_property
    def evidence(self) -> float:
        """log p(r | structure), by Laplace's method."""
        occam = np.linalg.slogdet(self.curvature)[1] - np.linalg.slogdet(self.layout.precision)[1]
        return -self.value - occam / 2

    @cached_property
    def optimism(self) -> np.ndarray:
        """By how much each leave-one-out error would grow if θ were refitted too."""
        _, curvature, pulls = self._derivatives
        hat = (pulls * np.linalg.solve(curvature, pulls)).sum(0)
        return 1 / (1 - (hat / 2 / self._precision).clip(0, 0.9))

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's error, as if θ were refitted without it, and the variance expected of it."""
        return self._inverse[2] / self._precision * self.optimism, 1 / self._precision

    @property
    def _precision(self) -> np.ndarray:
        return self._inverse[1].diagonal().clip(1e-200)

    @cached_property
    def _gram(self) -> Gram:
        return Gram(Kernel(self.structure, self.parameters, [0]), self.data.X)

    @cached_property
    def _amplitude(self) -> np.ndarray:
        return self.data.amplitude if self.proportional else np.ones(len(self.data.r))

    @cached_property
    def _terms(self) -> np.ndarray:
        """The three terms of K that `sizes` multiply, so their derivatives too: `3 x n x n`."""
        a, H = self._amplitude, self.data.H.T
        own = self._gram.K * a[:, None] * a
        terms = np.concatenate([own[None], H[:, :, None] * H[:, None, :]])
        every = np.arange(len(a))
        terms[:, every, every] += self.data.nugget
        if self.structure.rough:
            terms[0, every, every] += np.exp(self.parameters["nugget"])
        return terms * self.sizes[:, None, None]

    @cached_property
    def _root(self) -> tuple[np.ndarray, float] | None:
        """M with MᵀM = Q, the precision once the constant is estimated, and log|K| + log 1ᵀK⁻¹1."""
        K = self._terms.sum(0) + self.rho**2 * self.data.C
        K.flat[:: len(K) + 1] += self.data.known
        L, failed = lapack.dpotrf(K, lower=1)
        if failed:
            return None
        root = lapack.dtrtri(L, lower=1)[0]
        ones = root.sum(1)
        root -= np.outer(ones, ones @ root) / (ones @ ones)
        return root, 2 * np.log(L.diagonal()).sum() + np.log(ones @ ones)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """M, Q and α = Qr."""
        assert self._root is not None
        root = self._root[0]
        return root, root.T @ root, root.T @ (root @ self.data.r)

    @cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (root, Q, alpha), a, own = self._inverse, self._amplitude, self.sizes[0]
        W = Q - np.outer(alpha, alpha)
        shapes = self._gram.derivatives((a * alpha)[:, None], W * a[:, None] * a)
        found = {name: (own * a * m[:, :, 0], own * t) for name, (m, t) in shapes.items()}
        found["sizes"] = self._terms @ alpha, self._terms.reshape(3, -1) @ W.ravel()
        if self.structure.rough:
            nugget = own * np.exp(self.parameters["nugget"])
            found["nugget"] = nugget * alpha[None], nugget * W.trace()
        moved, traces = (
            np.concatenate([found[name][i] for name in self.layout.slices]) for i in (0, 1)
        )
        white, precision = moved @ root.T, self.layout.precision
        gradient = traces / 2 + precision @ (self.theta - self.layout.centre)
        return gradient, white @ white.T / 2 + precision, white @ root
