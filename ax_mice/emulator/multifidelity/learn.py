"""Learn a level from the cheaper ones, and whether they tell anything of it at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from ax_mice.emulator.fitting.averaging import MIN_SHARE, relative_mse
from ax_mice.emulator.fitting.effort import QUICK, THOROUGH, effort_for
from ax_mice.emulator.fitting.folds import Fold
from ax_mice.emulator.fitting.learn import (
    MIN_RUNS_TO_FIT,
    Members,
    Memory,
    average,
    elect,
    has_room_to_gain,
    seats,
)
from ax_mice.emulator.fitting.lessons import Learned, Lesson
from ax_mice.emulator.fitting.likelihood import likelihood_of
from ax_mice.emulator.fitting.limited import LimitedRuns
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.fitting.search import MIN_RUNS_TO_SEARCH, STEPS
from ax_mice.emulator.fitting.thorough import EVERYTHING, Scope, candidates, is_notable
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.multifidelity.cokriging import (
    CoKrigingCommittee,
    CoKrigingEnsemble,
    LowerLevel,
)
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective, Increments
from ax_mice.emulator.multifidelity.search import CoKrigingSearch
from ax_mice.emulator.multifidelity.shortfall import shortfall
from ax_mice.emulator.multifidelity.thorough import has_other_link, other_links

ALONE_ODDS = 0.25  # before any run, that the cheaper levels tell nothing of this one
ALONE_LOO_POWER = 6  # the odds go as the ratio of two MSEs to this power: 20 % less error decides


def few_runs(dim: int) -> int:
    """Fewer runs than this, a search of structures can explain by chance."""
    return 2 * dim + 4


@dataclass(frozen=True, eq=False)
class LevelLesson(Lesson):
    """A level is learned alone, and then by these `linking` options from the `lower` ones.

    Its `memory` has that of both, as "own" and "link".
    """

    lower: Sequence[LowerLevel]
    linking: EmulatorOptions
    is_top: bool

    @property
    def given(self) -> list[object]:
        return [part for level in self.lower for part in (level, level.ensemble, level.process)]

    def scope_of_folds(self, whole: Ensemble) -> Scope:
        return (
            super().scope_of_folds(whole)._replace(links=is_notable(whole.members, has_other_link))
        )

    def learn(
        self, data: TrainingData, memory: Memory | None, scope: Scope = EVERYTHING
    ) -> Learned:
        """Only the top level tries other links: each would multiply the cost of all above it."""
        memory, scope = memory or {}, scope._replace(links=scope.links and self.is_top)
        alone, own = super().learn(data, memory.get("own"), scope)
        ensemble, link = learn_level(alone, self.lower, self.linking, memory.get("link"), scope)
        return ensemble, {"own": own, "link": link}

    def judged(self, whole: Ensemble, folds: Sequence[Fold]) -> Ensemble:
        """A link can explain a few runs by chance, and claim an accuracy that no fold has shown."""
        found = super().judged(whole, folds)
        if found.held_out is None or not found.is_exact:
            return found
        n, dim = found.data.X.shape
        heeded = float(np.clip(2 - n / (1.5 * few_runs(dim)), 0, 1))
        factor = shortfall(found, torch.from_numpy(found.data.Y) - found.held_out.mean)
        return replace(found, held_out=found.held_out.widened(factor**heeded))


def learn_level(
    alone: Ensemble,
    lower: Sequence[LowerLevel],
    options: EmulatorOptions,
    memory: Memory | None,
    scope: Scope,
) -> tuple[Ensemble, Memory]:
    """A level's ensemble, from that of its runs `alone` and the cheaper levels, nearest last."""
    data, memory = alone.data, memory or {}
    likelihood = likelihood_of(data, alone.is_noisy)
    effort = THOROUGH if effort_for(options, data, likelihood) is THOROUGH else QUICK
    search = CoKrigingSearch(alone, lower, options, memory.get("searched", []), effort)
    unlinked = memory.get("unlinked", {})
    linked, memory = average(search, memory or None)
    quick, unlinked = _weighed_against(Ensemble(alone.guides, data), linked, search, unlinked)
    memory = memory | {"unlinked": unlinked}
    is_worthwhile = len(data) >= MIN_RUNS_TO_SEARCH and (alone.limited or has_room_to_gain(quick))
    if effort is QUICK or not is_worthwhile:
        return quick, memory
    found = _candidates(search, scope)
    searches = [search, *(other_links(search) if scope.links else ())]
    for other in searches[1:]:
        other.explore([])
        found += _candidates(other, scope)
    if alone.limited:
        limits = np.array([alone.limited.low, alone.limited.high])
        runs = LimitedRuns(data, limits, None, likelihood)
        found = [(runs.recast(member), odds) for member, odds in found]
    leader = max(searches, key=lambda each: each.best.evidence)
    best = _weighed_against(alone, elect(found, data, search.weighing), leader, unlinked)[0]
    if not likelihood.is_exact:
        return best, memory
    return CoKrigingCommittee(best.members, data, quick.members, quick.chance_alone), memory


