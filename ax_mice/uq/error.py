"""An emulator's estimated error, and which of its outputs are taken to be constant."""

import numpy as np
import torch
from torch import Tensor

from ax_mice.emulator import Emulator
from ax_mice.emulator.model import errors_of, flat_outputs
from ax_mice.emulator.outputs.error import Errors, min_runs_to_judge

__all__ = ["Errors", "error_ranges", "estimated_error", "is_constant", "min_runs_to_judge"]

RUNS_FOR_A_CONSTANT = 2  # times those needed to judge an output that varies


def error_ranges(model: Emulator, reference: Tensor, dim: int | None = None) -> Errors:
    """Each output's RMSE at the `reference` points (`R x d`), over its standard deviation there.

    While the runs are too few to judge, it may be no better than a guess. `dim` is the number of
    inputs, if that is not the number of the model's.
    """
    value, lower, upper = errors_of(model, reference)
    is_early = model.Y.isfinite().sum(0).numpy() < min_runs_to_judge(dim or model.X.shape[1])
    found = np.array([value, lower, np.maximum(upper, is_early)])
    return Errors(*found * ~is_constant(model, dim).numpy())


def estimated_error(model: Emulator, reference: Tensor, dim: int | None = None) -> Tensor:
    """The `value` of `error_ranges`."""
    return torch.from_numpy(error_ranges(model, reference, dim).value)


def is_constant(model: Emulator, dim: int | None = None) -> Tensor:
    """Which outputs are taken to be constant: those with one value in many runs, `m`.

    Such an output, as the first point of a curve, must not hold a study up for ever. But where no
    output has varied, the runs have found nothing yet, and none is taken to be constant.
    """
    flat, runs = flat_outputs(model), model.Y.isfinite().sum(0)
    enough = RUNS_FOR_A_CONSTANT * min_runs_to_judge(dim or model.X.shape[1])
    return flat & (runs >= enough) & ~flat.all()
