"""The report's tables: the inputs, the outputs and the runs."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from ax.core.parameter import ChoiceParameter, FixedParameter, Parameter, RangeParameter

from ax_mice.analysis.checks import finding, within
from ax_mice.analysis.field import judged
from ax_mice.analysis.text import escape, number, percent
from ax_mice.analysis.trust import left_out, verdict
from ax_mice.space.marginals import FAMILY
from ax_mice.strategy.checks import Check
from ax_mice.strategy.classes import classes_of
from ax_mice.strategy.runs import ArmKey
from ax_mice.strategy.tracker import Snapshot

MAX_ROWS = 200
MAX_COLUMNS = 24  # of inputs, and of outputs, in a table of runs
MAX_CHOICES = 12


def inputs_table(snapshot: Snapshot) -> str:
    """Each input's bounds or values, and any constraints."""
    parameters = snapshot.space.search_space.parameters
    drawn = {k: f", distributed as {v[FAMILY]}" for k, v in snapshot.space.distributions.items()}
    rows = ((name, _allowed(p) + drawn.get(name, "")) for name, p in parameters.items())
    texts = snapshot.space.constraint_texts
    constraints = "".join(f"<p>Constraint: {escape(text)}</p>" for text in texts)
    return table(["Input", "Allowed"], rows, len(parameters)) + constraints


def outputs_table(snapshot: Snapshot) -> str:
    """The outputs, those known least well first."""
    errors, model = snapshot.estimated_error(), snapshot.served_emulator
    rows = []
    for name in sorted(errors, key=errors.__getitem__, reverse=True)[:MAX_ROWS]:
        if name in snapshot.observations.fields:
            fraction, trust = judged(snapshot, name, errors[name])
            held = f"{percent(fraction)} of their values"
        else:
            single = model.subset_output([snapshot.outputs.index(name)])
            runs = left_out(single, snapshot.observations.trials)
            held, trust = (
                f"{runs['inside'].sum():,} of {len(runs):,}",
                verdict(snapshot, name, runs, errors[name]),
            )
        rows.append((name, percent(errors[name]), held, trust))
    heads = ["Output", "Estimated error", "Runs within their intervals", "Can I trust it?"]
    return table(heads, rows, len(errors))


def checks_table(checks: Sequence[Check]) -> str:
    """Each output of each call of `confirm`, the latest first."""
    rows = (
        [first, name, len(held), float(np.hypot.reduce(errors) / len(errors) ** 0.5)]
        + [float(errors.max()), within(held), finding(held).capitalize()]
        for first, name, held, errors, _ in sorted(checks, key=lambda check: -check.first)
    )
    heads = ["From trial", "Output", "Runs", "RMSE", "Worst run", "Within their intervals", "So"]
    return table(heads, rows, len(checks))


def runs_table(snapshot: Snapshot) -> str:
    """Every run with its inputs and outputs. A field is there by its mean."""
    experiment, observations = snapshot.experiment, snapshot.observations
    (places, values), shown = snapshot.every_value(), list(snapshot.places)[:MAX_COLUMNS]
    heads = [f"Mean of {name}" if name in observations.fields else name for name in shown]

    def row(key: ArmKey) -> list[object]:
        status = "FAILED" if key in observations.declared else experiment.trials[key[0]].status.name
        texts = classes_of(experiment.trials[key[0]])
        cells = (texts.get(name) or float(values[name][places[key]]) for name in shown)
        outputs = ("" if y != y else y for y in cells)
        return [key[0], status.capitalize(), *_inputs(snapshot, key), *outputs]

    heads = ["Trial", "Status", *_input_names(snapshot), *heads]
    cut = max(len(experiment.parameters), len(snapshot.places)) > MAX_COLUMNS
    more = f"<p>At most {MAX_COLUMNS} inputs and outputs are shown.</p>" * cut
    return table(heads, map(row, places), len(places)) + more


def failures_table(snapshot: Snapshot, failed: Sequence[int]) -> str:
    """The trials that have `failed`, each with its inputs and its reason."""
    declared, trials = snapshot.observations.declared, snapshot.experiment.trials
    rows = []
    for index in dict.fromkeys(failed):
        keys = [(index, arm.name) for arm in trials[index].arms]
        for key in [key for key in keys if key in declared] or keys:
            reason = declared.get(key) or trials[index].status_reason or "No reason was recorded."
            rows.append([index, *_inputs(snapshot, key), reason])
    return table(["Trial", *_input_names(snapshot), "Reason"], rows, len(rows))


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], count: int) -> str:
    """The first of `count` rows, as HTML."""

    def row(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(_text(cell))}</{tag}>' for cell in cells)}</tr>\n"

    body = row("th", heads) + "".join(row("td", cells) for cells in islice(rows, MAX_ROWS))
    more = f"<p>These are the first {MAX_ROWS} of {count:,}.</p>" if count > MAX_ROWS else ""
    return f'<div class="rows"><table>\n{body}</table></div>{more}'


def _input_names(snapshot: Snapshot) -> list[str]:
    return list(snapshot.experiment.parameters)[:MAX_COLUMNS]


def _inputs(snapshot: Snapshot, key: ArmKey) -> list[object]:
    given = snapshot.experiment.trials[key[0]].arms_by_name[key[1]].parameters
    given = {**snapshot.experiment.search_space.backfill_values(), **given}
    return [given.get(name, "") for name in _input_names(snapshot)]


def _allowed(parameter: Parameter) -> str:
    if isinstance(parameter, RangeParameter):
        whole = ", whole numbers" * (parameter.python_type is int)
        scale = ", on a logarithmic scale" * parameter.log_scale
        return f"{_text(parameter.lower)} to {_text(parameter.upper)}{whole}{scale}"
    if isinstance(parameter, ChoiceParameter):
        more = ", …" * (len(parameter.values) > MAX_CHOICES)
        return ", ".join(map(_text, parameter.values[:MAX_CHOICES])) + more
    if isinstance(parameter, FixedParameter):
        return f"fixed at {_text(parameter.value)}"
    return f"derived: {getattr(parameter, 'expression_str', '')}"


def _text(cell: object) -> str:
    return number(cell, 5) if isinstance(cell, float) else str(cell)
