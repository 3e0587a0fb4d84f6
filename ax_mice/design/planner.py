"""Choose the next run: the starting design first, then the criterion."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, OneShotAcquisitionFunction

from ax_mice.acquisition import Criterion
from ax_mice.design.best_point import Proposal, best_point, one_shot_point, scores_at
from ax_mice.design.botorch_criteria import seeded_torch
from ax_mice.design.candidates import APART, as_planned, draw_candidates, gaps
from ax_mice.design.criteria import (
    BOUNDARY,
    REPEATS,
    SEARCH_OPTIONS,
    CriterionLike,
    build_criterion,
    chosen_class,
    criterion_class,
)
from ax_mice.design.domain import Domain
from ax_mice.design.failures import Screen
from ax_mice.design.initial import default_initial_runs, initial_design
from ax_mice.design.region import distinct
from ax_mice.design.repeats import is_as_good, least_repeated, repeatable
from ax_mice.emulator import (
    Emulator,
    EmulatorOptions,
    FieldRuns,
    is_noisy,
    quiet_pools,
    with_fields,
)
from ax_mice.emulator.fit import fit_given
from ax_mice.emulator.given import GivenRuns, checked, unit_cube
from ax_mice.emulator.multifidelity.cokriging import LACKING
from ax_mice.errors import LIMITS

STEP_OPERATIONS = 5e9  # that scoring the candidates' slopes may take
FEWEST_CANDIDATES = 64


class DomainUsedUp(Exception):
    """Every allowed point has been run, or is being run."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Finished runs (`points` with `Y`, NaN where missing), and the points pending or failed.

    For an output that is a curve or a field, `Y` has its mean and `fields` the whole, by column.
    `gradients` and `classes` are as in `GivenRuns`, over the domain's features. An input that the
    runs lack, as those of a related study may, is NaN.
    """

    points: np.ndarray
    Y: np.ndarray
    pending: np.ndarray
    failed: np.ndarray
    Yvar: np.ndarray | None = None
    fields: Mapping[int, FieldRuns] = field(default_factory=dict)
    gradients: Mapping[int, np.ndarray] = field(default_factory=dict, kw_only=True)
    classes: Sequence[Sequence[int]] = field(default=(), kw_only=True)
    barred: np.ndarray | None = None  # points that may not be repeated just now

    @classmethod
    def finished(cls, points: np.ndarray, Y: np.ndarray) -> "Runs":
        return cls(points, Y, points[:0], points[:0])

    @property
    def taken(self) -> np.ndarray:
        return np.vstack([self.points, self.pending, self.failed])

    def given(self, domain: Domain) -> GivenRuns:
        """The finished ones, as the emulator takes them."""
        lacks = np.isnan(self.points).repeat([axis.width for axis in domain.axes], axis=1)
        X = np.where(lacks, LACKING, domain.encode(self.points))
        return GivenRuns(X, self.Y, self.Yvar, self.gradients, self.classes)

    def awaiting(self, points: np.ndarray) -> "Runs":
        return replace(self, pending=np.vstack([self.pending, points]))


def fit_runs(
    domain: Domain,
    runs: Runs,
    options: dict[str, Any],
    previous: Emulator | dict[str, Any] | None,
) -> Emulator:
    """The emulator of the finished runs, over the domain's features."""
    given = runs.given(domain)
    given = checked(*given[:3])._replace(gradients=given.gradients, classes=given.classes)
    state = previous.state if isinstance(previous, Emulator) else previous
    # A field's mean serves only Ax's own plots, and is not worth a long search.
    brief = {"search": "quick"} if len(runs.fields) == runs.Y.shape[1] else {}
    model = fit_given(given, unit_cube(domain.width), options | brief, state)
    return with_fields(model, given.X, runs.fields, options, state)


class Choice(NamedTuple):
    level: int  # counted from the coarsest
    proposal: Proposal


