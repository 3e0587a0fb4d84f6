"""The restricted likelihood of one model, with its gradient and curvature."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ax_mice.emulator.gram import Gram
from ax_mice.emulator.kernel import Kernel
from ax_mice.emulator.sample import Sample
from ax_mice.emulator.structure import Parameters, Structure, layout_of

CURVATURE_COLUMNS = 4  # of many output columns, these stand for all in the curvature


def exponent_of(structure: Structure, parameters: Parameters) -> float | None:
    """The Box-Cox λ in force, or `None` for no transform."""
    if structure.exponent is None:
        return float(parameters["exponent"][0])
    return None if structure.exponent == 1 else structure.exponent


def noise_of(parameters: Parameters, known: np.ndarray, nugget: float) -> np.ndarray:
    """What is added to the kernel's diagonal, in units of the process variance."""
    estimated = np.exp(parameters["nugget"]) if "nugget" in parameters else 0.0
    return nugget + estimated + known * np.exp(-parameters.get("variance", 0.0))


class Likelihood:
    """The negative log posterior at θ: `value`, which is ∞ where K cannot be factorised.

        Σ over columns [(n − p) log σ² + zᵀQz / σ² + log|K| + log|FᵀK⁻¹F|] / 2 − log prior(θ)

    with Q as in `Kriging`, and σ² = zᵀQz / (n − p) unless the noise is known.
    """

    def __init__(
        self,
        structure: Structure,
        sample: Sample,
        columns: list[int],
        theta: np.ndarray,
        prior: float = 1.0,
    ) -> None:
        self.structure, self.sample, self.columns = structure, sample, columns
        self.theta, self.prior = theta, prior
        self.layout = layout_of(structure, sample.X.shape[1])
        self.parameters = self.layout.unpack(theta)
        self.exponent = exponent_of(structure, self.parameters)
        self.Z, self._dZ, known = sample.latent(self.exponent)
        self._gram = Gram(Kernel(structure, self.parameters, columns), sample.X)
        (n, c), p = self.Z.shape, len(columns)
        K = self._gram.K.copy()
        K.flat[:: n + 1] += noise_of(self.parameters, known, sample.nugget)
        self._L, failed = lapack.dpotrf(K.T, lower=1, overwrite_a=1)
        self.value = np.inf
        if failed:
            return
        F = np.column_stack([np.ones(n), sample.X - 0.5])[:, columns]
        white = lapack.dtrtrs(self._L, np.hstack([F, self.Z]), lower=1)[0]
        self._basis, heights = _orthonormal(white[:, :p])
        self._residual = white[:, p:] - self._basis @ (self._basis.T @ white[:, p:])
        self._squares = (self._residual**2).sum(0) + 1e-280
        free = max(n - p, 1)
        self.variance = self._squares / free
        if structure.known_noise:
            self.variance = np.exp(self.parameters["variance"])
        self._pull = prior * self.layout.precision @ (theta - self.layout.centre)
        self.value = float(
            (free * np.log(self.variance) + self._squares / self.variance).sum() / 2
            + c * (np.log(self._L.diagonal()).sum() + np.log(heights).sum())
            + self._pull @ (theta - self.layout.centre) / 2
        )

    def at(self, theta: np.ndarray) -> "Likelihood":
        return Likelihood(self.structure, self.sample, self.columns, theta, self.prior)

    @property
    def gradient(self) -> np.ndarray:
        return self._derivatives[0]

    @property
    def curvature(self) -> np.ndarray:
        """The average information, ½ (dKα)ᵀQ(dKα) / σ², plus the prior's precision."""
        return self._derivatives[1]

    @cached_property
    def evidence(self) -> float:
        """log p(y | structure) by Laplace's method, up to a constant that all structures share."""
        occam = np.linalg.slogdet(self.curvature)[1] - np.linalg.slogdet(self.layout.precision)[1]
        slopes = (
            max(len(self.columns) - 1, 0) * self.Z.shape[1]
        )  # each has a prior of unit variance
        return -self.value - occam / 2 - slopes / 2

    @cached_property
    def leverage(self) -> np.ndarray:
        """How much of each run's leave-one-out error the fit of θ has already absorbed, in [0, 1).

        It is the hat value of the model linearised in θ: each parameter acts as a regressor.
        """
        _, curvature, moved = self._derivatives
        pulls = moved.reshape(len(moved), -1)
        hat = (pulls * np.linalg.solve(curvature, pulls)).sum(0).reshape(len(self.Z), -1).mean(1)
        return (hat / 2 / self._inverse[1].diagonal()).clip(0, 0.95)

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Latent errors and their variances (both `n x c`) at this θ."""
        _, Q, alpha = self._inverse
        precision = Q.diagonal()[:, None].clip(1e-12)
        return alpha / precision, self.variance / precision

    def mean_slopes(self) -> np.ndarray:
        """The slopes of the first column's mean at the runs, `d x n`."""
        gram = Gram(Kernel(self.structure, self.parameters, self.columns), self.sample.X)
        return gram.mean_slopes(self._inverse[2][:, 0])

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
        found = self._gram.derivatives(few, W)
        if self.structure.rough:
            nugget = np.exp(self.parameters["nugget"])
            found["nugget"] = nugget * few[None], nugget * W.trace()
        if self.structure.known_noise:
            R = self._gram.K + noise_of(self.parameters, 0 * W[0], self.sample.nugget) * np.eye(
                len(W)
            )
            found["variance"] = (R @ few)[None], np.array([np.vdot(R, W)])
        del self._gram  # it holds several matrices per input, and a search keeps every fit
        if self.structure.exponent is None:
            change = self._dZ / sd
            found["exponent"] = -2 * change[None], np.array([2 * np.vdot(change, alpha)])
        moved, traces = (
            np.concatenate([found[name][i] for name in self.layout.slices]) for i in (0, 1)
        )
        white = moved.transpose(2, 0, 1) @ root.T  # column x P x n
        if not self.structure.known_noise:  # σ² is profiled out: remove its direction
            unit = (self._residual / np.sqrt(self._squares))[:, :: -(-c // CURVATURE_COLUMNS)].T
            white -= (white @ unit[:, :, None]) * unit[:, None, :]
        information = (white @ white.transpose(0, 2, 1)).mean(0) * c / 2
        curvature = information + max(self.prior, 1e-3) * self.layout.precision
        return traces / 2 + self._pull, curvature, (white @ root).transpose(1, 2, 0)


def _orthonormal(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and |diag R| of A = QR."""
    if A.shape[1] < 2:
        heights = np.sqrt((A * A).sum(0))
        return A / heights, heights
    Q, R = np.linalg.qr(A)
    return Q, abs(R.diagonal())
