"""The generation node: Ax asks it for a trial, and it asks the planner."""

import time
from collections.abc import Mapping
from typing import Any

from ax.adapter.base import Adapter
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted

from ax_mice.design.planner import DomainUsedUp, Proposal, Runs
from ax_mice.emulator.errors import check_limit
from ax_mice.strategy.adapter import make_adapter
from ax_mice.strategy.ax_private import SelfFittingNode
from ax_mice.strategy.criterion_options import check_criterion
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
        snapshot, own = self.tracker.snapshot(experiment), self.settings
        if self._checked is not snapshot.space:
            check_criterion(own.criterion, own.criterion_options, snapshot.space, own.outputs)
            snapshot.space.check(own.emulator_options)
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
        if (experiment := self.attached_experiment) is None:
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
        space, runs = snapshot.space, _with_unrecorded(snapshot, pending_observations)
        check_limit("runs", len(runs.points) + 1)
        fixed = space.fixed(fixed_features.parameters if fixed_features else {})
        proposals: list[Proposal] = []
        metadata: dict[str, Any] = {}
        for _arm in range(n or 1):
            model = snapshot.served_emulator if snapshot.planner.needs_model(runs) else None
            try:
                proposals.append(snapshot.planner.propose(runs, model, fixed))
            except DomainUsedUp:
                if proposals:
                    break
                raise SearchSpaceExhausted(
                    "Every allowed point has been run or is running."
                ) from None
            runs = runs.awaiting(proposals[-1].point[None])
            if model is not None:
                metadata = snapshot.metadata() | {"expected_acquisition_value": proposals[0].score}
        return GeneratorRun(
            arms=[Arm(space.parameters(proposal.point)) for proposal in proposals],
            gen_time=time.monotonic() - began,
            generator_key=proposals[-1].method,
            gen_metadata=metadata,
            generation_node_name=self.name,
        )


def _with_unrecorded(snapshot: Snapshot, pending: Pending) -> Runs:
    """The runs, with the points of this same request that Ax has not yet made trials of."""
    lists = (pending or {}).values()
    fresh = max(
        ([f.parameters for f in own if f.trial_index is None] for own in lists), key=len, default=[]
    )
    return snapshot.observations.runs.awaiting(snapshot.space.points(fresh))
