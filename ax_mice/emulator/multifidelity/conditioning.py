"""Add runs to a chain of levels, with no parameter refitted."""

from collections.abc import Mapping
from dataclasses import replace

from torch import Tensor

from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.model import Emulator
from ax_mice.emulator.multifidelity.cokriging import CoKriging, LowerLevel

Levels = Mapping[int, Emulator]


def conditioned(
    models: Levels, increments: Levels, added: Mapping[int, tuple[Tensor, Tensor, Tensor | None]]
) -> tuple[dict[int, Emulator], dict[int, Emulator]]:
    """Each level's emulator and MLASCE's increments, given the X, Y and noise `added`."""
    renewed: dict[Ensemble, Ensemble] = {}
    found: dict[int, Emulator] = {}
    steps = dict(increments)
    for level, old in sorted(models.items()):
        blocks = [replace(b, ensemble=_rebuilt(b.ensemble, renewed)) for b in old.blocks]
        model = Emulator(
            blocks, old.X, old.Y, old.bounds.data, old.offset, old.truncation, old.state, old.limits
        )
        if level in added:
            X, Y, noise = added[level]
            model = model.condition_on_observations(X, Y, noise)
            if level in steps:
                below = found[max(found)].predict_mean(X) - model.offset if found else 0.0
                steps[level] = steps[level].condition_on_observations(X, Y - below, noise)
        found[level] = model
        renewed |= {a.ensemble: b.ensemble for a, b in zip(old.blocks, model.blocks, strict=True)}
    return found, steps


def _rebuilt(ensemble: Ensemble, renewed: Mapping[Ensemble, Ensemble]) -> Ensemble:
    """`ensemble` on the `renewed` cheaper levels: itself, if none that it builds on has changed."""
    members = tuple(_rebuilt_member(member, renewed) for member in ensemble.members)
    return ensemble if members == ensemble.members else replace(ensemble, members=members)


def _rebuilt_member(member: FittedGP, renewed: Mapping[Ensemble, Ensemble]) -> FittedGP:
    if not isinstance(old := member.kriging, CoKriging):
        return member
    lower = old.kernel.lower
    if (ensemble := renewed.get(lower.ensemble, lower.ensemble)) is lower.ensemble:
        return member
    kriging = ensemble.members[0].kriging
    process = replace(lower.process, kriging=kriging, fitted=kriging)
    prior = replace(old.kernel, lower=LowerLevel(lower.level, ensemble, process))
    return replace(member, kriging=type(old)(prior, old.X, old.Z, old.noise))
