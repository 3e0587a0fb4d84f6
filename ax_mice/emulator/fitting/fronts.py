"""The search that lets a design follow a front: the quick one, and a little of the dearer work."""

from collections.abc import Iterable
from heapq import nsmallest

from ax_mice.emulator.fitting.averaging import SOLVED, relative_loo_mse
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.search import MIN_RUNS_TO_SEARCH, TOLERANCE, Known, Search
from ax_mice.emulator.kernels.parameters import Parameters
from ax_mice.emulator.kernels.spec import KINDS, ModelSpec
from ax_mice.emulator.kernels.structure import STRUCTURES, names_of

SURFACE_RUNS_PER_INPUT = 5  # a length-scale, a warp, a slope and a curvature, and one to spare
HEAT_STEPS = 4  # Newton steps that each of several starts gets, before the best goes on alone


class DeepSearch(Search):
    """A `Search` that can fit the structures which are marked `thorough`.

    Attributes:
        max_restarts: The most starts of one model that are followed for a while.
        max_lag: In log evidence: a structure that is farther behind the best is not grown.
    """

    max_restarts: float
    max_lag: float

    @property
    def is_ample(self) -> bool:
        """Whether there are runs enough for them."""
        return len(self.few) >= MIN_RUNS_TO_SEARCH + SURFACE_RUNS_PER_INPUT * self.dim

    def _grow(self, parent: RemlObjective, *first: str) -> None:
        """Add to `parent` each of the `first` structures, and then each of the dearer ones."""
        grown: dict[str | None, RemlObjective] = {None: parent}
        for name in [*first, *names_of(*KINDS, thorough=True)]:
            structure = STRUCTURES[name]
            start = grown.get(structure.grows_from)
            if start and (start is parent or start.evidence > self.best.evidence - self.max_lag):
                grown[name] = self._changed(start, **{structure.kind: name})

    def _changed(self, parent: RemlObjective, **changes: object) -> RemlObjective:
        return self._vary(parent, **changes) or parent

    def _best_start(self, spec: ModelSpec, starts: Iterable[Parameters]) -> RemlObjective:
        wanted = max((structure.restarts for structure in spec.structures), default=1)
        tried = (self.objective(spec, start) for start in starts)  # too large to hold all at once
        fits = nsmallest(int(min(wanted, self.max_restarts)), tried, key=lambda fit: fit.value)
        if len(fits) == 1:
            return fits[0]
        heats = (self.descend(fit, HEAT_STEPS, TOLERANCE) for fit in fits)
        return min(heats, key=lambda fit: fit.value)


class FrontSearch(DeepSearch):
    """They are tried on the best model alone, which about doubles the time of a search.

    A model with a front is unsure in its passage until runs lie there, and sure on either side.
    So a criterion that lowers the variance places the front, and then leaves it.
    """

    max_restarts, max_lag = 2, 5.0

    def explore(self, known: Known) -> None:
        super().explore(known)
        if self.is_ample and relative_loo_mse(self.best, self.few.scale) > SOLVED**2:
            self._grow(self._changed(self.best, coordinate=None))
