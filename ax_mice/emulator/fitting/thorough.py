"""The further models of the emulator that answers the user, which may take seconds to find."""

from ax_mice.emulator.fitting.averaging import relative_loo_mse
from ax_mice.emulator.fitting.pieces import PieceSearch
from ax_mice.emulator.fitting.search import Search
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.structure import names_of


def candidates(search: Search, count: int, piecewise: bool) -> list[tuple[FittedGP, float]]:
    """The best `count` models and any `piecewise` ones, with their log odds over `search.par`."""
    if not search.is_explored:
        known, search.fits = [(spec, fit.parameters) for spec, fit in search.fits.items()], {}
        search.explore(known)
    if search.is_ample:
        deepen(search)
    fits = sorted(search.fits.values(), key=lambda fit: -search.score(fit))[:count]
    found = [(search.member(fit), search.log_odds(fit) - search.par) for fit in fits]
    pieces = _piecewise(search) if piecewise and search.is_ample else []
    return found + [(member, 0.0) for member in pieces]


def deepen(search: Search) -> None:
    """Grow a few parents that differ, since an average gains from errors that differ."""
    plain = search.fits[search.base]
    parents = [
        search.changed(search.best, coordinate=None),
        search.changed(plain, form="radial", warping="warp"),
    ]
    if search.best.data.is_transformable and not search.base.known_noise:
        parents.append(search.changed(parents[-1], exponent=None))
    for parent in dict.fromkeys(parents):
        search.grow(parent, *names_of("coordinate"))


def _piecewise(search: Search) -> list[FittedGP]:
    """Models of the output as the largest, and as the least, of smooth pieces."""
    if search.few is not search.data:
        return []
    fit = search.changed(search.fits[search.base], form="radial")
    whole, scale = search.member(fit), search.data.scale
    rival = min(relative_loo_mse(other, scale) for other in search.fits.values()) ** 0.5
    searches = (PieceSearch(fit, whole, sign) for sign in (1.0, -1.0))
    return [member for each in searches for member in each.members(rival * scale[0])]
