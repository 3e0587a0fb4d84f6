"""The next wave of history matching: runs that best test what an observation has not ruled out."""

from collections.abc import Mapping
from typing import Any

import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer
from ax_mice.acquisition.goal import finite_number
from ax_mice.acquisition.view import views_of
from ax_mice.emulator import LatentGP, Projection
from ax_mice.errors import InputError, check_name, check_positive


def observed_of(observed: Any) -> dict[Any, tuple[float, float]]:
    """Each output's observed value and its standard deviation, checked."""
    if not isinstance(observed, Mapping) or not observed:
        raise InputError('observed must give a (value, sd) by output: {"height": (2.1, 0.1)}.')
    for output, pair in observed.items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(
                f"Give {output!r} a pair (value, sd), not {pair!r}. The sd holds the "
                "measurement's error and the simulator's discrepancy."
            )
        finite_number(f"The observed value of {output!r}", pair[0])
        check_positive(f"The standard deviation of the observed {output!r}", pair[1])
    return {output: (float(value), float(sd)) for output, (value, sd) in observed.items()}


class HistoryMatching(Criterion):
    """log Σⱼ sⱼ²(x) / σⱼ² − ½ maxⱼ Iⱼ²(x), with the implausibility Iⱼ² = (mⱼ − zⱼ)² / (sⱼ² + σⱼ²).

    It is large where the emulator's uncertainty, not the observation's, keeps a point from being
    ruled out.

    Args:
        model, X_pending, bounds: As for `Criterion`.
        observed: (z, σ) for some of the model's outputs, by index.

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
        self.observed = observed_of(observed)
        for output in self.observed:
            check_name("index of an output", output, range(model.num_outputs))
        self.views = [views_of(model, output, 1, self.bounds)[0] for output in self.observed]
        self.processes = [self.views[0].processes[0]]

    def scorer(self, process: LatentGP) -> Scorer:
        pending = None if self.X_pending is None else self.to_unit(self.X_pending)
        views = [view.given(pending) for view in self.views]

        def score(at: Projection) -> Tensor:
            excesses, misfits = [], []
            for view, (value, sd) in zip(views, self.observed.values(), strict=True):
                mean, spread, _ = view.read(at if view is views[0] else at.points)
                excess = ((view.output(mean + spread) - view.output(mean - spread)) / 2 / sd) ** 2
                excesses.append(excess)
                misfits.append(((view.output(mean) - value) / sd) ** 2 / (excess + 1))
            return (torch.stack(excesses).sum(0) + 1e-300).log() - torch.stack(misfits).amax(0) / 2

        return score
