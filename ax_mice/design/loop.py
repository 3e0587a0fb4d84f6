"""The design loop, for one level or several: a batch of runs, and a whole design without Ax."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ax_mice.design.decimals import shortened
from ax_mice.design.multifidelity.budget import BudgetSpent, CostBudget, CostsUnknown
from ax_mice.design.planner import Choice, DomainUsedUp, Planner, Runs
from ax_mice.emulator import Emulator

ENDS = (BudgetSpent, CostsUnknown, DomainUsedUp)  # why no run can be chosen


class Chooser(Protocol):
    """What the loop needs of a planner. `runs` are each level's, coarsest first."""

    @property
    def planner(self) -> Planner: ...

    def start_sizes(self, budget: CostBudget) -> list[int]: ...

    def fit(self, runs: Sequence[Runs], previous: dict[str, Any] | None) -> Emulator: ...

    def propose(
        self,
        runs: Sequence[Runs],
        budget: CostBudget,
        model: Callable[[], Emulator],
        fixed: Mapping[int, float] | None,
        level: int | None,
    ) -> Choice: ...


@dataclass(frozen=True)
class SingleLevel:
    """A `Planner` as the `Chooser` of a simulator whose only level is the top."""

    planner: Planner

    def start_sizes(self, budget: CostBudget) -> list[int]:
        return [max(self.planner.start_size, 3)]

    def fit(self, runs: Sequence[Runs], previous: dict[str, Any] | None) -> Emulator:
        return self.planner.fit(runs[0], previous)

    def propose(
        self,
        runs: Sequence[Runs],
        budget: CostBudget,
        model: Callable[[], Emulator],
        fixed: Mapping[int, float] | None,
        level: int | None,
    ) -> Choice:
        if not budget.affords(0):
            raise BudgetSpent
        fitted = model() if self.planner.needs_model(runs[0]) else None
        return Choice(0, self.planner.propose(runs[0], fitted, fixed))


@dataclass
class Batch:
    """Runs chosen one at a time, each pending and paid for when the next is chosen.

    If they are to be `apart`, as the arms of one Ax trial must be, no point is chosen twice.
    """

    runs: list[Runs]
    budget: CostBudget
    apart: bool = False

    def add(self, level: int, point: np.ndarray) -> None:
        runs = self.runs[level].awaiting(point[None])
        if self.apart:
            earlier = [] if runs.barred is None else [runs.barred]
            runs = replace(runs, barred=np.vstack([*earlier, point]))
        self.runs[level] = runs
        self.budget = self.budget.paying(level)

    def choose(
        self,
        chooser: Chooser,
        model: Callable[[], Emulator],
        count: int,
        fixed: Mapping[int, float] | None = None,
        level: int | None = None,
    ) -> list[Choice]:
        """At most `count` more runs. If there can be none, it raises one of `ENDS`."""
        choices: list[Choice] = []
        domain = chooser.planner.domain.fixing(fixed or {})
        for _ in range(count):
            try:
                place, proposal = chooser.propose(self.runs, self.budget, model, fixed, level)
            except ENDS:
                if not choices:
                    raise
                break
            taken = np.vstack([runs.taken for runs in self.runs])
            point = shortened(domain, proposal.point, taken)
            choices.append(Choice(place, proposal._replace(point=point)))
            self.add(place, point)
        return choices


def run_levels(
    simulate: Callable[[np.ndarray, int], np.ndarray],
    chooser: Chooser,
    budget: CostBudget,
    batch: int = 1,
) -> Iterator[tuple[list[Runs], Emulator]]:
    """Yield each level's runs and their emulator, after the start and after each later batch.

    These are the runs that `emulate` would choose. `simulate` maps `n x axes` points and a level
    to `n` or `n x m` outputs. The emulator takes features: `planner.domain.encode(points)`.
    """
    nothing = np.empty((0, len(chooser.planner.domain.axes)))
    design = Batch([Runs.finished(nothing, np.empty((0, 0))) for _ in budget.costs], budget)
    fitted: list[Emulator] = []
    while True:
        count = batch if fitted else sum(chooser.start_sizes(budget))
        try:
            design.choose(chooser, lambda: fitted[0], count)
        except ENDS:
            return
        new = {
            level: np.reshape(simulate(runs.pending, level), (len(runs.pending), -1))
            for level, runs in enumerate(design.runs)
            if len(runs.pending)
        }
        width = next(iter(new.values())).shape[1]
        design.runs = [
            Runs.finished(runs.taken, np.vstack([runs.Y.reshape(-1, width), *new.get(level, ())]))
            for level, runs in enumerate(design.runs)
        ]
        fitted[:] = [chooser.fit(design.runs, fitted[0].state if fitted else None)]
        yield list(design.runs), fitted[0]


def run_design(
    simulate: Callable[[np.ndarray], np.ndarray], planner: Planner, budget: int, batch: int = 1
) -> Iterator[tuple[Runs, Emulator]]:
    """`run_levels` for a simulator with one level, and a `budget` of runs."""
    chooser, costs = SingleLevel(planner), CostBudget([1.0], budget)
    steps = run_levels(lambda points, _: simulate(points), chooser, costs, batch)
    return ((runs[0], model) for runs, model in steps)
