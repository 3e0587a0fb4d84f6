"""Say where an output changes regime: at a limit, a front, a kink, or between smooth pieces."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.stats import qmc

from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.maximum import MaximumGP
from ax_mice.emulator.kernels.front import Surface
from ax_mice.emulator.kernels.kernel import Kernel

CONSENSUS = 0.75  # of the weight: with less, models without regimes do about as well
WIDEST = 0.1  # of the cube, for half the passage: a wider one is only a slope or a bend
NOTABLE_SHIFT = 0.05  # of an input's range, by which another input moves the surface
LINES, STEPS = 256, 129  # along which the surface is looked for, and the points on each
NAMED_INPUTS = 3  # that place a piece

Values = Callable[[int, float], float]  # from an input's column and place in [0, 1], to its value


def limit_facts(ensemble: Ensemble) -> list[str]:
    """A sentence for each limit of the output."""
    transform, Y = ensemble.limited, ensemble.data.Y
    if transform is None:
        return []
    sides = [
        ("floor", transform.low, transform.low >= Y),
        ("ceiling", transform.high, transform.high <= Y),
    ]
    return [
        f"It has a {side} at {limit:.6g}, which {on.sum()} of the runs are on."
        for side, limit, on in sides
        if np.isfinite(limit)
    ]


def regime_fact(ensemble: Ensemble, active: Mapping[int, str], values: Values) -> str | None:
    """Where the regimes meet, if the members agree that there are any."""
    divided = [m for m in ensemble.members if isinstance(m, MaximumGP) or _surface(m)]
    if not active or sum(member.weight for member in divided) < CONSENSUS:
        return None
    if isinstance(lead := divided[0], MaximumGP):
        return _pieces(lead, active, values)
    return _crossing(lead, active, values)


def _surface(member: FittedGP) -> Surface | None:
    coordinate = getattr(member.kriging.kernel, "coordinate", None)
    return coordinate if isinstance(coordinate, Surface) else None


def _pieces(member: MaximumGP, active: Mapping[int, str], values: Values) -> str:
    X, owners = member.kriging.X.numpy(), member.owners.numpy()
    centres = np.array([X[owners == k].mean(0) for k in np.unique(owners)])
    telling = sorted(active, key=lambda j: -centres[:, j].std())[:NAMED_INPUTS]
    places = [
        ", ".join(f"{active[j]} = {values(j, centre[j]):.3g}" for j in sorted(telling))
        for centre in centres
    ]
    return (
        f"It is the {'largest' if member.sign > 0 else 'least'} of {len(places)} smooth pieces, "
        f"with kinks where they meet. They lie around ({'), ('.join(places)})."
    )


def _crossing(member: FittedGP, active: Mapping[int, str], values: Values) -> str | None:
    kernel, surface = member.kriging.kernel, _surface(member)
    assert isinstance(kernel, Kernel) and surface is not None
    starts = qmc.Sobol(len(surface.normal), seed=0).random(LINES)
    normals = surface.normal + 2 * surface.curvature * kernel.warped(starts, np)
    if surface.sharpness * np.linalg.norm(normals, axis=1).mean() < 1 / WIDEST:
        return None
    across, places = max(active, key=lambda j: abs(normals[:, j]).mean()), np.linspace(0, 1, STEPS)
    lines = starts.repeat(STEPS, 0)
    lines[:, across] = np.tile(places, LINES)
    sides = surface.side(kernel.warped(lines, np), np).reshape(LINES, STEPS) > 0
    changes = sides[:, 1:] != sides[:, :-1]
    if (is_crossed := changes.any(1)).sum() <= 2 * starts.shape[1]:
        return None
    found = places[changes[is_crossed].argmax(1)] + 0.5 / (STEPS - 1)
    low, middle, high = (values(across, u) for u in np.quantile(found, [0.05, 0.5, 0.95]))
    others = [j for j in active if j != across]
    basis = np.column_stack([np.ones(len(found)), starts[is_crossed][:, others]])
    shifts = zip(others, np.linalg.lstsq(basis, found)[0][1:], strict=True)
    movers = [
        f"{'up' if shift > 0 else 'down'} with {active[j]}"
        for j, shift in shifts
        if abs(shift) > NOTABLE_SHIFT
    ]
    text = f"It has {surface.noun} near {active[across]} = {middle:.3g}"
    return text + (
        f", which moves {', '.join(movers)}: from {low:.3g} to {high:.3g}." if movers else "."
    )
