"""Give a stored study other inputs or constraints, and keep its runs."""

from collections.abc import Mapping
from typing import Any

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.parameter import DerivedParameter, Parameter, RangeParameter
from ax.core.search_space import SearchSpace

from ax_mice.errors import InputError, check_name, is_number
from ax_mice.strategy.ax_private import set_backfill_value
from ax_mice.strategy.observations import AMENDED
from ax_mice.strategy.stopping import STOP_REASON, last_trial


def fill_back(space: SearchSpace, backfill: Mapping[str, Any] | None) -> None:
    """Give some inputs the value that they had in the runs that lack them."""
    if not isinstance(backfill, Mapping | None):
        raise InputError(f"backfill must be a dict such as {{'speed': 2.0}}, not {backfill!r}.")
    for name, value in (backfill or {}).items():
        check_name("input in backfill", name, space.parameters)
        if not _has_place(space[name], value):
            raise InputError(f"The backfill {name} = {value!r} is no value of {space[name]}.")
        set_backfill_value(space[name], space[name].cast(value))


def change_space(experiment: Experiment, given: SearchSpace) -> BaseTrial | None:
    """Change the search space, unless a run would lose its place. Returns any changed trial."""
    stored = experiment.search_space.parameters
    for name, old in stored.items():
        if name not in given.parameters:
            raise InputError(
                f"The input {name!r} is missing, and the stored runs depend on it. Keep it; to "
                "hold it still, give it narrow bounds."
            )
        if old.parameter_type != given[name].parameter_type:
            raise InputError(f"{name!r} must stay of the type {old.python_type.__name__}.")
        if old.backfill_value is not None:
            set_backfill_value(given[name], old.backfill_value)
    for name, new in given.parameters.items():
        for index, trial in () if isinstance(new, DerivedParameter) else experiment.trials.items():
            value = trial.arms[0].parameters.get(name, new.backfill_value)
            if value is None and name not in stored:
                raise InputError(
                    f"{name!r} is new. Give its value in past runs: backfill={{{name!r}: …}}."
                )
            if value is not None and not _has_place(new, value):
                raise InputError(f"Trial {index} has {name} = {value!r}, so {new} must allow that.")
    experiment.add_parameters_to_search_space(
        [parameter.clone() for name, parameter in given.parameters.items() if name not in stored]
    )
    experiment.search_space = given
    if (last := last_trial(experiment)) is not None:
        last.update_run_metadata({AMENDED: True, STOP_REASON: None})
    return last


def _has_place(parameter: Parameter, value: Any) -> bool:
    """A number outside a range still informs the emulator."""
    if not isinstance(parameter, RangeParameter):
        return not isinstance(parameter, DerivedParameter) and parameter.validate(value)
    is_finite = is_number(value) and abs(value) < float("inf")
    return (
        is_finite
        and (value > 0 or not parameter.log_scale)
        and (parameter.python_type is float or value % 1 == 0)
    )
