"""What an experiment's trials have cost, and what the next will."""

from math import inf
from statistics import median

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRunType

from ax_mice.design.multifidelity.budget import CostBudget
from ax_mice.space.fidelity import Fidelity

EARLIER = "earlier"  # in the metadata of a run that came from a table, and so costs no budget
STEP = 4.0  # until a level is measured, it is guessed to cost this many times the one below
SHORTEST = 1e-6  # seconds


def read_budget(experiment: Experiment, fidelity: Fidelity, budget: float | None) -> CostBudget:
    """Every trial is charged, whatever became of it. One that is running is charged in advance."""
    charged = [
        (trial, fidelity.levels.index(level))
        for trial in experiment.trials.values()
        if EARLIER not in trial.run_metadata
        for arm in trial.arms
        if (level := arm.parameters.get(fidelity.name, fidelity.levels[-1])) in fidelity.levels
    ]
    limit = inf if budget is None else budget
    if fidelity.costs is not None:
        return CostBudget(list(fidelity.costs.values()), limit).paying(
            *(pair[1] for pair in charged)
        )
    timed = [(trial, place, seconds_of(trial)) for trial, place in charged]
    times: dict[int, list[float]] = {}
    for trial, place, seconds in timed:
        if seconds is not None and trial.status.is_completed:
            times.setdefault(place, []).append(seconds)
    # A level's first run often pays for imports and set-up.
    times = {place: found[1:] or found for place, found in times.items()}
    every = range(len(fidelity.levels))
    costs, ceilings = (
        [_estimate({place: summary(found) for place, found in times.items()}, i) for i in every]
        for summary in (median, max)
    )
    spent = sum(
        ceilings[place] if seconds is None else seconds
        for trial, place, seconds in timed
        if seconds is not None or not trial.status.is_terminal
    )
    return CostBudget(costs, limit, spent, ceilings, frozenset(every) - times.keys())


def _estimate(known: dict[int, float], place: int) -> float:
    nearest = min(known, key=lambda other: abs(other - place), default=0)
    return known.get(nearest, SHORTEST) * STEP ** (place - nearest)


def seconds_of(trial: BaseTrial) -> float | None:
    """As its runner measured them, else from its start to its end unless it was only attached."""
    if (seconds := trial.run_metadata.get("seconds")) is None:
        start, end = trial.time_run_started, trial.time_completed
        kinds = {run.generator_run_type for run in trial.generator_runs}
        if start is None or end is None or GeneratorRunType.MANUAL.name in kinds:
            return None
        seconds = (end - start).total_seconds() / len(trial.arms)
    return max(float(seconds), SHORTEST)
