"""A model's continuous parameters: by name, as one vector θ, and their prior."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

Parameters = dict[str, np.ndarray]  # "scale" is always there: a log length-scale for each input


class Prior(NamedTuple):
    """A normal prior on `size` parameters, and the `bounds` within which they are fitted.

    Each has its own standard deviation `sd`, and all move together by another, `shared_sd`.
    """

    size: int
    mean: float | np.ndarray
    sd: float
    bounds: tuple[float, float]
    shared_sd: float = 0.0


class Layout:
    """Named groups of parameters as one vector θ, with its prior and its bounds."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        groups = priors.values()
        sizes = [prior.size for prior in groups]
        self.slices = {
            name: slice(end - size, end)
            for name, size, end in zip(priors, sizes, np.cumsum(sizes), strict=True)
        }
        self.mean = np.concatenate([np.full(prior.size, prior.mean, float) for prior in groups])
        self.low, self.high = np.repeat([prior.bounds for prior in groups], sizes, 0).T
        covariances = [prior.sd**2 * np.eye(prior.size) + prior.shared_sd**2 for prior in groups]
        self.precision = block_diag(*map(np.linalg.inv, covariances))

    def pack(self, parameters: Parameters) -> np.ndarray:
        """θ within its bounds, with the prior's mean wherever `parameters` is silent."""
        theta = self.mean.copy()
        for name in self.slices.keys() & parameters.keys():
            theta[self.slices[name]] = parameters[name]
        return theta.clip(self.low, self.high)

    def mask(self, names: Iterable[str]) -> np.ndarray:
        """Which entries of θ belong to some groups."""
        mask = np.zeros(len(self.mean), bool)
        for name in names:
            mask[self.slices[name]] = True
        return mask

    def unpack(self, theta: np.ndarray) -> Parameters:
        return {name: theta[place] for name, place in self.slices.items()}


def rescaled(parameters: Parameters, offsets: Iterable[float]) -> list[Parameters]:
    """`parameters` with all log length-scales moved together, by each offset."""
    return [{**parameters, "scale": parameters["scale"] + offset} for offset in offsets]
