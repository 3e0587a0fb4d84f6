"""The search for the emulator that answers the user, which may take seconds."""

from collections.abc import Iterable

from ax_mice.emulator.fitting.averaging import relative_loo_mse
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.pieces import PieceSearch
from ax_mice.emulator.fitting.search import (
    HOPELESS,
    MIN_RUNS_TO_SEARCH,
    TOLERANCE,
    Known,
    Search,
)
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.parameters import Parameters
from ax_mice.emulator.kernels.spec import KINDS, ModelSpec
from ax_mice.emulator.kernels.structure import STRUCTURES, names_of

SURFACE_RUNS_PER_INPUT = 5  # a length-scale, a warp, a slope and a curvature, and one to spare
HEAT_STEPS = 4  # Newton steps that each of several starts gets, before the best goes on alone


class ThoroughSearch(Search):
    """A `Search` that can go on to the dearer structures, each on a few parents that differ.

    An average gains from members whose errors differ, so these do not all start from the best.
    """

    is_explored = False

    def explore(self, known: Known) -> None:
        super().explore(known)
        self.is_explored = True

    @property
    def par(self) -> float:
        """The best model's tempered evidence."""
        return self.log_odds(self.best) - self.log_prior(self.best.spec)

    def candidates(self, count: int, piecewise: bool) -> list[tuple[FittedGP, float]]:
        """The best `count` models and any `piecewise` ones, with their log odds over `par`."""
        if not self.is_explored:
            known, self.fits = [(spec, fit.parameters) for spec, fit in self.fits.items()], {}
            self.explore(known)
        is_ample = len(self.few) >= MIN_RUNS_TO_SEARCH + SURFACE_RUNS_PER_INPUT * self.dim
        if is_ample:
            self._deepen()
        fits = sorted(self.fits.values(), key=lambda fit: -self.score(fit))[:count]
        found = [(self.member(fit), self.log_odds(fit) - self.par) for fit in fits]
        return found + [
            (member, 0.0) for member in (self._piecewise() if piecewise and is_ample else ())
        ]

    def _deepen(self) -> None:
        parents = [
            self._changed(self.best, coordinate=None),
            self._changed(self.fits[self.base], form="radial", warping="warp"),
        ]
        if self.best.data.is_transformable:
            parents.append(self._changed(parents[-1], exponent=None))
        for parent in dict.fromkeys(parents):
            grown: dict[str | None, RemlObjective] = {None: parent}
            for name in [*names_of("coordinate"), *names_of(*KINDS, thorough=True)]:
                structure = STRUCTURES[name]
                start = grown.get(structure.grows_from)
                if start and (start is parent or start.evidence > self.best.evidence - HOPELESS):
                    grown[name] = self._changed(start, **{structure.kind: name})

    def _piecewise(self) -> list[FittedGP]:
        """Models of the output as the largest, and as the least, of smooth pieces."""
        if self.few is not self.data:
            return []
        fit = self._changed(self.fits[self.base], form="radial")
        whole, scale = self.member(fit), self.data.scale
        rival = min(relative_loo_mse(other, scale) for other in self.fits.values()) ** 0.5
        searches = (PieceSearch(fit, whole, sign) for sign in (1.0, -1.0))
        return [member for search in searches for member in search.members(rival * scale[0])]

    def _changed(self, parent: RemlObjective, **changes: object) -> RemlObjective:
        return self._vary(parent, **changes) or parent

    def _best_start(self, spec: ModelSpec, starts: Iterable[Parameters]) -> RemlObjective:
        fits = sorted((self.objective(spec, start) for start in starts), key=lambda fit: fit.value)
        count = max((structure.restarts for structure in spec.structures), default=1)
        if min(count, len(fits)) == 1:
            return fits[0]
        heats = [self.descend(fit, HEAT_STEPS, TOLERANCE) for fit in fits[:count]]
        return min(heats, key=lambda fit: fit.value)
