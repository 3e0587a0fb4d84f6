"""Sobol indices of the emulator, with the error of sampling and of the emulator itself."""

from collections.abc import Iterable

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator, fields_of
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
    means = np.array([(model.predict_mean(X) / model.scale).numpy().T for X in flat])
    few, found, fields = min(max(JOINT // (dim + 2), 8), each), [], fields_of(model)
    joint = samples[-1][:, :few].reshape(-1, samples[-1].shape[-1])
    for j in range(model.num_outputs):
        # Each is `values x points`, and a number has one value.
        runs: Iterable[np.ndarray] = means[:, [j]]
        sizes = np.ones((1, 1))
        errors = error_draws(model.subset_output([j]), joint, rng) / float(model.scale[j])
        if j in fields:
            field, weights = fields[j].thinned(FIELD_VALUES)
            units = field.scale / np.sqrt(weights * len(weights))
            runs = ((field.mean(X) / units).T for X in flat)
            sizes = (field.predict(joint).sd / units).T / errors.std(0).clip(1e-300)
        parts = []
        for values in runs:
            parts.append(_parts(Y := values.reshape(-1, dim + 2, each)).sum(0))
        replicates, y = np.array(parts), Y[..., :few]
        whole, shape = replicates.mean(0), y.shape[1:]
        # Few points give the variances badly, but give well how a draw changes them.
        changes = sum(
            _parts(one + (errors * size).reshape(-1, *shape)) - _parts(one)
            for one, size in zip(y, sizes, strict=True)
        )
        value = _indices(whole)
        bounds = interval(value, _indices(replicates), _indices(whole + changes) - value)
        found.append(np.stack([value, *bounds], axis=-1).clip(0, 1).reshape(2, dim, 3))
    return np.array(found)
