"""Runs that sharpen the posterior of a calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer
from ax_mice.acquisition.calibration.measurements import (
    Discrepancy,
    discrepancies_of,
    measurements_of,
    outputs_of,
)
from ax_mice.acquisition.calibration.observables import FieldValues, Observable
from ax_mice.acquisition.calibration.particles import particles
from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.acquisition.inputs import Distributions, InputDistribution
from ax_mice.emulator import Emulator, LatentGP, Projection, processes_of
from ax_mice.errors import InputError, check_flag, check_name

PARTICLES, MAX_REFERENCE = 256, 512
# Of the likelihood. It widens the posterior by √2, so that its tails get runs too, and so does a
# peak that the emulator has a little too low.
POWER = 0.5


class PosteriorInformation(Criterion):
    """What a run at x would tell of the measurement that each plausible setting r predicts.

    That is the mean over the present posterior of −½ log(1 − ρ²(x, r) s²(r) / (s²(r) + σ²)), summed
    over the observed outputs. It fades where the emulator's s is already below the measurement's σ.

    Args:
        model: An `Emulator`.
        observed: (z, σ) for some of the model's outputs, by index; of a field, z is an array. Or a
            list of such dicts, one for each measurement.
        distributions: The prior: a frozen `scipy.stats` distribution for each input, or `N x d`
            samples. By default uniform.
        discrepancy, noise: As for `Study.calibrate`, with outputs by index.
        X_pending, bounds: As for `Criterion`.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    polish = "local"
    repeats = True

    def __init__(
        self,
        model: Model,
        observed: Mapping[int, Any] | Sequence[Mapping[int, Any]],
        distributions: Distributions = None,
        discrepancy: Discrepancy = None,
        noise: bool = False,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        if not isinstance(model, Emulator):
            raise InputError("PosteriorInformation needs an emulator; use ax_mice.fit_emulator.")
        super().__init__(model, X_pending, bounds)
        check_flag("noise", noise)
        measurements = measurements_of(observed)
        sizes = discrepancies_of(discrepancy, outputs_of(measurements))
        inputs = InputDistribution.within(self.bounds.numpy(), distributions)
        for column in measurements[0].known:
            check_name("index of an input", column, range(inputs.table.shape[1]))
        posterior = Posterior(model, measurements, inputs, sizes, noise)
        rng = np.random.default_rng(len(model.X) + (0 if X_pending is None else len(X_pending)))
        if not len(settings := particles(posterior, PARTICLES, POWER, rng)):
            raise InputError("No setting under the prior is allowed at every measured condition.")
        features = posterior.features(settings)[0]
        chosen = rng.permutation(features.shape[:2].numel())[:MAX_REFERENCE]
        self.reference = features.flatten(0, 1)[chosen]
        self.offered = self.bounds[0] + self.reference * (self.bounds[1] - self.bounds[0])
        self.processes, self._precisions = [], {}
        for each in posterior.observables:
            precision = np.bincount(posterior.condition[each.measurement], _precision(each))
            precision = np.pad(precision, (0, len(features) - len(precision)))
            for process in processes_of(model.subset_output(np.unique(each.output).tolist())):
                self.processes.append(process)
                own = torch.tensor(precision[chosen // len(settings)])
                self._precisions[process.fitted] = own

    def log_weights(self) -> Tensor:
        return self.bounds.new_zeros(len(self.processes))

    def scorer(self, process: LatentGP) -> Scorer:
        reference = process.kriging.project(self.reference)
        # Exact runs would seem to average the nugget away, though it is no error of theirs.
        nugget = 0.0 if process.known else process.noise.given(reference.points)
        variance = (reference.variance - nugget).clamp_min(0) * process.worth(reference)
        excess = variance / process.spread**2 * self._precisions[process.fitted]
        reducible = (excess / (1 + excess)).clamp_max(1 - 1e-6) / reference.variance

        def score(at: Projection) -> Tensor:
            told = process.removed(at, reference) * reducible
            return -torch.log1p(-told.clamp_max(1 - 1e-6)).mean(1) / 2

        return score


def _precision(each: Observable) -> np.ndarray:
    """What each value adds to 1 / σ², in the units of its processes' `variance` over spread².

    A field's variance is a mean over its values, and that of outputs on one basis is their sum.
    """
    shared = 1 if isinstance(each, FieldValues) else len(np.unique(each.output))
    return (each.spread / each.sd).clip(max=1e100) ** 2 / shared
