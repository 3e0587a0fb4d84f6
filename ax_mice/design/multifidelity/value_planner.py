"""Choose the level and the point by the fall in the top level's error per unit of cost."""

from dataclasses import replace
from math import floor, isfinite

import numpy as np
import torch

from ax_mice.acquisition import CRITERIA
from ax_mice.acquisition.level_variance import LevelVarianceReduction, builds_on_cheaper, built_on
from ax_mice.design.candidates import draw_candidates
from ax_mice.design.criteria import chosen_class, criterion_class
from ax_mice.design.initial import default_initial_runs
from ax_mice.design.multifidelity.budget import BudgetSpent, CostBudget
from ax_mice.design.multifidelity.planner import LevelPlanner, Step
from ax_mice.design.planner import Choice, DomainUsedUp, Proposal
from ax_mice.design.region import distinct
from ax_mice.design.repeats import is_as_good
from ax_mice.emulator import Emulator, LevelEmulator

SEARCH = {"num_candidates": 400, "num_reference": 256}  # fewer, as every level is scored
TOP_FRACTION = 0.3  # of the budget, for the top level's start
CHEAP_FRACTION = 0.08  # for the start of the others together: what is lost if they are of no use
ON_TRUST = 0.07  # what they get for each unit spent at the top, over ∛(chance that they are no use)
PAIRED = 3  # a level this many times cheaper is paired, until it has this many times the runs
SURE = 0.1  # below this chance that it is no use, half that saving is enough
NEGLIGIBLE = 3e-3  # of the top level's variance: a level with less to give is not run


