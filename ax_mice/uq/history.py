"""Which inputs an observation rules out."""

from collections.abc import Mapping

import numpy as np
import torch

from ax_mice.acquisition.history import Observation, split_observed
from ax_mice.emulator import Z95, Emulator
from ax_mice.emulator.fields.observed import implausibility as of_field


def implausibility(
    model: Emulator, X: np.ndarray, observed: Mapping[int, Observation]
) -> tuple[np.ndarray, np.ndarray]:
    """The largest of `implausibilities` at each point; and the same were the emulator exact."""
    uncertain, exact = implausibilities(model, X, observed).max(2)
    return uncertain, exact


@torch.no_grad()
def implausibilities(
    model: Emulator, X: np.ndarray, observed: Mapping[int, Observation]
) -> np.ndarray:
    """`2 x N x outputs`: |mⱼ − zⱼ| / √(sⱼ² + σⱼ²), and the same were the emulator exact.

    s is taken on the observation's side of the interval, which a transform makes lopsided.
    """
    numbers, fields = split_observed(model, observed)
    found = [_of_numbers(model, X, numbers)] if numbers else []
    for field, seen in fields.values():
        pieces = [
            (of_field(gap / np.hypot(sd, 1)), of_field(gap)) for gap, sd in seen.gaps(field, X)
        ]
        found.append(np.concatenate(pieces, axis=1)[..., None])
    return np.concatenate(found, axis=2)


def _of_numbers(
    model: Emulator, X: np.ndarray, observed: Mapping[int, tuple[float, float]]
) -> np.ndarray:
    found = model.subset_output(list(observed)).moments(X)
    value, sd = torch.tensor(list(observed.values()), dtype=torch.float64).T
    side = torch.where(value > found.mean, found.upper - found.mean, found.mean - found.lower)
    gap = (found.mean - value).abs()
    return torch.stack([gap / torch.hypot(side / Z95, sd), gap / sd]).numpy()
