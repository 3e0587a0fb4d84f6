"""The values with which solvers fill the cells of a field that have none."""

import numpy as np

SAME = 1e-6  # relative: a fill may have passed through single precision or a printout
HUGE = 1e30  # no quantity in SI units that is emulated comes near this
GAP = 1e6  # by which a vast fill exceeds every true value
_VAST = (9.96921e36, 3.402823e38, 1.797693e308)  # netCDF's, and the largest floats
_COMMON = (1e20, -1e20, -999.25, -999.9, -999.99, -9999.9, -9.99e8, -32767, -32768)
_NINES = (-999, *(sign * (10**digits - 1) for digits in range(4, 10) for sign in (1, -1)))


def fills_in(values: np.ndarray) -> tuple[float, ...]:
    """Its extremes that are a customary fill, and lie far beyond its other values."""
    rest, found = values[~np.isnan(values)], list[float]()
    while len(rest) and (extremes := [v for v in (rest.min(), rest.max()) if _is_customary(v)]):
        rest = rest[~np.isin(rest, extremes)]
        found += dict.fromkeys(map(float, extremes))
    if not len(rest):
        return tuple(value for value in found if _is_vast(value))
    low, high = float(rest.min()), float(rest.max())
    return tuple(value for value in found if _is_apart(value, low, high))


def _is_vast(value: float) -> bool:
    return abs(value) >= HUGE * (1 - SAME)


def _is_customary(value: float) -> bool:
    if not _is_vast(value):
        return any(abs(value - fill) <= 1e-7 * abs(fill) for fill in (*_COMMON, *_NINES))
    size = abs(float(value))
    return any(abs(size - fill) <= SAME * size for fill in (float(f"{size:.2e}"), *_VAST))


def _is_apart(fill: float, low: float, high: float) -> bool:
    """A smaller fill must be farther from the other values than those are from each other."""
    if abs(fill) > GAP**2:
        return abs(fill) / GAP > max(-low, high) and (_is_vast(fill) or low < high)
    return max(low - fill, fill - high) > high - low > 0