@dataclass(frozen=True, eq=False)
class Planner:
    """The same runs and seed always give the same proposal: a planner keeps no other state."""

    domain: Domain
    criterion: CriterionLike = "auto"
    criterion_options: Mapping[str, Any] = field(default_factory=dict)
    emulator_options: Mapping[str, Any] = field(default_factory=dict)
    initial_runs: int | None = None
    budget: int | None = None
    seed: int = 0
    jitter: bool = False  # whether the start lies anywhere in its cells, and not at their centres
    batch_size: int = 1

    @property
    def boundary_candidates(self) -> bool:
        """Whether half of the candidates are pushed to the faces, edges and corners."""
        default = getattr(criterion_class(self.criterion), "faces", False)
        return self.criterion_options.get(BOUNDARY, default)

    @property
    def start_size(self) -> int:
        least = default_initial_runs(len(self.domain.axes), self.budget)
        whole_waves = -(-least // self.batch_size) * self.batch_size
        return self.initial_runs or min(whole_waves, self.budget or whole_waves)

    @property
    def guiding_search(self) -> str:
        """The search before each run: the one named, unless that takes seconds."""
        options = EmulatorOptions.parse(self.emulator_options)
        cls = chosen_class(criterion_class(self.criterion), self.criterion_options)
        if options.search in ("quick", "fronts"):
            return options.search
        return "fronts" if getattr(cls, "follows_fronts", False) and options.learns else "quick"

    @property
    def answering_search(self) -> str:
        return EmulatorOptions.parse(self.emulator_options).search_for(is_step=False)

    def fit(self, runs: Runs, previous: Emulator | dict[str, Any] | None = None) -> Emulator:
        """The emulator by which the next run is chosen, over the domain's features."""
        return self._fit(runs, previous, self.guiding_search)

    def answer(self, runs: Runs, previous: Emulator | dict[str, Any] | None = None) -> Emulator:
        """The emulator that answers the user. It depends on the runs, and not on `previous`."""
        return self._fit(runs, None, self.answering_search)

    def _fit(self, runs: Runs, previous: Emulator | dict[str, Any] | None, search: str) -> Emulator:
        return fit_runs(self.domain, runs, {**self.emulator_options, "search": search}, previous)

    def needs_model(self, runs: Runs) -> bool:
        """Whether the starting design is all issued, and enough of it is back to fit a model."""
        enough = max(3, min(self.start_size, len(self.domain.axes) + 2))
        return (
            len(runs.points) >= enough and len(runs.points) + len(runs.pending) >= self.start_size
        )

    @torch.no_grad()
    def propose(
        self, runs: Runs, model: Emulator | None, fixed: Mapping[int, float] | None = None
    ) -> Proposal:
        """The next point, with some axes `fixed` if asked. `model` is `fit(runs)`, if needed."""
        domain, taken = self.domain.fixing(fixed or {}), runs.taken
        rng, stream = (np.random.default_rng([self.seed, len(taken)]) for _ in range(2))
        taken = distinct(taken)
        again = self.repeatable(domain, runs)
        is_full = len(again) and len(taken) >= LIMITS["runs"]
        if is_full or not domain.is_open(taken):
            return self._repeat(domain, runs, model, again, rng)
        with quiet_pools(len(taken)):
            reference = self.domain.sample(self._count("num_reference"), rng)
            safe = Screen(domain, runs.points, runs.failed, reference)
            if model is None or model.is_flat:
                return self._fill(domain, runs, safe, rng)
            points = self._candidates(domain, taken, safe, rng, self.boundary_candidates)
            points = points[:: self._stride(model, len(points))]
            with seeded_torch(stream), ExitStack() as stack:
                criterion = self.build(model, runs, points, safe.likely(reference))
                if isinstance(criterion, Criterion):  # its scorers hold it, and large factors too
                    stack.callback(criterion.set_X_pending, None)
                if isinstance(criterion, OneShotAcquisitionFunction):
                    return one_shot_point(criterion, domain, points, taken, safe)
                new = best_point(criterion, domain, points, taken, safe, rng)
                if new.score is None or not len(again) or not getattr(criterion, "repeats", False):
                    return new
                scores = scores_at(criterion, domain, again)
        is_logarithm = getattr(criterion, "_log", False)
        if is_as_good(scores.max(), new.score, is_logarithm, len(taken), len(domain.axes)):
            return Proposal(again[scores.argmax()], new.method, float(scores.max()))
        return new

    def repeatable(self, domain: Domain, runs: Runs) -> np.ndarray:
        """The points to run again: none, unless the noise is to be estimated, or is reported."""
        if not (
            is_noisy(self.emulator_options, runs.Yvar) and self.criterion_options.get(REPEATS, True)
        ):
            return runs.points[:0]
        points = repeatable(domain, runs.points, runs.Y, runs.failed)
        return points if runs.barred is None else points[gaps(domain, points, runs.barred) > APART]

    def _repeat(
        self,
        domain: Domain,
        runs: Runs,
        model: Emulator | None,
        again: np.ndarray,
        rng: np.random.Generator,
    ) -> Proposal:
        """With no new point left: the best repeat. Any other criterion gives way to the default."""
        if not len(again):
            raise DomainUsedUp
        if model is None or model.is_flat:
            return Proposal(least_repeated(domain, again, runs.taken), "SpaceFilling")
        with quiet_pools(len(again)), seeded_torch(rng):
            reference = self.domain.sample(self._count("num_reference"), rng)
            criterion = self.build(model, runs, again, reference)
            if not getattr(criterion, "repeats", False):
                criterion = Planner(self.domain).build(model, runs, again, reference)
            scores = scores_at(criterion, domain, again)
        return Proposal(again[scores.argmax()], type(criterion).__name__, float(scores.max()))

    def candidates(
        self, domain: Domain, taken: np.ndarray, rng: np.random.Generator, faces: bool
    ) -> np.ndarray:
        """The points that one step chooses among."""
        return draw_candidates(domain, self._count("num_candidates"), taken, rng, faces)

    def build(
        self, model: Emulator, runs: Runs, candidates: np.ndarray, reference: np.ndarray
    ) -> AcquisitionFunction:
        """The criterion for one step. Failed runs count as pending: they are not worth a repeat."""
        waiting = np.vstack([runs.pending, runs.failed])
        pending, G, R = (
            torch.from_numpy(self.domain.encode(p)) for p in (waiting, candidates, reference)
        )
        return build_criterion(
            criterion_class(self.criterion),
            model,
            self.criterion_options,
            X_pending=pending if len(waiting) else None,
            candidates=G,
            reference=R,
            bounds=model.bounds.data,
            initial_runs=self.start_size,
        )

    @cached_property
    def _start(self) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        return initial_design(self.domain, self.start_size, rng, self.jitter)

    def _count(self, name: str) -> int:
        default = getattr(criterion_class(self.criterion), name, SEARCH_OPTIONS[name])
        return self.criterion_options.get(name, default)

    def _stride(self, model: Emulator, count: int) -> int:
        """With many slopes, only so many of the candidates apart can be scored in seconds."""
        if "num_candidates" in self.criterion_options:
            return 1
        runs = (b.ensemble.data for b in model.blocks if b.ensemble.data.gradients is not None)
        each = sum(data.observations**3 / len(data) for data in runs)
        return max(min(int(each * count / STEP_OPERATIONS), count // FEWEST_CANDIDATES), 1)

    def _candidates(
        self, domain: Domain, taken: np.ndarray, safe: Screen, rng: np.random.Generator, faces: bool
    ) -> np.ndarray:
        if not len(points := self.candidates(domain, taken, rng, faces)):
            raise DomainUsedUp
        return safe.likely(points)

    def _fill(self, domain: Domain, runs: Runs, safe: Screen, rng: np.random.Generator) -> Proposal:
        """The point farthest from the runs: of the starting design, else of the domain."""
        taken = runs.taken
        if len(runs.points) + len(runs.pending) < self.start_size:
            points = domain.settle(self._start)
            taken = as_planned(domain, taken, points)
            points = points[domain.allows(points) & (gaps(domain, points, taken) > APART)]
            if len(points) and not (domain.fixed and domain.pool is not None):
                return Proposal(points[gaps(domain, points, taken).argmax()], "LatinHypercube")
        points = self._candidates(domain, taken, safe, rng, faces=False)
        return Proposal(points[gaps(domain, points, taken).argmax()], "SpaceFilling")
