"""Every exception and warning, and the checks of input. It imports only the standard library."""

import sys
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from math import inf, isnan
from numbers import Integral, Real
from typing import Any, TypeGuard

WITH_REPEATS = "runs, with their repeats,"
WITH_SLOPES = "values and slopes of one output"
LIMITS = {
    "runs": 5_000,  # at distinct points
    WITH_REPEATS: 20_000,
    WITH_SLOPES: 6_000,
    "inputs": 200,
    "outputs": 10_000,
    "values of a field": 250_000,
    "pool rows": 1_000_000,
}


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class InputTypeError(InputError, TypeError):
    """An `InputError` for something of the wrong type."""


class SimulatorError(RuntimeError):
    """The simulator failed in each of its first runs.

    Attributes:
        study: The `Study` that holds those runs, each with the reason for its failure.
    """

    study: Any  # a `Study`, which this module, below every other, cannot import


class StorageError(RuntimeError):
    """A study's database cannot be used just now. What it holds is intact."""


class ClusterError(RuntimeError):
    """A cluster keeps ending a run's job, through no fault of the simulator. The study resumes."""


class NoiseWarning(UserWarning):
    """The runs contradict a noise-free simulator, so the noise is being estimated."""


class StudyWarning(UserWarning):
    """Something about a study's runs or settings needs its owner's attention."""


class CalibrationWarning(UserWarning):
    """A posterior is not to be trusted: its sampler is unsure. Or no inputs explain the data."""


class ExtrapolationWarning(UserWarning):
    """A prediction is asked for where no run may go, so its error bar cannot be trusted."""


def warn(text: str, category: type[Warning]) -> None:
    """Warn at the user's own line: the first in the stack that is outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ax_mice."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def check_limit(what: str, count: int) -> None:
    """Refuse more of `what` (a key of `LIMITS`) than an exact Gaussian process can serve."""
    if count > LIMITS[what]:
        raise InputError(f"{count:,} {what} are past the limit of {LIMITS[what]:,}; use fewer.")


def check_name(what: str, name: object, valid: Iterable[object]) -> None:
    """Refuse a `name` that is not among `valid`, and list those."""
    valid = list(valid)
    if name in valid:
        return
    close = get_close_matches(str(name).lower(), map(str, valid), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(map(repr, valid)) or "none"
    raise InputError(f"Unknown {what} {name!r}.{hint} Valid: {listed}.")


def check_count(what: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def check_positive(what: str, value: object) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e308:
        raise InputError(f"{what} must be a finite number above zero, not {value!r}.")


def check_flag(what: str, value: object) -> None:
    """Refuse anything but True or False, which may be NumPy's."""
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{what} must be True or False, not {value!r}.")


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is a real number, which may be infinite but is not NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and not isnan(value)


def as_interval(pair: object) -> tuple[float, float] | None:
    """The ends of `(low, high)`, where `None` means no end. If it is no such pair, `None`."""
    pair = pair.tolist() if hasattr(pair, "tolist") else pair
    if isinstance(pair, list | tuple) and len(pair) == 2:
        low, high = -inf if pair[0] is None else pair[0], inf if pair[1] is None else pair[1]
        if is_number(low) and is_number(high) and low < high:
            return float(low), float(high)
    return None


def suggest(name: str, valid: Collection[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them."""
    by_case = {option.casefold(): option for option in valid}
    if close := get_close_matches(name.casefold(), by_case, n=1):
        return f"Did you mean {by_case[close[0]]!r}?"
    listed = ", ".join(map(repr, list(valid)[:30]))
    return f"Choose from {listed}{', ...' if len(valid) > 30 else '.'}"
