"""What does a curve or a field look like, and how badly can it be predicted?"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, FieldQuestion, range_words, verdict_of
from ax_mice.analysis.checks import checked_words
from ax_mice.analysis.grids import (
    MAX_POINTS,
    Maps,
    add_curve,
    axis_of,
    label_curve,
    maps,
    rank_of,
    sliced_words,
    stride,
)
from ax_mice.analysis.plane import Plane, centre_of
from ax_mice.analysis.text import escape, label, percent
from ax_mice.emulator import FieldModel
from ax_mice.emulator.fields.alignment import Unaligned
from ax_mice.emulator.fields.grid import Grid
from ax_mice.emulator.fields.model import Bands
from ax_mice.strategy.tracker import Snapshot

MAX_RUNS, MAX_NAMED = 40, 6  # that are drawn behind the prediction; inputs that are spelt out
MIN_HELD = 0.85  # of the left-out values: with fewer in their bands, those are too narrow


class Shown(NamedTuple):
    """The bands at the `middle` of the inputs; the runs; and the bands of the `worst` of those."""

    grid: Grid
    name: str
    middle: Sequence[np.ndarray]
    Y: np.ndarray
    worst: int
    missed: Sequence[np.ndarray]
    trial: int


class FieldPlot(FieldQuestion):
    """A curve or a field with its band at the middle of the inputs, and its worst-predicted run.

    Args:
        output: By default the curve or field that is known least well.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Can I trust the curve or field?"

    def answer(self, snapshot: Snapshot) -> Answer:
        errors, space = snapshot.estimated_error(), snapshot.space
        name = self.field_name(snapshot)
        model, runs = snapshot.field(name), snapshot.observations.runs
        (rows, Y), left_out = simulated(snapshot, name), model.cross_validated()
        misses = np.sqrt(np.nanmean(((left_out.mean - Y) / model.scale) ** 2, axis=1))
        worst, centre = int(misses.argmax()), centre_of(space)
        trial = snapshot.observations.trials[rows[worst]]
        middle = [part[0] for part in model.predict(space.domain.encode(centre[None]), past=False)]
        missed = [np.where(np.isnan(Y[worst]), np.nan, part[worst]) for part in left_out]
        shown = Shown(model.grid, label(name, 24), middle, Y, worst, missed, trial)
        figure, table = (
            _curves(shown) if rank_of(shown.grid) < 2 else maps(shown.grid, _panels(shown))
        )
        held, trust = judged(snapshot, name, errors[name], (Y, left_out))
        setting = Plane(space, ()).setting(runs.points[rows[worst]], range(len(centre))[:MAX_NAMED])
        words = (
            f"{trust}. The error in {escape(name)} is estimated at {percent(errors[name])} of its "
            f"standard deviation between runs{range_words(snapshot, name)}. With each run "
            f"predicted from the others, "
            f"{percent(held)} of the values lie within their 95\N{NO-BREAK SPACE}% bands. Trial "
            f"{trial} is predicted worst, and is off by {percent(misses[worst])}; it has "
            f"{', '.join(setting)}{', …' * (len(centre) > MAX_NAMED)}. "
            f"{checked_words(snapshot, name)}"
        )
        return Answer(words + sliced_words(shown.grid), table, figure)


def simulated(snapshot: Snapshot, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Which of the top level's runs the field's emulator has, and their values on its grid."""
    grid, runs = snapshot.field(name).grid, snapshot.observations.runs
    found: dict[int, np.ndarray] = {}
    for row, field in enumerate(runs.fields[snapshot.outputs.index(name)].fields):
        with suppress(Unaligned):
            found |= {} if field is None else {row: grid.place(field)}
    return np.array(list(found)), np.array(list(found.values()))


def judged(
    snapshot: Snapshot, name: str, error: float, known: tuple[np.ndarray, Bands] | None = None
) -> tuple[float, str]:
    """The fraction of the left-out values that are within their bands, and a verdict.

    The runs' values and their cross-validated bands are computed, unless they are `known`.
    """
    model: FieldModel = snapshot.field(name)
    Y, (_, _, lower, upper) = known or (simulated(snapshot, name)[1], model.cross_validated())
    slack = 1e-9 * model.scale
    held = float(((lower - slack <= Y) & (upper + slack >= Y))[~np.isnan(Y)].mean())
    return held, verdict_of(snapshot, name, len(Y), error, model.is_flat, held < MIN_HELD)


def _curves(shown: Shown) -> tuple[go.Figure, pd.DataFrame]:
    grid, name, middle, Y, worst, missed, trial = shown
    figure = style.panels(["At the middle of the inputs", f"Trial {trial}, left out"], gap=0.09)
    x, few = axis_of(grid), slice(None, None, stride(Y.shape[1], MAX_POINTS))
    for k, y in enumerate(Y[:: stride(len(Y), MAX_RUNS)]):
        figure.add_trace(
            style.line(x[few], y[few], style.faint(style.GREY), None if k else "Runs", width=1),
            1,
            1,
        )
    at_middle, at_worst = (Bands(*bands)._asdict() for bands in (middle, missed))
    first = add_curve(figure, (1, 1), grid, at_middle, style.BLUE, "Prediction, with its 95 % band")
    second = add_curve(figure, (1, 2), grid, at_worst, style.BLUE, None)
    figure.add_trace(
        style.line(x[few], Y[worst, few], style.RED, "Simulated", dash="dot", width=2), 1, 2
    )
    for column in (1, 2):
        label_curve(figure, (1, column), grid)
    figure.update_yaxes(title_text=name, col=1)
    second = second.assign(simulated=Y[worst, second.index], panel="worst")
    return figure, pd.concat([first.assign(panel="middle"), second], ignore_index=True)


def _panels(shown: Shown) -> Maps:
    """The title, the values and the colours of each of a field's four maps."""
    _, name, middle, Y, worst, missed, trial = shown
    y = Y[worst]
    return {
        "mean": (f"Predicted {name}, at the middle of the inputs", middle[0], "Viridis"),
        "sd": ("Its standard deviation", middle[1], style.BLUES),
        "simulated": (f"Trial {trial}, simulated", y, "Viridis"),
        "error": ("Its error, when left out", missed[0] - y, "RdBu_r"),
    }
