"""What a structure is: something that a search may add to a stationary kernel.

A structure is one class in one file. It subclasses one of the kinds below, or `NoiseModel`, and
is marked with `@register`. Every search, of one level or of several, then tries it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import ModuleType
from typing import ClassVar, Protocol, TypeVar

import numpy as np

from ax_mice.emulator.kernels.parameters import Parameters, Prior
from ax_mice.emulator.kernels.profiles import Array

Slopes = dict[str, np.ndarray]  # by name, the derivatives in `P` parameters at `n` runs: `P x n`


class Parent(Protocol):
    """The fit that lacks a structure, from which that structure's fit starts."""

    @property
    def X(self) -> np.ndarray:
        """The runs, `n x d` on the unit cube."""

    @property
    def W(self) -> np.ndarray:
        """The same, warped and centred, as a `Coordinate` sees them."""

    @property
    def parameters(self) -> Parameters:
        """Those at its mode."""

    @property
    def Z(self) -> np.ndarray:
        """Their standardised outputs, `n x c`."""

    def mean_slopes(self) -> np.ndarray:
        """The gradient of the fitted mean at the runs, `d x n`."""

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The errors of predicting each run from the others, and their variances: `n x c`."""


class Structure(ABC):
    """An instance has the values of its `parameters`. A model has at most one of each kind.

    A formula that takes `xp` must serve NumPy and torch alike: `xp` is the module of its points,
    which are `n x d` on the unit cube. Derivatives are needed in NumPy alone.
    """

    name: ClassVar[str]  # under which it is stored
    kind: ClassVar[str]  # the field of `ModelSpec` that holds the name
    min_inputs: ClassVar[int] = 1
    max_inputs: ClassVar[float] = np.inf
    needs_noise: ClassVar[bool] = False  # whether it is tried only if repeated runs would differ
    thorough: ClassVar[bool] = False  # whether it is too dear to try before each run
    restarts: ClassVar[int] = 1  # how many of its `starts` a thorough search follows for a while
    grows_from: ClassVar[str | None] = None  # a simpler thorough one, whose fit is its start

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @classmethod
    @abstractmethod
    def priors(cls, dim: int) -> dict[str, Prior]:
        """Its parameters for `dim` inputs. An entry for "scale" replaces the usual one."""

    @classmethod
    def starts(cls, start: Parameters, parent: Parent) -> list[Parameters]:
        """Where a fit may begin, given the parent's parameters. The rest are at their means."""
        return [start]

    def describe(self, active: Mapping[int, str]) -> str | None:
        """A sentence on what was learned. `active` names the inputs that matter, by column."""
        return None


class Factors(Structure):
    """Input j enters the product as 1 − gⱼ + gⱼ ρ, and not as ρ."""

    kind = "factors"

    @abstractmethod
    def fractions(self) -> np.ndarray:
        """g, `d`."""

    @abstractmethod
    def log_slopes(self) -> Slopes:
        """d log gⱼ in the j-th parameter of each group, `d`."""


class Warping(Structure):
    """Each input passes through a function w of its own, before its length-scale."""

    kind = "warping"

    @abstractmethod
    def __call__(self, X: Array, xp: ModuleType) -> Array:
        """w(X), `n x d`."""

    @abstractmethod
    def slopes(self, X: np.ndarray) -> Slopes:
        """d wⱼ in the j-th parameter of each group, `d x n`."""


class Coordinate(Structure):
    """One more coordinate f, with a length-scale of one.

    It is a function of the inputs W, warped and centred: `n x d`, from −½ to ½.
    """

    kind = "coordinate"

    @abstractmethod
    def __call__(self, W: Array, xp: ModuleType) -> Array:
        """f(W), `n x 1`."""

    @abstractmethod
    def slopes(self, W: np.ndarray) -> Slopes:
        """d f."""

    @abstractmethod
    def gradient(self, W: np.ndarray) -> np.ndarray:
        """d f / d Wⱼ: `d x n`, or `d x 1` if it is the same everywhere."""


class Amplitude(Structure):
    """The process is multiplied by a positive function s."""

    kind = "amplitude"

    @abstractmethod
    def __call__(self, X: Array, xp: ModuleType) -> Array:
        """s(X), `n`."""

    @abstractmethod
    def log_slopes(self, X: np.ndarray) -> Slopes:
        """d log s."""


STRUCTURES: dict[str, type[Structure]] = {}
Kind = TypeVar("Kind", bound=Structure)


def register(cls: type[Kind]) -> type[Kind]:
    """Have every search try this structure, and every file know it by its name."""
    STRUCTURES[cls.name] = cls
    return cls


def names_of(*kinds: str, thorough: bool = False) -> list[str]:
    """The registered structures of each of these kinds in turn: the quick ones, or the others."""
    chosen = [cls for cls in STRUCTURES.values() if cls.thorough == thorough]
    return [cls.name for kind in kinds for cls in chosen if cls.kind == kind]
