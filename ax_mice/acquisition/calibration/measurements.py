"""What was measured, and under which known conditions."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ax_mice.acquisition.history import Observation, observed_of
from ax_mice.emulator.fields.observed import LABELLED, ObservedField
from ax_mice.errors import InputError, check_name, check_positive
from ax_mice.reading.correlation import root_of

ESTIMATE = "estimate"
MAX_MEASUREMENTS = 500  # each point of the posterior costs a factorisation of this size

Discrepancy = Mapping[Any, float | str] | float | str | None


class Measurement(NamedTuple):
    """One experiment: (value, sd) by output, and the value of each input that is `known` in it.

    Any `correlation` is that of the errors of its `numbers`, in their order.
    """

    observed: Mapping[Any, Observation]
    known: Mapping[Any, Any]
    correlation: np.ndarray | None = None

    @property
    def numbers(self) -> list[Any]:
        return [name for name, seen in self.observed.items() if not isinstance(seen, ObservedField)]

    def to_json(self) -> dict[Any, Any]:
        """The dict that `measurements_of` takes."""
        pairs = self.observed.items()
        stored = {k: v.to_json() if isinstance(v, ObservedField) else list(v) for k, v in pairs}
        if self.correlation is not None:
            for name, row in zip(self.numbers, self.correlation.tolist(), strict=True):
                stored[name].append(dict(zip(self.numbers, row, strict=True)))  # type: ignore[arg-type]
        return {**self.known, **stored}


def is_plain(stored: Any) -> bool:
    """Whether stored measurements have no correlation, and no field that is `LABELLED`."""
    entries = stored if isinstance(stored, list) else [stored]
    parts = (
        p for e in entries if isinstance(e, Mapping) for p in e.values() if isinstance(p, list)
    )
    return not any(p[2:] or (p and isinstance(p[0], Mapping) and LABELLED in p[0]) for p in parts)


def measurements_of(observed: object) -> list[Measurement]:
    """From a dict, or a list of those, in which a pair is observed and one value is a condition."""
    entries = list(observed) if isinstance(observed, list | tuple) else [observed]
    if not 0 < len(entries) <= MAX_MEASUREMENTS:
        raise InputError(f"Give from 1 to {MAX_MEASUREMENTS} measurements, not {len(entries):,}.")
    found = [entry if isinstance(entry, Measurement) else _split(entry) for entry in entries]
    for number, measurement in enumerate(found):
        for name in measurement.known.keys() ^ found[0].known.keys():
            raise InputError(
                f"Of the measurements 0 and {number}, only one gives {name!r} as one value. Give a "
                "known condition in each of them, and an output as a pair (value, sd)."
            )
    return found


def _split(entry: object) -> Measurement:
    if not isinstance(entry, Mapping):
        return Measurement(observed_of(entry), {})
    known = {k: v for k, v in entry.items() if isinstance(v, Real | str | np.bool_)}
    observed = {name: pair for name, pair in entry.items() if name not in known}
    found = Measurement(observed_of(observed or entry), known)
    names, matrix = found.numbers, np.eye(len(found.numbers))
    for i, name in enumerate(names):
        for other, size in dict(*observed[name][2:]).items():
            check_name(f"number that is observed with {name!r}", other, names)
            j = names.index(other)
            matrix[j, i], matrix[i, j] = matrix[j, i] or size, size
    if np.array_equal(matrix, np.eye(len(names))):
        return found
    root_of(matrix, names)
    return found._replace(correlation=matrix)


def outputs_of(measurements: Sequence[Measurement]) -> list[Any]:
    """Those that any of them observes."""
    return list(dict.fromkeys(name for each in measurements for name in each.observed))


def discrepancies_of(given: Discrepancy, outputs: Sequence[Any]) -> dict[Any, float | None]:
    """The standard deviation of each output's discrepancy, if it has one; `None` is estimated."""
    if given is None:
        return {}
    by_output = given if isinstance(given, Mapping) else dict.fromkeys(outputs, given)
    for output, size in by_output.items():
        check_name("observed output in discrepancy", output, outputs)
        if isinstance(size, str):
            check_name("discrepancy", size, [ESTIMATE])
        else:
            check_positive(f"The discrepancy of {output!r}, a standard deviation,", size)
    return {k: None if isinstance(size, str) else float(size) for k, size in by_output.items()}
