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
