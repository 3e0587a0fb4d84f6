"""`emulate`: the whole job in one call."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
from ax.api.client import Client

from ax_mice.design.decimals import shortened
from ax_mice.errors import (
    InputError,
    SimulatorError,
    StudyWarning,
    check_count,
    check_flag,
    check_limit,
    check_positive,
    warn,
)
from ax_mice.runners.backend import Submitter
from ax_mice.runners.command import Command
from ax_mice.runners.job import Simulator
from ax_mice.runners.seeds import takes_seed
from ax_mice.space.derived import without_derived
from ax_mice.space.fidelity import place_of
from ax_mice.strategy.ax_private import experiment_of
from ax_mice.strategy.configure import adopt_outputs, configure, node_of
from ax_mice.strategy.costs import EARLIER
from ax_mice.strategy.node import EmulationNode
from ax_mice.strategy.settings import run_limit
from ax_mice.strategy.stopping import STOP_REASON, last_trial
from ax_mice.strategy.tracker import Snapshot
from ax_mice.study.amending import change_space, fill_back
from ax_mice.study.corrections import apply_failure_rule
from ax_mice.study.driver import Driver
from ax_mice.study.earlier import attach_runs, output_columns, points_of
from ax_mice.study.inputs import InputSpec, parameter_configs, with_distributions
from ax_mice.study.launch import Launch, quiet_ax
from ax_mice.study.resuming import tell_what_is_replaced, with_stored
from ax_mice.study.storage.database import Storage
from ax_mice.study.storage.store import DEFAULT_NAME, Store
from ax_mice.study.study import Study
from ax_mice.synonyms import output_or_outputs
from ax_mice.tables import Table, TableSource

__all__ = ["SimulatorError", "emulate"]

SAMPLES = 32  # points at which a program's placeholders are tried


@output_or_outputs
def emulate(
    simulate: Simulator,
    inputs: InputSpec,
    budget: float,
    *,
    outputs: Sequence[str] | str | None = None,
    constraints: Sequence[str] | None = None,
    tolerance: float | None = None,
    runs: TableSource | None = None,
    workers: int | None = None,
    executor: Submitter | None = None,
    storage: Storage | None = None,
    name: str = DEFAULT_NAME,
    amend: bool = False,
    backfill: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Run a simulator where it teaches most, and return the study.

    Args:
        simulate: A function that takes a dict of inputs and returns a dict of outputs, or one (the
            output `y`); or a `Command`. An output is a number, an array, a Series or a class's
            name. An entry such as `"d(y)/d(x)"` is a slope. A function with a required argument
            `seed`, or a command with `{{seed}}`, gets a new seed for each run, and is taken to be
            noisy.
        inputs: A dict of (low, high) pairs, of `scipy.stats` distributions, or of anything else
            that a study file's `[inputs]` takes; or a list of Ax parameter configs.
        budget: The most runs to make, failed ones and those of earlier calls included. With a
            `fidelity`, the most that they may cost.
        outputs: The outputs to emulate. By default, all that the simulator returns.
        constraints: Texts on the inputs, such as `["a + b + c == 1", "a * d + b**2 <= 0.2"]`.
        tolerance: Stop once each output's estimated RMSE, over its standard deviation, is below
            this. `False` takes back a stored study's.
        runs: Runs made elsewhere, as a DataFrame or a table's path. They cost no budget.
        workers: How many runs to have in flight: by default one, or as many as a Dask cluster has
            threads at the moment. With more than one, a function runs in other processes.
        executor: A `distributed.Client`, or a submitit or `concurrent.futures` executor.
        storage: A SQLite path or a PostgreSQL URL. The same call then resumes the study, which
            keeps any option that the call leaves out; see docs/storage.md.
        name: The study's name in `storage`, which can hold many.
        amend: Let `inputs` and `constraints` differ from the stored study's, which keeps its runs.
        backfill: The value that an input had in the stored or earlier runs that lack it, by name.
        folder: Where each run's own folder goes; see docs/runners.md.
        progress: Show a progress bar with a quick and hopeful figure, the leave-one-out error.
        **options: `criterion` and the other options of `generation_strategy`. `pool` may also be a
            table's path.

    Returns:
        The study. Its `stop_reason` says why it ended.

    Raises:
        InputError: If an argument cannot be used. No run has then been made.
        SimulatorError: If the first runs all fail.
        ClusterError: If Slurm keeps ending one run's job, or it never reaches the simulator.
        StorageError: If the database cannot be reached, or another driver is running the study.

    Examples:
        >>> import ax_mice
        >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 10, seed=0)
        >>> study.predict([{"x": 1.5}])["y"].round(2).item()
        2.25
    """
    if not callable(simulate) and not isinstance(simulate, Command):
        raise InputError("simulate must be a function of a dict of inputs, or an ax_mice.Command.")
    check_flag("amend", amend)
    if not isinstance(name, str) or not 0 < len(name) <= 100:
        raise InputError(f"name must be a text of 1 to 100 characters, not {name!r}.")
    with quiet_ax(), ExitStack() as stack:
        client, options = _client(inputs, backfill, name), with_distributions(options, inputs)
        store = None if storage is None else stack.enter_context(closing(Store(storage, name)))
        options |= {"budget": budget, "tolerance": tolerance, "constraints": constraints}
        earlier = _configure_as_stored(client, simulate, outputs, runs, options, store)
        named = _node(client).settings.outputs
        if folder is None and store is not None:
            folder = store.folder
        again = None if store is None else store.again
        launch = Launch(simulate, workers, executor, folder, progress, again)
        dispatcher = launch.dispatcher(_example(client), named)
        if dispatcher.is_command:
            dispatcher.tell_doubts(_samples(client))
        if store is not None:
            store.claim()
            client = _resumed(client, store, amend)
            store.keep_fit_of(client)
        experiment, settings = _node(client).experiment, _node(client).settings
        limit = run_limit(settings.emulator_options)
        attached = attach_runs(experiment, earlier, named, limit) if earlier and named else []
        if settings.fidelity is None:
            free = sum(EARLIER in trial.run_metadata for trial in experiment.trials.values())
            check_limit(limit, int(budget) + free)
        judged = apply_failure_rule(experiment, settings.failure_rule, settings.outputs or [])
        if store is not None:
            store.save(client, {t.index: t for t in (*attached, *judged)}.values(), setup=True)

        study = Study(client)
        study._launch = replace(
            launch, folder=dispatcher.folder if dispatcher.keeps_folders else None
        )
        aim, before = settings.tolerance, len(experiment.trials)
        driver = Driver(study, dispatcher, store, budget, aim, workers, adopt=named is None)
        reason = driver.run(progress)
        if tolerance is None and driver.is_within_tolerance and len(experiment.trials) == before:
            warnings.warn(
                f"No run was made, as the study is within its stored tolerance of {aim:g}. To go "
                "on, give a smaller one, or tolerance=False.",
                StudyWarning,
                stacklevel=3,
            )
        if (last := last_trial(experiment)) is not None:
            last.update_run_metadata({STOP_REASON: reason})
            if store is not None:
                store.save(client, [last])
        study.stop_reason = reason
    return study


