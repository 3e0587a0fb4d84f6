"""Every trial of a study: where it was, what became of it, and what it cost."""

from dataclasses import dataclass

import numpy as np
from ax.core.arm import Arm
from ax.core.base_trial import BaseTrial

from ax_mice.strategy.costs import EARLIER, seconds_of
from ax_mice.strategy.tracker import Snapshot
from ax_mice.strategy.warm_starts import METADATA_KEY

START, CHOSEN, FAILED, UNFINISHED = "start", "chosen", "failed", "unfinished"


@dataclass(frozen=True, eq=False)
class Trials:
    """A row for each arm that has a place in the search space, in the order of the trials.

    A finished run is `CHOSEN` if an emulator was consulted for it, and else belongs to the `START`.
    Without a fidelity, every level is 0 and every cost 1.
    """

    index: np.ndarray
    points: np.ndarray
    kind: np.ndarray
    level: np.ndarray
    cost: np.ndarray

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Trials":
        space, experiment = snapshot.space, snapshot.experiment
        pairs = [(trial, arm) for trial in experiment.trials.values() for arm in trial.arms]
        rows = [arm.parameters for _, arm in pairs]
        points = space.points(rows)
        places = np.zeros(len(rows)) if space.fidelity is None else space.places(rows)
        kept = ~np.isnan(points).any(1) & ~np.isnan(places)
        pairs = [pair for pair, is_kept in zip(pairs, kept, strict=True) if is_kept]
        trials = [trial for trial, _ in pairs]
        finished = {key for level in snapshot.observations.every_level for key in level.arms}
        levels = places[kept].astype(int)
        return cls(
            np.array([trial.index for trial in trials], int),
            points[kept],
            np.array(
                [_kind(trial, arm, (trial.index, arm.name) in finished) for trial, arm in pairs],
                str,
            ),
            levels,
            np.array([_cost(snapshot, *pair) for pair in zip(trials, levels, strict=True)], float),
        )

    @property
    def finished(self) -> np.ndarray:
        return np.isin(self.kind, [START, CHOSEN])


def cost_unit(snapshot: Snapshot) -> str:
    """What `Trials.cost` counts."""
    if (fidelity := snapshot.space.fidelity) is None:
        return "runs"
    return "seconds" if fidelity.costs is None else "cost units"


def cost_title(snapshot: Snapshot) -> str:
    """The same, for an axis."""
    return {"runs": "Runs", "seconds": "Cost (s)"}.get(cost_unit(snapshot), "Cost")


def _kind(trial: BaseTrial, arm: Arm, is_finished: bool) -> str:
    if is_finished:
        consulted = any(METADATA_KEY in (run.gen_metadata or {}) for run in trial.generator_runs)
        return CHOSEN if consulted else START
    has_ended = trial.status.is_failed or trial.status.is_completed
    return FAILED if has_ended and arm not in trial.abandoned_arms else UNFINISHED


def _cost(snapshot: Snapshot, trial: BaseTrial, level: int) -> float:
    """As the budget is charged."""
    if (fidelity := snapshot.space.fidelity) is None:
        return 1.0
    if EARLIER in trial.run_metadata:
        return 0.0
    if fidelity.costs is None and ((seconds := seconds_of(trial)) or trial.status.is_terminal):
        return seconds or 0.0
    return snapshot.cost_budget.charge(level)
