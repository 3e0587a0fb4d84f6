"""The `Search` for how a level follows from the cheaper ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ax_mice.emulator.fitting.averaging import UPPER_LEVEL, misfit
from ax_mice.emulator.fitting.effort import Effort
from ax_mice.emulator.fitting.likelihood import likelihood_of
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.fitting.search import Known, Search
from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP, counts_of
from ax_mice.emulator.gp.noise import NoiseModel, diagonal
from ax_mice.emulator.gp.transform import Affine
from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.parameters import Parameters, rescaled
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.emulator.multifidelity.cokriging import CoKriging, CoKrigingPrior, LowerLevel
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective, CoKrigingSpec, Increments

SKIP_ODDS = 0.25  # that a level is closer to the one two below than to the one just below
MIN_RUNS_TO_COMPARE = 3  # two increments are explained by a shift and a scale
MIN_RUNS_FOR_STRUCTURES = 8  # the constant and the regressors take three; the rest is as for one


class CoKrigingSearch(Search):
    """Of the runs that `alone` was fitted to, over the `lower` levels, the nearest last."""

    base: CoKrigingSpec

    def __init__(
        self,
        alone: Ensemble,
        lower: Sequence[LowerLevel],
        options: EmulatorOptions,
        searched: list[int],
        effort: Effort,
    ) -> None:
        likelihood = likelihood_of(alone.data, alone.is_noisy)
        super().__init__(alone.data.values_alone, options, likelihood, effort)
        self.weighing = UPPER_LEVEL
        self.alone, self.searched = alone, searched  # the `counts` at the last search
        self.chain, self.cheapest = lower, lower[0].ensemble.guides[0]
        self.lower = {level.level: level for level in lower[-2:]}
        self.base = self._as_correction(self.base, level=lower[-1].level)
        self.X = torch.from_numpy(self.data.X)
        self._increments: dict[int, Increments] = {}

    @property
    def counts(self) -> list[int]:
        return [*(level.ensemble.data.runs for level in self.chain), self.data.runs]

    @property
    def best(self) -> CoKrigingObjective:
        return _checked(max(self.fits.values(), key=self.score))

    def increments(self, level: int) -> Increments:
        if level not in self._increments:
            U = self.X if self.few is self.data else torch.from_numpy(self.few.X)
            self._increments[level] = Increments.over(self.lower[level], self.few, U)
        return self._increments[level]

    def objective(self, spec: ModelSpec, start: Parameters) -> CoKrigingObjective:
        assert isinstance(spec, CoKrigingSpec)
        layout, data = spec.layout(self.dim, self.cheapest.parameters), self.increments(spec.level)
        theta = layout.pack(start | self.options.log_scales(self.dim))
        fit = CoKrigingObjective(spec, data, layout, [0], theta, rho=float(start["rho"][0]))
        return fit.with_enough_nugget()

    def descend(self, fit: RemlObjective, steps: int, tolerance: float) -> CoKrigingObjective:
        """θ, and then ρ, which scales only the lower level's error."""
        fit = optimise(_checked(fit), steps, tolerance, tuple(self.options.log_scales(self.dim)))
        rho = self._rho(fit.spec.level, float(fit.coefficients[0]))
        return replace(fit, rho=rho).with_enough_nugget()

    def log_prior(self, spec: ModelSpec) -> float:
        assert isinstance(spec, CoKrigingSpec)
        return 0.0 if spec.level == self.base.level else np.log(SKIP_ODDS)

    def implausibility(self, fit: RemlObjective) -> float:
        """None: the few runs of a dear level say too little of the plain correction's error."""
        return 0.0

    def member(self, fit: RemlObjective) -> FittedGP:
        """Its own variances are widened; that of the lower level has been widened there."""
        fit, data, n = _checked(fit), self.data, len(self.data)
        spec, size, shift = fit.spec.correction, fit.data.size, float(data.shift[0])
        parameters = dict(fit.parameters)
        del parameters["rho"], parameters["regressors"]
        variances = np.exp(np.append(parameters.pop("variance"), fit.log_variances))
        excess = float(np.clip(misfit(fit), 1, n)) if n >= MIN_RUNS_TO_COMPARE else 1.0
        variances *= excess * (n + 1) / max(n - 1, 1)
        unit = float(variances.sum() + fit.rho**2 * fit.data.C.diagonal().mean())
        if spec.noise:
            parameters["nugget"] = parameters["nugget"] + np.log(variances[0] / unit)
        known = 0.0 if data.noise is None else (data.noise**0.5 / size) ** 2 / unit
        noise = diagonal(
            spec.structure(NoiseModel, parameters), replace(data, nugget=fit.data.nugget), known
        )
        prior = CoKrigingPrior(
            lower=self.lower[fit.spec.level],
            kernel=Kernel(spec, parameters, [0]),
            proportional=fit.spec.proportional,
            variances=torch.from_numpy(variances / unit),
            rho=fit.rho,
            carried=fit.rho / size / unit**0.5,
            shift=shift,
            scale=size,
        )
        Z = torch.from_numpy((data.Y - shift) / size)
        kriging = CoKriging(prior, self.X, Z, torch.from_numpy(noise))
        transform, variance = (
            Affine(Z.new_full([1], shift), Z.new_full([1], size)),
            Z.new_full([1], unit),
        )
        inflation = torch.from_numpy(fit.loo_inflation) if len(fit.Z) == n > 1 else 1.0
        fitted = spec, parameters, kriging, transform, variance, self.noisy, 1.0, inflation
        return FittedGP(*fitted, counts=counts_of(data))

    def recall(self, stored: Sequence[Any]) -> tuple[ModelSpec, Parameters]:
        if len(stored) == 2:
            return super().recall(stored)
        level, spec, proportional, inherits, rho, parameters = stored  # as version 0.1 wrote it
        spec = spec | {"level": level, "proportional": proportional, "inherits": inherits}
        sizes = parameters["sizes"]
        more = {"variance": sizes[:1], "regressors": sizes[1:], "rho": [rho]}
        return super().recall([spec | {"known_noise": self.base.known_noise}, parameters | more])

    def suits(self, spec: ModelSpec, parameters: Parameters) -> bool:
        assert isinstance(spec, CoKrigingSpec)
        is_stale = spec.inherits and spec.correction != self._inherited(spec.level).correction
        return spec.level in self.lower and not is_stale and super().suits(spec, parameters)

    def _climb(self, known: Known) -> None:
        """Fit the plain correction, then other ways to join it, then every structure.

        The structures wait for more of this level's own runs, which alone can tell them apart.
        """
        self.resume(known)
        self.from_prior(self.base)
        n = len(self.few)
        if n >= MIN_RUNS_TO_COMPARE and len(self.lower) > 1:
            self.from_prior(replace(self.base, level=min(self.lower)))
        if n < MIN_RUNS_TO_COMPARE or not self.options.learns:
            return
        level = self.best.spec.level
        plain = self.from_prior(replace(self.base, level=level))
        self._vary(plain, kernel="squared_exponential")
        self.from_prior(self._inherited(level))
        best = self.best
        self._vary(best, proportional=not best.spec.proportional, inherits=best.spec.inherits)
        if n >= MIN_RUNS_FOR_STRUCTURES and self.searched[-1:] != self.counts[-1:]:
            self._add_structures(plain)
            self._vary(self.best, kernel="matern32")

    def _vary(self, parent: RemlObjective, **changes: Any) -> RemlObjective | None:
        return super()._vary(parent, **{"inherits": False} | changes)

    def from_prior(self, spec: CoKrigingSpec) -> CoKrigingObjective:
        """Started at the prior's mean, and at the best ρ so far or else that of least squares."""
        if spec in self.fits:
            return _checked(self.fits[spec])
        data = self.increments(spec.level)
        h = data.H[:, 0] - data.H[:, 0].mean()
        slope = float(h @ data.latent(None)[0][:, 0] / (h @ h + 0.5))
        rho = self.best.rho if self.fits else self._rho(spec.level, slope)
        layout = spec.layout(self.dim, self.cheapest.parameters)
        start = layout.unpack(layout.mean) | {"rho": np.array([rho])}
        return _checked(self._fit(spec, rescaled(start, (0.0, -1.0, 0.7))))

    def _rho(self, level: int, slope: float) -> float:
        return 1 + slope * self.increments(level).size / self.lower[level].spread

    def _inherited(self, level: int) -> CoKrigingSpec:
        return self._as_correction(self.cheapest.spec, level=level, inherits=True)

    def _as_correction(self, spec: ModelSpec, **joint: Any) -> CoKrigingSpec:
        spec = replace(spec, mean="constant", exponent=1.0, noise=self.base.noise, gradients=False)
        return CoKrigingSpec(**vars(replace(spec, known_noise=self.base.known_noise)), **joint)


def _checked(fit: RemlObjective) -> CoKrigingObjective:
    assert isinstance(fit, CoKrigingObjective)
    return fit
