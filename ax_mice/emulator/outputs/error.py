"""Estimate an emulator's true error over its domain, with no test runs."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from ax_mice.emulator.outputs.codec import Codec, Sampled

POINTS, FIELD_POINTS, FIELD_VALUES = 1024, 256, 512  # the samples from which it is estimated
MIN_FITTED_RUNS = 3  # with fewer, no parameter is fitted
HOPEFUL_RUNS = 25  # at this many, an estimate from leave-one-out alone is doubled
GLOOM = 3.0  # the estimate leans on searches of fewer runs, and may be so many times too high
LEAST_VARIATION = 1e-3  # of the runs' spread


class Errors(NamedTuple):
    """Each output's RMSE over its standard deviation, and the range in which that likely lies."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def to_bytes(self) -> bytes:
        return np.array(self).tobytes()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Errors":
        return cls(*np.frombuffer(content).reshape(3, -1))

    def words(self, outputs: list[int], runs: int, dim: int) -> str:
        """Of some outputs together, which so many `runs` of `dim` inputs have given."""
        value, lower, upper = (np.sqrt(np.mean(part[outputs] ** 2)) for part in self)
        if runs < min_runs_to_judge(dim):
            return f"estimated error {value:.2g}, but these are too few runs to know"
        return f"estimated error {value:.2g} ({lower:.2g} to {upper:.2g})"


def min_runs_to_judge(dim: int) -> int:
    """With fewer runs than this, a small estimate may only mean that nothing has been seen yet."""
    return max(12, 3 * dim + 5)


@np.errstate(all="ignore")
def estimate(codec: Codec, values: Sampled, X: Tensor, reference: Tensor) -> Errors:
    """At the `reference` points, from the error bars there and the misses at the runs `X`.

    The error bars speak of the right places, but a rare large miss does not widen them. The misses
    show that, but an adaptive design sits where the simulator is hardest. So the estimate is the
    error bars' root mean square, or if the misses are larger, the geometric mean of the two.

    Where no run was held out of the search, both are too hopeful while runs are few, and the bars
    have not been checked. It is 1, no better than a guess, if the runs are too few or all alike.
    """
    points = reference if len(values.weights) == 1 else reference[:FIELD_POINTS]
    mean, sd = values.moments(points, False)
    centred = mean - np.nansum(mean, 0) / np.isfinite(mean).sum(0)
    variation, bars = _rms(centred, values).clip(LEAST_VARIATION), _rms(sd, values)
    squares = codec.misses.numpy() ** 2
    runs = np.isfinite(squares).sum(0)
    total = np.nansum(squares, 0) / runs
    doubt = np.sqrt(np.nansum((squares - total) ** 2, 0)) / runs  # its standard error
    noise = np.zeros_like(total)
    if not codec.is_exact:
        of_run, of_mean = (_rms(values.moments(X, flag)[1], values) for flag in (True, False))
        noise = (of_run**2 - of_mean**2).clip(0)
    missed = np.sqrt((total - noise - np.minimum(2 * doubt, noise)).clip(0))
    if codec.is_held_out:
        value = np.sqrt(bars * np.maximum(missed, bars)) / variation
        value = np.minimum(value, np.maximum(missed, 1))
    else:
        value = np.sqrt(bars * np.maximum(missed, bars * (noise > 0))) / variation
        value = np.maximum(np.minimum(value * (1 + (HOPEFUL_RUNS / runs) ** 2), 1), value)
        value = np.maximum(value, missed)
    is_known = np.isfinite(value) & (runs >= MIN_FITTED_RUNS) & ~codec.is_flat.numpy()
    reach = np.exp(np.nan_to_num(doubt / total))  # two standard errors of a root mean square
    upper = np.maximum(np.minimum(np.maximum(missed, bars) / variation, 1), value) * reach
    return Errors(*np.where(is_known, [value, value / GLOOM / reach, upper], [[1.0], [0.0], [1.0]]))


def _rms(sampled: np.ndarray, values: Sampled) -> np.ndarray:
    """Of `N x k x v`, over the points and the values that there are."""
    weights = values.weights * ~np.isnan(sampled)
    return np.sqrt(np.nansum(weights * sampled**2, (0, 2)) / weights.sum((0, 2)))
