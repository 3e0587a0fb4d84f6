"""The next wave of history matching: runs that best test what an observation has not ruled out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer
from ax_mice.acquisition.goal import finite_number
from ax_mice.acquisition.view import views_of
from ax_mice.emulator import Emulator, FieldModel, LatentGP, Projection, fields_of
from ax_mice.emulator.fields.observed import ObservedField, implausibility
from ax_mice.errors import InputError, check_name, check_positive, is_number

Observation = tuple[float, float] | ObservedField


def observed_of(observed: Any) -> dict[Any, Observation]:
    """Each output's observed value and its standard deviation, checked."""
    if not isinstance(observed, Mapping) or not observed:
        raise InputError('observed must give a (value, sd) by output: {"height": (2.1, 0.1)}.')
    return {output: _observation(output, pair) for output, pair in observed.items()}


def _observation(output: object, pair: Any) -> Observation:
    if not isinstance(pair, list | tuple) or len(pair) not in (2, 3):
        raise InputError(
            f"Give {output!r} a pair (value, sd), not {pair!r:.200}. The sd holds the "
            "measurement's error and the simulator's discrepancy. A correlation may follow."
        )
    if isinstance(pair[0], list | tuple | Mapping) or getattr(pair[0], "ndim", 0) > 0:
        return ObservedField.of(output, *pair)
    finite_number(f"The observed value of {output!r}", pair[0])
    check_positive(f"The standard deviation of the observed {output!r}", pair[1])
    for others in pair[2:]:
        if not isinstance(others, Mapping) or not all(map(is_number, others.values())):
            raise InputError(
                f"Give the correlation of {output!r} by output, as in {{'other': 0.6}}."
            )
    return float(pair[0]), float(pair[1])


def split_observed(
    model: Model, observed: Mapping[int, Observation]
) -> tuple[dict[int, tuple[float, float]], dict[int, tuple[FieldModel, ObservedField]]]:
    """The observed numbers, and each observed field with its emulator, by the output's index."""
    emulated = fields_of(model) if isinstance(model, Emulator) else {}
    for output, seen in observed.items():
        check_name("index of an output", output, range(model.num_outputs))
        if isinstance(seen, ObservedField) and output not in emulated:
            raise InputError(f"The output {seen.name!r} is one number; observe one, and no array.")
        if output in emulated and not isinstance(seen, ObservedField):
            raise InputError(f"{seen} observes a curve or a field; give its values as an array.")
    numbers = {j: seen for j, seen in observed.items() if not isinstance(seen, ObservedField)}
    fields = {j: (emulated[j], s) for j, s in observed.items() if isinstance(s, ObservedField)}
    return numbers, fields


class HistoryMatching(Criterion):
    """log Σⱼ sⱼ²(x) / σⱼ² − ½ maxⱼ Iⱼ²(x), with the implausibility Iⱼ² = (mⱼ − zⱼ)² / (sⱼ² + σⱼ²).

    It is large where the emulator's uncertainty, not the observation's, keeps a point from being
    ruled out.

    Args:
        model, X_pending, bounds: As for `Criterion`.
        observed: (z, σ) for some of the model's outputs, by index. Of a field, z is an array.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    _log = True
    polish = "local"

    def __init__(
        self,
        model: Model,
        observed: Mapping[int, tuple[float, float]],
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, X_pending, bounds)
        self.observed, self.fields = split_observed(model, observed_of(observed))
        self.views = [views_of(model, j, 1, self.bounds)[0] for j in (*self.observed, *self.fields)]
        self.processes = [self.views[0].processes[0]]

    def scorer(self, process: LatentGP) -> Scorer:
        pending = None if self.X_pending is None else self.to_unit(self.X_pending)
        views = [view.given(pending) for view in self.views]

        def score(at: Projection) -> Tensor:
            excesses, misfits = [], []
            for view, (value, sd) in zip(views, self.observed.values(), strict=False):
                mean, spread, _ = view.read(at if view is views[0] else at.points)
                excess = ((view.output(mean + spread) - view.output(mean - spread)) / 2 / sd) ** 2
                excesses.append(excess)
                misfits.append(((view.output(mean) - value) / sd) ** 2 / (excess + 1))
            for field, seen in self.fields.values():
                excess, misfit = _of_field(field, seen, at.points, pending)
                excesses.append(excess)
                misfits.append(misfit)
            return (torch.stack(excesses).sum(0) + 1e-300).log() - torch.stack(misfits).amax(0) / 2

        return score


def _of_field(
    field: FieldModel, seen: ObservedField, U: Tensor, pending: Tensor | None
) -> tuple[Tensor, Tensor]:
    """The mean s²/σ² of its values, and its I². Pending runs shrink every s² alike."""
    pieces = [
        ((sd**2).mean(1), implausibility(gap / np.hypot(sd, 1)) ** 2)
        for gap, sd in seen.gaps(field, U)
    ]
    excess, misfit = (torch.from_numpy(np.concatenate(part)) for part in zip(*pieces, strict=True))
    if pending is None or field.is_flat:
        return excess, misfit
    before, after = (
        sum(p.variance(p.kriging.project(U)) for p in (q.given(runs) for q in field.processes(1)))
        for runs in (None, pending)
    )
    return excess * after / (before + 1e-300), misfit
