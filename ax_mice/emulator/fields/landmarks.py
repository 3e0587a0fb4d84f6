"""The places along a curve at which its features are."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import find_peaks

from ax_mice.emulator.fields.grid import Curve

PROMINENCE = 0.05  # of a curve's range: a lesser peak or trough is a ripple
MAX_TURNS = 6  # each landmark is a model of its own


def of_change(curve: Curve, count: int) -> np.ndarray:
    """The middles of `count` stretches that hold equal parts of the curve's total rise and fall."""
    positions, values = curve
    steps = abs(np.diff(values / (abs(values).max() or 1.0))) + 1e-12 * np.diff(positions)
    change = np.append(0, steps.cumsum())
    return np.interp((np.arange(count) + 0.5) / count * change[-1], change, positions)


def of_turns(curve: Curve) -> np.ndarray:
    """Its peaks and troughs, each at the top of the parabola through its three points."""
    positions, values = curve
    least = PROMINENCE * np.ptp(values)
    turns = np.sort(np.concatenate([find_peaks(s * values, prominence=least)[0] for s in (1, -1)]))
    middles = (positions[1:] + positions[:-1]) / 2
    slopes = np.diff(values) / np.diff(positions)
    before, after = slopes[turns - 1], slopes[turns]
    fraction = np.divide(before, before - after, np.full(len(turns), 0.5), where=before != after)
    return middles[turns - 1] + fraction * (middles[turns] - middles[turns - 1])


def landmarks(curves: Sequence[Curve], kind: str, count: int) -> np.ndarray | None:
    """`runs x count` places of `"change"`, or of the first `"turns"` if every curve has so many."""
    if kind == "change":
        return np.array([of_change(curve, count) for curve in curves]).reshape(len(curves), count)
    turns = [of_turns(curve)[:count] for curve in curves]
    return np.array(turns) if all(len(found) == count for found in turns) else None


def shared_turns(curves: Sequence[Curve]) -> int:
    """How many peaks and troughs every curve has, up to `MAX_TURNS`."""
    count = MAX_TURNS
    for curve in curves:
        if not (count := min(count, len(of_turns(curve)))):
            break
    return count
