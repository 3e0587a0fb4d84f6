"""Correlation as a function of scaled distance r ≥ 0, for NumPy arrays and tensors alike.

A profile returns k(r) and a function that gives k'(r) / r, which only a fit calls.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Protocol, TypeVar

import numpy as np
from torch import Tensor

Array = TypeVar("Array", np.ndarray, Tensor)  # `xp` is the module that it belongs to
Value = tuple[Array, Callable[[], Array]]
TINY = 1e-100


class Profile(Protocol):
    def __call__(self, r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]: ...


def _matern12(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """exp(−r)"""
    k = xp.exp(-r)
    return k, lambda: -k / (r + TINY)


def _matern32(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """(1 + s) exp(−s), s = √3 r"""
    t = r * -(3**0.5)
    decay = xp.exp(t)
    return (1 - t) * decay, lambda: -3 * decay


def _matern52(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """(1 + s + s²/3) exp(−s), s = √5 r"""
    t = r * -(5**0.5)
    decay, line = xp.exp(t), 1 - t
    return (line + t * t * (1 / 3)) * decay, lambda: -5 / 3 * line * decay


def _matern72(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """(1 + s + 2s²/5 + s³/15) exp(−s), s = √7 r"""
    s = r * 7**0.5
    decay = xp.exp(-s)
    return (1 + s * (1 + s * (0.4 + s / 15))) * decay, lambda: (3 + s * (3 + s)) * decay * (-7 / 15)


def _squared_exponential(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """exp(−r²/2)"""
    k = xp.exp(r * r * -0.5)
    return k, lambda: -k


def _cauchy(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """1 / (1 + r²/2): analytic, like the squared exponential, but with a pole at finite range"""
    k = 2 / (2 + r * r)
    return k, lambda: -k * k


def _power_exponential(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """exp(−rᵖ), 0 < p ≤ 2"""
    r = r + TINY
    raised = r**power
    k = xp.exp(-raised)
    return k, lambda: -power * raised / (r * r) * k


def _cubic(r: Array, xp: ModuleType, power: np.ndarray) -> Value[Array]:
    """1 − 6r² + 6r³ below ½, 2(1 − r)³ up to 1, then 0"""
    rest, near = (1 - r).clip(min=0), r < 0.5
    k = xp.where(near, 1 - 6 * r * r * rest, 2 * rest * rest * rest)
    return k, lambda: xp.where(near, 18 * r - 12, -6 * rest * rest / (r + TINY))


PROFILES: dict[str, Profile] = {
    "matern12": _matern12,
    "matern32": _matern32,
    "matern52": _matern52,
    "matern72": _matern72,
    "squared_exponential": _squared_exponential,
    "cauchy": _cauchy,
    "power_exponential": _power_exponential,
    "cubic": _cubic,
}
