"""The runs that one model is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.emulator.gp.transform import Affine, BoxCox, Transform, box_cox, is_one_signed

NUGGET = 1e-12  # on the correlation diagonal: near the least at which a factor stays accurate
MIN_RATIO_TO_TRANSFORM = (
    1.2  # of the largest output to the least; below it a power is nearly a line
)


def as_tensor(values: ArrayLike) -> Tensor:
    """Float64, from a tensor, an array, a table or lists."""
    if isinstance(values, Tensor):
        return values.to(torch.float64)
    return torch.from_numpy(np.array(values, dtype=np.float64))


def spread(Y: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, 0 where it is rounding alone, safe at any magnitude."""
    size = np.nanmax(abs(Y), axis=0)
    relative = np.nanstd(Y / np.where(size > 0, size, 1), axis=0)
    return np.where(relative > 4e-16, relative * size, 0.0)


def _snapped(values: np.ndarray) -> np.ndarray:
    """Rounded to about 1e-10, so that the output's units leave no trace in the last bits."""
    return np.round(values * 2.0**33) / 2.0**33


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Inputs on the unit cube (`n x d`), outputs (`n x c`) and known noise variances (`n`)."""

    X: np.ndarray
    Y: np.ndarray
    noise: np.ndarray | None = None
    nugget: float = NUGGET
    centred: bool = True  # False under a zero mean, which a shift would change

    def __len__(self) -> int:
        return len(self.X)

    @cached_property
    def is_flat(self) -> bool:
        """Whether the outputs say nothing of the process: they are all the same."""
        return not spread(self.Y).any() and (self.centred or not self.Y.any())

    @cached_property
    def scale(self) -> np.ndarray:
        size = abs(self.Y).max(0)
        scale = spread(self.Y) if self.centred else size
        # Equal outputs: the more of them, the surer that the simulator is constant.
        guess = np.where(size > 0, size, 1.0) * max(10.0 ** (1 - len(self)), 1e-12)
        if self.noise is not None:
            guess = np.maximum(guess, self.noise.mean() ** 0.5)
        return np.where(scale > 0, scale, guess)

    @cached_property
    def shift(self) -> np.ndarray:
        return np.median(self.Y, axis=0) * self.centred

    @cached_property
    def trends(self) -> np.ndarray:
        """[1, X − ½], of which a mean's basis takes some columns."""
        return np.column_stack([np.ones(len(self)), self.X - 0.5])

    @property
    def is_transformable(self) -> bool:
        """Whether a power transform exists, and would differ from a straight line."""
        size = abs(self.Y)
        is_wide = size.max() > MIN_RATIO_TO_TRANSFORM * size.min()
        return self.Y.shape[1] == 1 and is_one_signed(self.Y) and is_wide

    def thinned(self, max_runs: int) -> Self:
        """At most `max_runs` runs, the same ones each time and most of them as runs are added."""
        if len(self) <= max_runs:
            return self
        rows = np.sort(np.random.default_rng(0).random(len(self)).argsort()[:max_runs])
        noise = None if self.noise is None else self.noise[rows]
        return replace(self, X=self.X[rows], Y=self.Y[rows], noise=noise)

    def transform(self, exponent: float | None) -> Transform:
        """The output transform; `None` is the affine one."""
        if exponent is None:
            return Affine(torch.from_numpy(self.shift), torch.from_numpy(self.scale))
        return BoxCox.around(self.Y, exponent, float(self.scale[0]))

    @cached_property
    def _standard(self) -> np.ndarray:
        return _snapped((self.Y - self.shift) / self.scale)

    @cached_property
    def _logs(self) -> tuple[np.ndarray, np.ndarray]:
        """log(y/g) and g/scale, for the geometric mean g."""
        logs = np.log(abs(self.Y))
        gain = np.copysign(np.exp(logs.mean()), self.Y[0, 0]) / self.scale[0]
        return _snapped(logs - logs.mean()), np.copysign(np.exp(_snapped(np.log(abs(gain)))), gain)

    def latent(self, exponent: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """z, dz/dλ and the known noise variance of z. The Jacobian is the same for every λ."""
        noise = (
            np.zeros(len(self)) if self.noise is None else (self.noise**0.5 / self.scale[0]) ** 2
        )
        if exponent is None:
            return self._standard, np.zeros_like(self.Y), noise
        logs, gain = self._logs
        z, change = box_cox(logs, exponent)
        return gain * z, gain * change, noise * np.exp(2 * (exponent - 1) * logs[:, 0])
