"""The further models of the emulator that answers the user, which may take seconds to find."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ax_mice.emulator.fitting.averaging import relative_loo_mse
from ax_mice.emulator.fitting.pieces import PieceSearch
from ax_mice.emulator.fitting.search import Search, trust
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.maximum import MaximumGP
from ax_mice.emulator.kernels.structure import names_of

NOTABLE = 0.2  # of the weight


class Scope(NamedTuple):
    """Which of the dear kinds of model a thorough search tries."""

    fronts: bool = True
    pieces: bool = True
    links: bool = True

    @classmethod
    def used_by(cls, members: Sequence[FittedGP]) -> "Scope":
        """What has won little weight was no lucky choice, so a fold need not try it."""
        fronts = is_notable(members, lambda m: any(s.thorough for s in m.spec.structures))
        return cls(fronts, is_notable(members, lambda m: isinstance(m, MaximumGP)))


EVERYTHING = Scope()


def is_notable(members: Sequence[FittedGP], is_of_kind: Callable[[FittedGP], bool]) -> bool:
    return sum(member.weight for member in members if is_of_kind(member)) > NOTABLE


def candidates(search: Search, count: int, scope: Scope) -> list[tuple[FittedGP, float]]:
    """The best `count` models and any piecewise ones, with their log odds over `search.par`."""
    if search.is_ample:
        deepen(search, scope.fronts)
    fits = sorted(search.fits.values(), key=lambda fit: -search.score(fit))[:count]
    found = [(search.member(fit), search.log_odds(fit) - search.par) for fit in fits]
    pieces = _piecewise(search) if scope.pieces and search.is_ample else []
    return found + [(member, 0.0) for member in pieces]


def deepen(search: Search, fronts: bool) -> None:
    """Grow a few parents that differ, since an average gains from errors that differ.

    The best keeps any ridge, whose direction may be that across a front. With few runs it does not:
    a front would be drawn through the gaps between them, and vouched for by every fold.
    """
    plain = search.fits[search.base]
    best = search.best if trust(search.few) == 1 else search.changed(search.best, coordinate=None)
    parents = [best, search.changed(plain, form="radial", warping="warp")]
    if search.best.data.is_transformable and not search.base.known_noise:
        parents.append(search.changed(parents[-1], exponent=None))
    for parent in dict.fromkeys(parents):
        search.grow(parent, names_of("coordinate"), fronts)


def _piecewise(search: Search) -> list[FittedGP]:
    """Models of the output as the largest, and as the least, of smooth pieces."""
    if search.few is not search.data or search.base.gradients:
        return []
    fit = search.changed(search.fits[search.base], form="radial")
    whole, scale = search.member(fit), search.data.scale
    rival = min(relative_loo_mse(other, scale) for other in search.fits.values()) ** 0.5
    searches = (PieceSearch(fit, whole, sign) for sign in (1.0, -1.0))
    return [member for each in searches for member in each.members(rival * scale[0])]
