"""What does a curve or a field look like, and how badly can it be predicted?"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Question, range_words, verdict_of
from ax_mice.analysis.checks import checked_words
from ax_mice.analysis.places import drawn, seen_from_above
from ax_mice.analysis.plane import Plane, centre_of, colour_bar
from ax_mice.analysis.text import escape, label, number, percent
from ax_mice.answers.field_arrays import index_of
from ax_mice.emulator import FieldModel
from ax_mice.emulator.fields.alignment import Unaligned
from ax_mice.emulator.fields.grid import Grid
from ax_mice.emulator.fields.model import Bands
from ax_mice.errors import InputError
from ax_mice.reading.mesh import Mesh
from ax_mice.space.outputs import check_field
from ax_mice.strategy.tracker import Snapshot

MAX_POINTS, MAX_CELLS = 1000, 120  # that are drawn of a curve, and along each side of a map
MAX_RUNS, MAX_NAMED = 40, 6  # that are drawn behind the prediction; inputs that are spelt out
MIN_HELD = 0.85  # of the left-out values: with fewer in their bands, those are too narrow

Cell = tuple[int, int]  # a panel's row and column


class Shown(NamedTuple):
    """The bands at the `middle` of the inputs; the runs; and the bands of the `worst` of those."""

    grid: Grid
    name: str
    middle: Sequence[np.ndarray]
    Y: np.ndarray
    worst: int
    missed: Sequence[np.ndarray]
    trial: int


class FieldPlot(Question):
    """A curve or a field with its band at the middle of the inputs, and its worst-predicted run.

    Args:
        output: By default the curve or field that is known least well.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Can I trust the curve or field?"

    def check(self, snapshot: Snapshot) -> None:
        super().check(snapshot)
        if not (fields := snapshot.observations.fields):
            raise InputError("No output of this study is a curve or a field.")
        check_field(self.output or fields[0], snapshot.outputs, fields)

    def answer(self, snapshot: Snapshot) -> Answer:
        errors, space = snapshot.estimated_error(), snapshot.space
        name = self.output or max(snapshot.observations.fields, key=errors.__getitem__)
        model, runs = snapshot.field(name), snapshot.observations.runs
        (rows, Y), left_out = simulated(snapshot, name), model.cross_validated()
        misses = np.sqrt(np.nanmean(((left_out.mean - Y) / model.scale) ** 2, axis=1))
        worst, centre = int(misses.argmax()), centre_of(space)
        trial = snapshot.observations.trials[rows[worst]]
        middle = [part[0] for part in model.predict(space.domain.encode(centre[None]), past=False)]
        missed = [np.where(np.isnan(Y[worst]), np.nan, part[worst]) for part in left_out]
        is_mesh = any(isinstance(labels, Mesh) for labels in model.grid.labels)
        rank = sum(size > 1 for size in model.grid.shape) + is_mesh
        draw = _meshes if is_mesh else _curves if rank < 2 else _maps
        figure, table = draw(Shown(model.grid, label(name, 24), middle, Y, worst, missed, trial))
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
        if rank > 2:
            words += " The maps are slices through the middle of its further dimensions."
        return Answer(words, table, figure)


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


def add_curve(
    figure: go.Figure,
    cell: Cell,
    grid: Grid,
    bands: Sequence[np.ndarray],
    colour: str,
    legend: str | None,
) -> pd.DataFrame:
    """Draw a curve with its band, where that is known, and return what was drawn."""
    columns = dict(
        zip(("axis", "mean", "sd", "lower", "upper"), (_axis(grid), *bands), strict=True)
    )
    table = pd.DataFrame(columns)[:: _stride(len(bands[0]), MAX_POINTS)].dropna()
    x = table["axis"].to_numpy()
    figure.add_trace(style.band(x, table["lower"], table["upper"], style.faint(colour)), *cell)
    figure.add_trace(style.line(x, table["mean"].to_numpy(), colour, legend, width=2), *cell)
    return table


def label_curve(figure: go.Figure, cell: Cell, grid: Grid) -> None:
    longest = int(np.argmax(grid.shape))
    look: dict[str, Any] = {"type": "log", "dtick": 1} if grid.is_logarithmic else {}
    if grid.is_logarithmic and np.ptp(np.log10(grid.axes[0])) < 2:
        del look["dtick"]
    look |= _look(grid, longest)
    figure.update_xaxes(look, title_text=_dimension(grid, longest), row=cell[0], col=cell[1])


