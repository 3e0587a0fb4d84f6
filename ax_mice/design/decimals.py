"""Runs whose values are short in decimal: a solver may read only so many characters of one."""

import math

import numpy as np

from ax_mice.design.axis import Axis
from ax_mice.design.region import Region

# Of an input's range: how far a value may move. A constraint may allow only a later one.
SLACKS = (1e-10, 1e-11, 1e-12, 1e-13)


def shortened(domain: Region, point: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The point with fewer digits. A pool's rows stay, as do fixed values and those of a repeat."""
    if domain.pool is not None or (taken == point).all(1).any():
        return point
    for slack in SLACKS:
        pairs = zip(domain.axes, point.tolist(), strict=True)
        short = domain.settle(np.array([[_short(axis, x, slack) for axis, x in pairs]]))
        if domain.allows(short)[0]:
            return short[0]
    return point


def _short(axis: Axis, x: float, slack: float) -> float:
    if axis.size < math.inf or x in (axis.low, axis.high):
        return x
    reach = np.ptp(axis.draw(axis.quantile(np.array(x)) + np.array([-slack, slack])))
    if not reach > 0:
        return x
    return min(max(round(x, math.ceil(-math.log10(2.5 * reach))), axis.low), axis.high) + 0.0
