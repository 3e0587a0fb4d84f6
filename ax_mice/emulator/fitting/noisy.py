"""The search for an output whose noise is learned, and may vary with the inputs."""

from dataclasses import replace

from ax_mice.emulator.fitting.averaging import MAX_MEMBERS, Weighing, weigh
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.search import Search
from ax_mice.emulator.gp import varying_noise  # noqa: F401  (it registers its structures)
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.structure import names_of

# Leave-one-out errors are mostly noise, and so tell models apart far less than the evidence does.
NOISY = Weighing(max_temper=0.2, tempered_runs=40, loo_runs=1)
# Of the mean's variance. Noise hides a model's misfit from the check by which bars are widened.
HIDDEN_MISFIT = 1.5


class NoisySearch(Search):
    weighing = NOISY

    def member(self, fit: RemlObjective) -> FittedGP:
        member = super().member(fit)
        share = member.noise_share / HIDDEN_MISFIT
        return replace(member, variance=member.variance * HIDDEN_MISFIT, noise_share=share)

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
