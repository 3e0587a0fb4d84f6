"""Estimate an emulator's true error over its domain, with no test runs."""

import torch
from torch import Tensor

from ax_mice.emulator import Emulator


def fewest_runs_to_judge(dim: int) -> int:
    """With fewer runs than this, a small estimate may only mean that nothing has been seen yet."""
    return max(10, 3 * dim + 5)


@torch.no_grad()
def estimated_error(model: Emulator, reference: Tensor) -> Tensor:
    """Each output's RMSE over the `reference` points (`R x d`), over its deviation there: `m`."""
    found = model.predict(reference)
    spread = (found.mean / model.scale).std(0).clamp_min(1e-3)
    return (found.sd / model.scale).square().mean(0).sqrt() / spread
