"""The search for an output whose noise is learned, and may vary with the inputs."""

from dataclasses import replace

import numpy as np

from ax_mice.emulator.fitting.averaging import MAX_MEMBERS, Weighing, weigh
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.search import Search
from ax_mice.emulator.gp import varying_noise  # noqa: F401  (it registers its structures)
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.structure import names_of

# Leave-one-out errors are mostly noise, and so tell models apart far less than the evidence does.
NOISY = Weighing(max_temper=0.2, tempered_runs=40, loo_runs=1)
# Of the mean's variance. Noise hides a model's misfit from the check by which bars are widened.
HIDDEN_MISFIT = 1.5
# It hides most where it is loudest: as much as so many more parameters would add to the mean's
# variance, up to a fraction of a run's own.
HIDDEN_PER_INPUT, MAX_HIDDEN = 3.0, 0.25


class NoisySearch(Search):
    weighing = NOISY

    def descend(self, fit: RemlObjective, steps: int, tolerance: float) -> RemlObjective:
        """No power is below the logarithm's: under those, normal noise has no finite mean."""
        low = np.where(fit.layout.mask({"exponent"} & fit.parameters.keys()), 0.0, fit.layout.low)
        return optimise(
            fit if (fit.theta >= low).all() else fit.at(fit.theta.clip(low)),
            steps,
            tolerance,
            low=low,
        )

    def member(self, fit: RemlObjective) -> FittedGP:
        member = super().member(fit)
        share = member.noise_share / HIDDEN_MISFIT
        hidden = min(HIDDEN_PER_INPUT * self.dim / self.data.runs, MAX_HIDDEN)
        variance = member.variance * HIDDEN_MISFIT
        return replace(member, variance=variance, noise_share=share, hidden_share=hidden)

    def members(self, count: int) -> tuple[FittedGP, ...]:
        """The best `count` of a whole search: many fit noisy runs alike, yet differ elsewhere."""
        if len(self.fits) <= MAX_MEMBERS:  # it has only moved the remembered ones
            self.explore([])
        kept = weigh([(fit, self.score(fit)) for fit in self.fits.values()], count)
        return tuple(replace(self.member(fit), weight=weight) for fit, weight in kept)

    def _vary_from(self, plain: RemlObjective) -> None:
        """The noise comes first: any other structure would be spent on the loudest runs."""
        parents = [plain]
        if plain.data.is_transformable and not self.base.known_noise:
            parents += filter(None, [self._vary(plain, exponent=None)])
        for parent in parents:
            for name in names_of("noise"):
                parent = self._vary(parent, noise=name) or parent
        super()._vary_from(self.best)
