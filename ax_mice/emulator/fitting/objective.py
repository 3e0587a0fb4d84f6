"""The restricted likelihood of one model, with its gradient and curvature."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from ax_mice.emulator.gp.data import Scatter, TrainingData
from ax_mice.emulator.gp.gradient_kriging import whole_runs
from ax_mice.emulator.gp.noise import NoiseModel, diagonal
from ax_mice.emulator.kernels.gradient_gram import GradientGram
from ax_mice.emulator.kernels.gram import Derivative, Gram
from ax_mice.emulator.kernels.kernel import Kernel, trend_columns
from ax_mice.emulator.kernels.parameters import Layout, Parameters
from ax_mice.emulator.kernels.spec import ModelSpec, layout_of

CURVATURE_COLUMNS = 4  # of many output columns, these stand for all in the curvature
MAX_LEVERAGE = 0.95  # the linearisation fails near 1; this lets an error grow twenty-fold at most
NUGGET_GROWTH = 100  # each time that a factorisation fails


@dataclass(eq=False)
class RemlObjective:
    """The negative log posterior at θ: `value`, which is ∞ where K cannot be factorised.

        Σ over columns [(n − p) log σ² + zᵀQz / σ² + log|K| + log|FᵀK⁻¹F|] / 2 − log prior(θ)

    with Q as in `Kriging`, and σ² = zᵀQz / (n − p) unless it is the parameter "variance".
    F has the `columns` of [1, X]. `prior` multiplies the log prior.

    A point with a pooled repeats, each of noise σ² t, adds [(a − 1) log σ²t + S / σ²t] / 2, where S
    is their sum of squares. That makes it the likelihood of all the runs (Binois et al., 2018).

    Slopes are further rows of z, after the values, and bring the Jacobian of their transform.
    """

    spec: ModelSpec
    data: TrainingData
    layout: Layout
    columns: list[int]
    theta: np.ndarray
    prior: float = 1.0

    min_precision: ClassVar[float] = 1e-12  # a smaller Qᵢᵢ is rounding: the mean rests on run i

    def __post_init__(self) -> None:
        self.X, self.parameters = self.data.X, self.layout.unpack(self.theta)
        self.exponent = self.spec.exponent_at(self.parameters)
        self.Z, self._dZ, known = self.data.latent(self.exponent)
        observed, self._tilt = self.Z, 0.0
        if self.spec.gradients:
            slopes, logs = self.data.latent_gradients(self.exponent)
            observed = np.append(self.Z, slopes[self.data.has_slope])[:, None]
            self._dZ = np.append(self._dZ, (slopes * logs)[self.data.has_slope])[:, None]
            self._tilt = float((logs * self.data.has_slope).sum())  # d log Jacobian / dλ
        self._noise = self.spec.structure(NoiseModel, self.parameters)
        self._gram = self._new_gram()
        (n, c), p, K = observed.shape, len(self.columns), self._covariance()
        known = known * np.exp(-self.parameters.get("variance", 0.0))
        self._diagonal = diagonal(self._noise, self.data, known)
        K.flat[:: n + 1] += self._on_values(self._diagonal)
        self._L, failed = lapack.dpotrf(K.T, lower=1, overwrite_a=1)
        self.value = np.inf
        if failed:
            return
        both = np.concatenate([self.data.trends[:, self.columns], observed], axis=1)
        white = lapack.dtrtrs(self._L, both, lower=1)[0]
        self._basis, heights = _orthonormal(white[:, :p])
        self._residual = white[:, p:] - self._basis @ (self._basis.T @ white[:, p:])
        self._squares = (self._residual**2).sum(0) + 1e-280
        freedom, volume = n - p, np.log(self._L.diagonal()).sum() + np.log(heights).sum()
        self._scatter = self.data.scatter(self.exponent)
        if self._scatter is not None:
            self._squares += self._scatter.standardised(self._diagonal).sum(0)
            freedom += self._scatter.repeats.sum()
            volume += self._scatter.repeats @ np.log(self._diagonal) / 2
        self.variance = self._squares / max(freedom, 1)
        if "variance" in self.parameters:
            self.variance = np.exp(self.parameters["variance"])
        away = self.theta - self.layout.mean
        self._pull = self.prior * self.layout.precision @ away
        self.value = float(
            (freedom * np.log(self.variance) + self._squares / self.variance).sum() / 2
            + c * volume
            + self._pull @ away / 2
            - self._tilt * ((self.exponent or 0.0) - 1)
        )

    @classmethod
    def starting(
        cls, spec: ModelSpec, data: TrainingData, start: Parameters, prior: float = 1.0
    ) -> Self:
        """The objective at `start`, and at the prior's mean where that is silent."""
        layout, columns = layout_of(spec, data.X.shape[1]), trend_columns(spec.mean, data.X)
        return cls(spec, data, layout, columns, layout.pack(start), prior).with_enough_nugget()

    def with_enough_nugget(self) -> Self:
        """Itself, or a copy with a larger nugget if the factorisation needs one."""
        if np.isfinite(self.value) or self.data.nugget > 1:
            return self
        nugget = max(NUGGET_GROWTH * self.data.nugget, 1e-14)
        return replace(self, data=replace(self.data, nugget=nugget)).with_enough_nugget()

    def at(self, theta: np.ndarray) -> Self:
        return replace(self, theta=theta)

    @property
    def gradient(self) -> np.ndarray:
        return self._derivatives[0]

    @property
    def curvature(self) -> np.ndarray:
        """The average information, ½ (dKα)ᵀQ(dKα) / σ², plus the prior's precision."""
        return self._derivatives[1]

    @cached_property
    def evidence(self) -> float:
        """log p(y | model) by Laplace's method, up to a constant that all models share."""
        occam = np.linalg.slogdet(self.curvature)[1] - np.linalg.slogdet(self.layout.precision)[1]
        slopes = max(len(self.columns) - 1, 0) * self.Z.shape[1]  # each with a unit normal prior
        return -self.value - occam / 2 - slopes / 2

    @cached_property
    def loo_inflation(self) -> np.ndarray:
        """By how much each leave-one-out error would grow if θ were refitted too: 1 / (1 − h).

        The leverage h is the hat value of the model linearised in θ, each parameter a regressor.
        """
        _, curvature, moved = self._derivatives
        if self._noise and self._noise.needs_noise:  # where the noise is loud moves no prediction
            is_kept = ~self.layout.mask(self._noise.priors(self.X.shape[1]))
            curvature, moved = curvature[is_kept][:, is_kept], moved[is_kept]
        if self.spec.gradients:
            moved = (self._whole_runs[0] @ moved[..., 0].T).T
        pulls = moved.reshape(len(moved), -1)
        hat = (pulls * np.linalg.solve(curvature, pulls)).sum(0).reshape(len(self.Z), -1).mean(1)
        return 1 / (1 - (hat / 2 / self._precision).clip(0, MAX_LEVERAGE))

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Latent errors and their variances (both `n x c`) at this θ."""
        precision, alpha = self._precision[:, None], self._inverse[2]
        weights = self._whole_runs[0] @ alpha if self.spec.gradients else alpha
        return weights / precision, self.variance / precision

    @cached_property
    def W(self) -> np.ndarray:
        """The runs' inputs, warped and centred."""
        return Kernel(self.spec, self.parameters, self.columns).warped(self.X, np)

    def mean_slopes(self) -> np.ndarray:
        """The slopes of the first column's mean at the runs, `d x n`."""
        return self._new_gram().mean_slopes(self._inverse[2][:, 0])

    @property
    def _amplitude(self) -> np.ndarray | None:
        """A fixed factor on the process at each run."""
        return None

    def _covariance(self) -> np.ndarray:
        """K without its noise, in an array of its own."""
        return self._gram.K.copy()

    def _more_derivatives(self, alpha: np.ndarray, W: np.ndarray) -> Mapping[str, Derivative]:
        """Those of what a subclass adds in `_covariance`."""
        return {}

    def _new_gram(self) -> Gram | GradientGram:
        kernel, data = Kernel(self.spec, self.parameters, self.columns), self.data
        if not self.spec.gradients:
            return Gram(kernel, self.X, self._amplitude)
        error = data.slope_error(self.parameters)
        return GradientGram(kernel, self.X, data.has_slope, error, data.nugget)

    def _on_values(self, values: np.ndarray) -> np.ndarray:
        """With a zero for each slope, in the last dimension."""
        if not self.spec.gradients:
            return values
        zeros = np.zeros((*values.shape[:-1], self.data.observations - len(self.data)))
        return np.concatenate([values, zeros], axis=-1)

    @property
    def _precision(self) -> np.ndarray:
        found = self._whole_runs[1] if self.spec.gradients else self._inverse[1].diagonal()
        return found.clip(self.min_precision)

    @cached_property
    def _whole_runs(self) -> tuple[csr_array, np.ndarray]:
        values = np.arange(len(self.data))
        runs = np.append(values, self.data.has_slope.nonzero()[0])
        return whole_runs(self._inverse[0], runs, values)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A root M of Q, Q = MᵀM, and α = Qz."""
        root = lapack.dtrtri(self._L, lower=1)[0]
        root -= self._basis @ (self._basis.T @ root)
        return root, root.T @ root, root.T @ self._residual

    @cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        root, Q, alpha = self._inverse
        sd, c = np.sqrt(self.variance), self.Z.shape[1]
        alpha = alpha / sd
        W = c * Q - alpha @ alpha.T
        few = alpha[:, :: -(-c // CURVATURE_COLUMNS)]
        found = {**self._gram.derivatives(few, W), **self._more_derivatives(few, W)}
        on_diagonal = {}
        if noise := self._noise:
            profile = noise.profile(self.X, np) / self.data.averaged
            for name, slopes in {"nugget": np.ones((1, 1)), **noise.log_slopes(self.X)}.items():
                on_diagonal[name] = noise.size * (f := slopes * profile)
                f = self._on_values(f)
                found[name] = (
                    noise.size * f[:, :, None] * few,
                    noise.size * (f * W.diagonal()).sum(1),
                )
        if "variance" in self.parameters:
            on_diagonal["variance"] = diagonal(noise, self.data)[None]
            R = self._gram.K + np.diag(self._on_values(on_diagonal["variance"][0]))
            found["variance"] = (R @ few)[None], np.array([np.vdot(R, W)])
        del self._gram  # it holds several matrices, and a search keeps every fit
        if self.spec.exponent is None:
            change = self._dZ / sd
            pull = np.vdot(change, alpha) - self._tilt
            found["exponent"] = -2 * change[None], np.array([2 * pull])
        moved, traces = (
            np.concatenate([found[name][i] for name in self.layout.slices]) for i in (0, 1)
        )
        white = moved.transpose(2, 0, 1) @ root.T  # column x P x n
        residual, shown = self._residual, slice(None, None, -(-c // CURVATURE_COLUMNS))
        if self._scatter is not None:
            within, more, pulls = self._of_repeats(self._scatter, on_diagonal)
            residual, traces = np.vstack([residual, within]), traces + pulls
            white = np.concatenate([white, more[shown]], axis=2)
        if "variance" not in self.parameters:  # σ² is profiled out: remove its direction
            unit = (residual / np.sqrt(self._squares))[:, shown].T
            white -= (white @ unit[:, :, None]) * unit[:, None, :]
        information = (white @ white.transpose(0, 2, 1)).mean(0) * c / 2
        curvature = information + max(self.prior, 1e-3) * self.layout.precision
        pulled = white[:, :, : len(root)] @ root
        return traces / 2 + self._pull, curvature, pulled.transpose(1, 2, 0)

    def _of_repeats(
        self, scatter: Scatter, on_diagonal: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's scatter as one more whitened residual (`n x c`), how the parameters move
        that (`c x P x n`), and twice what they add to the gradient."""
        squares = scatter.standardised(self._diagonal)
        logs = np.zeros((len(self.theta), len(squares)))  # d log of each point's noise
        for name, change in on_diagonal.items():
            logs[self.layout.slices[name]] = change / self._diagonal
        sizes = np.sqrt(squares / self.variance)
        moved = logs * sizes.T[:, None, :]
        traces = logs @ (scatter.repeats[:, None] - sizes**2).sum(1)
        if self.spec.exponent is None:
            change = scatter._replace(squares=scatter.slopes).standardised(self._diagonal)
            change, place = change / self.variance, self.layout.slices["exponent"]
            moved[:, place] = -(change / sizes.clip(1e-100)).T[:, None, :]
            traces[place] = change.sum()
        return np.sqrt(squares), moved, traces


def _orthonormal(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and |diag R| of A = QR."""
    if A.shape[1] < 2:
        heights = np.sqrt((A * A).sum(0))
        return A / heights, heights
    Q, R = np.linalg.qr(A)
    return Q, abs(R.diagonal())