def _candidates(search: CoKrigingSearch, scope: Scope) -> list[tuple[FittedGP, float]]:
    """With log odds that compare between links."""
    found = candidates(search, seats(search.data), scope._replace(pieces=False))
    return [(member, odds + search.par) for member, odds in found]


def _weighed_against(
    alone: Ensemble, linked: Members, search: CoKrigingSearch, unlinked: Memory
) -> tuple[CoKrigingEnsemble, Memory]:
    """The members with a link and those without, each side by its chance of being the better."""
    odds, members = ALONE_ODDS, linked
    if len(alone.data) >= MIN_RUNS_TO_FIT:
        lead, unlinked = _lead_of_alone(linked, alone, search, unlinked)
        odds *= float(np.exp(min(lead, 50)))
        members = _blended(linked, alone.members, odds / (1 + odds))
    return CoKrigingEnsemble(members, alone.data, odds / (1 + odds)), unlinked


def _lead_of_alone(
    linked: Members, alone: Ensemble, search: CoKrigingSearch, unlinked: Memory
) -> tuple[float, Memory]:
    """The log of what the runs add to the odds that a level is better modelled by itself.

    A structure search can explain a few runs by chance, so at first plain models are compared, by
    evidence. As runs accrue, the say passes to the leave-one-out errors of the models themselves.
    `unlinked` is the warm start of `_evidence_alone`, and the next one is returned.
    """
    n, dim = alone.data.X.shape
    trust, lead = float(np.clip(n / few_runs(dim) - 1, 0, 1)) ** 2, 0.0
    if alone.data.gradients is not None:  # a link takes no slopes, so evidence would not compare
        trust = 1.0
    if trust < 1:
        evidence, unlinked = _evidence_alone(search, unlinked)
        lead += (1 - trust) * (evidence - search.best.evidence)
    if trust > 0:
        with_lower, without = (
            np.log(relative_mse(ensemble.residuals, alone.data))
            for ensemble in (Ensemble(linked, alone.data), alone)
        )
        lead += trust * ALONE_LOO_POWER * np.clip(with_lower - without, -40, 40)
    return lead, unlinked


def _evidence_alone(search: CoKrigingSearch, unlinked: Memory) -> tuple[float, Memory]:
    """Of a correction to nothing, on the footing of the search's; and θ for each kernel."""
    data, fits = Increments.over_nothing(search.few), {}
    for kernel in dict.fromkeys([search.base.kernel, "squared_exponential"]):
        spec = replace(search.base, kernel=kernel)
        layout = spec.layout(search.dim, {})
        theta = np.array(unlinked.get(kernel, []))
        theta = theta if theta.shape == layout.mean.shape else layout.mean
        start = CoKrigingObjective(spec, data, layout, [0], theta).with_enough_nugget()
        fits[kernel] = optimise(start, STEPS, tolerance=0.1)
    evidence = max(fit.evidence for fit in fits.values())
    return evidence, {kernel: fit.theta.tolist() for kernel, fit in fits.items()}


def _blended(linked: Members, alone: Members, chance_alone: float) -> Members:
    sides = [
        (members, weight)
        for members, weight in ((linked, 1 - chance_alone), (alone, chance_alone))
        if weight >= MIN_SHARE
    ]
    total = sum(weight for _, weight in sides)
    members = [replace(m, weight=m.weight * weight / total) for side, weight in sides for m in side]
    return tuple(sorted(members, key=lambda member: -member.weight))
