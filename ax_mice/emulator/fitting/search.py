"""Learn a simulator's structure: climb from the plain model, one change at a time, by evidence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from heapq import nsmallest
from typing import Any

import numpy as np
import torch

from ax_mice.emulator.fitting.averaging import (
    OUTCLASSED,
    SOLVED,
    misfit,
    noise_inflation,
    relative_loo_mse,
    straying,
    variance_inflation,
)
from ax_mice.emulator.fitting.effort import FRONTS, HOPELESS, Effort
from ax_mice.emulator.fitting.likelihood import Likelihood
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.parameters import Parameters, rescaled
from ax_mice.emulator.kernels.spec import KINDS, ModelSpec
from ax_mice.emulator.kernels.structure import STRUCTURES, names_of

FITTED_RUNS = 400  # a fit is cubic in its runs, and more seldom move it. All are conditioned on.
PROBED = 128  # points at which models are compared
MIN_RUNS_TO_SEARCH = 5  # with fewer, every model explains the runs
TRUSTED_RUNS = 12  # for each input and one more
STEPS = 30  # Newton steps for one model
TRIAL_STEPS = 10  # after these, a model that is far behind is given up
HEAT_STEPS = 4  # that each of several starts gets, before the best goes on alone
SURFACE_RUNS_PER_INPUT = 5  # a length-scale, a warp, a slope and a curvature, and one to spare
TOLERANCE = 0.05  # in log posterior: a smaller gain would change no weight
WARM_STEPS = 8  # one more run moves the mode little
WARM_TOLERANCE = 1.0  # in log posterior: a warm fit this close to its mode stays where it is
SLOPE_WORTH = 0.25  # of a run
PLAIN_BONUS = 1.0  # in log weight: the best of many models looks better than it is

Known = Sequence[tuple[ModelSpec, Parameters]]


def cold_starts(dim: int, offsets: Iterable[float]) -> list[Parameters]:
    """Equal log length-scales, at each offset from that of the cube's diagonal."""
    return rescaled({"scale": np.full(dim, np.log(dim) / 2)}, offsets)


def trust(data: TrainingData) -> float:
    """How far a small error on these runs vouches for a model: up to one. With few, it is luck."""
    return min(len(data) / (TRUSTED_RUNS * (data.X.shape[1] + 1)), 1)


def worth(data: TrainingData) -> float:
    """As many runs without slopes would show about as much structure."""
    return len(data) + SLOPE_WORTH * (data.observations - len(data))


