"""Changes of mind about finished runs: what counts as a failure, and what is withdrawn."""

from collections.abc import Sequence

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment

from ax_mice.errors import check_count, check_name
from ax_mice.strategy.failure_values import FailureRule
from ax_mice.strategy.fields import FieldReader
from ax_mice.strategy.observations import WITHDRAWN, read_values

DECLARED = "declared_failure"  # in the metadata of a run that has failed by its values alone


def apply_failure_rule(
    experiment: Experiment, rule: FailureRule, outputs: Sequence[str]
) -> list[BaseTrial]:
    """Fail the completed trials that break `rule`, and restore those that no longer do.

    Returns:
        The trials that have changed.
    """
    if not rule and not any(t.run_metadata.get(DECLARED) for t in experiment.trials.values()):
        return []
    rows, names, (means, _) = read_values(experiment)
    changed, wanted = [], set(outputs)
    for (index, _arm), values in zip(rows, means.tolist(), strict=True):
        trial = experiment.trials[index]
        numbers = {name: y for name, y in zip(names, values, strict=True) if name in wanted}
        reason = rule.reason(numbers, FieldReader()(trial))
        if reason and trial.status.is_completed and len(trial.arms) == 1:
            trial.mark_failed(reason, unsafe=True)
        elif not reason and trial.status.is_failed and trial.run_metadata.get(DECLARED):
            trial.mark_completed(unsafe=True)
        else:
            continue
        trial.update_run_metadata({DECLARED: bool(reason)})
        changed.append(trial)
    return changed


def withdraw(experiment: Experiment, index: int, reason: str) -> BaseTrial:
    """Abandon a trial in any state, and let the design forget that its point was ever taken."""
    check_count("trial", index, least=0)
    check_name("trial", index, experiment.trials)
    trial = experiment.trials[index]
    trial.update_run_metadata({WITHDRAWN: True})
    return trial.mark_abandoned(reason, unsafe=True)
