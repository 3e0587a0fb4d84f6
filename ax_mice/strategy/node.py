"""The generation node: Ax asks it for a trial, and it asks the planner."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from typing import Any

import torch
from ax.adapter.base import Adapter
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.observation import ObservationFeatures
from ax.core.search_space import SearchSpace
from ax.core.trial import Trial
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import PausingCriterion, TransitionCriterion
from ax.storage.json_store.decoder import object_from_json

from ax_mice.errors import LIMITS, InputError, StudyWarning, check_limit
from ax_mice.strategy.adapter import make_adapter
from ax_mice.strategy.ax_private import SelfFittingNode
from ax_mice.strategy.choosing import check_start, choose_runs
from ax_mice.strategy.settings import Settings, run_limit
from ax_mice.strategy.space import Space
from ax_mice.strategy.tracker import Snapshot, Tracker
from ax_mice.strategy.warm_starts import METADATA_KEY

NODE_NAME = "Emulation"
_CRITERIA = ("transition_criteria", "pausing_criteria")

Pending = Mapping[str, list[ObservationFeatures]] | None


class EmulationNode(SelfFittingNode):
    """A maximin Latin hypercube, then the criterion.

    One node does both, because it may go back to filling space: when runs fail, or none is back.
    It stores its `settings` and Ax's criteria. Everything else follows from the experiment.
    """

    _served: Callable[[], Snapshot] | None = None  # during a request

    def __init__(
        self,
        settings: Settings | str,
        name: str = NODE_NAME,
        transition_criteria: Sequence[TransitionCriterion] = (),
        pausing_criteria: Sequence[PausingCriterion] = (),
    ) -> None:
        super().__init__(name, [], list(transition_criteria), list(pausing_criteria))
        self.tracker = Tracker(Settings())
        self.settings = Settings.from_json(settings) if isinstance(settings, str) else settings
        self.is_unseeded = False  # whether its seed was drawn, and not given
        self._is_copy = False
        self._refused_until = datetime.now()

    @property
    def settings(self) -> Settings:
        return self.tracker.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self.tracker = Tracker(settings, self.tracker.shelf)
        self.stored_settings = settings.to_json()
        self._checked: Space | None = None
        self._adapter: tuple[tuple[Any, ...], Adapter] | None = None

    @classmethod
    def serialize_init_args(cls, obj: Any) -> dict[str, Any]:
        optional = {key: getattr(obj, key) for key in _CRITERIA} | {"name": obj.name}
        given = {key: value for key, value in optional.items() if value not in ([], NODE_NAME)}
        return {"settings": obj.stored_settings, **given}

    @classmethod
    def deserialize_init_args(
        cls, args: dict[str, Any], *_: Any, **registries: Any
    ) -> dict[str, Any]:
        criteria = {k: object_from_json(args[k], **registries) for k in args.keys() & _CRITERIA}
        return args | criteria

    def __eq__(self, other: object) -> bool:
        stored = self.serialize_init_args
        return isinstance(other, EmulationNode) and stored(self) == stored(other)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_checked": None, "_adapter": None, "_is_copy": True}

    def snapshot(self, experiment: Experiment) -> Snapshot:
        """The experiment now. The first look at a search space checks the settings against it."""
        return self.check(experiment, experiment.search_space)

    def check(self, experiment: Experiment, search_space: SearchSpace) -> Snapshot:
        """As `snapshot`, for a search space that the experiment is yet to be given."""
        snapshot = self.tracker.snapshot(experiment, search_space)
        if self._checked is not snapshot.space:
            self.settings.check(snapshot.space)
            if self.settings.fidelity is not None:
                check_start(snapshot)
            self._checked = snapshot.space
        return snapshot

    def current_adapter(self, experiment: Experiment) -> Adapter | None:
        snapshot = self.tracker.snapshot(experiment)
        found = snapshot.observations
        if not found.trials or not experiment.metrics.keys() & set(found.names):  # only classes
            return None
        state = (
            snapshot.space,
            snapshot.digest,
            experiment.optimization_config,
            experiment.status_quo,
        )
        if self._adapter is None or self._adapter[0] != state:
            self._adapter = state, make_adapter(snapshot)
        return self._adapter[1]

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """What the pausing criteria allow, and at most what is left of a finite space."""
        if (experiment := self.attached_experiment) is None:
            return -1
        limits = super().new_trial_limit(raise_generation_errors), self._points_left(experiment)
        return min((limit for limit in limits if limit != -1), default=-1)

    @contextmanager
    def serving(self, experiment: Experiment, count: int) -> Iterator[None]:
        """Ax asks for each trial in turn. One look at the experiment serves them all."""
        self._check_request(experiment, count)
        self._served = cache(partial(self.snapshot, experiment))
        try:
            yield
        finally:
            self._served = None

    def _check_request(self, experiment: Experiment, count: int) -> None:
        """One that a finite space, a pause or a budget of costs cuts short is not refused."""
        if self.settings.fidelity is not None and self.settings.budget is not None:
            return
        made = sum(1 if isinstance(t, Trial) else len(t.arms) for t in experiment.trials.values())
        if made + count > LIMITS[run_limit(self.settings.emulator_options)]:
            runs = (snapshot := self.snapshot(experiment)).observations.runs
            limit = self.new_trial_limit()
            count = count if limit == -1 else min(count, limit)
            check_limit(snapshot.run_limit, len(runs.points) + len(runs.pending) + count)

    def _points_left(self, experiment: Experiment) -> int:
        if self.settings.fidelity is not None:
            return -1
        known = self._checked  # it spares reading every trial
        if known and known.describes(experiment.search_space) and known.allowed.listed is None:
            return -1
        snapshot = self.snapshot(experiment)
        domain = snapshot.space.allowed
        if domain.listed is None or len(
            snapshot.planner.repeatable(domain, snapshot.observations.runs)
        ):
            return -1
        # At least one: it is the attempt that raises Ax's signal for a space that is used up.
        return max(1, int(domain.unused(snapshot.observations.runs.taken).sum()))

    def _seed_a_copy(self) -> None:
        """Copies of an unseeded strategy differ, by torch's global seed, as Ax's own do."""
        if self.is_unseeded and self._is_copy and not self.trials_from_node:
            self.settings = replace(self.settings, seed=int(torch.randint(2**32, ())))
        self._is_copy = False

    def _check_outputs(self, snapshot: Snapshot) -> None:
        """Refuse once for each run that lacks every output: by then the simulator may be mended."""
        try:
            snapshot.check_outputs()
        except InputError as error:
            trials = snapshot.experiment.trials.values()
            latest = max(trial.time_completed or datetime.min for trial in trials)
            advice = f"{error} Correct the option, or correct the simulator and ask again."
            if latest > self._refused_until:
                self._refused_until = latest
                raise InputError(advice) from None
            warnings.warn(advice, StudyWarning, stacklevel=2)

    def gen(  # type: ignore[override]
        self,
        *,
        experiment: Experiment,
        pending_observations: Pending,
        n: int | None = None,
        fixed_features: ObservationFeatures | None = None,
        **_: Any,
    ) -> GeneratorRun:
        began = time.monotonic()
        self._seed_a_copy()
        snapshot = self._served() if self._served else self.snapshot(experiment)
        self._check_outputs(snapshot)
        snapshot.tell()
        held = fixed_features.parameters if fixed_features else {}
        choices, consulted = choose_runs(snapshot, _unrecorded(pending_observations), n or 1, held)
        metadata: dict[str, Any] = {}
        if consulted:
            score = choices[0].proposal.score
            metadata = snapshot.metadata() | {"expected_acquisition_value": score}
        return GeneratorRun(
            arms=[Arm(snapshot.space.parameters(choice.point, level)) for level, choice in choices],
            gen_time=time.monotonic() - began,
            generator_key=choices[-1].proposal.method,
            gen_metadata=metadata,
            generation_node_name=self.name,
        )


def node_in(strategy: GenerationStrategy | None) -> EmulationNode | None:
    """This package's node: the current one, else the first."""
    nodes = [] if strategy is None else [strategy.current_node, *strategy.nodes_by_name.values()]
    return next((node for node in nodes if isinstance(node, EmulationNode)), None)


def is_study(experiment: Experiment) -> bool:
    """Whether this package drives the experiment, or has chosen some of its runs."""
    if any(node.attached_experiment is experiment for node in list(EmulationNode.living.values())):
        return True
    runs = (run for trial in experiment.trials.values() for run in trial.generator_runs)
    return any(METADATA_KEY in (run.gen_metadata or {}) for run in runs)


def _unrecorded(pending: Pending) -> list[dict[str, Any]]:
    """The parameters of this same request's runs, of which Ax has not yet made trials."""
    lists = (pending or {}).values()
    return max(
        ([f.parameters for f in features if f.trial_index is None] for features in lists),
        key=len,
        default=[],
    )
