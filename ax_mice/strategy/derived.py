"""A study's derived outputs: their values in the runs, and their place in the emulator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ax_mice.emulator.derived.fit import Derivation
from ax_mice.errors import InputError
from ax_mice.reading.formula import Formula, names_in, substituted
from ax_mice.space.derived import Texts, at_runs, formulas_of, in_features
from ax_mice.space.noticing import noticed
from ax_mice.space.space import Space
from ax_mice.strategy.runs import Observations


def with_derived(
    found: Observations, texts: Texts, space: Space, outputs: list[str]
) -> Observations:
    """With a column for each that has a value, after those of the simulator's `outputs`.

    A formula that does not suit the runs is a `fault`, and no error: the study must still open.
    """
    if not texts or not found.arms:
        return found
    runs, columns, faults = found.runs, {}, []
    sds = np.zeros_like(runs.Y) if runs.Yvar is None else np.sqrt(runs.Yvar)
    numbers = dict(zip(space.names, runs.points.T, strict=False))
    numbers |= dict(zip(found.names, runs.Y.T, strict=True))
    try:
        formulas = formulas_of(texts, space, outputs)
    except InputError as error:
        return replace(found, fault=str(error))
    for name, formula in formulas.items():
        try:
            y = at_runs(formula, numbers, found.arrays)
        except InputError as error:
            faults.append(f"Cannot compute {name} = {texts[name]!r}: {error}.")
            continue
        variance = np.zeros_like(y)  # of the parts' standard errors, taken to be independent
        for part, sd in zip(found.names, sds.T, strict=True):
            if sd.any() and part in names_in(formula):
                moved = (numbers | {part: numbers[part] + step} for step in (sd, -sd))
                above, below = (at_runs(formula, each, found.arrays) for each in moved)
                variance += np.nan_to_num((above - below) / 2) ** 2
        if not np.isnan(y).all():
            columns[name] = y, variance
    at = found.served
    Y, Yvar = (
        np.column_stack([given[:, :at], *(pair[k] for pair in columns.values()), given[:, at:]])
        for k, given in enumerate((runs.Y, sds if runs.Yvar is None else runs.Yvar))
    )
    return replace(
        found,
        runs=replace(runs, Y=Y, Yvar=Yvar if Yvar.any() else None),
        names=[*found.names[:at], *columns, *found.names[at:]],
        served=at + len(columns),
        formulas=formulas,
        fault=" ".join(faults),
    )


def derivations(found: Observations, texts: Texts, space: Space) -> dict[int, Derivation]:
    """By column: the derived outputs, and those that the runs show to be formulas too."""
    runs, names = found.runs, found.names[: found.served]
    simulated = {name: j for j, name in enumerate(names) if name not in texts}
    others = {*runs.fields, *(j for group in runs.classes for j in group)}
    numbers = {name: runs.Y[:, j] for name, j in simulated.items() if j not in others}
    seen = noticed(numbers, {names[j]: field for j, field in runs.fields.items()})
    inner: Mapping[str, Formula] = {name: formula for name, (formula, _) in seen.items()}
    given = {name: (substituted(own, inner), texts[name]) for name, own in found.formulas.items()}
    columns = in_features(space) | {name: f"y{j}" for name, j in simulated.items()}
    return {
        names.index(name): Derivation(substituted(formula, columns), text, name in texts)
        for name, (formula, text) in (seen | given).items()
        if name in names and columns.keys() >= set(names_in(formula))
    }
