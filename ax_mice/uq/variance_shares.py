"""Shares of an output's variance, with the error of sampling and of the emulator itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator, FieldModel
from ax_mice.emulator.model import rough, sampled
from ax_mice.progress import bar
from ax_mice.uq.cells import Cells
from ax_mice.uq.draws import error_draws, interval

REPLICATES = 8
FIELD_VALUES = 128  # of a field, so many stand for all
JOINT = 1536  # points at which the emulator's error is drawn
# The whole emulator is asked about so many blocks' worth of a replicate, and so many columns at
# least. Its heaviest member is asked about all, as a control variate.
WHOLE_BLOCKS, WHOLE_COLUMNS = 6, 64

Function = Callable[[np.ndarray], np.ndarray]  # from `N x features` to `N x ...`


class Evaluated(NamedTuple):
    """`blocks x columns x ...` values of the `whole` emulator at the first columns, and of the
    `rough` one at all if those are more."""

    whole: np.ndarray
    rough: np.ndarray | None


class Estimator(ABC):
    """One replicate of a scheme by which variance is shared out.

    Attributes:
        X: `blocks x count x features`. Each of the `count` columns is an estimate by itself.
    """

    X: np.ndarray

    @abstractmethod
    def parts(self, y: np.ndarray) -> np.ndarray:
        """From `... x blocks x first columns` values: each part of the variance, then the whole."""

    @property
    def joint(self) -> np.ndarray:
        """The first columns, at which the emulator's error is drawn."""
        return self.X[:, : max(JOINT // len(self.X), 8)]

    def evaluated(self, whole: Function, rough: Function) -> Evaluated:
        blocks, count, _ = self.X.shape
        few = max(1 << (max(count * WHOLE_BLOCKS // blocks, 1).bit_length() - 1), WHOLE_COLUMNS)
        return Evaluated(_at(whole, self.X[:, :few]), _at(rough, self.X) if few < count else None)

    def estimate(self, found: Evaluated, read: Function = np.asarray) -> np.ndarray:
        """`... x parts` of the values that are `read` from what was found."""

        def parts(y: np.ndarray) -> np.ndarray:
            return self.parts(np.moveaxis(_at(read, y), (0, 1), (-2, -1)))

        if found.rough is None:
            return parts(found.whole)
        correction = parts(found.whole) - parts(found.rough[:, : found.whole.shape[1]])
        return parts(found.rough) + correction


def _at(function: Function, X: np.ndarray) -> np.ndarray:
    found = function(X.reshape(-1, *X.shape[2:]))
    return found.reshape(*X.shape[:2], *found.shape[1:])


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
    last, found = replicates[-1], {}
    joint, pairs = (
        last.joint.reshape(-1, last.X.shape[2]),
        zip(sampled(model, FIELD_VALUES), sampled(rough(model), FIELD_VALUES), strict=True),
    )
    for (outputs, weights, mean, moments), cheap in pairs:
        gains, parts = np.sqrt(weights * len(weights)), []
        for replicate in bar("Sharing out the variance", "replicate", replicates):
            values = replicate.evaluated(mean, cheap.mean)
            parts.append(gains**2 @ replicate.estimate(values))  # `outputs x parts`
        middles, sds = (part * gains for part in moments(joint, False))
        for k, j in enumerate(outputs.tolist()):
            errors = error_draws(model.subset_output([j]), joint, rng) / float(model.scale[j])
            sizes = sds[:, k].T / errors.std(0).clip(1e-300)
            changes = sum(
                _changes(last, y, y + errors * size)
                for y, size in zip(middles[:, k].T, sizes, strict=True)
            )
            found[j] = _with_bounds(np.array(parts)[:, k], np.asarray(changes))
    return np.array([found[j] for j in range(model.num_outputs)])


@torch.no_grad()
def shares_by_cell(field: FieldModel, replicates: list[Estimator]) -> np.ndarray:
    """`values x parts x (value, lower, upper)`, each value by itself."""
    last, found = replicates[-1], []
    cells = Cells(field, last.joint.reshape(-1, last.X.shape[2]))
    codes = [
        replicate.evaluated(cells.codes, lambda X: field.rough.coded.predict_mean(X).numpy())
        for replicate in bar("Sharing out the variance", "replicate", replicates)
    ]
    for read, middle, drawn in cells.pieces(last.X[..., 0].size):
        parts = [each.estimate(own, read) for each, own in zip(replicates, codes, strict=True)]
        found.append(_with_bounds(np.array(parts), _changes(last, middle, drawn)))
    return np.concatenate(found)


def _changes(estimator: Estimator, y: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Its few `joint` points give the variances badly, but give well how an error changes them."""
    before, after = (
        estimator.parts(values.reshape(*values.shape[:-1], len(estimator.X), -1))
        for values in (y, drawn)
    )
    return after - before


def _shares(parts: np.ndarray) -> np.ndarray:
    return parts[..., :-1] / np.maximum(parts[..., -1:], 1e-24)


def _with_bounds(replicates: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """From each replicate's parts, and what draws of the emulator's error add to them.

    The draws vary only with the inputs that the model has found. So the error's share of the
    variance may also be any one part's, or none of its.
    """
    whole = replicates.mean(0)
    value, unknown = _shares(whole), changes[..., -1:].mean(0).clip(0)
    lower, upper = interval(value, _shares(replicates), _shares(whole + changes) - value)
    share = unknown / np.maximum(whole[..., -1:] + unknown, 1e-24)
    least = value * (1 - share)
    bounds = np.minimum(lower, least), np.maximum(upper, least + share)
    return np.stack([value, *bounds], axis=-1).clip(0, 1)
