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
    renewed = _Renewal()
    found: dict[int, Emulator] = {}
    steps = dict(increments)
    for level, old in sorted(models.items()):
        blocks = [replace(b, ensemble=renewed(b.ensemble)) for b in old.blocks]
        model = Emulator._changed(old, blocks=blocks, fields={}, formulas={})  # of this level alone
        if level in added:
            X, Y, noise = added[level]
            model = model.condition_on_observations(X, Y, noise)
            if level in steps:
                below = found[max(found)].predict_mean(X) - model.offset if found else 0.0
                steps[level] = steps[level].condition_on_observations(X, Y - below, noise)
        found[level] = model
        pairs = zip(Emulator._changed(old, fields={})._numbers, model._numbers, strict=True)
        for before, after in pairs:
            renewed.ensembles |= {
                a.ensemble: b.ensemble for a, b in zip(before.blocks, after.blocks, strict=True)
            }
    return found, steps


class _Renewal:
    """Carries models over to cheaper levels that have more runs."""

    def __init__(self) -> None:
        self.ensembles: dict[Ensemble, Ensemble] = {}
        self._lower: dict[LowerLevel, LowerLevel] = {}  # members go on sharing their projections

    def __call__(self, ensemble: Ensemble) -> Ensemble:
        """Itself, if no level that it builds on has changed."""
        renewed = ensemble.mapped(self._member)
        is_same = (renewed.members, renewed.guides) == (ensemble.members, ensemble.guides)
        return ensemble if is_same else renewed

    def _member(self, member: FittedGP) -> FittedGP:
        if not isinstance(old := member.kriging, CoKriging):
            return member
        lower = old.kernel.lower
        if (ensemble := self.ensembles.get(lower.ensemble, lower.ensemble)) is lower.ensemble:
            return member
        if lower not in self._lower:
            kriging = ensemble.guides[0].kriging
            process = replace(lower.process, kriging=kriging, fitted=kriging)
            self._lower[lower] = replace(lower, ensemble=ensemble, process=process)
        prior = replace(old.kernel, lower=self._lower[lower])
        return replace(member, kriging=type(old)(prior, old.X, old.Z, old.noise))
