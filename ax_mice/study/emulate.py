"""`emulate`: the whole job in one call."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import isfinite
from typing import Any

from ax.api.client import Client
from ax.exceptions.core import OptimizationComplete
from tqdm.auto import tqdm

from ax_mice.emulator.errors import InputError, check_count, check_name, check_positive
from ax_mice.strategy.configure import DEFAULT_OUTPUT, adopt_outputs, configure, node_of
from ax_mice.strategy.stopping import reached_tolerance
from ax_mice.study.inputs import Inputs, parameter_configs
from ax_mice.study.study import Study

FIRST_FAILURES = 5


class SimulatorError(RuntimeError):
    """The simulator failed in each of its first runs. `study` holds those runs."""

    study: Study


@contextmanager
def quiet_ax() -> Iterator[None]:
    """Silence Ax's line for each trial."""
    loggers = [logging.getLogger(name) for name in ("ax.api.client", "ax.core.experiment")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def emulate(
    simulate: Callable[[dict[str, Any]], Any],
    inputs: Inputs,
    budget: int,
    *,
    outputs: Sequence[str] | str | None = None,
    constraints: Sequence[str] | None = None,
    tolerance: float | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Run a simulator where it teaches most, and return the study.

    Args:
        simulate: Takes a dict of inputs; returns a dict of outputs, or a number (the output `y`).
        inputs: A dict of (low, high) pairs of reals, or a list of Ax parameter configs.
        budget: The most runs to make, failed ones included.
        outputs: The outputs to emulate. By default, all that the simulator returns.
        constraints: Linear constraints on the inputs, as Ax's strings: `["a + b <= 1"]`.
        tolerance: Stop once each output's estimated RMSE, over its deviation, is below this.
        progress: Show a progress bar with the current cross-validated error.
        **options: `criterion` and the other options of `generation_strategy`.
    """
    if not callable(simulate):
        raise InputError("simulate must be a function of a dict of inputs.")
    check_count("budget", budget)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
    client = Client()
    with quiet_ax():
        constraints = [constraints] if isinstance(constraints, str) else constraints
        client.configure_experiment(parameter_configs(inputs), constraints)
        configure(client, outputs, budget=budget, **options)
        study = Study(client)
        with tqdm(total=budget, unit="run", disable=not progress) as bar:
            study.stop_reason = _drive(study, simulate, budget, tolerance, outputs is None, bar)
    return study


def _drive(
    study: Study, simulate: Any, budget: int, tolerance: float | None, adopt: bool, bar: Any
) -> str:
    client, node, worked = study.client, node_of(study.client), 0
    assert node is not None
    for count in range(1, budget + 1):
        try:
            ((index, parameters),) = client.get_next_trials(max_trials=1).items()
        except OptimizationComplete as done:
            return done.message
        names = list(node.settings.outputs or [])
        try:
            result = simulate(dict(parameters))
            if not isinstance(result, Mapping):
                result = {names[0] if len(names) == 1 else DEFAULT_OUTPUT: result}
            finite = {k: v for k, v in map(_value, result.items()) if v is not None}
            if not finite:
                raise ValueError(f"The simulator gave no finite output: {result}")
        except Exception as error:
            client.mark_trial_failed(index, f"{type(error).__name__}: {error}")
            if not worked and count == min(FIRST_FAILURES, budget):
                failure = SimulatorError(f"The first {count} runs all failed: {error!r}")
                failure.study = study
                raise failure from error
        else:
            if adopt and (new := [name for name in result if name not in names]):
                adopt_outputs(client, names + new)
            elif not adopt and not worked and not result.keys() & set(names):
                check_name("output", names[0], result)
            client.complete_trial(index, {k: v for k, v in finite.items() if adopt or k in names})
            worked += 1
        snapshot = node.snapshot(node.experiment)
        if not bar.disable and snapshot.planner.needs_model(snapshot.observations.runs):
            error_now = float(snapshot.served_emulator.cross_validated_error().max())
            bar.set_postfix_str(f"cross-validated error {error_now:.3g}", refresh=False)
        bar.update()
        if tolerance is not None and (reason := reached_tolerance(snapshot, tolerance)):
            return reason
    return f"The budget of {budget} runs is spent."


def _value(item: tuple[str, Any]) -> tuple[str, Any]:
    name, value = item
    value = tuple(map(float, value)) if isinstance(value, tuple) else float(value)
    return name, value if isfinite(value[0] if isinstance(value, tuple) else value) else None
