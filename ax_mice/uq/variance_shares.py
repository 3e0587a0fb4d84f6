"""Shares of an output's variance, with the error of sampling and of the emulator itself."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator
from ax_mice.emulator.model import sampled
from ax_mice.uq.draws import error_draws, interval

REPLICATES = 8
FIELD_VALUES = 128  # of a field, so many stand for all
JOINT = 1536  # points at which the emulator's error is drawn


class Estimator(ABC):
    """One replicate of a scheme by which variance is shared out.

    Attributes:
        X: `blocks x count x features`. Each of the `count` columns is an estimate by itself.
    """

    X: np.ndarray

    @abstractmethod
    def parts(self, y: np.ndarray) -> np.ndarray:
        """From `... x blocks x first columns` values: each part of the variance, then the whole."""


def two_samples(
    inputs: InputDistribution, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`2 x count` rows of the table, and `2 x count x dim` independent standard normal numbers."""
    even = qmc.Sobol(2 * max(inputs.dim, 1), seed=rng).random(count) + 2.0**-31
    normals = ndtri(np.stack([even[:, 0::2], even[:, 1::2]]))[..., : inputs.dim]
    return rng.integers(len(inputs.table), size=(2, count)), normals


def replicate_size(count: int) -> int:
    return 1 << (max(count // REPLICATES, 16) - 1).bit_length()


@torch.no_grad()
def variance_shares(
    model: Emulator, replicates: list[Estimator], rng: np.random.Generator
) -> np.ndarray:
    """`m x parts x (value, lower, upper)`.

    A field's variances are summed over its values. For its intervals, their errors are taken to be
    correlated between points as that of its mean is.
    """
    last, (blocks, each, width), found = replicates[-1], replicates[-1].X.shape, {}
    few = min(max(JOINT // blocks, 8), each)
    joint = last.X[:, :few].reshape(-1, width)
    for outputs, weights, mean, moments in sampled(model, FIELD_VALUES):
        gains, parts = np.sqrt(weights * len(weights)), []
        for replicate in replicates:  # `outputs x values x blocks x each`
            Y = np.moveaxis(mean(replicate.X.reshape(-1, width)) * gains, 0, -1)
            Y = Y.reshape(len(outputs), -1, blocks, each)
            parts.append([replicate.parts(values).sum(0) for values in Y])
        sds = moments(joint, False)[1] * gains
        for k, j in enumerate(outputs.tolist()):
            errors = error_draws(model.subset_output([j]), joint, rng) / float(model.scale[j])
            sizes = sds[:, k].T / errors.std(0).clip(1e-300)
            # Few points give the variances badly, but give well how an error changes them.
            changes = sum(
                last.parts(y + (errors * size).reshape(-1, *y.shape)) - last.parts(y)
                for y, size in zip(Y[k, ..., :few], sizes, strict=True)
            )
            found[j] = _with_bounds(np.array(parts)[:, k], np.asarray(changes))
    return np.array([found[j] for j in range(model.num_outputs)])


def _shares(parts: np.ndarray) -> np.ndarray:
    return parts[..., :-1] / np.maximum(parts[..., -1:], 1e-24)


def _with_bounds(replicates: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """From each replicate's parts, and what draws of the emulator's error add to them.

    The draws vary only with the inputs that the model has found. So the error's share of the
    variance may also be any one part's, or none of its.
    """
    whole = replicates.mean(0)
    value, unknown = _shares(whole), max(changes[:, -1].mean(), 0.0)
    lower, upper = interval(value, _shares(replicates), _shares(whole + changes) - value)
    share = unknown / max(whole[-1] + unknown, 1e-24)
    least = value * (1 - share)
    bounds = np.minimum(lower, least), np.maximum(upper, least + share)
    return np.stack([value, *bounds], axis=-1).clip(0, 1)