def _curves(shown: Shown) -> tuple[go.Figure, pd.DataFrame]:
    grid, name, middle, Y, worst, missed, trial = shown
    figure = style.panels(["At the middle of the inputs", f"Trial {trial}, left out"], gap=0.09)
    x, few = _axis(grid), slice(None, None, _stride(Y.shape[1], MAX_POINTS))
    for k, y in enumerate(Y[:: _stride(len(Y), MAX_RUNS)]):
        figure.add_trace(
            style.line(x[few], y[few], style.faint(style.GREY), None if k else "Runs", width=1),
            1,
            1,
        )
    first = add_curve(figure, (1, 1), grid, middle, style.BLUE, "Prediction, with its 95 % band")
    second = add_curve(figure, (1, 2), grid, missed, style.BLUE, None)
    figure.add_trace(
        style.line(x[few], Y[worst, few], style.RED, "Simulated", dash="dot", width=2), 1, 2
    )
    for column in (1, 2):
        label_curve(figure, (1, column), grid)
    figure.update_yaxes(title_text=name, col=1)
    second = second.assign(simulated=Y[worst, second.index], panel="worst")
    return figure, pd.concat([first.assign(panel="middle"), second], ignore_index=True)


def _maps(shown: Shown) -> tuple[go.Figure, pd.DataFrame]:
    grid = shown.grid
    down, across = np.flatnonzero(np.array(grid.shape) > 1)[:2].tolist()
    cut = tuple(
        slice(None, None, _stride(size, MAX_CELLS)) if k in (down, across) else size // 2
        for k, size in enumerate(grid.shape)
    )
    y, x = (drawn(index_of(grid.dimensions[k]))[cut[k]] for k in (down, across))
    maps = _panels(shown)
    figure = style.panels([title for title, _, _ in maps.values()], gap=0.19, per_row=2)
    table = pd.DataFrame({"down": np.repeat(y, len(x)), "across": np.tile(x, len(y))})
    for place, (key, (_, values, colours)) in enumerate(maps.items()):
        (row, column), z = style.cell(place, 2), values.reshape(grid.shape)[cut]
        look = {"colorscale": colours, "colorbar": colour_bar(figure, column, row)}
        figure.add_heatmap(
            x=x, y=y, z=z, zmid=0 if key == "error" else None, row=row, col=column, **look
        )
        table[key] = z.ravel()
    figure.update_xaxes(_look(grid, across)).update_xaxes(
        title_text=_dimension(grid, across), row=2
    )
    return figure.update_yaxes(_look(grid, down), title_text=_dimension(grid, down)), table


def _meshes(shown: Shown) -> tuple[go.Figure, pd.DataFrame]:
    grid, middle = shown.grid, shown.middle
    along, mesh = next((k, m) for k, m in enumerate(grid.labels) if isinstance(m, Mesh))
    cut = tuple(slice(None) if k == along else size // 2 for k, size in enumerate(grid.shape))
    kept, across, up = seen_from_above(mesh, middle[0].reshape(grid.shape)[cut])
    maps, (x, y) = _panels(shown), mesh.places[kept].T[[across, up]]
    figure = style.panels([title for title, _, _ in maps.values()], gap=0.19, per_row=2)
    table, size = pd.DataFrame({"across": x, "up": y}), np.clip(220 / len(kept) ** 0.5, 3, 12)
    for place, (key, (_, values, colours)) in enumerate(maps.items()):
        (row, column), z = style.cell(place, 2), values.reshape(grid.shape)[cut][kept]
        look = {"colorscale": colours, "colorbar": colour_bar(figure, column, row), "size": size}
        middle_colour = 0 if key == "error" else None
        nodes = style.dots(x, y, map(number, z), color=z, cmid=middle_colour, **look)
        figure.add_trace(nodes, row, column)
        table[key] = z
    figure.update_xaxes(title_text=label(mesh.names[across]), row=2)
    return figure.update_yaxes(title_text=label(mesh.names[up])), table


def _panels(shown: Shown) -> dict[str, tuple[str, np.ndarray, Any]]:
    """The title, the values and the colours of each of a field's four maps."""
    _, name, middle, Y, worst, missed, trial = shown
    y = Y[worst]
    return {
        "mean": (f"Predicted {name}, at the middle of the inputs", middle[0], "Viridis"),
        "sd": ("Its standard deviation", middle[1], style.BLUES),
        "simulated": (f"Trial {trial}, simulated", y, "Viridis"),
        "error": ("Its error, when left out", missed[0] - y, "RdBu_r"),
    }


def _axis(grid: Grid) -> np.ndarray:
    return drawn(index_of(max(grid.dimensions, key=lambda dimension: dimension.size)))


def _look(grid: Grid, k: int) -> dict[str, Any]:
    """Plotly would take names such as 101 for numbers."""
    return {} if grid.dimensions[k].is_ordered else {"type": "category"}


def _dimension(grid: Grid, k: int) -> str:
    return label(grid.dims[k] or ("Axis" if len(grid.dims) == 1 else f"Axis {k}"), 24)


def _stride(count: int, most: int) -> int:
    return -(-count // most)
