"""The search for the emulator that answers the user, which may take seconds."""

from math import inf

from ax_mice.emulator.fitting.averaging import relative_loo_mse
from ax_mice.emulator.fitting.fronts import DeepSearch
from ax_mice.emulator.fitting.pieces import PieceSearch
from ax_mice.emulator.fitting.search import (
    HOPELESS,
    Known,
)
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.structure import names_of


class ThoroughSearch(DeepSearch):
    """After the quick search, it can try the dearer structures on a few parents that differ.

    An average gains from members whose errors differ, so these do not all start from the best.
    """

    max_restarts, max_lag = inf, HOPELESS
    is_explored = False

    def explore(self, known: Known) -> None:
        super().explore(known)
        self.is_explored = True

    @property
    def par(self) -> float:
        """The best model's tempered evidence."""
        return self.tempered(self.best)

    def candidates(self, count: int, piecewise: bool) -> list[tuple[FittedGP, float]]:
        """The best `count` models and any `piecewise` ones, with their log odds over `par`."""
        if not self.is_explored:
            known, self.fits = [(spec, fit.parameters) for spec, fit in self.fits.items()], {}
            self.explore(known)
        if self.is_ample:
            self._deepen()
        fits = sorted(self.fits.values(), key=lambda fit: -self.score(fit))[:count]
        found = [(self.member(fit), self.log_odds(fit) - self.par) for fit in fits]
        return found + [
            (member, 0.0) for member in (self._piecewise() if piecewise and self.is_ample else ())
        ]

    def _deepen(self) -> None:
        parents = [
            self._changed(self.best, coordinate=None),
            self._changed(self.fits[self.base], form="radial", warping="warp"),
        ]
        if self.best.data.is_transformable:
            parents.append(self._changed(parents[-1], exponent=None))
        for parent in dict.fromkeys(parents):
            self._grow(parent, *names_of("coordinate"))

    def _piecewise(self) -> list[FittedGP]:
        """Models of the output as the largest, and as the least, of smooth pieces."""
        if self.few is not self.data:
            return []
        fit = self._changed(self.fits[self.base], form="radial")
        whole, scale = self.member(fit), self.data.scale
        rival = min(relative_loo_mse(other, scale) for other in self.fits.values()) ** 0.5
        searches = (PieceSearch(fit, whole, sign) for sign in (1.0, -1.0))
        return [member for search in searches for member in search.members(rival * scale[0])]