class ValuePlanner(LevelPlanner):
    """The default criterion picks the level and the point together.

    Any other picks a point for the top level. The level is then the one that removes most of the
    variance there per unit of cost. So does the default, once the top has proved to stand alone.
    """

    repeats = True

    def default_start(self, budget: CostBudget) -> list[int]:
        dim, costs = len(self.planner.domain.axes), budget.costs
        most, rounds = default_initial_runs(dim, None), budget.total / sum(costs)
        top = max(3, min(dim + 2, floor(min(TOP_FRACTION * rounds, most))))
        top = top if rounds >= 5 else 2 if rounds >= 2 else 1
        each = CHEAP_FRACTION * budget.total / (len(costs) - 1)
        return [*(max(top, floor(min(each / cost, most))) for cost in costs[:-1]), top]

    def choose(self, step: Step, model: LevelEmulator) -> Choice:
        domain = self.planner.domain
        if (pair := _missing_half(step, model)) is not None:
            return pair
        if _must_verify(step, model):
            step = replace(step, allowed=step.allowed[-1:])
        waiting = [runs.pending for runs in step.runs]
        waiting[-1] = np.vstack([waiting[-1], step.runs[-1].failed])
        pending = [torch.from_numpy(domain.encode(points)) for points in waiting]
        cls = chosen_class(criterion_class(self.planner.criterion), self.planner.criterion_options)
        if cls is not CRITERIA["auto"] or not builds_on_cheaper(model):
            try:
                return self._point_first(step, model, pending)
            except DomainUsedUp:  # every point is running at some level
                pass
        probe = domain.sample(self._count("num_reference"), step.rng)
        reference = step.screen(len(step.runs) - 1, probe).likely(probe)
        fall = LevelVarianceReduction(model, torch.from_numpy(domain.encode(reference)), pending)
        best: dict[int, Proposal] = {}
        for level in step.affordable:
            fresh = step.screen(level, probe).likely(self._candidates(step, level))
            if proposal := _best_at(step, level, fresh, fall):
                best[level] = proposal
        level = _best_value(
            step, {i: proposal.score or 0.0 for i, proposal in best.items()}, fall.variance
        )
        return Choice(level, best[level])

    def _point_first(self, step: Step, model: LevelEmulator, pending: list[torch.Tensor]) -> Choice:
        top, domain = len(step.runs) - 1, self.planner.domain
        runs = replace(step.runs[top], pending=np.vstack([level.pending for level in step.runs]))
        allowed = domain if self.pools is None else step.domains[top]
        planner = replace(self.planner, domain=allowed, seed=int(step.rng.integers(2**32)))
        proposal = planner.propose(runs, model, step.domains[top].fixed)
        point = proposal.point[None]
        U = torch.from_numpy(domain.encode(point))
        fall, probe = (
            LevelVarianceReduction(model, U, pending, weighed=False),
            domain.sample(256, step.rng),
        )
        falls = {
            level: float(fall(level, U).nan_to_num(0.0))
            for level in step.affordable
            if step.may_run(level, point)[0]
            and (level == top or step.screen(level, probe).passes(point)[0])
        }
        if not falls and top not in step.allowed:  # the level is fixed, and has this point
            raise DomainUsedUp
        return Choice(_best_value(step, falls, fall.variance), proposal)

    def _candidates(self, step: Step, level: int) -> np.ndarray:
        """Fresh points, and the latest of those that the neighbouring levels have."""
        count, taken = self._count("num_candidates"), step.runs[level].taken
        faces = self.planner.boundary_candidates
        fresh = draw_candidates(step.domains[level], count, taken, step.rng, faces)
        near = [i for i in (level - 1, level + 1) if 0 <= i < len(step.runs)]
        pairs = np.vstack([step.issued(i)[-count // 4 :] for i in near])
        return np.vstack([fresh, pairs[step.open(level, pairs)]])

    def _count(self, name: str) -> int:
        return self.planner.criterion_options.get(name, SEARCH[name])


def _best_at(
    step: Step, level: int, fresh: np.ndarray, fall: LevelVarianceReduction
) -> Proposal | None:
    """The best of the `fresh` points at a level, or the best repeat if that is as good."""
    domain, best = step.domains[level], None
    size = len(distinct(step.runs[level].taken)), len(domain.axes)
    for points in filter(len, (fresh, step.again[level])):
        scores = fall(level, torch.from_numpy(domain.encode(points))).nan_to_num(0.0)
        score = float(scores.max())
        if best is None or is_as_good(score, best.score or 0.0, False, *size):
            best = Proposal(points[scores.argmax()], "LevelVarianceReduction", score)
    return best


def _missing_half(step: Step, model: LevelEmulator) -> Choice | None:
    """A run that is cheap beside the one that it completes, while its level has few runs.

    Unpaired, the errors of such a level pass for a large correction, and it is never run again.
    """
    upper = len(step.runs) - 1
    while (lower := built_on(model.level(upper))) is not None:
        points, costs = step.issued(upper), step.budget.costs
        ratio = PAIRED if _chance_alone(model.level(upper)) > SURE else PAIRED / 2
        if (
            lower in step.affordable
            and len(step.allowed) > 1
            and ratio * costs[lower] <= costs[upper]
            and len(step.issued(lower)) < PAIRED * len(points)
            and len(free := points[step.open(lower, points)])
            and len(free := free[step.screen(lower, points).passes(free)])
        ):
            return Choice(lower, Proposal(free[-1], "Pair"))
        upper = lower
    return None


def _chance_alone(model: Emulator) -> float:
    """The chance that the cheaper levels are of no use, for the output that is surest of them."""
    return min(getattr(block.ensemble, "chance_alone", 1.0) for block in model.blocks)


def _must_verify(step: Step, model: LevelEmulator) -> bool:
    """Whether the cheap levels have had their part on trust, and the top must now confirm it.

    A few runs of unrelated levels can agree by chance, and cheap runs would never reveal that.
    """
    chance = _chance_alone(model)
    *cheap, top = (len(step.issued(i)) * cost for i, cost in enumerate(step.budget.costs))
    return sum(cheap) * chance ** (1 / 3) > ON_TRUST * top and len(cheap) in step.affordable


def _best_value(step: Step, falls: dict[int, float], variance: float) -> int:
    """The level whose run buys the largest fall per unit of cost.

    Where a cheap run would leave one dear run fewer within the budget, it is weighed as what it
    leads to: the dear run's price spent on cheap ones, each of which gives less than the last.
    """
    budget, top = step.budget, len(step.runs) - 1
    counts = {level: len(step.issued(level)) + 1 for level in falls}
    useful = [
        level
        for level, fall in falls.items()
        if step.allowed == [level] or level == top or fall * counts[level] > NEGLIGIBLE * variance
    ]
    if not useful:
        raise BudgetSpent
    best = max(useful, key=lambda level: falls[level] / budget.costs[level])
    for rival in sorted(useful, key=budget.charge) if isfinite(budget.total) else ():
        price, n = budget.charge(rival), counts[best]
        if price > budget.charge(best) > budget.left % price:
            runs = min(floor(price / budget.charge(best)), 10_000)
            if falls[best] * ((n / (n + np.arange(runs))) ** 3).sum() < falls[rival]:
                best = rival
    return best
