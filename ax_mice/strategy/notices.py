"""What a user must be told of a study's runs, before more of the budget goes the same way."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from ax.core.experiment import Experiment

from ax_mice.design.multifidelity.mlasce import MLASCE
from ax_mice.design.repeats import MAX_COPIES, copies
from ax_mice.emulator import Emulator, FieldRuns, is_noisy
from ax_mice.emulator.fit import doubted_slopes
from ax_mice.emulator.fitting.basis import MANY_OUTPUTS
from ax_mice.emulator.gp.data import spread
from ax_mice.emulator.gp.describe import doubt_in_words
from ax_mice.reading.cells import is_number
from ax_mice.reading.formula import names_in
from ax_mice.reading.names import slope_parts
from ax_mice.space.space import Space
from ax_mice.strategy.failure_values import suspected_penalties
from ax_mice.strategy.outputs import direction_sought
from ax_mice.strategy.runs import Observations
from ax_mice.strategy.settings import Settings
from ax_mice.uq.suspected_noise import suspected_noise

NOISE = ("noise",)  # the subject of `noise_hint`
MAX_NAMED = 5  # outputs or trials in one notice; the rest are counted
MIN_PAIRS = 5  # runs, to judge a spread by
VARYING = 0.01  # of its mean: a number that varies less is a stated error, and no output
MAX_SPREAD = 1e120  # of an output, and its inverse: sums of squares must stay within a float


class Notice(NamedTuple):
    """`subject` tells notices apart, so that each is given once although its counts change."""

    subject: tuple[object, ...]
    text: str


def notices(
    experiment: Experiment,
    observations: Observations,
    related: Observations | None,
    space: Space,
    settings: Settings,
) -> list[Notice]:
    """Everything that is amiss now."""
    return [
        *_missing_outputs(observations, settings),
        *_derived(observations),
        *_unused(observations.unused, ""),
        *_unused(related.unused if related else {}, "In the related study, "),
        *_slopes(observations, space, settings),
        *_classes_alone(observations, settings),
        *penalties(observations),
        *_out_of_range(observations),
        *_pair_of_outputs(observations),
        *_left_out(observations),
        *_misfits(observations),
        *_missing_cells(observations),
        *_numbered(observations),
        *_fixed_seed(observations, settings),
        *_objective_apart(experiment, observations, settings),
    ]


def noise_hint(model: Emulator, outputs: Sequence[str]) -> Notice | None:
    """If the runs of some output look noisy, though nothing says that they are."""
    sizes = {j: size for j, size in suspected_noise(model).items() if j < len(outputs)}
    if not sizes:
        return None
    return Notice(
        NOISE,
        f"The runs of {_listed([outputs[j] for j in sizes])} scatter as if they were noisy, by "
        f"{max(sizes.values()):.1%} of their spread. The emulator passes through each of them. If "
        "a repeated run would differ, set emulator_options={'noise': 'estimate'}; the runs made "
        "so far are kept.",
    )


def doubts(model: Emulator, outputs: Sequence[str], space: Space) -> Iterator[Notice]:
    """Of the slopes that the emulator has left out."""
    for j, doubted in doubted_slopes(model).items():
        words = doubt_in_words(doubted, list(map(repr, space.feature_names)), repr(outputs[j]))
        advice = "Check their sign and unit. An output that jumps or ripples can also cause this."
        yield Notice(("doubted", outputs[j], *doubted), f"{words} {advice}")


def _unused(causes: Mapping[str, str], where: str) -> Iterator[Notice]:
    for cause in dict.fromkeys(causes.values()):
        names = _listed([name for name in causes if causes[name] == cause])
        yield Notice(
            ("unused", where, cause), f"{where}{names} tells the emulator nothing: {cause}."
        )


def _slopes(observations: Observations, space: Space, settings: Settings) -> Iterator[Notice]:
    names = observations.names
    for name, parts in zip(names, map(slope_parts, names), strict=True):
        if parts and parts[0] in names and (close := get_close_matches(parts[1], space.names, 1)):
            cause = f"{parts[1]!r} is no input. Did you mean {close[0]!r}?"
            if name in observations.fields:
                cause = "only a single number can have slopes."
            if name in observations.fields or parts[1] not in space.declared:
                yield Notice(("slope", parts[1]), f"{name!r} is an output, and no slope: {cause}")
    if settings.criterion == MLASCE and any(
        each.runs.gradients for each in observations.every_level
    ):
        yield Notice(("slope",), "MLASCE's model takes no slopes. The default criterion's does.")


def _classes_alone(observations: Observations, settings: Settings) -> Iterator[Notice]:
    if observations.runs.classes and (settings.fidelity or settings.related):
        text = (
            "A class is learned from the top level's own runs, and from no cheaper or related ones."
        )
        yield Notice(("classes alone",), text)


def _fixed_seed(observations: Observations, settings: Settings) -> Iterator[Notice]:
    runs = observations.runs
    may_differ = len(runs.Y) and is_noisy(settings.emulator_options, runs.Yvar)
    if may_differ and copies(runs.points, runs.Y).sum() >= MAX_COPIES:
        yield Notice(
            ("fixed seed",),
            "The simulator is taken to be noisy, but every repeated run gave the same outputs as "
            "before, so no more are repeated. If its random seed is fixed, let it take one for "
            "each run: an argument `seed`, or the placeholder {{seed}}.",
        )


def _listed(items: list[str] | list[int]) -> str:
    more = f" and {len(items) - MAX_NAMED:,} more" if len(items) > MAX_NAMED else ""
    return ", ".join(map(repr, items[:MAX_NAMED])) + more


def _missing_outputs(observations: Observations, settings: Settings) -> Iterator[Notice]:
    given = {*observations.names, *(name for run in observations.texts for name in run)}
    named = settings.named_outputs
    if observations.fault:  # its own notice names the cause
        given |= set(settings.derived or ())
    if observations.trials and (missing := [name for name in named if name not in given]):
        close = get_close_matches(missing[0], observations.names[observations.served :], n=1)
        yield Notice(
            ("missing", *missing),
            f"No run so far has given a finite value of {_listed(missing)}."
            + (f" Did you mean {close[0]!r}?" if close else "")
            + f" The runs have given {_listed(observations.names)}, and the design serves only "
            "outputs that arrive. Correct the name or the simulator.",
        )


def _derived(observations: Observations) -> Iterator[Notice]:
    if observations.fault:
        yield Notice(("derived", observations.fault), observations.fault)
    columns = dict(zip(observations.names, np.isnan(observations.runs.Y.T), strict=True))
    for name, formula in observations.formulas.items():
        lacks_part = np.any([columns[part] for part in names_in(formula) if part in columns], 0)
        if name in columns and (count := (columns[name] & ~lacks_part).sum()):
            yield Notice(
                ("undefined", name),
                f"The formula of {name!r} is undefined in {count} of {len(columns[name])} runs, as "
                "a crossing is that never comes. It is emulated from the others, and its "
                "predictions mean nothing where it is undefined.",
            )


def _served_values(observations: Observations) -> np.ndarray:
    """The runs of every level, with a column for each output that the design serves."""
    return np.vstack([level.runs.Y[:, : observations.served] for level in observations.every_level])


def penalties(observations: Observations) -> list[Notice]:
    """A notice for each of the first outputs that has values which look like penalties."""
    found: list[Notice] = []
    for name, y in zip(observations.names, _served_values(observations).T, strict=False):
        if values := suspected_penalties(y):
            is_suspect = np.isin(y, values)
            shown = ", ".join(f"{value:g}" for value in values[:MAX_NAMED])
            text = (
                f"{name!r} is {shown} in {is_suspect.sum()} of {len(y)} runs, and from "
                f"{np.nanmin(y[~is_suspect]):.3g} to {np.nanmax(y[~is_suspect]):.3g} in the "
                "others. If that is how the simulator reports a failure, it spoils the emulator "
                f"and draws runs there. Say so with failure_values=[{shown}], or with "
                "valid_range=(low, high); the runs made so far are kept."
            )
            found.append(Notice(("penalty", name), text))
        if len(found) == MAX_NAMED:
            break
    return found


def _out_of_range(observations: Observations) -> Iterator[Notice]:
    """A huge penalty has a notice of its own, once there are runs enough to tell."""
    Y = _served_values(observations)
    judged = np.flatnonzero(np.isfinite(Y).sum(0) >= MIN_PAIRS)
    sizes = spread(Y[:, judged]) if len(judged) else np.empty(0)
    beyond = judged[(sizes > MAX_SPREAD) | ((sizes > 0) & (sizes < 1 / MAX_SPREAD))]
    if names := [observations.names[j] for j in beyond if not suspected_penalties(Y[:, j])]:
        yield Notice(
            ("out of range", *names),
            f"The standard deviation of {_listed(names)} is outside {1 / MAX_SPREAD:g} to "
            f"{MAX_SPREAD:g}, where variances can overflow. The choice of runs and the intervals "
            "of answers may be wrong. Return the output in other units, or its logarithm.",
        )


def _pair_of_outputs(observations: Observations) -> Iterator[Notice]:
    """A pair is a mean and its standard error, which is seldom as wide as the whole output."""
    runs = observations.runs
    if runs.Yvar is None or runs.Y.shape[1] > 1 or len(runs.Y) < MIN_PAIRS:
        return
    y, sem = runs.Y[:, 0], np.sqrt(runs.Yvar[:, 0])
    if np.nanstd(sem) > VARYING * np.nanmean(sem) and np.nanmedian(sem) > np.nanstd(y):
        yield Notice(
            ("pair", observations.names[0]),
            f"The standard errors of {observations.names[0]!r}, about {np.nanmedian(sem):.3g}, are "
            f"larger than its whole spread, {np.nanstd(y):.3g}. A pair is read as (mean, standard "
            "error). If it is two outputs, return a dict or a named tuple.",
        )


def _left_out(observations: Observations) -> Iterator[Notice]:
    if trials := observations.unplaced:
        yield Notice(
            ("left out", *trials),
            f"Trial {_listed(trials)} is left out: an input or the level is missing, or has a "
            "value that the search space no longer knows. Restore that value, or give a new "
            "input a backfill value.",
        )


def _misfits(observations: Observations) -> Iterator[Notice]:
    levels = observations.every_level
    trials = np.array([index for level in levels for index in level.trials])
    for column, runs in observations.runs.fields.items():
        if len(levels) > 1:
            runs = FieldRuns([f for level in levels for f in level.runs.fields[column].fields])
        is_left = np.concatenate([np.isfinite(level.runs.Y[:, column]) for level in levels])
        is_left[runs.rows] = False
        if left := trials[is_left].tolist():
            name, shape = observations.names[column], " x ".join(map(str, runs.grid.shape))
            cause = runs.misfits.get(int(is_left.argmax()), "is one number")
            yield Notice(
                ("misfit", name, left[0]),
                f"{name!r} of trial {_listed(left)} has no place on the others' grid of {shape} "
                f"values, and is left out of its emulator: that of trial {left[0]} {cause}. Give "
                "arrays of one shape, on one mesh, or with coordinates that rise or fall "
                "throughout, as a Series or a DataArray has them.",
            )


def _missing_cells(observations: Observations) -> Iterator[Notice]:
    levels = observations.every_level
    runs = [pair for level in levels for pair in zip(level.trials, level.arrays, strict=False)]
    for name in observations.fields:
        fields = {trial: run[name] for trial, run in runs if name in run}
        fills = Counter(f"{fill:g}" for field in fields.values() for fill in field.fills)
        for fill, count in fills.items():
            yield Notice(
                ("fill", name, fill),
                f"{name!r} holds {fill} in {count} of {len(fields)} runs. That is taken for a fill "
                "value, and those cells for missing. If such a cell means that the whole run has "
                f"failed, say so with failure_values=[{fill}].",
            )
        if trials := [trial for trial, field in fields.items() if field.unread]:
            yield Notice(
                ("unread", name),
                f"{name!r} of trial {_listed(trials)} has cells that are no numbers, and count as "
                f"missing: {'; '.join(fields[trials[0]].unread)}. Correct the program's output.",
            )


def _numbered(observations: Observations) -> Iterator[Notice]:
    names = observations.names[: observations.served]
    if len(names) > MANY_OUTPUTS and all(map(is_number, names)):
        yield Notice(
            ("numbered",),
            f"The outputs are named by numbers: {_listed(names)}. If they are the points of a "
            "curve, return it under a name, as in {'gain': series}. Its moving features are then "
            "followed, and its axis may differ between runs.",
        )


def _objective_apart(
    experiment: Experiment, observations: Observations, settings: Settings
) -> Iterator[Notice]:
    config, outputs = experiment.optimization_config, observations.names[: observations.served]
    if config is None or not outputs or not (sought := direction_sought(settings, outputs)):
        return
    name, minimize = sought
    if name in observations.formulas:
        yield Notice(
            ("objective", name),
            f"The runs seek the extreme of {name!r}. It is derived, so Ax does not know it, and "
            "get_best_parameterization does not follow it. Use the study's own answers.",
        )
    limited = settings.criterion_options.get("constraints") or ()
    if unknown := [other for other in limited if other not in config.metric_names]:
        yield Notice(
            ("constraint", *unknown),
            f"The runs respect the limits on {_listed(unknown)}, but get_best_parameterization "
            "does not. Ax needs them as outcome constraints, on names of letters, digits and _.",
        )
    weights = zip(config.objective.metric_names, config.objective.metric_weights, strict=True)
    if any(other == name and (weight < 0) != minimize for other, (_, weight) in weights):
        yield Notice(
            ("objective", name),
            f"criterion={settings.criterion!r} seeks the {'least' if minimize else 'greatest'} "
            f"{name!r}, but Ax's objective, which get_best_parameterization follows, seeks the "
            f"opposite. Turn the objective round, or give the criterion 'maximize': {minimize}.",
        )