def first_run(
    simulate: Simulator,
    inputs: InputSpec,
    *,
    backfill: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | None = None,
    runs: TableSource | None = None,
    **options: Any,
) -> tuple[dict[str, Any], Snapshot]:
    """A point of `emulate`'s starting design, and the study before it. Nothing is run or stored."""
    for name in ("workers", "storage", "name", "amend", "folder"):
        options.pop(name, None)
    with quiet_ax():
        client = _client(inputs, backfill, DEFAULT_NAME)
        _configure_as_stored(
            client, simulate, outputs, runs, with_distributions(options, inputs), None
        )
        if isinstance(simulate, Command):
            simulate.check(_example(client))
            for doubt in simulate.doubts(_samples(client)).values():
                warn(doubt, StudyWarning)
        (point,) = client.get_next_trials(max_trials=1).values()
    return dict(point), _node(client).snapshot(_node(client).experiment)


def _client(inputs: InputSpec, backfill: Mapping[str, Any] | None, name: str) -> Client:
    client = Client()
    client.configure_experiment(parameter_configs(inputs), name=name)
    experiment = experiment_of(client)
    assert experiment is not None
    fill_back(experiment.search_space, backfill)
    return client


def _node(client: Client) -> EmulationNode:
    node = node_of(client)
    assert node is not None
    return node


