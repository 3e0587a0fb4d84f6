"""A user's `distributions`: their stored form, and what they mean in a search space.

They are a table of samples, or a dict that gives an input a frozen `scipy.stats` distribution, a
column of samples or one fixed value. Any input left out is uniform over what is allowed.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtr

from ax_mice.acquisition.inputs import (
    Array,
    Frozen,
    ImportanceDensity,
    InputDistribution,
    Marginal,
    marginal_of,
)
from ax_mice.design.axis import Axis
from ax_mice.design.domain import Domain
from ax_mice.errors import InputError, check_limit, check_name
from ax_mice.space.space import Space

OUTSIDE = 0.01  # the most probability that may lie outside the search space
BACKGROUND = 16_384  # rows that stand for inputs tied by constraints
MIN_ACCEPTED = 0.01  # of the bounds: a smaller region is not sampled by rejection
NamedDistributions: TypeAlias = (
    Mapping[str, Frozen | Mapping[str, str | float] | ArrayLike]
    | pd.DataFrame
    | str
    | os.PathLike[str]
    | None
)
FAMILIES = (stats.rv_continuous, stats.rv_discrete)


def stored_distribution(frozen: Any) -> dict[str, Any] | None:
    """`{"distribution": "norm", "loc": 0, "scale": 1}`, if `frozen` is of a SciPy family."""
    name = str(getattr(getattr(frozen, "dist", None), "name", ""))
    if not hasattr(stats, name) or type(getattr(stats, name)) is not type(frozen.dist):
        return None
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {
        "distribution": family.name,
        **dict(zip(names, frozen.args, strict=False)),
        **frozen.kwds,
    }


def frozen_distribution(name: str, given: Any) -> Any:
    """`given` as a usable frozen distribution, or `None` if it is samples or a value."""
    if isinstance(given, Mapping):
        parameters = dict(given)
        family = getattr(stats, str(parameters.pop("distribution", "")), None)
        if not isinstance(family, FAMILIES):
            raise InputError(
                f"The distribution of {name!r} must name a family of scipy.stats, as in "
                f'{{"distribution": "norm", "loc": 0, "scale": 1}}, not {given!r}.'
            )
        try:
            given = family(**parameters)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The distribution of {name!r} has wrong parameters: {error}"
            ) from None
    if given is None or pd.api.types.is_scalar(given) or pd.api.types.is_list_like(given):
        return None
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


def by_name(distributions: NamedDistributions, space: Space) -> dict[str, Any]:
    """What each input was given."""
    if distributions is None:
        return {}
    if not isinstance(distributions, Mapping):
        listed = isinstance(distributions, list | tuple) and any(
            hasattr(item, "ppf") or (isinstance(item, Mapping) and "distribution" in item)
            for item in distributions
        )
        if listed or not pd.api.types.is_list_like(distributions):
            raise InputError(
                f"distributions must be a dict by the inputs' names, {space.names}, or a table."
            )
        distributions = dict(space.frame(distributions).items())
    for name in distributions:
        check_name("input in distributions", name, space.declared)
    return {name: value for name, value in distributions.items() if name in space.names}


def inputs_of(
    distributions: NamedDistributions, space: Space, by_rejection: bool = False
) -> InputDistribution:
    """The random inputs, as the emulator's features. Refuses real mass outside the space.

    Inputs that constraints tie together are a table of allowed rows. For a caller that drops the
    points which are not `inside`, they stay continuous `by_rejection`, if enough points are left.
    """
    given = {**space.disabled, **by_name(distributions, space)}
    domain, marginals, columns, fixed = space.domain, {}, {}, {}
    for name, value in given.items():
        j = space.names.index(name)
        if (frozen := frozen_distribution(name, value)) is not None:
            _check_marginal(space, j, frozen)
            marginals[j] = marginal_of(frozen)
        elif pd.api.types.is_list_like(value):
            columns[j] = _column(space, j, value)
        else:
            fixed[j] = float(_column(space, j, [value])[0])
    if len(sizes := {len(column) for column in columns.values()}) > 1:
        raise InputError(f"The samples have {sorted(sizes)} rows; give columns of one length.")
    free = [j for j, name in enumerate(space.names) if name not in given]
    tied = [j for j in free if domain.pool is not None or j in domain.tied]
    if tied:
        rows = _background(domain, fixed)
        columns |= {j: np.resize(rows[:, j], max(sizes, default=len(rows))) for j in tied}
    uniform: dict[int, Marginal] = {
        j: partial(_uniform, domain.axes[j]) for j in free if j not in tied
    }
    table = np.zeros((max(map(len, columns.values()), default=1), len(space.names)))
    table[:, list(fixed)] = list(fixed.values())
    for j, values in columns.items():
        table[:, j] = values
    named = np.repeat([name in given for name in space.names], [a.width for a in domain.axes])
    inputs = InputDistribution(
        table, dict(sorted((marginals | uniform).items())), partial(_place, domain), named
    )
    probe = inputs.sample(ImportanceDensity.plain(inputs.dim), 4096, np.random.default_rng(0))
    if (outside := 1 - probe.inside.mean()) > OUTSIDE:
        raise InputError(
            f"{outside:.1%} of the inputs' distribution lies outside the bounds or breaks a "
            "constraint, where no run can go. Widen the search space, or give samples within it."
        )
    if not (by_rejection and tied and domain.pool is None):
        return inputs
    loose = uniform | {j: partial(_uniform, domain.axes[j]) for j in tied}
    rows = table if len(columns) > len(tied) else table[:1]
    untied = replace(inputs, table=rows, marginals=dict(sorted((marginals | loose).items())))
    probe = untied.sample(ImportanceDensity.plain(untied.dim), 4096, np.random.default_rng(0))
    return untied if probe.inside.mean() > MIN_ACCEPTED else inputs


def _reach(axis: Axis) -> tuple[float, float]:
    """The values that round to one of the axis's own."""
    margin = 1e-12 * (axis.high - axis.low) if axis.digits is None else 0.5 * 10.0**-axis.digits
    return axis.low - margin, axis.high + margin


