"""Each output's floor and ceiling: as the user gave them, or where the runs pile up."""

import warnings
from collections.abc import Mapping, Sequence
from math import inf
from typing import TypeAlias

import numpy as np

from ax_mice.emulator.gp.data import is_on, spread
from ax_mice.errors import InputError, StudyWarning, as_interval

MIN_PILE = 3  # two runs can be alike by symmetry
PILE_LEAD = 2  # over any other value that repeats, as all do on a grid or after rounding
HUGE = 1e300  # only a penalty is larger, and a shift or a difference of models could overflow
HARMLESS_BREACH = 1e-6  # of the output's spread: a solver's rounding, which is not worth a warning

Pair: TypeAlias = Sequence[float | None]
LimitsOption: TypeAlias = str | Pair | Mapping[int, Pair] | Mapping[str, Pair]


def check_limits(option: LimitsOption) -> None:
    if isinstance(option, Mapping):
        for pair in option.values():
            _interval(pair)
    elif not (isinstance(option, str) and option in ("auto", "none")):
        _interval(option)


def limits_for(option: LimitsOption, outputs: Sequence[str] | Sequence[int]) -> LimitsOption:
    """The option for a fit whose columns are these `outputs`, which a dict names."""
    if not isinstance(option, Mapping):
        return option
    named: Mapping[object, Pair] = dict(option.items())
    return {column: named[name] for column, name in enumerate(outputs) if name in named}


def given_limits(option: LimitsOption, outputs: int) -> np.ndarray:
    """`2 x m` floors and ceilings, infinite where there is none. A dict goes by column."""
    found = np.tile([[-inf], [inf]], outputs)
    if isinstance(option, Mapping):
        for column, pair in option.items():
            if not isinstance(column, int | np.integer) or not 0 <= column < outputs:
                raise InputError(
                    f"limits names the output {column!r}, but here outputs go by their column, "
                    f"from 0 to {outputs - 1}."
                )
            found[:, column] = _interval(pair)
    elif not isinstance(option, str):
        found.T[:] = _interval(option)
    return found


def limits_of(
    U: np.ndarray, Y: np.ndarray, option: LimitsOption, learn: bool, at_zero: bool = False
) -> np.ndarray:
    """As `given_limits`, and if it may `learn`, any extreme on which the runs `U`, `Y` pile up.

    If it stops `at_zero`, an extreme of zero is a limit however few runs are on it.
    """
    limits = given_limits(option, Y.shape[1])
    Y, learn = Y.clip(*limits), learn and not (isinstance(option, str) and option == "none")
    for side, extremes in enumerate([np.nanmin(Y, axis=0), np.nanmax(Y, axis=0)]):
        counts = is_on(Y, extremes).sum(0)
        varies = counts < np.isfinite(Y).sum(0)
        limits[side, at_zero & varies & (extremes == 0)] = 0.0
        for j in np.flatnonzero(learn & varies & (counts >= MIN_PILE) & (abs(extremes) < HUGE)):
            if _is_pile(U, Y[:, j], extremes[j]):
                limits[side, j] = extremes[j]
    return limits


def held_to(limits: np.ndarray, Y: np.ndarray, is_exact: np.ndarray) -> np.ndarray:
    """`Y` with the outputs that are exact (`m` flags) moved inside their limits.

    Noise can carry a run past a limit that its mean respects, so noisy outputs stay.
    """
    held = np.where(is_exact, Y.clip(*limits), Y)
    if (is_far := abs(held - Y) > HARMLESS_BREACH * spread(Y)).any():
        run, j = np.argwhere(is_far)[0]
        warnings.warn(
            f"Run {run} gave {Y[run, j]:g} for output {j}, outside its limits of "
            f"({limits[0, j]:g}, {limits[1, j]:g}). Such runs are taken to be on the limit. "
            "Correct the limits, or set the emulator option noise='estimate' if that is noise.",
            StudyWarning,
            stacklevel=4,
        )
    return held


def _is_pile(U: np.ndarray, y: np.ndarray, extreme: float) -> bool:
    """Whether an output seems to stay on its extreme over a region.

    Runs on a face do not count: many an output is zero along one, and negative elsewhere. An input
    with only two values, such as a choice, has no face.
    """
    is_piled = is_on(y, extreme)
    on_face = (U <= 0) | (U >= 1)
    is_inside = ~on_face[:, ~on_face.all(0)].any(1)
    count = len(np.unique(U[is_piled & is_inside], axis=0))
    between = y[~is_on(y, np.nanmin(y)) & ~is_on(y, np.nanmax(y)) & np.isfinite(y)]
    repeats = np.unique(between, return_counts=True)[1]
    return count >= MIN_PILE and len(between) > 0 and count > PILE_LEAD * repeats.max()


def _interval(pair: object) -> tuple[float, float]:
    if interval := as_interval(pair):
        return interval
    raise InputError(
        "limits must be (low, high) with low below high and None for no limit, a dict of those by "
        f"output, 'auto' or 'none'; not {pair!r}."
    )
