"""A study that is nothing but a table of runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ax.api.client import Client

from ax_mice.errors import InputError
from ax_mice.strategy.ax_private import experiment_of
from ax_mice.strategy.configure import configure
from ax_mice.study.earlier import attach_runs, infer_input, other_columns, points_of
from ax_mice.study.inputs import parameter_configs
from ax_mice.study.study import Study
from ax_mice.tables import Table


def study_of_table(
    runs: Table,
    outputs: Sequence[str],
    inputs: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    integers: Sequence[str] = (),
    pool: Table | None = None,
    **options: Any,
) -> Study:
    """The study whose runs are a table's rows.

    Args:
        runs: The table.
        outputs: Its columns to emulate.
        inputs: The columns that they depend on; by default all others.
        bounds: Ranges for some inputs; by default, their range in `runs` and `pool`.
        integers: The inputs that take only whole numbers.
        pool: The only runs that are allowed next.
        **options: As for `configure`.
    """
    runs.require([*outputs, *(inputs or ())])
    if not runs.rows:
        raise InputError(f"{runs.source} has a header but no runs.")
    columns = runs.require(inputs) if inputs else other_columns(runs, outputs, outputs)
    if not columns:
        raise InputError(f"{runs.source} has no column left to be an input.")
    ranges = dict(zip(runs.require(list(bounds or {})), (bounds or {}).values(), strict=True))
    whole = runs.require(integers)
    for column in {*ranges, *whole} - set(columns):
        raise InputError(f"{column!r} is not one of the inputs, which are {columns}.")
    tables = [runs] if pool is None else [runs, pool]
    configs = [infer_input(tables, name, ranges.get(name), name in whole) for name in columns]
    client = Client()
    client.configure_experiment(parameter_configs(configs))
    experiment = experiment_of(client)
    assert experiment is not None
    allowed = None if pool is None else points_of(pool, experiment.search_space)
    if allowed is not None:
        for name, (low, high) in ranges.items():
            allowed = allowed[allowed[name].between(low, high)]
    configure(client, outputs, pool=allowed, **options)
    attach_runs(experiment, runs, outputs)
    return Study(client)
