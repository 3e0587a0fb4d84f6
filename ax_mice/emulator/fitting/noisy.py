"""The search for an output whose noise is learned, and may vary with the inputs."""

from ax_mice.emulator.fitting.averaging import Weighing
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.search import Search
from ax_mice.emulator.gp import varying_noise  # noqa: F401  (it registers its structures)
from ax_mice.emulator.kernels.structure import names_of


class NoisySearch(Search):
    weighing = Weighing(max_temper=0.5, tempered_runs=100, loo_runs=1)

    def _vary_from(self, plain: RemlObjective) -> None:
        """The noise comes first: any other structure would be spent on the loudest runs."""
        parents = [plain]
        if plain.data.is_transformable and not self.base.known_noise:
            parents += filter(None, [self._vary(plain, exponent=None)])
        for parent in parents:
            for name in names_of("noise"):
                parent = self._vary(parent, noise=name) or parent
        super()._vary_from(self.best)
