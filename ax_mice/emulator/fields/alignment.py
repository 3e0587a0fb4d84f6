"""Which place of one field is which of another: by dimension, name, date, node and coordinate.

Runs, measurements, their standard deviations and test runs are all matched here.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ax_mice.errors import InputError
from ax_mice.reading.dates import Dates, dates_in
from ax_mice.reading.dimension import Dimension
from ax_mice.reading.mesh import Mesh

# Two coordinates are one if they differ by less than single precision does, and by less than this
# much of a step. Dates are kept to a microsecond.
SINGLE, OF_STEP, MOMENT = 2e-7, 1e-3, 2e-6
TYPED = 1e-4  # of an axis's length
PRINTED = 1e-5  # of a mesh's size: a file may give its nodes to six digits
MAX_UNNAMED = 4  # dimensions whose order is found from their coordinates
NONE = -1


class Unaligned(InputError):
    """A field has no place on a grid. The message follows the field's name."""


def arranged(
    values: np.ndarray, given: Sequence[Dimension], onto: Sequence[Dimension]
) -> tuple[np.ndarray, list[Dimension]]:
    """With the dimensions in the order of those `onto` which it is to go."""
    if len(given) != len(onto):
        raise Unaligned(f"has {_listed(given)}, in place of {_listed(onto)}")
    order = _order(given, onto) if len(given) > 1 else [0]
    return values.transpose(order), [given[k] for k in order]


def _order(given: Sequence[Dimension], onto: Sequence[Dimension]) -> list[int]:
    """By name; and where names do not say, by the coordinates that match."""
    own, wanted = ([_name(d) for d in dimensions] for dimensions in (given, onto))
    named = {
        k: own.index(name)
        for k, name in enumerate(wanted)
        if name and own.count(name) == wanted.count(name) == 1
    }
    free = [k for k in range(len(own)) if k not in named.values()]
    orders = [
        [named[k] if k in named else next(rest) for k in range(len(own))]
        for rest in map(iter, permutations(free) if len(free) <= MAX_UNNAMED else [tuple(free)])
    ]
    if len(orders) == 1:
        return orders[0]
    fitting = [
        order
        for order in orders
        if all((indices(given[j], d) != NONE).all() for j, d in zip(order, onto, strict=True))
    ]
    if len(fitting) > 1 and all(own) and all(wanted):
        raise Unaligned(f"has {_listed(given)}, and either could be any of {_listed(onto)}")
    is_labelled = all(given[k].axis is not None or given[k].labels for k in free)
    return fitting[0] if fitting and is_labelled else orders[0]


def _name(dimension: Dimension) -> str | None:
    """Not one that xarray or `predict_field` has made up."""
    name = (dimension.name or "").casefold().rstrip("_")
    return None if re.fullmatch(r"|(dim|axis)_\d+", name) else name


def _listed(dimensions: Sequence[Dimension]) -> str:
    if all(d.name for d in dimensions):
        return f"the dimensions {tuple(d.name for d in dimensions)}"
    return f"the shape {tuple(d.size for d in dimensions)}"


def indices(given: Dimension, onto: Dimension, is_typed: bool = False) -> np.ndarray:
    """For each of the `given` places, its index in the other dimension, or `NONE`.

    Only where one of the two has no labels do positions count, and then the sizes must agree.
    If the given coordinates are a person's, and so `is_typed`, they may have few digits.
    """
    own, other = given.labels, onto.labels
    if isinstance(own, Mesh) and isinstance(other, Mesh):
        return _nodes(own, other)
    if isinstance(own, tuple) or (isinstance(other, tuple) and given.axis is not None):
        found = _looked_up(_names(given), _names(onto))
        if (found != NONE).any() or not (is_counted(given) or is_counted(onto)):
            return found
    elif given.axis is not None and onto.axis is not None:
        return _nearest(coordinates(given, onto), onto, is_typed)
    return np.arange(given.size) if given.size == onto.size else np.full(given.size, NONE)


def is_counted(dimension: Dimension) -> bool:
    """Whether its places are only numbered from zero, as pandas does by default."""
    return not dimension.labels and np.array_equal(dimension.coordinates, range(dimension.size))


