"""Inputs that depend on each other: a Gaussian copula, and SciPy's multivariate distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ax_mice.errors import InputError, is_number, suggest
from ax_mice.reading.correlation import root_of
from ax_mice.space.marginals import (
    CORRELATION,
    frozen_distribution,
    is_distribution,
    stored_distribution,
)

SAMPLES = 16_384  # that stand for a multivariate distribution which is not normal
NO_PAIR = (
    "For a range give scipy.stats.uniform(low, high - low); for a mean and its standard deviation, "
    "scipy.stats.norm(mean, sd); and for two values, weights such as {0.2: 1, 0.6: 1}."
)


class Correlated(dict[str, Any]):
    """Inputs with distributions of their own, joined by a Gaussian copula.

    It is a dict by input, so it goes wherever `distributions` does, and `{**joint, "c": 1.5}` adds
    to it.

    Args:
        distributions: By input, a `scipy.stats` distribution of one variable.
        correlation: That of the inputs' normal scores, which for normal inputs is their own. A
            matrix in the order of `distributions`, or a DataFrame that is labelled by the inputs.

    Raises:
        InputError: If a distribution cannot be used, or the matrix is no correlation matrix.

    Examples:
        >>> import ax_mice
        >>> from scipy import stats
        >>> both = {"a": stats.norm(0, 1), "b": stats.lognorm(0.2)}
        >>> ax_mice.Correlated(both, [[1, 0.6], [0.6, 1]])["a"]["correlation"]
        {'b': 0.6}
    """

    def __init__(self, distributions: Mapping[str, Any], correlation: ArrayLike) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise InputError("Correlated takes a dict of distributions by input, and a matrix.")
        names = list(distributions)
        root_of(matrix := _matrix(correlation, names), names)
        for name, row in zip(names, matrix.tolist(), strict=True):
            if frozen_distribution(name, given := distributions[name]) is None:
                raise InputError(f"Give {name!r} a distribution, such as scipy.stats.norm(0, 1).")
            others = {other: r for other, r in zip(names, row, strict=True) if r and other != name}
            self[name] = {**(stored_distribution(given) or given), CORRELATION: others}


def _matrix(given: ArrayLike, names: list[str]) -> np.ndarray:
    if isinstance(given, pd.DataFrame):
        if set(given.index) != set(names) or set(given.columns) != set(names):
            raise InputError(f"Label the correlation's rows and columns by {names}.")
        given = given.loc[names, names]
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(names),) * 2:
        raise InputError(f"The correlation of {names} must be {len(names)} x {len(names)} numbers.")
    return matrix


def copula_root(given: Mapping[str, Any], names: Sequence[str]) -> np.ndarray | None:
    """For the inputs that are drawn, by their `names`. None if they are independent."""
    matrix = np.eye(len(names))
    for name, value in given.items():
        others = value.get(CORRELATION, {}) if isinstance(value, Mapping) else {}
        if not isinstance(others, Mapping) or not all(map(is_number, others.values())):
            raise InputError(f"Give the correlation of {name!r} by input, as in {{'other': 0.6}}.")
        for other, size in others.items():
            if other not in names or not is_distribution(given.get(other)):
                raise InputError(
                    f"{name!r} is correlated with {other!r}, which has no distribution here. "
                    + ("Give it one." if other in given else suggest(other, list(given)))
                )
            i, j = names.index(name), names.index(other)
            matrix[i, j], matrix[j, i] = size, matrix[j, i] or size
    return None if np.array_equal(matrix, np.eye(len(names))) else root_of(matrix, names)


def is_multivariate(given: Any) -> bool:
    return hasattr(given, "rvs") and not is_distribution(given)


def one_by_one(given: Mapping[Any, Any]) -> dict[str, Any]:
    """With an entry for each input, where several share a key and a multivariate distribution."""
    found: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, tuple) and len(value) == 2 and all(map(is_number, value)):
            raise InputError(f"The pair {value} of {key!r} could be a range, or not. {NO_PAIR}")
        for name, own in (_parts(key, value) if isinstance(key, tuple) else {key: value}).items():
            if name in found:
                raise InputError(f"{name!r} has two distributions. Leave out one.")
            found[name] = own
    return found


def _parts(names: tuple[str, ...], joint: Any) -> Mapping[str, Any]:
    try:
        samples = np.asarray(joint.rvs(size=SAMPLES, random_state=0), float)
    except (AttributeError, TypeError, ValueError):
        samples = np.empty(0)
    if samples.shape != (SAMPLES, len(names)):
        raise InputError(
            f"Give {list(names)} a frozen distribution of {len(names)} variables, such as "
            "scipy.stats.multivariate_normal(mean, covariance)."
        )
    if type(joint) is not type(stats.multivariate_normal()):
        return dict(zip(names, samples.T, strict=True))
    sds = np.sqrt(np.diag(joint.cov))
    normals = dict(zip(names, map(stats.norm, joint.mean.tolist(), sds.tolist()), strict=True))
    return Correlated(normals, joint.cov / np.outer(sds, sds))
