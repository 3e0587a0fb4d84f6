"""An output that jumps or bends across a surface: a front between regimes, or a kink."""

from abc import abstractmethod
from types import ModuleType
from typing import ClassVar

import numpy as np

from ax_mice.emulator.kernels.parameters import Parameters, Prior
from ax_mice.emulator.kernels.profiles import Array
from ax_mice.emulator.kernels.structure import Coordinate, Parent, Slopes, register

SEEDS = 6  # runs through which a surface may start
NORMAL_LENGTH = 2.0  # of ∇q: q changes by about this much across the cube
BLUNTER = 0.5  # in log sharpness: a surface starts wide, so that it feels the runs on both sides
SMOOTHER = (
    0.4  # in log length-scale: the parent's were short, to follow what the surface takes over
)


class Surface(Coordinate):
    """f(w) = a h(q(w)), on either side of the surface q(w) = c + vᵀw + uᵀ(w² − 1/12) = 0.

    "surface" holds c and v, "curvature" u, and "crossing" log a and the log of h's sharpness b.
    """

    thorough = True
    restarts = 4
    curved: ClassVar[bool] = False
    crossing: ClassVar[Prior]
    noun: ClassVar[str]

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.offset, self.normal = float(parameters["surface"][0]), parameters["surface"][1:]
        self.curvature = parameters["curvature"] if self.curved else np.zeros_like(self.normal)
        self.size, self.sharpness = np.exp(parameters["crossing"]).tolist()

    @classmethod
    def priors(cls, dim: int) -> dict[str, Prior]:
        sd = NORMAL_LENGTH / dim**0.5
        priors = {"surface": Prior(dim + 1, 0.0, sd, (-30.0, 30.0)), "crossing": cls.crossing}
        return priors | (
            {"curvature": Prior(dim, 0.0, sd / 2, (-30.0, 30.0))} if cls.curved else {}
        )

    @classmethod
    def starts(cls, start: Parameters, parent: Parent) -> list[Parameters]:
        """Through the runs that most suggest one, across the slope there or at random."""
        if "surface" in parent.parameters:
            return [start]
        slopes, rng = parent.mean_slopes(), np.random.default_rng(0)
        main = np.linalg.eigh(slopes @ slopes.T)[1][:, -1]
        main *= np.sign(main[abs(main).argmax()])
        blunt = cls.crossing.mean - np.array([0, BLUNTER])
        smoother = start | {"scale": start["scale"] + SMOOTHER, "crossing": blunt}
        return [
            smoother | {"surface": np.append(-parent.W[run] @ normal, normal)}
            for run in np.argsort(-cls.suspicion(parent, slopes), kind="stable")[:SEEDS]
            for direction in (main, slopes[:, run], *rng.standard_normal((2, len(main))))
            for normal in [NORMAL_LENGTH * direction / (np.linalg.norm(direction) + 1e-300)]
        ]

    @staticmethod
    @abstractmethod
    def suspicion(parent: Parent, slopes: np.ndarray) -> np.ndarray:
        """A score for each run, which is high near such a surface."""

    @abstractmethod
    def shape(self, q: Array, xp: ModuleType) -> Array:
        """h(q)."""

    @abstractmethod
    def shape_slopes(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dh / dq and dh / d log b."""

    def side(self, W: Array, xp: ModuleType) -> Array:
        """q(W), `n`."""
        bend = (W * W - 1 / 12) @ xp.asarray(self.curvature)
        return self.offset + W @ xp.asarray(self.normal) + bend

    def __call__(self, W: Array, xp: ModuleType) -> Array:
        return self.size * self.shape(self.side(W, xp), xp)[:, None]

    def slopes(self, W: np.ndarray) -> Slopes:
        q = self.side(W, np)
        across, sharper = self.shape_slopes(q)
        found = {
            "surface": np.vstack([across, across * W.T]),
            "crossing": np.stack([self.shape(q, np), sharper]),
        }
        if self.curved:
            found["curvature"] = across * (W.T**2 - 1 / 12)
        return {name: self.size * slopes for name, slopes in found.items()}

    def gradient(self, W: np.ndarray) -> np.ndarray:
        across = self.shape_slopes(self.side(W, np))[0]
        return self.size * across * (self.normal + 2 * self.curvature * W).T


@register
class Front(Surface):
    """h = tanh(b q): runs on opposite sides are far apart, however near their inputs."""

    name, noun = "front", "a steep front"
    # The two sides lie about a length-scale apart, and the passage takes a fifth of the cube.
    crossing = Prior(2, mean=np.array([-0.7, 1.5]), sd=0.9, bounds=(-5.0, 5.0))

    @staticmethod
    def suspicion(parent: Parent, slopes: np.ndarray) -> np.ndarray:
        return np.linalg.norm(slopes, axis=0)

    def shape(self, q: Array, xp: ModuleType) -> Array:
        return xp.tanh(self.sharpness * q)

    def shape_slopes(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        across = self.sharpness * (1 - self.shape(q, np) ** 2)
        return across, across * q


@register
class Kink(Surface):
    """h = √(q² + 1/b²). The larger of two smooth pieces is smooth in the inputs and |q|."""

    name, noun = "kink", "a kink"
    # The corner is rounded over about a twentieth of the cube.
    crossing = Prior(2, mean=np.array([-0.2, 2.5]), sd=0.7, bounds=(-5.0, 7.0))

    @staticmethod
    def suspicion(parent: Parent, slopes: np.ndarray) -> np.ndarray:
        errors, variance = parent.leave_one_out()
        return abs(errors / variance).sum(1)

    def shape(self, q: Array, xp: ModuleType) -> Array:
        return xp.sqrt(q * q + self.sharpness**-2)

    def shape_slopes(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = self.shape(q, np)
        return q / h, -(self.sharpness**-2) / h


@register
class CurvedFront(Front):
    name, curved, grows_from = "curved_front", True, "front"


@register
class CurvedKink(Kink):
    name, curved, grows_from = "curved_kink", True, "kink"
