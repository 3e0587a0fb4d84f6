"""The kernel matrix of the runs' values and slopes, with its derivatives in the parameters."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ax_mice.emulator.kernels.gradient_kernel import (
    VALUE,
    Observations,
    Pairs,
    around,
    covariance,
    differenced,
)
from ax_mice.emulator.kernels.gram import Derivative
from ax_mice.emulator.kernels.kernel import Kernel

Change = tuple[Tensor, Tensor, Tensor]  # of ψ, ψ₁ and ψ₂ in one coordinate each: `M x n x n`


class GradientGram:
    """As a `Gram` of one column. The rows are the `n` values, and then the slopes that are `given`.

    A parameter moves one coordinate at a time, so its dK α takes a few `n x n` arrays, and no dK.
    Each slope has a fixed `nugget`, and the `error` that the parameter "slope_error" scales.
    """

    def __init__(
        self, kernel: Kernel, X: np.ndarray, given: np.ndarray, error: np.ndarray, nugget: float
    ) -> None:
        self.kernel, self.X, n = kernel, X, len(X)
        self.runs, self.inputs = torch.from_numpy(given).nonzero(as_tuple=True)
        point = torch.cat([torch.arange(n), self.runs])
        along = torch.cat([torch.full([n], VALUE), self.inputs])
        self.rows = rows = Observations.of(kernel, torch.tensor(X), point, along)
        pairs = Pairs(kernel, rows.F, rows.F, 2)
        self.K = covariance(pairs.outer, pairs.inner, rows, rows).numpy()
        self.error = np.append(np.zeros(n), error[self.inputs.numpy()])
        self.nugget = nugget * (along != VALUE).numpy()
        self.K.flat[:: len(self.K) + 1] += self.error + self.nugget

    def derivatives(self, alpha: np.ndarray, W: np.ndarray) -> dict[str, Derivative]:
        """dK α and tr(W dK) for each group of kernel parameters; W is symmetric."""
        chain = _Chain(self.kernel, self.rows, torch.tensor(alpha[:, 0]), torch.from_numpy(W))
        found: dict[str, Derivative] = {}
        for name, moved, traces in self._each(chain):
            before = found.get(name, (0.0, 0.0))
            found[name] = before[0] + moved.numpy()[..., None], before[1] + traces.numpy()
        if self.kernel.amplitude:
            for name, f in self.kernel.amplitude.log_slopes(self._places).items():
                found[name] = self._of_amplitude(torch.tensor(f), alpha[:, 0], W)
        error = self.error[None]
        return found | {"slope_error": (error[..., None] * alpha, error @ W.diagonal())}

    def mean_slopes(self, alpha: np.ndarray) -> np.ndarray:
        """The slope of k(x)ᵀα in each warped input at each run, `d x n`."""
        kernel, d = self.kernel, self.X.shape[1]
        slopes = _Chain(kernel, self.rows, torch.tensor(alpha)).slopes.numpy()
        found = slopes[:d] / kernel.scales[:, None]
        if not kernel.coordinate:
            return found
        return found + slopes[d] * kernel.coordinate.gradient(kernel.warped(self.X, np))

    @property
    def _places(self) -> np.ndarray:
        return around(torch.tensor(self.X), self.runs, self.inputs).numpy()

    def _each(self, chain: "_Chain") -> Iterator[tuple[str, Tensor, Tensor]]:
        kernel, places, (n, d) = self.kernel, self._places, self.X.shape
        warped, scales = kernel.warped(places, np), kernel.scales[:, None]
        warps = kernel.warping.slopes(places) if kernel.warping else {}
        size = self.rows.value[self.runs]

        def moving(f: np.ndarray, coordinates: Tensor) -> tuple[Tensor, Tensor]:
            moves = torch.tensor(f)
            weights = torch.cat([moves.new_zeros(len(f), n), size * differenced(moves, n)], 1)
            return chain.moved(coordinates, moves[:, :n], weights)

        for name, f in {"scale": -warped.T, **warps}.items():
            yield name, *moving(f / scales, torch.arange(d))
        if kernel.coordinate:
            gradient = kernel.coordinate.gradient(warped)
            along = {name: f * gradient for name, f in warps.items()}
            for name, f in (along | kernel.coordinate.slopes(warped)).items():
                yield name, *moving(f, torch.full([len(f)], d))
        if kernel.factors:
            moved, traces = chain.shared(d)
            for name, f in kernel.factors.log_slopes().items():
                yield name, torch.tensor(f)[:, None] * moved, torch.tensor(f) * traces

    def _of_amplitude(self, f: Tensor, alpha: np.ndarray, W: np.ndarray) -> Derivative:
        """dK = M K + K Mᵀ, where M scales each row by f = d log s, and adds f' times the value."""
        n, runs, K = len(self.X), self.runs.numpy(), self.K - np.diag(self.error + self.nugget)
        scaled, added = f[:, self.rows.point].numpy(), differenced(f, n).numpy()
        plain = K @ alpha
        moved = scaled * plain + (scaled * alpha) @ K + (added * alpha[n:]) @ K[runs]
        moved[:, n:] += added * plain[runs]
        traces = scaled @ (K * W).sum(1) + added @ (K[runs] * W[n:]).sum(1)
        return moved[..., None], 2 * traces


