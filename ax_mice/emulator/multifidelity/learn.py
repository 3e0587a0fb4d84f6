"""Learn a level from the cheaper ones, and whether they tell anything of it at all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ax_mice.emulator.fitting.learn import MIN_RUNS_TO_FIT, Members, Memory, average
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.fitting.search import STEPS
from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.multifidelity.cokriging import CoKrigingEnsemble, LowerLevel
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective, Increments
from ax_mice.emulator.multifidelity.search import CoKrigingSearch

ALONE_ODDS = 0.25  # before any run, that the cheaper levels tell nothing of this one
ALONE_LOO_POWER = 6  # the odds go as the ratio of two MSEs to this power: 20 % less error decides
MIN_SIDE_WEIGHT = 0.1  # a side brings up to three members, so it must weigh more than one must


def few_runs(dim: int) -> int:
    """Fewer runs than this, a search of structures can explain by chance."""
    return 2 * dim + 4


def learn_level(
    alone: Ensemble, lower: Sequence[LowerLevel], options: EmulatorOptions, memory: Memory | None
) -> tuple[Ensemble, Memory]:
    """A level's ensemble, from that of its runs `alone` and the cheaper levels, nearest last."""
    search = CoKrigingSearch(alone, lower, options, (memory or {}).get("searched", []))
    unlinked = (memory or {}).get("unlinked", {})
    members, memory = average(search, memory)
    odds = ALONE_ODDS
    if len(alone.data) >= MIN_RUNS_TO_FIT:
        lead, unlinked = _lead_of_alone(members, alone, search, unlinked)
        odds *= float(np.exp(min(lead, 50)))
        members = _blended(members, alone.members, odds / (1 + odds))
    ensemble = CoKrigingEnsemble(members, alone.data, odds / (1 + odds))
    return ensemble, memory | {"unlinked": unlinked}


def _lead_of_alone(
    linked: Members, alone: Ensemble, search: CoKrigingSearch, unlinked: Memory
) -> tuple[float, Memory]:
    """The log of what the runs add to the odds that a level is better modelled by itself.

    A structure search can explain a few runs by chance, so at first plain models are compared, by
    evidence. As runs accrue, the say passes to the leave-one-out errors of the models themselves.
    `unlinked` is the warm start of `_evidence_alone`, and the next one is returned.
    """
    (n, dim), scale = alone.data.X.shape, float(alone.data.scale[0])
    trust, lead = float(np.clip(n / few_runs(dim) - 1, 0, 1)) ** 2, 0.0
    if trust < 1:
        evidence, unlinked = _evidence_alone(search, unlinked)
        lead += (1 - trust) * (evidence - search.best.evidence)
    if trust > 0:
        with_lower, without = (
            np.log(float((ensemble.residuals / scale).square().mean()) + 1e-30)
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
        if weight >= MIN_SIDE_WEIGHT
    ]
    total = sum(weight for _, weight in sides)
    members = [replace(m, weight=m.weight * weight / total) for side, weight in sides for m in side]
    return tuple(sorted(members, key=lambda member: -member.weight))
