"""Find the slopes that disagree with the values, as a wrong sign or a wrong unit makes them.

The slopes alone, integrated by a smooth process, predict the differences between the values. Each
input's slopes add their own part to that prediction, so a regression finds the factor by which the
values ask for that part. The process is not fitted to the slopes, or it would excuse them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import solve_triangular

from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.kriging import factorise
from ax_mice.emulator.kernels.gradient_gram import GradientGram
from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.spec import ModelSpec

MIN_RUNS, OBSERVATIONS = 5, 800  # the fewest that can show a factor, and the most that are used
REACHES = (0.25, 1.0, 4.0)  # the length-scales that are tried, in diagonals of the cube
SLACK = 1e-6  # the variance of a slope's error, over that of a slope
COST = 6.0  # in log likelihood, of one factor, beside the choice of its input
AGREES = 1.5  # the integration itself may be off by this factor
CLEAR = 3.0  # a factor that is no change of sign must cut the squared misfit so many times
REVERSED = -0.3  # a factor below this is a change of sign


class _Explanation(NamedTuple):
    score: float
    doubted: dict[int, float]


def without_doubted(data: TrainingData) -> TrainingData:
    """The same runs, less the slopes that their values contradict."""
    if data.gradients is None or data.is_flat:
        return data.values_alone
    if len(data) < MIN_RUNS:
        return data
    doubted = max(_explanations(data.thinned(OBSERVATIONS)), key=lambda each: each.score).doubted
    is_kept = ~np.isin(np.arange(data.X.shape[1]), list(doubted))
    return replace(data, doubted=doubted).with_gradients(np.where(is_kept, data.gradients, np.nan))


def _explanations(data: TrainingData) -> Iterator[_Explanation]:
    (n, d), inputs = data.X.shape, data.has_slope.nonzero()[1]
    for reach in REACHES:
        kernel = Kernel(ModelSpec(form="radial"), {"scale": np.full(d, np.log(reach * d**0.5))}, [])
        K = GradientGram(kernel, data.X, data.has_slope, SLACK / kernel.scales**2, 0.0).K
        L = factorise(torch.from_numpy(np.roll(K, -n, (0, 1)))).numpy()  # the slopes come first
        weights = solve_triangular(L[:-n, :-n], L[-n:, :-n].T, lower=True, trans="T")
        for exponent in (None, 0.0) if data.is_transformable else (None,):
            slopes = data.latent_gradients(exponent)[0][data.has_slope]
            parts = (weights.T * slopes) @ (inputs[:, None] == np.arange(d))
            columns = np.column_stack([np.ones(n), data.latent(exponent)[0], parts])
            white = solve_triangular(L[-n:, -n:], columns, lower=True)
            size = np.linalg.norm(white[:, 0])
            white = white[:, 1:] - np.outer(white[:, 0], white[:, 0] @ white[:, 1:]) / size**2
            score, doubted = _regressed(white[:, 0], white[:, 1:])
            volume = np.log(L.diagonal()[-n:]).sum() + np.log(size)
            yield _Explanation(score - volume, doubted)


def _regressed(values: np.ndarray, parts: np.ndarray) -> _Explanation:
    """Free one factor after another: that of an input, or last among the `terms` that of all."""
    (n, d), terms = parts.shape, np.column_stack([parts, parts.sum(1)])
    misfit, sizes = values - terms[:, -1], np.linalg.norm(terms, axis=0)
    units, floor = terms / (sizes + 1e-300), 1e-20 * values @ values

    def fitted(chosen: list[int]) -> tuple[np.ndarray, float]:
        found = np.linalg.lstsq(units[:, chosen], misfit)[0]
        return found, float(np.square(misfit - units[:, chosen] @ found).sum() + floor)

    path: list[list[int]] = [[]]
    rest, others = misfit, units
    for _ in range(min((n - 3) // 2, d)):
        lengths = np.linalg.norm(others, axis=0)
        if lengths[best := int((abs(rest @ others) / (lengths + 1e-6)).argmax())] < 1e-6:
            break
        direction = others[:, best] / lengths[best]
        rest, others = (a - np.multiply.outer(direction, direction @ a) for a in (rest, others))
        path.append([*path[-1], best])
    scores = [
        -(n - 1 - len(chosen)) / 2 * np.log(fitted(chosen)[1] / fitted([])[1])
        - len(chosen) * (COST + np.log(d + 1))
        for chosen in path
    ]
    chosen = path[int(np.argmax(scores))]
    (found, squares), changes, is_clear = fitted(chosen), np.zeros(d + 1), np.zeros(d + 1, bool)
    changes[chosen] = found / sizes[chosen]
    is_clear[chosen] = [fitted([k for k in chosen if k != j])[1] > CLEAR * squares for j in chosen]
    factors = 1 + changes[:-1] + changes[-1]
    is_off = (is_clear[:-1] | is_clear[-1]) & ((factors > AGREES) | (factors < 1 / AGREES))
    wrong = np.flatnonzero((is_off | (factors < REVERSED)) & (sizes[:-1] > 0))
    score = max(scores) - (n - 1) / 2 * np.log(fitted([])[1])
    return _Explanation(score, {int(j): float(factors[j]) for j in wrong})
