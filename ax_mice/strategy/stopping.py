"""Stop a study when its emulator is good enough."""

from typing import Any

from ax.core.experiment import Experiment
from ax.global_stopping.strategies.base import BaseGlobalStoppingStrategy
from ax.utils.common.serialization import SerializationMixin

from ax_mice.emulator.errors import check_positive
from ax_mice.strategy.criterion_options import goal_class
from ax_mice.strategy.doubt import remaining_doubt
from ax_mice.strategy.settings import Settings
from ax_mice.strategy.tracker import Snapshot, Tracker
from ax_mice.uq.error import fewest_runs_to_judge


def reached_tolerance(snapshot: Snapshot, tolerance: float) -> str | None:
    """Why the study may stop, if every output's estimated relative error is below `tolerance`.

    For a threshold or an extreme it is the doubt about that answer which must be below it.
    """
    wanted = snapshot.tracker.settings.outputs or snapshot.outputs
    runs = snapshot.observations.runs
    if len(runs.points) < fewest_runs_to_judge(len(snapshot.space.names)):
        return None
    settings = snapshot.tracker.settings
    if goal_class(settings.criterion, settings.criterion_options) is not None:
        doubt = remaining_doubt(snapshot, tolerance)
        if doubt is None or not doubt.size < tolerance:
            return None
        return f"{doubt.what}, {doubt.size:.3g}, is below the tolerance of {tolerance:g}."
    errors = snapshot.estimated_error()
    if len(errors) < len(wanted) or (worst := max(errors.values())) >= tolerance:
        return None
    return f"The estimated relative error, {worst:.3g}, is below the tolerance of {tolerance:g}."


class ToleranceStopping(BaseGlobalStoppingStrategy, SerializationMixin):
    """An Ax global stopping strategy, for `AxClient` and the orchestrator.

    Args:
        tolerance: Stop once each output's estimated RMSE, over its deviation, is below this.
        min_trials: Never stop with fewer completed trials.
        **options: The generation strategy's `outputs`, `emulator_options` and `pool`, if any.
            Given its `criterion` and `criterion_options` for a threshold or an extreme, the
            tolerance is on that answer.
    """

    def __init__(self, tolerance: float, min_trials: int = 0, **options: Any) -> None:
        super().__init__(min_trials=min_trials, inactive_when_pending_trials=False)
        check_positive("tolerance", tolerance)
        self.tolerance = tolerance
        self.tracker = Tracker(Settings.parse(**options))

    def _should_stop_optimization(self, experiment: Experiment, **_: Any) -> tuple[bool, str]:
        reason = reached_tolerance(self.tracker.snapshot(experiment), self.tolerance)
        return reason is not None, reason or "The emulator is not yet within its tolerance."

    @classmethod
    def serialize_init_args(cls, obj: Any) -> dict[str, Any]:
        settings = obj.tracker.settings.to_json()
        return {"tolerance": obj.tolerance, "min_trials": obj.min_trials, "settings": settings}

    @classmethod
    def deserialize_init_args(cls, args: dict[str, Any], *_: Any, **__: Any) -> dict[str, Any]:
        options = vars(Settings.from_json(args["settings"]))
        return {"tolerance": args["tolerance"], "min_trials": args["min_trials"], **options}
