"""A paper's experiment: its designs, its model, and its claims as comparisons of errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from ax_mice.benchmark.harness import Cell, timed
from ax_mice.benchmark.problems import Problem, relative_error
from ax_mice.benchmark.problems.problem import Array
from ax_mice.design import Domain, Planner, Runs
from ax_mice.emulator import Emulator

__all__ = ["Claim", "Design", "Experiment", "Paper"]

SIMILAR = 1.25
CHECKPOINTS = 15


@dataclass(frozen=True)
class Design:
    """A way to choose runs; without a criterion, a maximin Latin hypercube made in one go.

    ``initial_runs`` and ``emulator`` override the experiment's.
    """

    name: str
    criterion: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    batch: int = 1
    initial_runs: int | None = None
    emulator: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    """Designs compared on one problem.

    Attributes:
        one_shot: The sizes at which the one-shot designs are made, up to ``budget``.
        fixed_until: Length-scales stay at 1 while there are fewer runs than this.
        grid: Measure error on a grid with this many points a side, not on Sobol points.
    """

    problem: Problem
    designs: Sequence[Design]
    emulator: Mapping[str, Any]
    initial_runs: int
    budget: int
    one_shot: Sequence[int]
    fixed_until: int = 0
    grid: int | None = None

    @property
    def name(self) -> str:
        """The problem's name."""
        return self.problem.name

    def study(self, design: Design, seed: int) -> Cell:
        """``curve``, rows of runs and error; and ``choosing``, the CPU seconds spent on that."""
        domain = Domain.box(self.problem.bounds)
        points = self.problem.test_points
        if self.grid:
            low, high = self.problem.bounds
            axes = np.meshgrid(*np.linspace(low, high, self.grid).T)
            points = np.column_stack([axis.ravel() for axis in axes])
        truth, features = self.problem(points), domain.encode(points)
        planner = Planner(domain, emulator_options={**self.emulator, **design.emulator}, seed=seed)
        stages = self._sequential if design.criterion else self._one_shot
        curve: list[tuple[int, float]] = []
        choosing = 0.0
        with torch.no_grad():
            for model, seconds in stages(planner, design):
                choosing += seconds
                runs, stride = len(model.X), max(self.budget // CHECKPOINTS, design.batch)
                if not curve or runs >= min(curve[-1][0] + stride, self.budget):
                    curve.append((runs, relative_error(model.predict_mean(features), truth)))
        return {"curve": curve, "error": curve[-1][1], "choosing": choosing}

    def _run(self, points: Array) -> Runs:
        return Runs.finished(points, self.problem(points)[:, None])

    def _start(self, planner: Planner) -> Runs:
        empty = np.empty((0, self.problem.dim))
        return self._run(_extended(planner, self._run(empty), None, planner.start_size))

    def _one_shot(self, planner: Planner, design: Design) -> Iterator[tuple[Emulator, float]]:
        for size in self.one_shot:
            yield planner.fit(self._start(replace(planner, initial_runs=size))), 0.0

    def _sequential(self, planner: Planner, design: Design) -> Iterator[tuple[Emulator, float]]:
        assert design.criterion is not None
        planner = replace(
            planner,
            criterion=design.criterion,
            criterion_options=design.options,
            initial_runs=design.initial_runs or self.initial_runs,
        )
        fixed = replace(planner, emulator_options={**planner.emulator_options, "lengthscales": 1.0})
        runs, model, seconds = self._start(planner), None, 0.0
        while True:
            count = len(runs.points)
            previous = model if count > self.fixed_until else None
            model = (fixed if count < self.fixed_until else planner).fit(runs, previous)
            yield model, seconds
            if count == self.budget:
                return
            more = min(design.batch, self.budget - count)
            points, seconds = timed(partial(_extended, planner, runs, model, more))
            runs = self._run(points)


def _extended(planner: Planner, runs: Runs, model: Emulator | None, count: int) -> Array:
    """The points run so far, and a batch of ``count`` more."""
    for _ in range(count):
        runs = runs.awaiting(planner.propose(runs, model).point[None])
    return runs.taken


@dataclass(frozen=True)
class Claim:
    """That on each of ``problems``, every design in ``better`` beats every one in ``worse``.

    With no ``worse``, that those in ``better`` are within a factor 1.25 of each other.
    """

    text: str
    problems: Sequence[str]
    better: Sequence[str]
    worse: Sequence[str] = ()
    measure: str = "error"

    def judge(
        self, values: Mapping[str, Sequence[float]], average: Callable[..., Any]
    ) -> tuple[float, bool, float]:
        """Test it on each design's ``values``, one per seed.

        Returns:
            The worst average of ``better`` over the best of the others, whether that bears the
            claim out, and the share of 1,000 resamples of the seeds that do.
        """
        count = min(len(values[name]) for name in (*self.better, *self.worse))
        resamples = np.random.default_rng(0).integers(count, size=(1000, count))
        seeds = np.vstack([np.arange(count), resamples])

        def averages(names: Sequence[str]) -> Array:
            return np.array([average(np.array(values[name])[seeds], axis=1) for name in names])

        ratios = averages(self.better).max(0) / averages(self.worse or self.better).min(0)
        holds = ratios < (1 if self.worse else SIMILAR)
        return float(ratios[0]), bool(holds[0]), float(holds[1:].mean())


@dataclass(frozen=True)
class Paper:
    """A paper's experiments and claims, with its way of averaging over ``seeds`` repeats."""

    name: str
    experiments: Sequence[Experiment]
    claims: Sequence[Claim]
    average: Callable[..., Any]
    seeds: int
