"""The best design that the emulator can vouch for, checked by the probability's own interval."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_mice.acquisition.inputs import Array, InputDistribution
from ax_mice.reading.conditions import extreme, joined
from ax_mice.uq.design_problem import DesignProblem, Nodes
from ax_mice.uq.design_search import BRIEF, Tried, continuous, descended, searched, settled
from ax_mice.uq.failure import EventEstimate, EventSample

FINALISTS, NEAR = 3, 0.1  # settings that the whole emulator judges, so near the best in cost
ROUNDS = 4  # of checking a design, and seeking another by what the check has shown
AIMED, ENOUGH = 0.95, 0.8  # of the allowed chance: where the interval is to end, and may end
BINDS = 0.05  # of the allowed chance: a requirement that takes so much binds
TOUCHING = 1e-3  # of its spread: a margin so small counts as none
STEPS = 16


@dataclass(frozen=True, eq=False)
class Design:
    """A setting that was `tried` for a `problem`, whose chance may have been made smaller."""

    problem: DesignProblem
    tried: Tried

    @property
    def setting(self) -> Array:
        return self.problem.variation.domain.settle(self.tried.point[None])[0]

    @cached_property
    def inputs(self) -> InputDistribution:
        """About the setting. Where runs fail, nothing is known."""
        own, avoided = self.problem.variation.at(self.setting), self.problem.avoided

        def place(offsets: Array) -> tuple[Array, Array]:
            X, inside = own.place(offsets)
            return X, inside if avoided is None else inside & (avoided(X) <= 0)

        return replace(own, place=place)

    @cached_property
    def failure(self) -> EventEstimate:
        """The chance of breaking any requirement. The search has looked for each, so none hides."""
        breaches = self.problem.breaches
        event = joined(True, breaches.values())
        sample = EventSample.draw(self.problem.quantities, self.inputs, event)
        return sample.by_limit(sample.probability(may_hide=False), breaches)

    def share_of(self, is_lost: Callable[[Array, Array], Array]) -> float:
        """Of the random inputs, by their features and whether those are allowed."""
        variation = self.problem.variation
        return float(is_lost(*variation.at(self.setting).place(variation.offsets(4096))).mean())

    @property
    def binding(self) -> list[str]:
        chances = (self._margins > -TOUCHING) @ self._nodes.weights
        each = zip(self.problem.breaches, chances, strict=False)
        return [text for text, chance in each if chance > BINDS * self.problem.allowed]

    @property
    def margins(self) -> dict[str, float]:
        """By how much each requirement is met, in its own units, at the nominal inputs."""
        variation = self.problem.variation
        X = variation.features(variation.points(self.setting[None], variation.nominal))
        at = self.problem.quantities.at(X)
        return {
            text: -extreme(own, at.excess).item() for text, own in self.problem.breaches.items()
        }

    @property
    def critical(self) -> dict[str, Nodes]:
        """For each requirement, a likely node at which its margin is at its quantile."""
        nodes, found = self._nodes, {}
        for text, margins in zip(self.problem.breaches, self._margins, strict=False):
            near = self.problem.near_quantile(margins, nodes)
            middle = self.problem.variation.nominal
            gaps = (nodes.offsets[near] - middle) / (nodes.offsets.std(0) + 1e-300)
            chosen = near[[np.square(gaps.clip(-1e9, 1e9)).sum(1).argmin()]]
            found[text] = Nodes(*(part[chosen] for part in nodes))
        return found

    def at_chance(self, allowed: float) -> "Design":
        """The best one nearby that may fail so often. Its interval is not checked."""
        problem = replace(self.problem, allowed=allowed)
        return Design(problem, settled(problem, self.setting, 0.05, STEPS))

    @cached_property
    def _nodes(self) -> Nodes:
        return self.problem.nodes(self.setting)

    @cached_property
    def _margins(self) -> Array:
        return self.problem.margins(self.setting[None], self._nodes)[:, 0]


def best_design(problem: DesignProblem) -> tuple[Design, bool]:
    """And whether it meets all that is asked. If none does, it is the nearest."""
    allowed = problem.allowed
    problem = replace(problem, allowed=(ENOUGH + AIMED) / 2 * allowed)
    finalists = _finalists(searched(problem.rough))
    design = Design(problem, _judged(problem, finalists))
    if not problem.breaches:
        return design, not design.tried.violation
    checked = [design]
    while not design.tried.violation and len(checked) < ROUNDS:
        used = design.failure.upper / allowed
        has_slack = 0 < used < ENOUGH and design.binding and continuous(problem)
        if used <= 1 and not has_slack:
            break
        factor = float(np.clip(AIMED / used, 0.01, 2)) ** (len(checked) if used > 1 else 1)
        problem = replace(problem, allowed=min(factor * problem.allowed, 0.5))
        tried = descended(problem, design.setting, continuous(problem), 0.02, STEPS)
        if tried.violation and used > 1:  # it may take another step of a stepped axis, or a choice
            tried = _judged(problem, finalists)
        checked.append(design := Design(problem, tried))
    met = [own for own in checked if not own.tried.violation and own.failure.upper <= allowed]
    return (min(met, key=lambda own: own.tried.cost), True) if met else (checked[0], False)


def _judged(problem: DesignProblem, finalists: list[Tried]) -> Tried:
    """The best near those. Where the other models doubt the heaviest, it may lie far from them."""
    free = continuous(problem)
    quick = problem.thinned if free else problem  # only those can make up for its small error
    best = min(settled(quick, own.point, 0.04, STEPS) for own in finalists)
    if best.violation:
        best = min(best, searched(quick, BRIEF)[0])
    return descended(problem, best.point, free, 0.02, STEPS) if free else best


def _finalists(found: list[Tried]) -> list[Tried]:
    """The best, and those of other costs that are near enough for the whole emulator to prefer."""
    kept = found[:1]
    for tried in found[1:]:
        is_near = tried.cost < found[0].cost + NEAR and tried.violation < found[0].violation + NEAR
        if is_near and all(abs(tried.cost - own.cost) > NEAR / 100 for own in kept):
            kept.append(tried)
    return kept[:FINALISTS]