class _Chain:
    """The chain rule from a change in ψ, and in the observations' weights, to dK α and tr(W dK).

    K α is what each observation takes of the mean m = Σₖ (aₖ Ψ − Ψ₁ Σₚ bₚₖ ψ₁ₚ), where a and b
    gather α over the observations of each run k. The trace is differentiated by torch.
    """

    def __init__(
        self, kernel: Kernel, rows: Observations, alpha: Tensor, W: Tensor | None = None
    ) -> None:
        self.rows, self.alpha, (n, D) = rows, alpha, rows.F.shape
        self.pairs = Pairs(kernel, rows.F, rows.F, 3)
        outer, (first, second, _) = self.pairs.outer, self.pairs.inner
        a = self._gathered(alpha * rows.value)
        self.b = alpha.new_zeros(D, n).index_put((rows.along, rows.point), alpha * rows.own, True)
        self.b[-1] += self._gathered(alpha * rows.extra)
        beta = (first * self.b[:, None]).sum(0)
        self.rates = [a * outer[i] - outer[i + 1] * beta for i in (1, 2)]
        self.bent = second * self.b[:, None]
        self.slopes = (self.rates[0] * first - outer[1] * self.bent).sum(2)
        if W is not None:
            self._pull(W)

    def moved(self, p: Tensor, f: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Of `M` moves: coordinate p by f (`M x n`), and so its `weights` by those (`M x N`)."""
        rows, gaps, inner = self.rows, f[:, :, None] - f[:, None], self.pairs.inner
        first, second, third = (part[p] for part in inner)
        b = self._gathered(weights * self.alpha)[:, None]
        change = first * gaps, second * gaps, third * gaps
        moved = self._applied(p, change, first * b, second * b)
        is_own = (p[:, None] == rows.along) & (rows.own != 0)
        pulls = self.own_pull.where(is_own, self.extra_pull)
        traces = self._traced(p, change) + (weights * pulls).sum(1)
        return moved + weights * self.slopes[p][:, rows.point], traces

    def shared(self, d: int) -> tuple[Tensor, Tensor]:
        """The same, for the logarithm of each input's fraction in a product."""
        first, second, rest = (
            self.pairs.inner[0][:d],
            self.pairs.inner[1][:d],
            self.pairs.factors[:d],
        )
        change, p = (1 - 1 / rest, first / rest, (second - first * first) / rest), torch.arange(d)
        return self._applied(p, change, 0.0, 0.0), self._traced(p, change)

    def _applied(
        self, p: Tensor, change: Change, beta: Tensor | float, bent: Tensor | float
    ) -> Tensor:
        """`beta` and `bent` are what a change of b adds to b ψ₁ and to b ψ₂."""
        rows, (_, slope, bend, _), b = self.rows, self.pairs.outer, self.b[p][:, None]
        beta, bent = beta + change[1] * b, bent + change[2] * b
        values = (self.rates[0] * change[0] - slope * beta).sum(2)
        slopes = torch.einsum(
            "mik,qik->mqi", self.rates[1] * change[0] - bend * beta, self.pairs.inner[0]
        )
        slopes = slopes - torch.einsum("mik,qik->mqi", bend * change[0], self.bent)
        slopes[torch.arange(len(p)), p] += (self.rates[0] * change[1] - slope * bent).sum(2)
        own, extra = slopes[:, rows.along, rows.point], slopes[:, -1, rows.point]
        return rows.value * values[:, rows.point] + rows.own * own + rows.extra * extra

    def _traced(self, p: Tensor, change: Change) -> Tensor:
        total, first, second = self.pulls
        return (total * change[0] + first[p] * change[1] + second[p] * change[2]).sum((1, 2))

    def _pull(self, W: Tensor) -> None:
        given = (*self.pairs.outer[:3], *self.pairs.inner[:2], self.rows.own, self.rows.extra)
        leaves = [part.clone().requires_grad_() for part in given]
        with torch.enable_grad():
            rows = self.rows._replace(own=leaves[5], extra=leaves[6])
            K = covariance(leaves[:3], leaves[3:5], rows, rows)
            *outer, first, second, self.own_pull, self.extra_pull = torch.autograd.grad(
                K, leaves, W
            )
        total = sum(pull * part for pull, part in zip(outer, self.pairs.outer[1:], strict=True))
        self.pulls = total, first, second

    def _gathered(self, values: Tensor) -> Tensor:
        """Summed over each run's observations, in the last dimension."""
        zeros = values.new_zeros(*values.shape[:-1], len(self.rows.F))
        return zeros.index_add(-1, self.rows.point, values)
