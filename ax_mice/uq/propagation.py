"""The distribution of the outputs, given that of the inputs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri

from ax_mice.acquisition.inputs import ImportanceDensity, InputDistribution
from ax_mice.emulator import Emulator, FieldModel
from ax_mice.uq.cells import Cells
from ax_mice.uq.draws import error_draws, interval
from ax_mice.uq.noise import RunNoise

PERCENTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
STATISTICS = ("mean", "sd", *(f"{100 * p:g}%" for p in PERCENTILES))
REPLICATES = 16
JOINT = 512  # points at which the emulator's error is drawn


class Propagated(NamedTuple):
    X: np.ndarray  # N x features
    Y: np.ndarray  # N x m: the emulator's mean, or a draw of a noisy run
    statistics: np.ndarray  # m x STATISTICS x (value, lower, upper)


def _statistics(y: np.ndarray) -> np.ndarray:
    """Over the last axis, which is replaced by `STATISTICS`."""
    return np.stack([y.mean(-1), y.std(-1), *np.quantile(y, PERCENTILES, axis=-1)], axis=-1)


def _near_quantiles(y: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each percentile's shift: the mean error of the points whose values lie around it."""
    count = y.shape[-1]
    ranks = (y.argsort().argsort() + 0.5) / count
    weights = np.exp(-0.5 * ((ranks[..., None] - PERCENTILES) / max(0.01, 1 / count)) ** 2)
    return (errors[..., None, :] @ (weights / weights.sum(-2, keepdims=True)))[..., 0, :]


def _bounded(
    y: np.ndarray,
    groups: Sequence[np.ndarray],
    errors: np.ndarray,
    scale: float,
    limits: np.ndarray,
) -> np.ndarray:
    """`... x STATISTICS x (value, lower, upper)`, from `... x N` values over their `scale`.

    `errors` are draws of the emulator's at the `_joint` rows.
    """
    few = y[..., _joint(groups)]
    shifts = _statistics(few + errors) - _statistics(few)
    if few.size < y.size:  # the percentiles of so few points jump from one point to the next
        shifts[..., 2:] = _near_quantiles(few, errors) + shifts[..., 2:].mean(0)
    value, replicates = _statistics(y), np.array([_statistics(y[..., rows]) for rows in groups])
    table = scale * np.stack([value, *interval(value, replicates, shifts)], axis=-1)
    return np.where(np.equal(STATISTICS, "sd")[:, None], table.clip(0), table.clip(*limits))


def _joint(groups: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(groups)[:JOINT]


def _sample(
    inputs: InputDistribution, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """`count` points, rounded up to a power of two, or every row of a table; and the rows of
    each independent replicate."""
    if inputs.dim:
        each = 1 << (max(count // REPLICATES, 2) - 1).bit_length()
        plain = ImportanceDensity.plain(inputs.dim)
        X = np.vstack([inputs.sample(plain, each, rng).X for _ in range(REPLICATES)])
        return X, np.split(np.arange(len(X)), REPLICATES)
    X = inputs.rows().X
    order = np.resize(rng.permutation(len(X)), max(len(X), 2))
    return X, np.array_split(order, min(REPLICATES, len(order)))


def _normals(groups: Iterable[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal numbers, stratified within each group of rows."""
    normals = np.empty(count)
    for rows in groups:
        normals[rows] = ndtri((rng.permutation(len(rows)) + rng.random(len(rows))) / len(rows))
    return normals


@torch.no_grad()
def propagate(
    model: Emulator, inputs: InputDistribution, count: int, noise: bool = False
) -> Propagated:
    rng = np.random.default_rng(0)
    X, groups = _sample(inputs, count, rng)
    Y, few, found = model.predict_mean(X).numpy(), _joint(groups), []
    for j, scale in enumerate(model.scale.tolist()):
        alone = model.subset_output([j])
        errors = error_draws(alone, X[few], rng) / scale
        if noise and not alone.is_exact:
            run, runs = RunNoise.at(alone, X), alone.distribution(X, observation_noise=True)
            scores = torch.from_numpy(_normals(groups, len(X), rng) * run.rest)
            Y[:, j], median = runs.at_score(scores[:, None])[:, 0], runs.quantile(0.5)[:, 0].numpy()
            resized = np.expm1(run.doubt * rng.standard_normal((len(errors), 1)))
            errors = errors + resized * (Y[:, j] - median)[few] / scale
        limits = model.limits[:, j].numpy()
        found.append(_bounded(Y[:, j] / scale, groups, errors, scale, limits))
    return Propagated(X, Y, np.array(found))


@torch.no_grad()
def propagate_by_cell(field: FieldModel, inputs: InputDistribution, count: int) -> np.ndarray:
    """`values x STATISTICS x (value, lower, upper)`."""
    X, groups = _sample(inputs, count, np.random.default_rng(0))
    cells = Cells(field, X[_joint(groups)])
    codes = cells.codes(X)
    return np.concatenate(
        [
            _bounded(read(codes).T, groups, drawn - middle, field.scale, np.array(field.limits))
            for read, middle, drawn in cells.pieces(len(X))
        ]
    )
