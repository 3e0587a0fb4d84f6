"""Outputs that the simulator plainly computes from its others: their extreme, sum or mean."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from ax_mice.emulator import FieldRuns
from ax_mice.errors import InputError
from ax_mice.reading.formula import Formula
from ax_mice.reading.reductions import OF_OUTPUTS
from ax_mice.space.derived import at_runs, written_out

MIN_RUNS = 8  # fewer might agree by chance
MAX_NUMBERS = 64  # more outputs than this are the points of a curve
CLOSE = 1e-3  # of the output's spread: programs print few digits
MAX_NAMED = 6


def noticed(
    numbers: Mapping[str, np.ndarray], fields: Mapping[str, FieldRuns]
) -> dict[str, tuple[Formula, str]]:
    """By name: the formula that gives an output in every run, written out, and its text."""
    columns = dict(numbers) | {
        name: np.where([field is None for field in runs.fields], np.nan, 0.0)
        for name, runs in fields.items()
    }
    arrays = [
        {name: field for name, runs in fields.items() if (field := runs.fields[row]) is not None}
        for row in range(len(next(iter(columns.values()), ())))
    ]
    found: dict[str, Formula] = {}
    texts = {}
    for name, y in numbers.items() if len(numbers) <= MAX_NUMBERS else ():
        rows = np.flatnonzero(~np.isnan(y))
        if len(rows) < MIN_RUNS or not (slack := CLOSE * _spread(y[rows])):
            continue
        others = {other: x[rows] for other, x in numbers.items() if other != name}
        guesses = [(word, [field]) for field in fields for word in ("max", "min", "sum", "mean")]
        for word, parts in [*guesses, *_of_numbers(y[rows], others, slack)]:
            own = OF_OUTPUTS.calls.get((word, int(len(parts) == 1)), word), *parts
            # Most guesses fail at the first run, which spares reading every large field.
            with suppress(InputError):  # a circle
                if all(_agrees(own, columns, arrays, y, few, slack) for few in (rows[:1], rows)):
                    found, texts[name] = written_out(found | {name: own}), _text(word, parts)
                    break
    return {name: (own, texts[name]) for name, own in found.items()}


def _spread(y: np.ndarray) -> float:
    size = abs(y).max()
    return float(size and size * np.std(y / size))


def _agrees(
    own: Formula,
    columns: Mapping[str, np.ndarray],
    arrays: list[dict],
    y: np.ndarray,
    rows: np.ndarray,
    slack: float,
) -> bool:
    found = at_runs(own, {name: x[rows] for name, x in columns.items()}, [arrays[k] for k in rows])
    return bool((abs(found - y[rows]) <= slack).all())


def _of_numbers(
    y: np.ndarray, others: Mapping[str, np.ndarray], slack: float
) -> Iterator[tuple[str, list[str]]]:
    """Guesses of several parts. A copy of `y`, or an output that some run lacks, is no part."""
    others = {n: x for n, x in others.items() if abs(x - y).max() > slack}
    for word, sign in (("max", 1), ("min", -1)):
        parts = [name for name, x in others.items() if abs((sign * (x - y)).max()) <= slack]
        if len(parts) > 1:
            yield word, parts
    if len(others) > 1:
        X = np.column_stack(list(others.values()))
        sizes, weights = abs(X).max(0).clip(1e-300), np.ones(len(others))
        with suppress(RuntimeError):  # it did not converge
            weights = nnls(X / sizes, y / abs(y).max())[0] * abs(y).max() / sizes
        heavy = [name for name, w in zip(others, weights, strict=True) if w > 0.5 / len(others)]
        for parts in (heavy, list(others)):
            yield from ((word, parts) for word in ("sum", "mean") if len(parts) > 1)


def _text(word: str, parts: list[str]) -> str:
    shown = parts if len(parts) <= MAX_NAMED else [*parts[: MAX_NAMED - 2], "…", parts[-1]]
    return f"{word}({', '.join(shown)})"
