"""The codecs that an emulator's stored blocks amount to."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import torch
from torch import Tensor

from ax_mice.emulator.gp.classifier import Classifier
from ax_mice.emulator.gp.ensemble import OutputBlock
from ax_mice.emulator.outputs.basis import Basis
from ax_mice.emulator.outputs.classes import Classes
from ax_mice.emulator.outputs.codec import Codec, Numbers
from ax_mice.emulator.outputs.composed import Composed, FromParts
from ax_mice.emulator.outputs.field import Field, WholeField
from ax_mice.emulator.outputs.identity import Identity


class Stored(Protocol):
    """An `Emulator`."""

    Y: Tensor
    scale: Tensor
    limits: Tensor
    offset: Tensor
    truncation: Tensor

    @property
    def blocks(self) -> Sequence[OutputBlock]: ...

    @property
    def fields(self) -> Mapping[int, WholeField]: ...

    @property
    def formulas(self) -> Mapping[int, FromParts]: ...


def codecs_of(model: Stored) -> list[Codec]:
    """Numbers to which the same blocks add have one, and each field has its own."""
    blocks_of: list[list[OutputBlock]] = [[] for _ in model.scale]
    for block in model.blocks:
        for j in block.outputs.tolist():
            blocks_of[j].append(block)
    groups: dict[tuple[tuple[OutputBlock, ...], int | None], list[int]] = {}
    for j, blocks in enumerate(blocks_of):
        groups.setdefault((tuple(blocks), j if j in model.fields else None), []).append(j)
    codecs: list[Codec] = []
    for (shared, field), outputs in groups.items():
        numbers = _numbers(model, shared, torch.tensor(outputs))
        codecs.append(numbers if field is None else Field(numbers, model.fields[field]))
    return codecs


def _numbers(model: Stored, blocks: Sequence[OutputBlock], outputs: Tensor) -> Numbers:
    own = tuple(b if b.outputs.equal(outputs) else b.of(outputs) for b in blocks)
    given = own, outputs, model.Y[:, outputs], model.scale[outputs], model.limits[:, outputs]
    if (parts := model.formulas.get(int(outputs[0]))) and parts.is_chosen:
        return Composed(*given, parts)
    if own and isinstance(own[0].ensemble, Classifier):
        return Classes(*given)
    if own and not own[0].reduced:
        return Identity(*given)
    return Basis(*given, model.offset[outputs], model.truncation[outputs])
