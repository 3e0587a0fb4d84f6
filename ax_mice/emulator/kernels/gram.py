"""The kernel matrix of the runs, with its analytic derivatives."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.slopes import Applied, applied

Derivative = tuple[np.ndarray, np.ndarray]  # per parameter: dK α (`P x n x c`), tr(W dK) (`P`)


class Gram:
    """K = k(X, X), keeping what its derivatives need. No dK is formed for a parameter.

    With Aⱼ the derivative of K in the difference of coordinate j, a parameter that moves that
    coordinate by f has dK = Aⱼ ∘ (f 1ᵀ − 1 fᵀ), so one Aⱼ serves every such parameter. A fixed
    `amplitude` at the runs multiplies the kernel's own.
    """

    def __init__(self, kernel: Kernel, X: np.ndarray, amplitude: np.ndarray | None = None) -> None:
        self.kernel, self.X = kernel, X
        F = kernel.coordinates(X, np)
        self.F, self.K = np.ascontiguousarray(F.T), kernel.correlations(F, F)
        if kernel.amplitude:
            amplitude = kernel.amplitude(X, np) * (1.0 if amplitude is None else amplitude)
        self._outer: np.ndarray | float = 1.0
        if amplitude is not None:
            self._outer = amplitude[:, None] * amplitude
            self.K = self.K * self._outer

    def derivatives(self, alpha: np.ndarray, W: np.ndarray) -> dict[str, Derivative]:
        """dK α and tr(W dK) for each group of kernel parameters; W is symmetric."""
        kernel, (n, d), c = self.kernel, self.X.shape, alpha.shape[1]
        warps = kernel.warping.slopes(self.X) if kernel.warping else {}
        moves = {"scale": -self.F, **{name: self._scaled(f) for name, f in warps.items()}}
        right = np.ones((*self.F.shape, 1 + len(moves)))
        for i, f in enumerate(moves.values()):
            right[..., i + 1] = f
        right = (right[..., None] * alpha[:, None, :]).reshape(len(self.F), n, -1)
        products, pulls, other_products, other_pulls = self._applied(
            right, W, c if kernel.factors else 0
        )
        products = products.reshape(len(self.F), n, -1, c)
        found = {
            name: (
                (f[:, :, None] * products[:, :, 0] - products[:, :, i + 1])[:d],
                2 * (f * pulls).sum(1)[:d],
            )
            for i, (name, f) in enumerate(moves.items())
        }
        if kernel.coordinate:  # it is the last
            scales, warped = kernel.scales[:, None], kernel.warped(self.X, np)
            gradient = kernel.coordinate.gradient(warped)
            along = {name: moves[name][:d] * scales * gradient for name in warps}
            along |= kernel.coordinate.slopes(warped)
            right = (np.vstack([*along.values()]).T[:, :, None] * alpha[:, None]).reshape(1, n, -1)
            besides = self._applied(right, W).products.reshape(n, -1, c).swapaxes(0, 1)
            ends = np.cumsum([len(f) for f in along.values()])[:-1]
            for (name, f), beside in zip(along.items(), np.split(besides, ends), strict=True):
                moved, trace = found.get(name, (0.0, 0.0))
                moved = moved + f[:, :, None] * products[-1, :, 0] - beside
                found[name] = moved, trace + 2 * f @ pulls[-1]
        if kernel.factors:  # dK / d log g = K − K / factor
            for name, f in kernel.factors.log_slopes().items():
                moved = f[:, None, None] * (self.K @ alpha - other_products[:d])
                found[name] = moved, f * (np.vdot(self.K, W) - other_pulls[:d].sum(1))
        if kernel.spec.power is None:  # dK / dp = −K ∘ rᵖ log r
            changes = (
                -self.K * xlogy(r**power, r)
                for f, power in zip(self.F, self.kernel.powers, strict=True)
                for r in [abs(f[:, None] - f)]
            )
            each = zip(*((dK @ alpha, np.vdot(dK, W)) for dK in changes), strict=True)
            found["power"] = np.array(next(each)), np.array(next(each))
        if kernel.amplitude:  # dK = K ∘ (f 1ᵀ + 1 fᵀ), f = d log s
            plain, pull = self.K @ alpha, np.einsum("ik,ik->i", self.K, W)
            for name, f in kernel.amplitude.log_slopes(self.X).items():
                moved = f[:, :, None] * plain + self.K @ (f[:, :, None] * alpha)
                found[name] = moved, 2 * f @ pull
        return found

    def mean_slopes(self, alpha: np.ndarray) -> np.ndarray:
        """The slope of k(x)ᵀα in each warped input at each run, `d x n`."""
        kernel, d = self.kernel, self.X.shape[1]
        right, scales = np.broadcast_to(alpha[:, None], (*self.F.shape, 1)), kernel.scales[:, None]
        slopes = self._applied(right, self.K).products[..., 0]
        if not kernel.coordinate:
            return slopes / scales
        gradient = kernel.coordinate.gradient(kernel.warped(self.X, np))
        return slopes[:d] / scales + slopes[d] * gradient

    def _applied(self, right: np.ndarray, W: np.ndarray, c: int = 0) -> Applied:
        K = self._radial_slope if self.kernel.radial else self.K
        return applied(self.kernel, K, self.F, right, W, c)

    @cached_property
    def _radial_slope(self) -> np.ndarray:
        return self.kernel.profile(cdist(self.F.T, self.F.T), np)[1]() * self._outer

    def _scaled(self, slopes: np.ndarray) -> np.ndarray:
        """How the coordinates move when the warped inputs move by `slopes`."""
        moves = np.zeros_like(self.F)
        moves[: len(slopes)] = slopes / self.kernel.scales[:, None]
        return moves
