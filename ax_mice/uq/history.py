"""Which inputs an observation rules out."""

from collections.abc import Mapping

import numpy as np
import torch

from ax_mice.acquisition.history import Observation, split_observed
from ax_mice.emulator import Z95, Emulator
from ax_mice.emulator.fields.observed import implausibility as of_field


@torch.no_grad()
def implausibility(
    model: Emulator, X: np.ndarray, observed: Mapping[int, Observation]
) -> tuple[np.ndarray, np.ndarray]:
    """maxⱼ |mⱼ − zⱼ| / √(sⱼ² + σⱼ²) at each point; and the same were the emulator exact.

    s is taken on the observation's side of the interval, which a transform makes lopsided.
    """
    numbers, fields = split_observed(model, observed)
    found = [_of_numbers(model, X, numbers)] if numbers else []
    for field, seen in fields.values():
        pieces = [
            (of_field(gap / np.hypot(sd, 1)), of_field(gap)) for gap, sd in seen.gaps(field, X)
        ]
        found.append(np.concatenate(pieces, axis=1))
    uncertain, exact = np.max(found, axis=0)
    return uncertain, exact


def _of_numbers(
    model: Emulator, X: np.ndarray, observed: Mapping[int, tuple[float, float]]
) -> np.ndarray:
    found = model.subset_output(list(observed)).moments(X)
    value, sd = torch.tensor(list(observed.values()), dtype=torch.float64).T
    side = torch.where(value > found.mean, found.upper - found.mean, found.mean - found.lower)
    gap = (found.mean - value).abs()
    return torch.stack([gap / torch.hypot(side / Z95, sd), gap / sd]).amax(2).numpy()
