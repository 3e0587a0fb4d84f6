"""The generation node: Ax asks it for a trial, and it asks the planner."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from ax.adapter.base import Adapter
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.observation import ObservationFeatures
from ax.core.search_space import SearchSpace
from ax.exceptions.core import SearchSpaceExhausted

from ax_mice.design.level_planner import Choice
from ax_mice.design.planner import DomainUsedUp
from ax_mice.emulator.errors import check_limit
from ax_mice.strategy.adapter import make_adapter
from ax_mice.strategy.ax_private import SelfFittingNode
from ax_mice.strategy.level_runs import check_start, choose_runs
from ax_mice.strategy.settings import Settings
from ax_mice.strategy.space import Space
from ax_mice.strategy.tracker import Snapshot, Tracker

Pending = Mapping[str, list[ObservationFeatures]] | None


class EmulationNode(SelfFittingNode):
    """A maximin Latin hypercube, then the criterion.

    One node does both, because it may go back to filling space: when runs fail, or none is back.
    It stores its `settings` alone. Everything else follows from the experiment.
    """

    def __init__(self, settings: Settings | str) -> None:
        super().__init__(name="Emulation", generator_specs=[])
        self.settings = Settings.from_json(settings) if isinstance(settings, str) else settings

    @property
    def settings(self) -> Settings:
        return self.tracker.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self.tracker = Tracker(settings)
        self.stored_settings = settings.to_json()
        self._checked: Space | None = None
        self._adapter: tuple[Space, str, Adapter] | None = None

    @classmethod
    def serialize_init_args(cls, obj: Any) -> dict[str, Any]:
        return {"settings": obj.stored_settings}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EmulationNode) and self.stored_settings == other.stored_settings

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_checked": None, "_adapter": None}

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
        if not snapshot.observations.trials:
            return None
        if self._adapter is None or self._adapter[:2] != (snapshot.space, snapshot.digest):
            self._adapter = snapshot.space, snapshot.digest, make_adapter(snapshot)
        return self._adapter[2]

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """How many points are left of a finite space, so that a larger request gets those."""
        if (experiment := self.attached_experiment) is None or self.settings.fidelity is not None:
            return -1
        snapshot = self.snapshot(experiment)
        domain = snapshot.space.domain
        if domain.listed is None:
            return -1
        # At least one: it is the attempt that raises Ax's signal for a space that is used up.
        return max(1, int(domain.unused(snapshot.observations.runs.taken).sum()))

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
        snapshot = self.snapshot(experiment)
        held = fixed_features.parameters if fixed_features else {}
        choose = _choose_points if self.settings.fidelity is None else choose_runs
        choices, consulted = choose(snapshot, _unrecorded(pending_observations), n or 1, held)
        metadata: dict[str, Any] = {}
        if consulted:
            score = choices[0].proposal.score
            metadata = snapshot.metadata() | {"expected_acquisition_value": score}
        return GeneratorRun(
            arms=[Arm(snapshot.space.parameters(own.point, level)) for level, own in choices],
            gen_time=time.monotonic() - began,
            generator_key=choices[-1].proposal.method,
            gen_metadata=metadata,
            generation_node_name=self.name,
        )


def _choose_points(
    snapshot: Snapshot, unrecorded: Sequence[Mapping[str, Any]], count: int, held: Mapping[str, Any]
) -> tuple[list[Choice], bool]:
    """As `choose_runs`, for a simulator with one level."""
    runs = snapshot.observations.runs.awaiting(snapshot.space.points(unrecorded))
    check_limit("runs", len(runs.points) + 1)
    fixed, consulted = snapshot.space.fixed(held), False
    choices: list[Choice] = []
    for _ in range(count):
        model = snapshot.served_emulator if snapshot.planner.needs_model(runs) else None
        try:
            choices.append(Choice(0, snapshot.planner.propose(runs, model, fixed)))
        except DomainUsedUp:
            if choices:
                break
            raise SearchSpaceExhausted("Every allowed point has been run or is running.") from None
        runs, consulted = runs.awaiting(choices[-1].proposal.point[None]), model is not None
    return choices, consulted


def _unrecorded(pending: Pending) -> list[dict[str, Any]]:
    """The parameters of this same request's runs, of which Ax has not yet made trials."""
    lists = (pending or {}).values()
    return max(
        ([f.parameters for f in own if f.trial_index is None] for own in lists), key=len, default=[]
    )
