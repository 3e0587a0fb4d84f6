"""The two ways into an Ax loop."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from ax.api.client import Client
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_mice.design.criteria import CriterionLike
from ax_mice.emulator.errors import InputError
from ax_mice.strategy.ax_private import experiment_of, strategy_of
from ax_mice.strategy.fidelity import Fidelity, place_of, put_level, with_level
from ax_mice.strategy.node import EmulationNode
from ax_mice.strategy.outputs import add_outputs
from ax_mice.strategy.settings import Settings, output_names

DEFAULT_OUTPUT = "y"


def generation_strategy(criterion: CriterionLike = "auto", **options: Any) -> GenerationStrategy:
    """A strategy for `Client.set_generation_strategy` or `AxClient(generation_strategy=...)`.

    Args:
        criterion: A name such as `"mice"`, or a BoTorch acquisition class.
        **options: `criterion_options`, `emulator_options`, `initial_runs`, `pool`, `seed`,
            `outputs` and `budget`, for which see docs/ax.md; and `fidelity`, in docs/fidelity.md.
    """
    settings = Settings.parse(criterion=criterion, **options)
    return GenerationStrategy(
        name=f"ax_mice:{settings.criterion}"[:100], nodes=[EmulationNode(settings)]
    )


def configure(
    client: Client,
    outputs: Sequence[str] | str | None = None,
    criterion: CriterionLike = "auto",
    **options: Any,
) -> None:
    """Make `client` choose runs for an emulator, in place of `configure_optimization`.

    Args:
        client: A `Client` whose experiment is configured. It may hold earlier runs.
        outputs: The outputs to emulate. By default, every metric that gets data.
        criterion: A name such as `"mice"`, or a BoTorch acquisition class.
        **options: As for `generation_strategy`.
    """
    if not isinstance(client, Client):
        raise InputError(
            f"configure takes an ax.Client, not {type(client).__name__}. For an AxClient, pass "
            "generation_strategy=ax_mice.generation_strategy(...) when making it."
        )
    if (experiment := experiment_of(client)) is None:
        raise InputError("The client has no experiment; call client.configure_experiment first.")
    space = experiment.search_space
    if isinstance(fidelity := options.get("fidelity"), Fidelity):
        space = with_level(space, fidelity)
        for arm in experiment.arms_by_name.values():
            place_of(fidelity, arm.parameters.get(fidelity.name, fidelity.levels[-1]))
    parameters = space.parameters
    if isinstance(pool := options.get("pool"), pd.DataFrame):
        unused = [column for column in pool if column not in parameters]
        options["pool"] = pool if len(unused) == pool.shape[1] else pool.drop(columns=unused)
    strategy = generation_strategy(criterion, outputs=outputs, **options)
    node: Any = strategy.current_node
    names = node.settings.outputs or list(experiment.metrics) or [DEFAULT_OUTPUT]
    _refuse_inputs(names, parameters)
    node.check(experiment, space)  # refuses what does not suit this experiment, before any change
    if fidelity is not None:
        put_level(experiment.search_space, space[fidelity.name])
        client.set_experiment(experiment)
    client.set_optimization_config(add_outputs(experiment, names))
    client.set_generation_strategy(strategy)


def node_of(client: Any) -> EmulationNode | None:
    """The client's node, if its strategy is this package's."""
    strategy = strategy_of(client)
    node = None if strategy is None else strategy.current_node
    return node if isinstance(node, EmulationNode) else None


def adopt_outputs(client: Client, names: Sequence[str]) -> None:
    """Serve these outputs, in this order: for a simulator whose first result names them."""
    experiment, node, names = experiment_of(client), node_of(client), output_names(names)
    assert experiment is not None and node is not None
    _refuse_inputs(names, experiment.search_space.parameters)
    config = experiment.optimization_config = add_outputs(experiment, names)
    if DEFAULT_OUTPUT in experiment.metrics.keys() - {
        *names,
        *experiment.lookup_data().metric_names,
    }:
        experiment.remove_metric(DEFAULT_OUTPUT)
    node.settings = replace(node.settings, outputs=names)
    client.set_optimization_config(config)
    client.set_generation_strategy(node.generation_strategy)


def _refuse_inputs(outputs: Sequence[str], parameters: Any) -> None:
    if clashes := [name for name in outputs if name in parameters and name != DEFAULT_OUTPUT]:
        raise InputError(f"{clashes[0]!r} names both an input and an output; rename one.")
