"""MLASCE: the level by its change of norm, and the point by MICE."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from ax_mice.acquisition.mice import MICE
from ax_mice.design.candidates import draw_candidates
from ax_mice.design.criteria import BOUNDARY, MAX_POINTS
from ax_mice.design.multifidelity.budget import BudgetSpent, CostBudget
from ax_mice.design.multifidelity.planner import LevelPlanner, Step
from ax_mice.design.planner import Choice, Proposal
from ax_mice.emulator import LevelEmulator, partners
from ax_mice.emulator.multifidelity.increments import KERNELS, norm_change
from ax_mice.errors import InputError, check_count, check_flag, check_name, check_positive

MLASCE = "mlasce"
OPTIONS = {
    "smoothness": 2.5,
    "weights": None,
    "nugget": 1.0,
    "num_candidates": 200,
    BOUNDARY: False,
}


def per_level(name: str, value: Any, count: int) -> list[Any]:
    """One value for all of `count` levels, or a list with one for each."""
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * count
    if len(values) != count or isinstance(value, Mapping):
        raise InputError(
            f"{name} must be one number, or a list of {count}, coarsest level first; not {value!r}."
        )
    return values


def check_mlasce_options(options: Mapping[str, Any], count: int) -> None:
    for name in options:
        check_name("option of mlasce", name, OPTIONS)
    given = OPTIONS | dict(options)
    for smoothness in per_level("smoothness", given["smoothness"], count):
        check_name("smoothness", smoothness, KERNELS)
    for weight in [] if given["weights"] is None else per_level("weights", given["weights"], count):
        check_positive("A weight", weight)
    check_positive("nugget", given["nugget"])
    check_flag(BOUNDARY, given[BOUNDARY])
    check_count("num_candidates", given["num_candidates"], least=2)
    if options.get("num_candidates", 0) > MAX_POINTS:
        raise InputError(f"num_candidates is past the limit of {MAX_POINTS:,}; use fewer.")


class MlascePlanner(LevelPlanner):
    """An increment is two runs at one point, the finer first. A half that exists is reused.

    The level with the largest γ = |‖m_N‖² − ‖m_N₋₁‖²| a / t that can be paid for is next, where t
    is the cost of both halves and the weight a is t by default. In a batch, γ is divided among
    the level's running increments.
    """

    jitter = True

    def default_start(self, budget: CostBudget) -> list[int]:
        """Two points, since one may hide how large an increment is."""
        return [2 if budget.total >= 2 * sum(budget.costs) else 1] * len(budget.costs)

    def smoothness(self, count: int) -> list[float]:
        return smoothness_of(self.planner.criterion_options, count)

    def owed(self, step: Step) -> Choice | None:
        """The coarser half of a run that has none, unless that run is itself a coarser half."""
        encode = self.planner.domain.encode
        for place, (lower, upper) in enumerate(zip(step.allowed, step.allowed[1:], strict=False)):
            points = step.issued(upper)
            for finer in step.allowed[place + 2 : place + 3]:
                points = points[partners(encode(points), encode(step.runs[finer].taken)) < 0]
            if step.budget.affords(lower) and len(points := points[step.open(lower, points)]):
                return Choice(lower, Proposal(points[0], "Pair"))
        return None

    def choose(self, step: Step, model: LevelEmulator) -> Choice:
        scores = self.scores(step, model)
        for level in sorted(scores, key=lambda rung: -scores[rung]):
            if choice := self._increment(step, model, level):
                return choice
        if not scores:  # the level is fixed, and none of its runs is back
            return self.fill(step)
        raise BudgetSpent

    def scores(self, step: Step, model: LevelEmulator) -> dict[int, float]:
        """γ for each level that has an increment."""
        weights, scores = self._option("weights"), {}
        for level in sorted(model.increments.keys() & step.allowed):
            score = norm_change(model.increments[level], model.scale)
            if weights is not None:
                cost = sum(step.budget.costs[half] for half in _halves(step, level))
                score *= per_level("weights", weights, len(step.runs))[level] / cost
            scores[level] = score / (1 + len(step.runs[level].pending))
        return scores

    def _increment(self, step: Step, model: LevelEmulator, level: int) -> Choice | None:
        """The first missing half at the best point whose missing halves can be paid for."""
        domain, halves = step.domains[level], _halves(step, level)
        if not any(map(step.budget.affords, halves)):
            return None
        # Every level draws from the same grid, as in the paper, so that halves can be shared.
        count = max(self._option("num_candidates"), 2 * len(step.runs[level].taken))
        nothing, faces = step.runs[level].points[:0], self._option(BOUNDARY)
        grid = draw_candidates(domain, count, nothing, self._grid_rng(), faces)
        points = np.unique(np.vstack([grid, *map(step.issued, halves)]), axis=0)
        U = domain.encode(points)
        there = np.array([partners(U, domain.encode(step.issued(half))) >= 0 for half in halves])
        missing = np.array([step.open(half, points) for half in halves])
        price = np.array([step.budget.charge(half) for half in halves]) @ missing
        usable = (there | missing).all(0) & missing.any(0)
        safe = np.all([step.screen(half, grid).passes(points) for half in halves], axis=0)
        usable &= safe | (not (usable & safe).any())
        if not (within := usable & (price <= step.budget.left)).any():
            return None
        finished = partners(U, domain.encode(step.runs[level].points)) >= 0
        waiting = np.vstack([U[there.all(0) & ~finished], domain.encode(step.runs[level].failed)])
        others = torch.from_numpy(U[usable])
        criterion = MICE(
            model.increments[level],
            others,
            self._option("nugget"),
            X_pending=torch.from_numpy(waiting) if len(waiting) else None,
        )
        scores = np.full(len(points), -np.inf)
        scores[usable] = criterion(others[:, None]).nan_to_num(0.0).numpy()
        best = int(np.where(within, scores, -np.inf).argmax())
        half = halves[int(missing[:, best].argmax())]
        return Choice(half, Proposal(points[best], "MLASCE", float(scores[best])))

    def _grid_rng(self) -> np.random.Generator:
        return np.random.default_rng(self.planner.seed)

    def _option(self, name: str) -> Any:
        return self.planner.criterion_options.get(name, OPTIONS[name])


def smoothness_of(options: Mapping[str, Any], count: int) -> list[float]:
    """Of each of `count` levels' increments."""
    return per_level("smoothness", options.get("smoothness", OPTIONS["smoothness"]), count)


def _halves(step: Step, level: int) -> list[int]:
    """The levels of an increment, the finer first. The coarsest has one."""
    return [rung for rung in step.allowed if rung <= level][:-3:-1]
