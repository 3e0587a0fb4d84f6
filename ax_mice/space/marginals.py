"""The distribution of one input, in each form that a user may give, and as it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from ax_mice.acquisition.inputs import Frozen, marginal_of
from ax_mice.errors import InputError

FAMILIES = (stats.rv_continuous, stats.rv_discrete)
FAMILY, CORRELATION, TABULATED = "distribution", "correlation", "tabulated"  # in the stored form
SCORES = np.linspace(-8, 8, 321)  # normal ones, at which any other distribution is stored
OUTSIDE = 0.01  # the most probability that may lie outside the search space
TAIL = 1e-5  # of a distribution that stands for bounds, beyond each of them
WIDEST = 300  # interquartile ranges between those: with more, an emulator would see only a spike


class Newer:
    """One such as `scipy.stats.Normal`, under the older names of its methods."""

    def __init__(self, given: Any) -> None:
        self.ppf, self.isf, self.cdf, self.sf = given.icdf, given.iccdf, given.cdf, given.ccdf


@dataclass(frozen=True, eq=False)
class Tabulated:
    """By its `quantiles` at the normal `SCORES`."""

    quantiles: np.ndarray

    def ppf(self, q: ArrayLike) -> np.ndarray:
        return self._at(ndtri(q))

    def isf(self, q: ArrayLike) -> np.ndarray:
        return self._at(-ndtri(q))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return ndtr(self._score(x))

    def sf(self, x: ArrayLike) -> np.ndarray:
        return ndtr(-self._score(x))

    def _at(self, scores: np.ndarray) -> np.ndarray:
        return PchipInterpolator(SCORES, self.quantiles)(np.clip(scores, SCORES[0], SCORES[-1]))

    def _score(self, x: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(x, float), self.quantiles, SCORES)


def is_distribution(given: Any) -> bool:
    is_stored = isinstance(given, Mapping) and FAMILY in given
    return is_stored or hasattr(given, "ppf") or hasattr(given, "icdf")


def stored_distribution(given: Any) -> dict[str, Any] | None:
    """`{"distribution": "norm", "loc": 0, "scale": 1}`, or else a table of its quantiles."""
    if isinstance(given, Mapping) or not is_distribution(given):
        return None
    name = str(getattr(getattr(given, "dist", None), "name", ""))
    if not hasattr(stats, name) or type(getattr(stats, name)) is not type(given.dist):
        quantiles = marginal_of(frozen_distribution("an input", given))(SCORES)
        return {FAMILY: TABULATED, "quantiles": np.maximum.accumulate(quantiles).tolist()}
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {FAMILY: name, **dict(zip(names, given.args, strict=False)), **given.kwds}


def frozen_distribution(name: str, given: Any) -> Any:
    """`given` as a usable frozen distribution, or `None` if it is samples, weights or a value."""
    if isinstance(given, Mapping) and not is_weights(given):
        given = _from_stored(name, given)
    elif given is None or pd.api.types.is_scalar(given) or pd.api.types.is_list_like(given):
        return None
    if hasattr(given, "icdf") and not isinstance(given, type):
        given = Newer(given)
    if isinstance(given, FAMILIES) and given.shapes or not hasattr(given, "ppf"):
        raise InputError(
            f"Give {name!r} a frozen distribution of one variable, such as scipy.stats.norm(0, 1), "
            f"or samples; not a {type(given).__name__}."
        )
    try:
        with np.errstate(all="ignore"):
            median = np.asarray(given.ppf(0.5), float)
    except (TypeError, ValueError):
        median = np.array(np.nan)
    if median.ndim or not np.isfinite(median):
        raise InputError(
            f"The distribution of {name!r} has invalid parameters; "
            "each must be one finite number, and a scale above zero."
        )
    return given


def is_weights(given: Any) -> bool:
    """Whether it gives some values a weight each. One with `loc` has only lost its family."""
    return isinstance(given, Mapping) and not given.keys() & {FAMILY, "loc", "scale"}


def _from_stored(name: str, given: Mapping[str, Any]) -> Frozen:
    parameters = {key: value for key, value in given.items() if key not in (FAMILY, CORRELATION)}
    if given.get(FAMILY) == TABULATED and np.shape(given.get("quantiles", ())) == SCORES.shape:
        return Tabulated(np.array(given["quantiles"], float))
    if not isinstance(family := getattr(stats, str(given.get(FAMILY, "")), None), FAMILIES):
        raise InputError(
            f"The distribution of {name!r} must name a family of scipy.stats, as in "
            f'{{"distribution": "norm", "loc": 0, "scale": 1}}, not {given!r}.'
        )
    try:
        return family(**parameters)
    except (TypeError, ValueError) as error:
        raise InputError(f"The distribution of {name!r} has wrong parameters: {error}") from None


def range_of(name: str, frozen: Frozen) -> dict[str, Any]:
    """The `bounds`, `type` and `log` of an input that is given by its distribution alone."""
    ends = np.array([frozen.ppf(TAIL), frozen.isf(TAIL)], float)
    quartiles = frozen.ppf([0.25, 0.5, 0.75])
    if isinstance(getattr(frozen, "dist", frozen), stats.rv_discrete) and not (ends % 1).any():
        return {"bounds": ends.astype(int).tolist(), "type": "int"}
    # The logarithm, if that brings the median much nearer to the middle.
    gap = abs(np.interp(quartiles[1], ends, [0, 1]) - 0.5)
    is_log = bool(
        ends[0] > 0 and abs(np.interp(np.log(quartiles[1]), np.log(ends), [0, 1]) - 0.5) < gap / 3
    )
    scaled = np.log if is_log else np.asarray
    if not np.ptp(scaled(ends)) <= WIDEST * np.ptp(scaled(quartiles)):
        raise InputError(f"The distribution of {name!r} has very long tails. Give it bounds too.")
    support = np.array([frozen.ppf(0.0), frozen.isf(0.0)], float)
    is_near = (abs(support - ends) < 0.05 * np.ptp(ends)) & ((support > 0) | (not is_log))
    digits = (
        3 - np.log10(np.minimum(ends, np.ptp(ends)) if is_log else [np.ptp(ends)] * 2) // 1
    ).astype(int)
    short = list(map(round, ends.tolist(), digits.tolist()))
    return {"bounds": np.where(is_near, support, short).tolist(), "log": is_log}


def check_outside(name: str, low: float, high: float, outside: float) -> None:
    if outside > OUTSIDE:
        raise InputError(
            f"{outside:.1%} of the distribution of {name!r} lies outside its bounds "
            f"[{low:g}, {high:g}], where no run can go. Widen the bounds, or truncate "
            "the distribution."
        )
