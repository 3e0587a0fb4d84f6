"""Sobol indices of the emulator, with the error of sampling and of the emulator itself."""

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator
from ax_mice.emulator.model import sampled
from ax_mice.errors import InputError
from ax_mice.uq.draws import error_draws, interval

COLUMNS = [kind + end for kind in ("first", "total") for end in ("", "_lower", "_upper")]
REPLICATES = 8
FIELD_VALUES = 128  # of a field, so many stand for all
JOINT = 1536  # points at which the emulator's error is drawn


def _pick_and_freeze(inputs: InputDistribution, count: int, rng: np.random.Generator) -> np.ndarray:
    """`(2 + d) x count x features`: samples A and B, and A with each input in turn from B."""
    even = qmc.Sobol(2 * max(inputs.dim, 1), seed=rng).random(count) + 2.0**-31
    A, B = inputs.table[rng.integers(len(inputs.table), size=(2, count))]
    for k, (column, marginal) in enumerate(inputs.marginals.items()):
        A[:, column], B[:, column] = (marginal(ndtri(u)) for u in even[:, 2 * k : 2 * k + 2].T)
    mixed = [np.where(is_moved, B, A) for is_moved in np.eye(A.shape[1], dtype=bool)]
    return np.stack([inputs.place(points)[0] for points in np.stack([A, B, *mixed])])


def _parts(y: np.ndarray) -> np.ndarray:
    """From `... x (2 + d) x count` values: each input's first-order variance (Saltelli's
    estimator), each one's total (Jansen's), and last the whole variance."""
    y = y - y[..., :2, :].mean((-2, -1), keepdims=True)
    a, b, change = y[..., :1, :], y[..., 1:2, :], y[..., 2:, :] - y[..., :1, :]
    return np.concatenate([b * change, change**2 / 2, (a**2 + b**2) / 2], axis=-2).mean(-1)


def _indices(parts: np.ndarray) -> np.ndarray:
    return parts[..., :-1] / np.maximum(parts[..., -1:], 1e-24)


def check_independent(inputs: InputDistribution) -> None:
    if np.ptp(inputs.table, axis=0).astype(bool).sum() > 1:
        raise InputError(
            "Sobol indices need independent inputs, which a pool, constraints and a table of "
            "samples are not. Give each input its own distribution or value."
        )


@torch.no_grad()
def sobol_indices(model: Emulator, inputs: InputDistribution, count: int) -> np.ndarray:
    """`m x (first, total) x d x (value, lower, upper)`, from about `count` pairs of points.

    A field's variances are summed over its values. For its intervals, their errors are taken to be
    correlated between points as that of its mean is.
    """
    check_independent(inputs)
    rng, dim = np.random.default_rng(0), inputs.table.shape[1]
    each = 1 << (max(count // REPLICATES, 16) - 1).bit_length()
    samples = [_pick_and_freeze(inputs, each, rng) for _ in range(REPLICATES)]
    flat = [X.reshape(-1, X.shape[-1]) for X in samples]
    few, found = min(max(JOINT // (dim + 2), 8), each), np.empty((model.num_outputs, 2, dim, 3))
    joint = samples[-1][:, :few].reshape(-1, samples[-1].shape[-1])
    for outputs, weights, mean, moments in sampled(model, FIELD_VALUES):
        gains, parts = np.sqrt(weights * len(weights)), []
        for X in flat:  # `outputs x values x (2 + d) x each`
            Y = np.moveaxis(mean(X) * gains, 0, -1).reshape(len(outputs), -1, dim + 2, each)
            parts.append([_parts(values).sum(0) for values in Y])
        sds, replicates = moments(joint, False)[1] * gains, np.array(parts)
        for k, j in enumerate(outputs.tolist()):
            single = model.subset_output([j])
            errors = error_draws(single, joint, rng) / float(model.scale[j])
            sizes = sds[:, k].T / errors.std(0).clip(1e-300)
            found[j] = _with_bounds(replicates[:, k], Y[k, ..., :few], errors, sizes)
    return found


def _with_bounds(
    replicates: np.ndarray, y: np.ndarray, errors: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """One output's indices, from each replicate's `_parts` and its values `y` at a few points.

    Few points give the variances badly, but give well how a draw of `errors` changes them. But the
    draws vary only with the inputs that the model has found. So the error's share of the variance
    may also be any one input's, or none of its.
    """
    whole = replicates.mean(0)
    changes = sum(
        _parts(one + (errors * size).reshape(-1, *one.shape)) - _parts(one)
        for one, size in zip(y, sizes, strict=True)
    )
    value = _indices(whole)
    lower, upper = interval(value, _indices(replicates), _indices(whole + changes) - value)
    unknown = max(np.mean(changes, 0)[-1], 0.0)
    share = unknown / max(whole[-1] + unknown, 1e-24)
    least = value * (1 - share)
    bounds = np.minimum(lower, least), np.maximum(upper, least + share)
    return np.stack([value, *bounds], axis=-1).clip(0, 1).reshape(2, -1, 3)
