"""The look that all figures share. The colours are Okabe and Ito's, safe for colour blindness."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly import graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from ax_mice.analysis.text import percent, round_values

INK, GREY, PALE = "#1f2933", "#7b8794", "rgba(123, 135, 148, 0.18)"
BLUE, RED, GREEN = "#0072b2", "#d55e00", "#009e73"
LIGHT_BLUE, LIGHT_RED = "rgba(0, 114, 178, 0.25)", "rgba(213, 94, 0, 0.3)"
SERIES = (BLUE, "#e69f00", GREEN, "#cc79a7", "#56b4e9", RED, INK, "#f0e442", GREY, "#8c564b")
LOW_TO_HIGH = {"Low": BLUE, "Middle": GREY, "High": RED}
BLUES = ((0, "#f7fbff"), (0.55, "#9ecae1"), (1, "#08519c"))
ORANGES = ((0, "#fff8ee"), (0.5, "#fdbe85"), (1, "#c44e00"))
FONT = "Helvetica, Arial, 'Liberation Sans', sans-serif"
AXIS = {
    "showline": True,
    "mirror": True,
    "linecolor": GREY,
    "ticks": "outside",
    "tickcolor": GREY,
    "showgrid": False,
    "zeroline": False,
    "automargin": True,
    "exponentformat": "power",
    "title_standoff": 8,
}
HEIGHT = 470  # Ax gives a figure 500 pixels
MIN_FRACTION = 1e-12  # on a logarithmic axis, an error of zero is drawn here


def panels(titles: Sequence[str], gap: float = 0.1, per_row: int | None = None) -> go.Figure:
    """An empty figure with panels, by default in one row, and the legend below them."""
    columns = min(per_row or len(titles), len(titles))
    rows = -(-len(titles) // columns)
    specs: list[list[dict[str, Any] | None]] = [
        [{} if columns * r + c < len(titles) else None for c in range(columns)] for r in range(rows)
    ]
    spacing = {"horizontal_spacing": gap, "vertical_spacing": 0.3 if rows > 1 else None}
    figure = make_subplots(rows, columns, specs=specs, subplot_titles=list(titles), **spacing)
    figure.update_xaxes(AXIS).update_yaxes(AXIS).update_annotations(font_size=15, yshift=10)
    return figure.update_layout(
        template="none",
        height=HEIGHT,
        font={"family": FONT, "size": 14, "color": INK},
        margin={"l": 70, "r": 30, "t": 58, "b": 100},
        legend={"orientation": "h", "x": 0.5, "xanchor": "center", "y": -0.2, "yanchor": "top"},
        hovermode="closest",
    )


def cell(place: int, per_row: int) -> tuple[int, int]:
    """A panel's row and column, as Plotly counts them."""
    return place // per_row + 1, place % per_row + 1


def faint(colour: str) -> str:
    """For the band around a line of that colour."""
    return "rgba({}, {}, {}, 0.25)".format(*hex_to_rgb(colour))


def log_ticks(low: float, high: float) -> list[float]:
    leads = (1, 2, 3, 4, 6, 8) if high < 8 * low else (1, 2, 5) if high < 1000 * low else (1,)
    return round_values(low, high, leads)


def percent_axis(fractions: Any) -> dict[str, Any]:
    """A logarithmic axis that holds the `fractions`, with round percentages as ticks."""
    low, high = max(np.nanmin(fractions), MIN_FRACTION) / 1.6, np.nanmax(fractions) * 1.6
    high = max(high, 4 * low)
    ticks = log_ticks(low, high)
    return {
        "type": "log",
        "range": np.log10([low, high]).tolist(),
        "tickvals": ticks,
        "ticktext": [percent(tick) for tick in ticks],
        "showgrid": True,
        "gridcolor": PALE,
    }


def line(
    x: ArrayLike, y: ArrayLike, colour: str, name: str | None = None, **look: Any
) -> go.Scatter:
    """A line with no hover text; in the legend if it has a `name`."""
    return go.Scatter(
        x=x,
        y=y,
        mode="lines",
        line={"color": colour, "width": 1.5, **look},
        name=name,
        showlegend=name is not None,
        hoverinfo="skip",
    )


def band(
    x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str, name: str | None = None
) -> go.Scatter:
    """The area between two curves."""
    outline = line(
        np.append(x, np.flip(x)), np.append(lower, np.flip(upper)), colour, name, width=0
    )
    return outline.update(fill="toself", fillcolor=colour)


def dots(
    x: Iterable[object],
    y: Iterable[object],
    hover: Iterable[str],
    name: str | None = None,
    **look: Any,
) -> go.Scatter:
    """Markers that are drawn whole on the edge of a panel too."""
    return go.Scatter(
        x=x,
        y=y,
        mode="markers",
        marker={"size": 8, **look},
        name=name,
        showlegend=name is not None,
        hovertext=list(hover),
        hoverinfo="text",
        cliponaxis=False,
    )
