"""The distribution of the outputs, given that of the inputs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri

from ax_mice.acquisition.inputs import ImportanceDensity, InputDistribution
from ax_mice.emulator import Emulator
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
    ranks = (y.argsort().argsort() + 0.5) / len(y)
    weights = np.exp(-0.5 * ((ranks[:, None] - PERCENTILES) / max(0.01, 1 / len(y))) ** 2)
    return errors @ (weights / weights.sum(0))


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
    """At `count` points, rounded up to a power of two; or at every row of a table of samples."""
    rng = np.random.default_rng(0)
    if inputs.dim:
        each = 1 << (max(count // REPLICATES, 2) - 1).bit_length()
        plain = ImportanceDensity.plain(inputs.dim)
        X = np.vstack([inputs.sample(plain, each, rng).X for _ in range(REPLICATES)])
        groups = np.arange(len(X)).reshape(REPLICATES, each)
    else:
        X = inputs.rows().X
        order = np.resize(rng.permutation(len(X)), max(len(X), 2))
        groups = np.array_split(order, min(REPLICATES, len(order)))  # type: ignore[assignment]
    Y, few, found = model.predict_mean(X).numpy(), np.concatenate(groups)[:JOINT], []
    for j, scale in enumerate(model.scale.tolist()):
        alone = model.subset_output([j])
        errors = error_draws(alone, X[few], rng) / scale
        if noise and not alone.is_exact:
            run, runs = RunNoise.at(alone, X), alone.distribution(X, observation_noise=True)
            scores = torch.from_numpy(_normals(groups, len(X), rng) * run.rest)
            Y[:, j], median = runs.at_score(scores[:, None])[:, 0], runs.quantile(0.5)[:, 0].numpy()
            resized = np.expm1(run.doubt * rng.standard_normal((len(errors), 1)))
            errors = errors + resized * (Y[:, j] - median)[few] / scale
        y = Y[:, j] / scale
        shifts = _statistics(y[few] + errors) - _statistics(y[few])
        if len(few) < len(X):  # the percentiles of so few points jump from one point to the next
            bias = shifts[:, 2:].mean(0)
            shifts[:, 2:] = _near_quantiles(y[few], errors) + bias
        value, replicates = _statistics(y), np.array([_statistics(y[rows]) for rows in groups])
        lower, upper = interval(value, replicates, shifts)
        lower[1] = max(lower[1], 0.0)
        table = scale * np.column_stack([value, lower, upper])
        held = table.clip(*model.limits[:, j].tolist())
        found.append(np.where(np.equal(STATISTICS, "sd")[:, None], table, held))
    return Propagated(X, Y, np.array(found))
