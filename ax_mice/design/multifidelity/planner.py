"""Choose the next run and its level: what every way of doing so shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch

from ax_mice.design.candidates import APART, gaps
from ax_mice.design.criteria import REPEATS
from ax_mice.design.domain import Domain
from ax_mice.design.failures import Screen
from ax_mice.design.multifidelity.budget import BudgetSpent, CostBudget, CostsUnknown
from ax_mice.design.planner import Choice, DomainUsedUp, Planner, Proposal, Runs
from ax_mice.design.repeats import least_repeated
from ax_mice.emulator import (
    Emulator,
    FieldRuns,
    LevelEmulator,
    fit_levels,
    partners,
    quiet_pools,
    with_fields,
)
from ax_mice.errors import LIMITS

GIVE_UP = 4  # a cheap level whose first runs all fail is dropped after this many


@dataclass(frozen=True, eq=False)
class Step:
    """The state in which one run is chosen. Levels are numbered from the coarsest."""

    runs: Sequence[Runs]
    budget: CostBudget
    domains: Sequence[Domain]
    allowed: list[int]  # the levels that may be run, whether or not they can be paid for
    rng: np.random.Generator
    again: Sequence[np.ndarray]  # each level's points at which a noisy run may be repeated

    @property
    def affordable(self) -> list[int]:
        return [level for level in self.allowed if self.budget.affords(level)]

    def issued(self, level: int) -> np.ndarray:
        """The points that are finished or running at a level."""
        return np.vstack([self.runs[level].points, self.runs[level].pending])

    def open(self, level: int, points: np.ndarray) -> np.ndarray:
        """Which of `points` could be run at a level, and have not been."""
        domain = self.domains[level]
        free = domain.allows(points) & (gaps(domain, points, self.runs[level].taken) > APART)
        for axis, values in zip(domain.axes, points.T, strict=True):
            free &= (axis.low <= values) & (values <= axis.high)
        if domain.pool is not None:
            free &= partners(domain.encode(points), domain.encode(domain.pool)) >= 0
        return free

    def may_run(self, level: int, points: np.ndarray) -> np.ndarray:
        """Which of `points` are open at a level, or may be repeated there."""
        is_repeat = gaps(self.domains[level], points, self.again[level]) < APART
        return self.open(level, points) | is_repeat

    def screen(self, level: int, probe: np.ndarray) -> Screen:
        """A test of which points are likely to work at a level."""
        return Screen(self.domains[level], self.runs[level].points, self.runs[level].failed, probe)


@dataclass(frozen=True, eq=False)
class LevelPlanner(ABC):
    """Like a `Planner`, it keeps no state: the same runs and budget give the same choice.

    Attributes:
        planner: The domain, the criterion, their options and the seed.
        initial_runs: The starting runs at each level, if the user chose them.
        pools: The only points of each level, if those differ between levels.
    """

    planner: Planner
    initial_runs: Sequence[int] | None = None
    pools: Sequence[np.ndarray] | None = None
    jitter: ClassVar[bool] = False  # as a `Planner`'s
    repeats: ClassVar[bool] = False  # whether it weighs repeats of noisy runs

    @abstractmethod
    def default_start(self, budget: CostBudget) -> list[int]:
        """The starting runs at each level."""

    @abstractmethod
    def choose(self, step: Step, model: LevelEmulator) -> Choice:
        """The next run once the start is over, or `BudgetSpent`."""

    def owed(self, step: Step) -> Choice | None:
        """A run that an earlier choice has committed to."""
        return None

    def smoothness(self, count: int) -> list[float] | None:
        """Of each of `count` levels' increments, if the model is a sum of those."""
        return None

    def fit(
        self,
        runs: Sequence[Runs],
        previous: Mapping[str, Any] | None = None,
        labels: Sequence[str] | None = None,
    ) -> LevelEmulator:
        """The emulator by which the next run is chosen, over the domain's features."""
        return self._fit(runs, previous, labels, self.planner.guiding_search)

    def answer(
        self,
        runs: Sequence[Runs],
        previous: Mapping[str, Any] | None = None,
        labels: Sequence[str] | None = None,
    ) -> LevelEmulator:
        """The emulator that answers the user, as a `Planner`'s. MLASCE has only the one."""
        return self._fit(runs, None, labels, self.planner.answering_search)

    def _fit(
        self,
        runs: Sequence[Runs],
        previous: Mapping[str, Any] | None,
        labels: Sequence[str] | None,
        search: str,
    ) -> LevelEmulator:
        options = {**self.planner.emulator_options, "search": search}
        smoothness = self.smoothness(len(runs))
        return fit_level_runs(self.planner.domain, runs, options, previous, smoothness, labels)

    def start_sizes(self, budget: CostBudget) -> list[int]:
        return list(self.initial_runs or self.default_start(budget))

    def has_model(self, runs: Sequence[Runs], budget: CostBudget) -> bool:
        """Whether enough of the top level is back to judge the levels by."""
        return len(runs[-1].points) >= min(2, self.start_sizes(budget)[-1])

    @torch.no_grad()
    def propose(
        self,
        runs: Sequence[Runs],
        budget: CostBudget,
        model: Callable[[], Emulator],
        fixed: Mapping[int, float] | None = None,
        level: int | None = None,
    ) -> Choice:
        """The next run, with some axes `fixed` and at one `level` if asked.

        `model` gives `fit(runs)`, and is called only if that is needed.
        """
        domains = [domain.fixing(fixed or {}) for domain in self._domains or [self.planner.domain]]
        domains *= len(runs) // len(domains)
        again = [
            self.planner.repeatable(domain, done) if self.repeats else done.points[:0]
            for domain, done in zip(domains, runs, strict=True)
        ]
        allowed = [i for i, done in enumerate(runs) if _has_room(domains[i], done, again[i])]
        if level is None:
            allowed = [i for i in allowed if i == len(runs) - 1 or not _is_broken(runs[i])]
        if (len(runs) - 1 if level is None else level) not in allowed:
            raise DomainUsedUp
        total = sum(len(done.taken) for done in runs)
        rng = np.random.default_rng([self.planner.seed, total])
        step = Step(runs, budget, domains, allowed if level is None else [level], rng, again)
        with quiet_pools(total):
            if choice := self._measure(step) or self.owed(step) or self._start(step):
                return choice
            if not step.affordable:
                raise BudgetSpent
            if self.has_model(runs, budget):
                fitted = model()
                assert isinstance(fitted, LevelEmulator)
                return self.choose(step, fitted)
            return self.fill(step)

    def fill(self, step: Step) -> Choice:
        """Go on in the proportions of the start, so that no level races ahead of a slow one."""
        sizes = self.start_sizes(step.budget)
        level = min(step.affordable, key=lambda i: (len(step.issued(i)) + 1) / sizes[i])
        return self._spread(step, level, 1)

    @cached_property
    def _domains(self) -> list[Domain]:
        return [replace(self.planner.domain, pool=pool) for pool in self.pools or ()]

    def _measure(self, step: Step) -> Choice | None:
        """While some cost is unknown, a budget permits one run of each level, and cheap starts."""
        budget = step.budget
        unknown = [level for level in step.allowed if level in budget.unmeasured]
        if not unknown or not np.isfinite(budget.total):
            return None
        sizes, first = self.start_sizes(budget), step.allowed[0]
        idle = [level for level in unknown if not len(step.runs[level].pending)]
        if (
            first not in unknown
            and len(step.issued(first)) < sizes[first]
            and budget.affords(first)
        ):
            idle.append(first)
        if budget.left <= 0:
            raise BudgetSpent
        if not idle:
            raise CostsUnknown
        return self._spread(step, idle[0], sizes[-1])

    def _start(self, step: Step) -> Choice | None:
        """A point at a time, from the coarsest level up, so that the start is nested."""
        sizes = self.start_sizes(step.budget)
        top = step.allowed[-1]
        kept = [] if len(step.issued(top)) else [top]  # failures must not eat its first run
        short = [(len(step.issued(i)), i) for i in step.allowed if step.budget.affords(*{i, *kept})]
        count, level = min(((n, i) for n, i in short if n < sizes[i]), default=(0, None))
        if level is None:
            return None
        return self._spread(step, level, min(size for size in sizes if size > count))

    def _spread(self, step: Step, level: int, size: int) -> Choice:
        """A point that a neighbouring level has, else one of a Latin hypercube of `size`."""
        runs, domain = step.runs[level], step.domains[level]
        place = step.allowed.index(level)
        others = [i for i in step.allowed[max(place - 1, 0) : place + 2] if i != level]
        points = np.vstack([runs.points[:0], *map(step.issued, others)])
        points = points[step.open(level, points)]
        if len(points) and len(runs.failed):
            points = points[step.screen(level, domain.sample(256, step.rng)).passes(points)]
        if len(points):
            return Choice(
                level, Proposal(points[gaps(domain, points, runs.taken).argmax()], "Pair")
            )
        if size == 1 and not len(runs.taken):  # not the centre, where an odd increment vanishes
            return Choice(level, Proposal(domain.sample(1, step.rng)[0], "SpaceFilling"))
        if len(step.again[level]) and not domain.is_open(runs.taken):
            point = least_repeated(domain, step.again[level], runs.taken)
            return Choice(level, Proposal(point, "SpaceFilling"))
        planner = Planner(
            domain,
            criterion_options={REPEATS: False},
            initial_runs=size,
            seed=self.planner.seed,
            jitter=self.jitter,
        )
        return Choice(level, planner.propose(runs, None))


def fit_level_runs(
    domain: Domain,
    runs: Sequence[Runs],
    options: Mapping[str, Any],
    previous: Mapping[str, Any] | None,
    smoothness: list[float] | None,
    labels: Sequence[str] | None,
) -> LevelEmulator:
    """The emulator of each level's finished runs; with a `smoothness`, a sum of increments."""
    options = options if smoothness is None else {**options, "search": "quick"}
    levels = [level.given(domain) for level in runs]
    model = fit_levels(levels, options, previous, smoothness, labels)
    fields = {
        column: FieldRuns([field for level in runs for field in level.fields[column].fields])
        for column in runs[-1].fields
    }
    U = np.vstack([level.X for level in levels])
    places = np.repeat(np.arange(len(levels)), [len(level.X) for level in levels])
    return with_fields(model, U, fields, options, previous, (places, model.labels))


def _has_room(domain: Domain, runs: Runs, again: np.ndarray) -> bool:
    return len(runs.taken) < LIMITS["runs"] and (len(again) > 0 or domain.is_open(runs.taken))


def _is_broken(runs: Runs) -> bool:
    return not len(runs.points) and len(runs.failed) >= GIVE_UP
