"""The mass on a limit, from where the runs pile up on it.

A model that takes those runs at their word hovers about the limit, and so gives it half the mass
where it has nearly all. A classifier of the runs tells the two apart.
"""

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr, ndtri

from ax_mice.emulator.gp.data import TrainingData, is_on
from ax_mice.emulator.gp.distribution import Distribution
from ax_mice.emulator.gp.transform import LEAST_CHANCE, Limited
from ax_mice.emulator.success import SuccessModel

CLASSIFIED_RUNS = 500  # at most; the cost is cubic
MAX_STRETCH = 2.0  # of the free part, to keep a run's mean


class Piles:
    """`sides` has a classifier for the floor and for the ceiling, or `None` if no run is on it."""

    def __init__(self, data: TrainingData, limited: Limited) -> None:
        X, y = data.X if data.every is None else data.X[data.rows], data.outputs[:, 0]
        rows = np.sort(np.random.default_rng(0).permutation(len(X))[:CLASSIFIED_RUNS])
        piles = (is_on(y[rows], limit) for limit in (limited.low, limited.high))
        self.sides = [SuccessModel(X[rows][~on], X[rows][on]) if on.any() else None for on in piles]

    def of_output(self, found: Distribution, U: Tensor) -> Distribution:
        """With the classifier's evidence for a limit added to the model's own, in probits."""
        lead = _probit(self._chances(U, found)).clamp_min(0) * self._is_piled
        return _with_masses(found, ndtr(_probit(found.masses) + lead).where(lead > 0, found.masses))

    def of_run(self, found: Distribution, U: Tensor, mean: Tensor) -> Distribution:
        """With the classifier's masses, as far as Cantelli's inequality lets a run's two moments
        allow them. The free part is stretched from the heavier limit, to have this `mean`."""
        if not self._is_piled.any():
            return found
        most = 1 / (1 + ((mean - found.atoms) / found.summary().sd).clamp(-1e9, 1e9) ** 2)
        found = _with_masses(
            found, self._chances(U, found).minimum(most).where(self._is_piled, found.masses)
        )
        anchor = found.atoms[0].where(found.masses[0] >= found.masses[1], found.atoms[1])
        at_anchor = found._replace(free=anchor.expand_as(found.free)).mean
        held = found.mean - at_anchor
        stretch = ((mean - at_anchor) / held.where(held != 0, 1.0)).clamp(
            1 / MAX_STRETCH, MAX_STRETCH
        )
        return found._replace(free=(anchor + stretch * (found.free - anchor)).clamp(*found.limits))

    @property
    def _is_piled(self) -> Tensor:
        return torch.tensor([side is not None for side in self.sides])[:, None, None]

    def _chances(self, U: Tensor, found: Distribution) -> Tensor:
        chances = [1 - side.probability(U) if side else U.new_zeros(len(U)) for side in self.sides]
        return torch.stack(chances)[..., None].expand_as(found.masses)


def _probit(chances: Tensor) -> Tensor:
    return ndtri(chances.clamp(1e-100, 1 - LEAST_CHANCE))


def _with_masses(found: Distribution, masses: Tensor) -> Distribution:
    return found._replace(masses=masses / (masses.sum(0) + LEAST_CHANCE).clamp_min(1))
