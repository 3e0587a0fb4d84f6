"""An output that has a latent model of its own."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ax_mice.emulator.gp.distribution import Distribution, Prediction
from ax_mice.emulator.gp.ensemble import OutputBlock
from ax_mice.emulator.outputs.codec import Numbers

LARGEST_SPREAD = 1e50  # criteria take up to its fourth power


class Identity(Numbers):
    """It has one block and one output, which `subset_output` may have asked for `k` times."""

    def decoded(self, found: Sequence[Prediction], count: int) -> Prediction:
        return Prediction(*map(self._repeated, found[0])).held(self.limits)

    def distribution(self, U: Tensor, observation_noise: bool) -> Distribution:
        own = self.blocks[0].ensemble.distribution(U, observation_noise)
        free, masses = self._repeated(own.free), self._repeated(own.masses)
        return Distribution(free, masses, self.limits[:, None].expand_as(masses))

    def summed(self, columns: Sequence[Tensor], shape: Sequence[int]) -> Tensor:
        return self._repeated(columns[0])

    def lost(self, count: int, key: tuple[int, ...]) -> float:
        return 0.0

    def correlation(self, U: Tensor, V: Tensor) -> Tensor:
        return self.blocks[0].ensemble.correlation(U, V).expand(len(self.outputs), -1, -1)

    def encoded(
        self, U: Tensor, Y: Tensor, noise: Tensor | None
    ) -> list[tuple[Tensor, Tensor | None]]:
        return [(Y[:, :1], None if noise is None else noise[:, :1])]

    def _gain(self, block: OutputBlock) -> tuple[Tensor, float]:
        spread = float(self.scale[0])
        unit = 1.0 if 1 / LARGEST_SPREAD < spread < LARGEST_SPREAD else spread
        return torch.full([1], 1 / unit, dtype=torch.float64), spread / unit

    def _title(self, names: Sequence[str]) -> str:
        return names[int(self.outputs[0])]

    def _repeated(self, values: Tensor) -> Tensor:
        return values.expand(*values.shape[:-1], len(self.outputs))