class Search:
    """The models of some runs that are fitted so far.

    `base` is the plain model, and `fixed` names those of its fields that the user set.
    """

    def __init__(
        self, data: TrainingData, options: EmulatorOptions, likelihood: Likelihood, effort: Effort
    ) -> None:
        self.data, self.options, self.likelihood, self.effort = data, options, likelihood, effort
        self.noisy, self.weighing = likelihood.learns_noise, likelihood.weighing
        self.few, self.dim = data.thinned(FITTED_RUNS), data.X.shape[1]
        self.base, self.fixed = options.spec(data, self.noisy)
        self.fits: dict[ModelSpec, RemlObjective] = {}
        self._scores: dict[RemlObjective, float] = {}
        self._members: dict[RemlObjective, FittedGP] = {}
        self._means: dict[RemlObjective, torch.Tensor] = {}

    @property
    def counts(self) -> int | list[int]:
        """The numbers of runs on which the result depends."""
        return self.data.runs

    @property
    def best(self) -> RemlObjective:
        """The fit from which the next change starts."""
        return max(self.fits.values(), key=lambda fit: fit.evidence)

    @property
    def par(self) -> float:
        """The best model's tempered evidence."""
        return self.tempered(self.best)

    @property
    def is_ample(self) -> bool:
        """Whether there are runs enough for the structures that are marked `thorough`."""
        return worth(self.few) >= MIN_RUNS_TO_SEARCH + SURFACE_RUNS_PER_INPUT * self.dim

    def objective(self, spec: ModelSpec, start: Parameters) -> RemlObjective:
        return RemlObjective.starting(spec, self.few, start)

    def descend(self, fit: RemlObjective, steps: int, tolerance: float) -> RemlObjective:
        is_power = fit.layout.mask({"exponent"} & fit.parameters.keys())
        low = fit.layout.low.clip(np.where(is_power, self.likelihood.least_exponent, -np.inf))
        start = fit if (fit.theta >= low).all() else fit.at(fit.theta.clip(low))
        return optimise(start, steps, tolerance, low=low)

    def score(self, fit: RemlObjective) -> float:
        """The log of its weight in the average."""
        if fit not in self._scores:
            mse = relative_loo_mse(fit, self.few.scale)
            self._scores[fit] = self.weighing.score(self.log_odds(fit), mse, len(self.few))
        return self._scores[fit]

    def log_odds(self, fit: RemlObjective) -> float:
        """Its tempered evidence, and what was expected of it before the runs."""
        return self.tempered(fit) + self.log_prior(fit.spec) - self.implausibility(fit)

    def tempered(self, fit: RemlObjective) -> float:
        return fit.evidence / fit.Z.shape[1] * self.weighing.temper(worth(self.few))

    def implausibility(self, fit: RemlObjective) -> float:
        """What it loses in log weight if it strays from the plain model, away from the runs.

        Leave-one-out sees only the runs. Where they leave a hollow, as a Latin hypercube in many
        inputs does at the centre, a structure can put a peak there and fit them all the better.
        But luck gives no great lead on many runs: then it is the plain model that is far off.
        """
        plain, mse = self.fits.get(self.base, fit), relative_loo_mse(fit, self.few.scale)
        if plain is fit or mse < SOLVED**2:
            return 0.0
        plain_mse = relative_loo_mse(plain, self.few.scale)
        if (plain_mse / mse) ** trust(self.few) > OUTCLASSED**2:
            return 0.0
        distance = float((self._probed(fit) - self._probed(plain)).square().mean().sqrt())
        return straying(distance, mse, plain_mse)

    def log_prior(self, spec: ModelSpec) -> float:
        has_front = any(structure.thorough for structure in spec.structures)
        return PLAIN_BONUS * (spec == self.base) + has_front * np.log(self.likelihood.front_odds)

    def member(self, fit: RemlObjective) -> FittedGP:
        """The predictor from all the runs, with error bars that hold."""
        if fit not in self._members:
            self._members[fit] = self._widened(fit)
        return self._members[fit]

    def _widened(self, fit: RemlObjective) -> FittedGP:
        member = self._predictor(fit)
        inflation = torch.from_numpy(fit.loo_inflation) if len(fit.Z) == len(self.data) else 1.0
        widening = variance_inflation(fit)
        if fit.spec.gradients and self.few is not self.data:  # more slopes have narrowed its bars
            errors, variance = member.leave_one_out()
            widening *= float(((errors.T * inflation).square() / variance.T).mean()) / misfit(fit)
        variance = member.variance * widening
        share = 1.0 if member.is_exact else noise_inflation(fit) / widening
        member = replace(member, loo_inflation=inflation, variance=variance, noise_share=share)
        return self.likelihood.widened(member)

    def recall(self, stored: Sequence[Any]) -> tuple[ModelSpec, Parameters]:
        """One model of an earlier fit's memory."""
        spec, parameters = stored
        return self.base.from_json(spec), {name: np.array(v) for name, v in parameters.items()}

    def suits(self, spec: ModelSpec, parameters: Parameters) -> bool:
        """Whether a remembered model is still one of these runs and options."""
        return (
            len(parameters["scale"]) == self.dim
            and (spec.known_noise, spec.longest) == (self.base.known_noise, self.base.longest)
            and spec.gradients == self.base.gradients
            and (spec.noise is not None or not self.noisy)
            and (self.noisy or not any(structure.needs_noise for structure in spec.structures))
            and (spec.exponent == self.base.exponent or self.few.is_transformable)
        )

    def resume(self, known: Known) -> None:
        """Move the remembered models to the present runs, and try no others."""
        for spec, start in known:
            self.fits[spec] = self.descend(self.objective(spec, start), WARM_STEPS, WARM_TOLERANCE)

    def explore(self, known: Known) -> None:
        """Fit the plain model, the `known` ones, and changes to whichever is best."""
        self._climb(known)
        is_open = self.effort is FRONTS and self.is_ample
        if is_open and relative_loo_mse(self.best, self.few.scale) > SOLVED**2:
            self.grow(self.changed(self.best, coordinate=None))

    def grow(self, parent: RemlObjective, first: Sequence[str] = (), fronts: bool = True) -> None:
        """Add to `parent` each of the `first` structures, and with `fronts` each `thorough` one."""
        grown: dict[str | None, RemlObjective] = {None: parent}
        for name in [*first, *names_of(*KINDS, thorough=True) * fronts]:
            structure, least = STRUCTURES[name], self.best.evidence - self.effort.max_lag
            start = grown.get(structure.grows_from)
            if start and (start is parent or start.evidence > least):
                grown[name] = self.changed(start, **{structure.kind: name})

    def changed(self, parent: RemlObjective, **changes: object) -> RemlObjective:
        """The fit of a model that differs by these changes, or `parent` if there is none."""
        return self._vary(parent, **changes) or parent

    def _climb(self, known: Known) -> None:
        remembered = [start for spec, start in known if spec == self.base]
        plain = self._fit(self.base, cold_starts(self.dim, (-2.0, -1.0, 0.0)) + remembered)
        if worth(self.few) < MIN_RUNS_TO_SEARCH:
            return
        self._refit(known)
        self._vary_from(self._with_noise(plain) if self.noisy else plain)

    def _with_noise(self, plain: RemlObjective) -> RemlObjective:
        """The noise comes first: any other structure would be spent on the noisiest runs."""
        parents = [plain]
        if plain.data.is_transformable and not self.base.known_noise:
            parents += filter(None, [self._vary(plain, exponent=None)])
        for parent in parents:
            for name in names_of("noise"):
                parent = self.changed(parent, noise=name)
        return self.best

    def _vary_from(self, plain: RemlObjective) -> None:
        self._vary(plain, form="radial")
        self._vary(plain, kernel="squared_exponential")
        self._vary(plain, kernel="matern32", form="radial")
        self._roughen()
        self._add_structures(plain)
        for kernel in ("matern72", "cauchy", "squared_exponential", "matern52", "matern32"):
            self._vary(self.best, kernel=kernel)
        self._roughen()
        self._vary(self.best, mean="linear")
        for name in ("factors", "noise", "coordinate", "amplitude", "exponent", "mean"):
            self._vary(self.best, **{name: getattr(self.base, name)})  # is it still needed?

    def _refit(self, known: Known) -> None:
        for spec, start in known:
            if spec not in self.fits:
                self._fit(spec, [start])

    def _roughen(self) -> None:
        if self.best.spec.kernel == "matern32" and not self.base.gradients:
            self._vary(self.best, kernel="matern12")

    def _add_structures(self, plain: RemlObjective) -> None:
        """Try every registered structure, a kind at a time."""
        stationary = self.best
        for name in names_of("factors"):
            self._vary(self.best, factors=name, form="product")
            self._vary(plain, factors=name, kernel="squared_exponential")
        if self.best.data.is_transformable and not self.base.known_noise:
            for name in names_of("warping"):  # a power law needs both logarithms at once
                self._vary(self.best, exponent=None, warping=name)
            self._vary(self.best, exponent=None)
        for name in names_of("warping"):
            self._vary(self.best, warping=None if self.best.spec.warping == name else name)
        for name in names_of("noise", "coordinate"):
            self._vary(self.best, **{STRUCTURES[name].kind: name})
        for name in names_of("amplitude"):  # it rivals a transform, and would not show beside one
            self._vary(stationary, amplitude=name)

    def _vary(self, parent: RemlObjective, **changes: Any) -> RemlObjective | None:
        """The fit of a model that differs by these changes, if there is such a model."""
        spec = replace(parent.spec, **{k: v for k, v in changes.items() if k not in self.fixed})
        if spec.form == "radial" and spec.kernel == "squared_exponential":
            spec = replace(spec, form="product")  # the same kernel
        is_valid = all(
            s.min_inputs <= self.dim <= s.max_inputs and (self.noisy or not s.needs_noise)
            for s in spec.structures
        )
        if is_valid and not (spec.form == "radial" and spec.factors) and spec not in self.fits:
            self._fit(spec, _starts(spec, parent))
        return self.fits.get(spec)

    def _fit(self, spec: ModelSpec, starts: Iterable[Parameters]) -> RemlObjective:
        fit = self.descend(self._best_start(spec, starts), TRIAL_STEPS, TOLERANCE)
        if not self.fits or fit.evidence > self.best.evidence - HOPELESS:
            fit = self.descend(fit, STEPS - TRIAL_STEPS, TOLERANCE)
        self.fits[spec] = fit
        return fit

    def _best_start(self, spec: ModelSpec, starts: Iterable[Parameters]) -> RemlObjective:
        wanted = max((structure.restarts for structure in spec.structures), default=1)
        tried = (self.objective(spec, start) for start in starts)  # too large to hold all at once
        fits = nsmallest(int(min(wanted, self.effort.max_restarts)), tried, lambda fit: fit.value)
        if len(fits) == 1:
            return fits[0]
        heats = (self.descend(fit, HEAT_STEPS, TOLERANCE) for fit in fits)
        return min(heats, key=lambda fit: fit.value)

    @cached_property
    def _probe(self) -> torch.Tensor:
        """Points at which each input takes the values that the runs gave it, combined anew."""
        rows = np.random.default_rng(0).integers(len(self.few), size=(PROBED, self.dim))
        return torch.from_numpy(np.take_along_axis(self.few.X, rows, axis=0))

    def _probed(self, fit: RemlObjective) -> torch.Tensor:
        """Its mean at the `_probe`, over the output's scale."""
        if fit not in self._means:
            member = FittedGP.build(fit.spec, fit.parameters, fit.data, self.noisy)
            mean = member.transform.inverse(member.kriging.mean(self._probe))
            self._means[fit] = mean / torch.from_numpy(self.few.scale)
        return self._means[fit]

    def _predictor(self, fit: RemlObjective) -> FittedGP:
        data = self.data
        if fit.data.nugget != data.nugget:
            data = replace(data, nugget=fit.data.nugget)
        return FittedGP.build(fit.spec, fit.parameters, data, self.noisy)


def _starts(spec: ModelSpec, parent: RemlObjective) -> list[Parameters]:
    """Where to start `spec`, given the fit of a model that differs a little."""
    old, start = parent.spec, {"exponent": np.ones(1)} | parent.parameters
    added = [structure for structure in spec.structures if structure not in old.structures]
    if spec.exponent is None and old.exponent is not None:
        return [start | {"exponent": np.array([power])} for power in (0.0, 0.5, 1.0)]
    if added:
        return added[0].starts(start, parent)
    return rescaled(start, (0.7, 0.0, -0.7, -1.4)) if spec.kernel != old.kernel else [start]
