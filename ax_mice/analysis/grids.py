"""Draw values on a field's grid: as curves, as maps of cells, or on a mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.places import drawn, seen_from_above
from ax_mice.analysis.plane import colour_bar
from ax_mice.analysis.text import label, number
from ax_mice.answers.field_arrays import index_of
from ax_mice.emulator.fields.grid import Grid
from ax_mice.reading.mesh import Mesh

MAX_POINTS, MAX_CELLS = 1000, 120  # that are drawn of a curve, and along each side of a map

Cell = tuple[int, int]  # a panel's row and column
Maps = dict[str, tuple[str, np.ndarray, Any]]  # by column: a title, flat values, and colours


def add_curve(
    figure: go.Figure,
    cell: Cell,
    grid: Grid,
    bands: Mapping[str, np.ndarray],
    colour: str,
    legend: str | None,
) -> pd.DataFrame:
    """Draw the first of the `bands`, and shade between the last two. It returns what is known."""
    table = pd.DataFrame({"axis": axis_of(grid), **bands})
    table = table[:: stride(len(table), MAX_POINTS)].dropna()
    x, y, *_, lower, upper = (table[column].to_numpy() for column in table)
    figure.add_trace(style.band(x, lower, upper, style.faint(colour)), *cell)
    figure.add_trace(style.line(x, y, colour, legend, width=2), *cell)
    return table


def label_curve(figure: go.Figure, cell: Cell, grid: Grid) -> None:
    longest = int(np.argmax(grid.shape))
    look: dict[str, Any] = {"type": "log", "dtick": 1} if grid.is_logarithmic else {}
    if grid.is_logarithmic and np.ptp(np.log10(grid.axes[0])) < 2:
        del look["dtick"]
    look |= _look(grid, longest)
    figure.update_xaxes(look, title_text=_dimension(grid, longest), row=cell[0], col=cell[1])


def rank_of(grid: Grid) -> int:
    """One is drawn as a curve, and more as maps."""
    is_mesh = any(isinstance(labels, Mesh) for labels in grid.labels)
    return sum(size > 1 for size in grid.shape) + is_mesh


def sliced_words(grid: Grid) -> str:
    return " The maps are slices through the middle of its further dimensions." * (
        rank_of(grid) > 2
    )


def maps(grid: Grid, shown: Maps) -> tuple[go.Figure, pd.DataFrame]:
    """Up to four, and a table with a column for each."""
    is_mesh = any(isinstance(labels, Mesh) for labels in grid.labels)
    return (_meshes if is_mesh else _cells)(grid, shown)


def _cells(grid: Grid, maps: Maps) -> tuple[go.Figure, pd.DataFrame]:
    down, across = np.flatnonzero(np.array(grid.shape) > 1)[:2].tolist()
    cut = tuple(
        slice(None, None, stride(size, MAX_CELLS)) if k in (down, across) else size // 2
        for k, size in enumerate(grid.shape)
    )
    y, x = (drawn(index_of(grid.dimensions[k]))[cut[k]] for k in (down, across))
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
        title_text=_dimension(grid, across), row=-(-len(maps) // 2)
    )
    return figure.update_yaxes(_look(grid, down), title_text=_dimension(grid, down)), table


def _meshes(grid: Grid, maps: Maps) -> tuple[go.Figure, pd.DataFrame]:
    _, first, _ = next(iter(maps.values()))
    along, mesh = next((k, m) for k, m in enumerate(grid.labels) if isinstance(m, Mesh))
    cut = tuple(slice(None) if k == along else size // 2 for k, size in enumerate(grid.shape))
    kept, across, up = seen_from_above(mesh, first.reshape(grid.shape)[cut])
    x, y = mesh.places[kept].T[[across, up]]
    figure = style.panels([title for title, _, _ in maps.values()], gap=0.19, per_row=2)
    table, size = pd.DataFrame({"across": x, "up": y}), np.clip(220 / len(kept) ** 0.5, 3, 12)
    for place, (key, (_, values, colours)) in enumerate(maps.items()):
        (row, column), z = style.cell(place, 2), values.reshape(grid.shape)[cut][kept]
        look = {"colorscale": colours, "colorbar": colour_bar(figure, column, row), "size": size}
        middle_colour = 0 if key == "error" else None
        nodes = style.dots(x, y, map(number, z), color=z, cmid=middle_colour, **look)
        figure.add_trace(nodes, row, column)
        table[key] = z
    figure.update_xaxes(title_text=label(mesh.names[across]), row=-(-len(maps) // 2))
    return figure.update_yaxes(title_text=label(mesh.names[up])), table


def axis_of(grid: Grid) -> np.ndarray:
    return drawn(index_of(max(grid.dimensions, key=lambda dimension: dimension.size)))


def _look(grid: Grid, k: int) -> dict[str, Any]:
    """Plotly would take names such as 101 for numbers."""
    return {} if grid.dimensions[k].is_ordered else {"type": "category"}


def _dimension(grid: Grid, k: int) -> str:
    return label(grid.dims[k] or ("Axis" if len(grid.dims) == 1 else f"Axis {k}"), 24)


def stride(count: int, most: int) -> int:
    return -(-count // most)
