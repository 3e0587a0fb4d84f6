"""Estimate an emulator's true error over its domain, with no test runs."""

import torch
from torch import Tensor

from ax_mice.emulator import Emulator


def fewest_runs_to_judge(dim: int) -> int:
    """With fewer runs than this, a small estimate may only mean that nothing has been seen yet."""
    return max(12, 3 * dim + 5)


@torch.no_grad()
def estimated_error(model: Emulator, reference: Tensor) -> Tensor:
    """Each output's RMSE over the `reference` points (`R x d`), over its deviation there: `m`.

    Leave-one-out alone is biased: an adaptive design sits where the simulator is hardest, and on
    faces, where leaving a run out means extrapolating. The error bars speak of the right places,
    but trust the model. Their geometric mean is closer to the truth than either. Both are too
    hopeful while runs are few, which the last factor corrects. It was set on development problems
    so that the estimate errs on the safe side at the moment a study stops.
    """
    found = model.predict(reference)
    spread = (found.mean / model.scale).std(0).clamp_min(1e-3)
    bars = (found.sd / model.scale).square().mean(0).sqrt()
    runs = model.Y.isfinite().sum(0)
    error = (bars * model.cross_validated_error()).sqrt() / spread
    return (error * (1 + (25 / runs) ** 2)).clamp_max(1).maximum(error)
