"""Values by which a simulator reports a failure: those declared, and those that look the part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from ax_mice.errors import InputError, as_interval, check_name, is_number
from ax_mice.reading.field import Field
from ax_mice.reading.fills import HUGE, SAME
from ax_mice.strategy.fields import is_whole

# How many times farther from the median than every other value a suspect lies: one that a
# programmer would type, and any other, such as what a diverging solver leaves.
TYPED_GAP, WILD_GAP = 20.0, 1e6
MIN_ORDINARY = 3  # distinct values, to say what is ordinary

FailureValues = ArrayLike | Mapping[str, ArrayLike] | None
ValidRange = Sequence[float | None] | Mapping[str, Sequence[float | None]] | None


@dataclass(frozen=True)
class FailureRule:
    """A run has failed if an output is one of `values`, or lies outside `valid_range`.

    Each is given once for every output, or as a dict by output.
    """

    values: FailureValues = None
    valid_range: ValidRange = None

    def __bool__(self) -> bool:
        return self.values is not None or self.valid_range is not None

    @property
    def named_outputs(self) -> list[str]:
        options = (self.values, self.valid_range)
        return [name for option in options if isinstance(option, Mapping) for name in option]

    def check(self, outputs: Sequence[str] | None) -> None:
        """Refuse a malformed rule, and one about an output that is not among `outputs`."""
        for name in ["", *self.named_outputs]:
            self._of(name)
        for name in self.named_outputs if outputs else ():
            check_name("output in failure_values or valid_range", name, outputs or ())

    def is_broken(self, name: str, y: np.ndarray, fills: Sequence[float] = ()) -> np.ndarray:
        """Which of an output's values mean failure. A field's `fills` do so only if listed."""
        values, (low, high) = self._of(name)
        listed = np.isclose(y[:, None] / 2, np.array(values) / 2, SAME, 0).any(1)
        return listed | (((y < low) | (y > high)) & ~np.isin(y, fills))

    def reason(self, numbers: Mapping[str, float], fields: Mapping[str, Field] = {}) -> str | None:
        """Why a run with these outputs has failed, if it has. One value of a field fails it."""
        for name, number in numbers.items() if self else ():
            y, fills = np.array([number]), tuple[float, ...]()
            if is_whole(fields.get(name)):
                y, fills = fields[name].values.ravel(), fields[name].fills
            if len(bad := y[self.is_broken(name, y, fills)]):
                return f"The simulator gave {name} = {bad[0]:g}, which is declared to mean failure."
        return None

    def _of(self, name: str) -> tuple[list[float], tuple[float, float]]:
        values, limits = (
            option.get(name) if isinstance(option, Mapping) else option
            for option in (self.values, self.valid_range)
        )
        return _values(values), _range(limits)


def _values(given: object) -> list[float]:
    values = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(map(is_number, values)):
        raise InputError(
            f"failure_values must be numbers, such as [1e6, -999], or a dict of those by output; "
            f"not {given!r}. NaN and infinity always mean failure. For a range, use valid_range."
        )
    return list(filter(is_number, values))


def _range(given: object) -> tuple[float, float]:
    if given is None:
        return -inf, inf
    if interval := as_interval(given):
        return interval
    raise InputError(
        "valid_range must be (low, high) with low below high and None for no limit, or a dict of "
        f"those by output; not {given!r}."
    )


def suspected_penalties(y: np.ndarray) -> list[float]:
    """The values of one output that lie far beyond the rest and look like a solver's penalty.

    An output that spans decades has wide gaps too. So a suspect is a number that a programmer
    would type, or else its gap is wider, in decades, than the ordinary values span.
    """
    values, counts = np.unique(y[np.isfinite(y)], return_counts=True)
    if len(values) <= MIN_ORDINARY:
        return []
    distances = abs(values / 2 - values[(len(values) - 1) // 2] / 2)
    order = np.argsort(distances, kind="stable")
    values, counts, distances = values[order], counts[order], distances[order]
    for first in np.flatnonzero(distances[1:] / TYPED_GAP > distances[:-1]) + 1:
        if first < max(MIN_ORDINARY, len(values) / 2):
            continue
        gap, span = np.diff(np.log(distances[[1, first - 1, first]]))[::-1]
        typed = all(map(_looks_typed, values[first:].tolist(), counts[first:].tolist()))
        if typed or gap > max(np.log(WILD_GAP), span):
            return values[first:].tolist()
    return []


def _looks_typed(value: float, count: int) -> bool:
    """Such as 0, 1e20, −999, the largest float, or a value that several runs share exactly."""
    digits = f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")
    return count > 1 or abs(value) >= HUGE or len(digits) <= 2 or set(digits) == {"9"}