def coordinates(given: Dimension, onto: Dimension) -> np.ndarray:
    """The `given` ones as numbers on the other's axis; NaN where a date has no place there.

    A date goes to the period that holds it, and a period to the one date that it holds.
    """
    own, other = given.labels, onto.labels
    if not isinstance(own, Dates) or not isinstance(other, Dates) or own == other:
        return given.coordinates
    if own.period and other.period:
        raise Unaligned(f"has periods of {own.period!r}, in place of {other.period!r}")
    if own.period:
        held = _period_starts(other.converted(onto.coordinates, None), own)
        starts, first, counts = np.unique(held, return_index=True, return_counts=True)
        found = pd.Series(onto.coordinates[first], starts)[counts == 1]
        return found.reindex(given.coordinates).to_numpy()
    seconds = own.converted(given.coordinates, other.calendar)
    return _period_starts(seconds, other) if other.period else seconds


def _period_starts(seconds: np.ndarray, periods: Dates) -> np.ndarray:
    found, is_known = np.full(len(seconds), np.nan), ~np.isnan(seconds)
    if starts := dates_in(dated(seconds[is_known], periods)):
        found[is_known] = starts[0]
    return found


def dated(seconds: np.ndarray, dates: Dates) -> pd.Index:
    """As pandas holds such dates."""
    if dates.calendar is not None:
        return pd.Index(dates.each(seconds), object)
    stamps = pd.DatetimeIndex(np.rint(seconds * 1e6).astype(np.int64).astype("M8[us]"))
    with suppress(pd.errors.OutOfBoundsDatetime):  # an older xarray takes no other unit
        stamps = stamps.as_unit("ns")
    if dates.period is not None:
        return stamps.to_period(dates.period)
    return stamps if dates.zone is None else stamps.tz_localize("UTC").tz_convert(dates.zone)


def _names(dimension: Dimension) -> tuple[str, ...]:
    if isinstance(dimension.labels, tuple):
        return dimension.labels
    return tuple(f"{x:.15g}" for x in dimension.coordinates)


def _looked_up(names: tuple[str, ...], among: tuple[str, ...]) -> np.ndarray:
    """A name that two places share is neither's, unless all the names are the same."""
    if names == among:
        return np.arange(len(names))
    known = pd.Series(range(len(among)), list(among))
    known = known[~known.index.duplicated(keep=False)]
    return known.reindex(list(names), fill_value=NONE).to_numpy()


def _nearest(given: np.ndarray, onto: Dimension, is_typed: bool) -> np.ndarray:
    axis = onto.coordinates
    if np.array_equal(given, axis):
        return np.arange(len(axis))
    places, first, which, counts = np.unique(axis, True, True, True)
    gaps = np.diff(places, prepend=-np.inf, append=np.inf)
    step = np.minimum(gaps[:-1], gaps[1:])
    slack = np.minimum(
        SINGLE * np.maximum(abs(places), np.nan_to_num(step, posinf=0)), OF_STEP * step
    )
    slack = np.maximum(slack, np.minimum(TYPED * np.ptp(axis), step / 4)) if is_typed else slack
    slack = np.full(len(places), MOMENT) if isinstance(onto.labels, Dates) else slack
    if len(given) == len(axis) and (abs(given - axis) <= slack[which]).all():
        return np.arange(len(axis))
    near = pd.Index(places).get_indexer(np.nan_to_num(given), "nearest")
    is_found = (abs(given - places[near]) <= slack[near]) & (counts[near] == 1)
    return np.where(is_found, first[near], NONE)


def _nodes(given: Mesh, onto: Mesh) -> np.ndarray:
    """By place; or by number, if the same cells join nodes that have moved."""
    own, other = given.places, onto.places
    if np.array_equal(own, other) or (len(own) == len(other) and given.is_joined_as(onto)):
        return np.arange(len(own))
    width = min(own.shape[1], other.shape[1])
    slack = PRINTED * max(np.ptp(other, axis=0).max(), abs(other).max() / 100)
    gaps, near = KDTree(other[:, :width]).query(own[:, :width], k=2)
    return np.where((gaps[:, 0] <= slack) & (2 * gaps[:, 0] < gaps[:, 1]), near[:, 0], NONE)


def check_found(
    found: np.ndarray, is_needed: np.ndarray, given: Dimension, onto: Dimension
) -> None:
    """Refuse a place that `is_needed` and was not `found`."""
    if not len(lost := np.flatnonzero(is_needed & (found == NONE))):
        return
    if given.axis is None and not given.labels:
        raise Unaligned(f"has the shape ({given.size},) and no labels, for {onto.size} at {onto}")
    more = f" and {len(lost) - 3:,} more" * (len(lost) > 3)
    where = f"{given.name or ''} {', '.join(map(given.worded, lost[:3]))}{more}".strip()
    raise Unaligned(f"has values at {where}, which cannot be matched to {onto}")