def _with_noise(options: dict[str, Any], simulate: Simulator, client: Client) -> dict[str, Any]:
    """A simulator that takes a seed is noisy, unless its options say otherwise."""
    given, experiment = options.get("emulator_options") or {}, experiment_of(client)
    assert experiment is not None
    if not isinstance(given, Mapping) or not takes_seed(simulate, experiment.parameters):
        return options
    return options | {"emulator_options": {"noise": "estimate", **given}}


def _configure_as_stored(
    client: Client,
    simulate: Simulator,
    outputs: Any,
    runs: TableSource | None,
    given: Mapping[str, Any],
    store: Store | None,
) -> Table | None:
    """`_configure`, with the stored study's options wherever the call has none."""
    stored = None if store is None else store.settings()
    options = _with_noise(with_stored(given, stored), simulate, client)
    outputs = without_derived(outputs, options.get("derived"))
    (check_count if options.get("fidelity") is None else check_positive)("budget", given["budget"])
    if store is not None:
        if outputs is None and stored is not None and store.has_named_outputs:
            outputs = stored.outputs
        store.has_named_outputs = outputs is not None
    try:
        return _configure(client, outputs, runs, **options)
    except InputError as error:
        if stored is not None:
            error.add_note("An option that this call leaves out is as in the stored study.")
        raise


def _configure(
    client: Client, outputs: Any, runs: TableSource | None, **options: Any
) -> Table | None:
    """Read the tables, and give the client its strategy. Returns the earlier runs."""
    experiment = experiment_of(client)
    assert experiment is not None
    space = experiment.search_space
    level = getattr(options.get("fidelity"), "name", None)
    if isinstance(options.get("pool"), str | os.PathLike):
        table = Table.open(options["pool"], space.parameters)
        options["pool"] = pool = points_of(table, space, without=level)
        if level is not None and (column := table.find(level)) is not None:
            pool[level] = table.values(column)
    if isinstance(options.get("related"), str | os.PathLike):
        options["related"] = Table.open(options["related"], space.parameters)
    earlier = None if runs is None else Table.open(runs, space.parameters)
    if earlier is not None and outputs is None:
        outputs = output_columns(earlier, [*space.parameters, *filter(None, [level])])
    configure(client, outputs, **options)
    if earlier is not None and level is not None and earlier.find(level):
        for value in points_of(earlier, experiment.search_space)[level].tolist():
            place_of(options["fidelity"], value)
    return earlier


def _example(client: Client) -> dict[str, Any]:
    """A value of the right type for each input."""
    parameters = _node(client).experiment.parameters
    return {name: parameter.python_type() for name, parameter in parameters.items()}


def _samples(client: Client) -> list[dict[str, Any]]:
    """Some inputs as the design may propose them. One that does not exist there has its example."""
    node = _node(client)
    space = node.tracker.snapshot(node.experiment).space
    points = space.allowed.sample(SAMPLES, np.random.default_rng(0))[:SAMPLES]
    short = (shortened(space.allowed, point, points[:0]) for point in points)
    return [_example(client) | space.parameters(point) for point in short]


def _resumed(fresh: Client, store: Store, may_amend: bool) -> Client:
    """The stored study, if there is one, under this call's options."""
    if (client := store.load()) is None:
        return fresh
    if (old := node_of(client)) is None:
        raise InputError(
            f"{store.database} holds an Ax experiment named {store.name!r} that is not a study of "
            "ax_mice. Give this one another name."
        )
    node = _node(fresh)
    stored, given = ((n.experiment.search_space, n.settings.constraints) for n in (old, node))
    if (changes := store.changes(stored, given)) and not may_amend:
        raise InputError(
            f"The study {store.name!r} in {store.database} has another search space: "
            f"{'; '.join(changes)}. Restore it, or change it and keep the runs with amend=True."
        )
    marked = change_space(old.experiment, given[0]) if changes else None
    tell_what_is_replaced(old.settings, node.settings)
    client.set_generation_strategy(node.generation_strategy)
    if outputs := node.settings.outputs or old.settings.outputs:
        adopt_outputs(client, outputs)
    node.snapshot(node.experiment).check_outputs()
    if changes:
        store.save(client, filter(None, [marked]), setup=True, space=True)
    return client
