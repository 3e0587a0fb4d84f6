"""The estimated error of each output, over the inputs that a study allows."""

from collections.abc import Collection, Sequence

import numpy as np
import torch

from ax_mice.emulator import Emulator
from ax_mice.space.space import Space
from ax_mice.uq.error import estimated_error

POINTS = 1024


def reference_points(space: Space) -> np.ndarray:
    """The features at which the error is estimated."""
    return space.allowed.encode(space.allowed.sample(POINTS, np.random.default_rng(0)))


def errors_over(model: Emulator, space: Space) -> np.ndarray:
    reference = torch.from_numpy(reference_points(space))
    return estimated_error(model, reference, len(space.names)).numpy()


def by_name(
    errors: np.ndarray, outputs: Sequence[str], unjudged: Collection[str]
) -> dict[str, float]:
    """An output that is `unjudged` is taken to be no better than a guess."""
    pairs = zip(outputs, errors.tolist(), strict=True)
    return {name: max(error, 1.0) if name in unjudged else error for name, error in pairs}
