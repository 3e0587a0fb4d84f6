"""The estimated error of each output, over the inputs that a study allows."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import torch

from ax_mice.emulator import Emulator
from ax_mice.emulator.outputs.error import POINTS
from ax_mice.space.space import Space
from ax_mice.uq.error import Errors, error_ranges


def reference_points(space: Space) -> np.ndarray:
    """The features at which the error is estimated."""
    return space.allowed.encode(space.allowed.sample(POINTS, np.random.default_rng(0)))


def errors_at(model: Emulator, space: Space, reference: np.ndarray) -> Errors:
    return error_ranges(model, torch.from_numpy(reference), len(space.names))


def as_judged(errors: Errors, outputs: Sequence[str], unjudged: Collection[str]) -> Errors:
    """An output that is `unjudged` is taken to be no better than a guess."""
    least = np.array([name in unjudged for name in outputs])
    return Errors(np.maximum(errors.value, least), errors.lower, np.maximum(errors.upper, least))


def values_by_name(errors: Errors, places: Mapping[str, list[int]]) -> dict[str, float]:
    """For outputs with these `places`. That of a class is the worst of its columns'."""
    return {name: float(errors.value[own].max()) for name, own in places.items()}


def ranges_by_name(
    errors: Errors, places: Mapping[str, list[int]]
) -> dict[str, tuple[float, float]]:
    return {
        name: (float(errors.lower[own].max()), float(errors.upper[own].max()))
        for name, own in places.items()
    }