def _check_outside(space: Space, j: int, outside: float) -> None:
    axis = space.domain.axes[j]
    if outside > OUTSIDE:
        raise InputError(
            f"{outside:.1%} of the distribution of {space.names[j]!r} lies outside its bounds "
            f"[{axis.low:g}, {axis.high:g}], where no run can go. Widen the bounds, or truncate "
            "the distribution."
        )


def _check_marginal(space: Space, j: int, frozen: Frozen) -> None:
    if not space.inputs[j].is_numeric:
        raise InputError(f"{space.names[j]!r} is not a number; give samples of it, or one value.")
    low, high = _reach(space.domain.axes[j])
    _check_outside(space, j, float(frozen.cdf(low) + frozen.sf(high)))


def _column(space: Space, j: int, given: Iterable[object]) -> Array:
    name = space.names[j]
    samples = given.tolist() if hasattr(given, "tolist") else list(given)
    if not samples:
        raise InputError(f"There are no samples of {name!r}; give some rows.")
    check_limit("pool rows", len(samples))
    values = np.array([space.value(name, sample) for sample in samples])
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(
            f"Sample {row} of {name!r} is {samples[row]!r}, which is not a value of "
            f"{space.inputs[j]}. Correct it or leave the row out."
        )
    low, high = _reach(space.domain.axes[j])
    _check_outside(space, j, float(np.mean((values < low) | (values > high))))
    return values


def _background(domain: Domain, fixed: dict[int, float]) -> Array:
    """Allowed rows, in random order."""
    rng = np.random.default_rng(0)
    if domain.pool is None:
        return rng.permutation(domain.fixing(fixed).sample(BACKGROUND, rng))
    return rng.permutation(domain.sample(len(domain.pool), rng))


def _uniform(axis: Axis, normals: Array) -> Array:
    return axis.draw(ndtr(normals))


def _place(domain: Domain, points: Array) -> tuple[Array, Array]:
    low, high = np.transpose([_reach(axis) for axis in domain.axes])
    placed = domain.settle(np.column_stack(list(map(Axis.snap, domain.axes, points.T))))
    inside = ((low <= points) & (points <= high)).all(1) & domain.allows(placed, rounded=True)
    return domain.encode(placed), inside
