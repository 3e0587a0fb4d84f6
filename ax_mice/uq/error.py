"""Estimate an emulator's true error over its domain, with no test runs."""

import numpy as np
import torch
from torch import Tensor

from ax_mice.emulator import Emulator, FieldModel, fields_of
from ax_mice.emulator.gp.data import spread
from ax_mice.emulator.gp.ensemble import Committee
from ax_mice.uq.noise import noise_sd

FIELD_POINTS, FIELD_VALUES = 256, 512  # a sample of each, from which a field's error is estimated
MIN_FITTED_RUNS = 3  # with fewer, no parameter is fitted
RUNS_FOR_A_CONSTANT = 2  # times those needed to judge an output that varies
HOPEFUL_RUNS = 25  # at this many the estimate is doubled; `estimated_error` says why
NOISY_HOPE = 1.2  # where noise hides the leave-one-out error, it is taken as this many error bars
COMMITTEE_HOPE = 1.2  # a thorough search picks the best of more models by these same errors


def min_runs_to_judge(dim: int) -> int:
    """With fewer runs than this, a small estimate may only mean that nothing has been seen yet."""
    return max(12, 3 * dim + 5)


@torch.no_grad()
def estimated_error(model: Emulator, reference: Tensor, dim: int | None = None) -> Tensor:
    """Each output's RMSE at the `reference` points (`R x d`), over its standard deviation there.

    Leave-one-out alone is biased: an adaptive design sits where the simulator is hardest, and on
    faces, where leaving a run out means extrapolating. The error bars speak of the right places,
    but trust the model. Their geometric mean is closer to the truth than either. Both are too
    hopeful while runs are few, which the last factor corrects. It was set on development problems
    so that the estimate errs on the safe side at the moment a study stops.

    The estimate is never below the leave-one-out error, less the noise. It is 1, no better than a
    guess, where it cannot be computed, and for an output whose runs are too few or all alike; see
    `is_constant`. `dim` is the number of inputs, if that is not the number of the model's.
    """
    found, left_out = model.moments(reference), model.cross_validated_error()
    variation = (found.mean / model.scale).std(0).clamp_min(1e-3)
    bars = (found.sd / model.scale).square().mean(0).sqrt()
    runs = model.Y.isfinite().sum(0)
    for j, field in fields_of(model).items():
        variation[j], bars[j] = _variation_and_bars(field, reference)
        runs[j] = len(field.coded.X)
    left_out, is_noisy = _beyond_noise(model, left_out)
    error = (bars * left_out.maximum(NOISY_HOPE * bars * is_noisy)).sqrt() / variation
    for block in model.blocks:
        if isinstance(block.ensemble, Committee) and int(block.outputs[0]) not in model.fields:
            error[block.outputs] *= COMMITTEE_HOPE
    error = (error * (1 + (HOPEFUL_RUNS / runs) ** 2)).clamp_max(1).maximum(error)
    error = error.maximum(left_out)
    is_unknown = ~error.isfinite() | (runs < MIN_FITTED_RUNS) | _is_flat(model)
    return error.where(~is_unknown, 1.0).where(~is_constant(model, dim), 0.0)


def is_constant(model: Emulator, dim: int | None = None) -> Tensor:
    """Which outputs are taken to be constant: those with one value in many runs, `m`.

    Such an output, as the first point of a curve, must not hold a study up for ever. But where no
    output has varied, the runs have found nothing yet, and none is taken to be constant.
    """
    flat, runs = _is_flat(model), model.Y.isfinite().sum(0)
    enough = RUNS_FOR_A_CONSTANT * min_runs_to_judge(dim or model.X.shape[1])
    return flat & (runs >= enough) & ~flat.all()


def _is_flat(model: Emulator) -> Tensor:
    flat = torch.from_numpy(spread(model.Y.numpy()) == 0)
    for j, field in model.fields.items():
        flat[j] = field.is_flat
    return flat


def _variation_and_bars(field: FieldModel, reference: Tensor) -> tuple[float, float]:
    """Both pooled over its values, and over the field's spread."""
    few, weights = field.thinned(FIELD_VALUES)
    mean, sd, _, _ = few.predict(reference[:FIELD_POINTS], past=False)
    known = np.ma.masked_invalid(mean / field.scale)
    variation = _pooled(np.ma.filled((known - known.mean(0)) ** 2, np.nan), weights) ** 0.5
    return max(variation, 1e-3), _pooled((sd / field.scale) ** 2, weights) ** 0.5


def _pooled(values: np.ndarray, weights: np.ndarray) -> float:
    """The mean of a thinned field's values at some points, where it has them."""
    total = float((weights * ~np.isnan(values)).sum())
    return float(np.nansum(values * weights)) / total if total else np.nan


def _beyond_noise(model: Emulator, left_out: Tensor) -> tuple[Tensor, Tensor]:
    """The leave-one-out error, less what noise explains within two standard errors; and which
    outputs have noise."""
    noise, squares, doubt = left_out.new_zeros(3, len(left_out))
    if not model.is_exact:
        each = (torch.from_numpy(noise_sd(model, model.X.numpy())) / model.scale).square()
        missed = ((model.Y - model.leave_one_out().mean) / model.scale).square()
        each = each.where(missed.isfinite(), torch.nan)
        noise, squares = each.nanmean(0), missed.nanmean(0)
        doubt = (missed - each).square().nansum(0).sqrt() / missed.isfinite().sum(0)
    for j, field in fields_of(model).items():
        noise[j], squares[j] = 0.0, left_out[j] ** 2
        if not field.is_exact:
            few, weights = field.thinned(FIELD_VALUES)
            loud, quiet = (few.predict(model.X, flag).sd / field.scale for flag in (True, False))
            noise[j] = _pooled(loud**2 - quiet**2, weights)
            doubt[j] = noise[j] * (2 / len(field.coded.X)) ** 0.5
    # The allowance for fitted parameters is for the emulator's error, and not for the noise.
    hope = left_out**2 / squares.clamp_min(1e-300)
    beyond = (hope * (squares - noise - (2 * doubt).minimum(noise))).clamp_min(0).sqrt()
    return beyond.where(noise != 0, left_out), noise != 0
