"""How much does an output vary, when the inputs are random?"""

import numpy as np
import pandas as pd
import xarray as xr
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Output, Question, asked
from ax_mice.analysis.grids import Maps, add_curve, label_curve, maps, rank_of, sliced_words
from ax_mice.analysis.sensitivity import uniform_words
from ax_mice.analysis.text import escape, label, number
from ax_mice.answers.propagate import BOUNDS, Propagation
from ax_mice.emulator.fields.grid import Grid
from ax_mice.space.distributions import NamedDistributions
from ax_mice.strategy.tracker import Snapshot
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.propagation import PERCENTILES, STATISTICS

FAN = {"97.5%": style.RED, "50%": style.GREY, "2.5%": style.BLUE}
STEPS = 200  # of a distribution function


class SpreadPlot(Question):
    """An output's percentiles with their 95 % intervals: of a number, along a curve, or as maps.

    Args:
        output: By default the criterion's output, else the one known least well.
        distributions: As for `propagate`.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "How much does it vary?"

    @output_or_outputs
    def __init__(self, output: str | None = None, distributions: NamedDistributions = None) -> None:
        super().__init__(output)
        self.distributions = distributions

    def answer(self, snapshot: Snapshot) -> Answer:
        output, given = self.chosen(snapshot), self.distributions
        if output.field is None:
            found, told = asked(snapshot, lambda each: each.propagate(given, outputs=output.name))
            words, table, figure = _of_number(output, found)
        else:
            cells, told = asked(snapshot, lambda each: each.propagate_field(output.name, given))
            words, table, figure = _of_field(output, output.field.grid, cells)
        return Answer(words + uniform_words(snapshot, given) + output.why + told, table, figure)


def _of_number(output: Output, found: Propagation) -> Answer:
    table, name = found.summary.droplevel("output"), label(output.name, 28)
    figure, levels = style.panels([f"Distribution of {name}"]), (np.arange(STEPS) + 0.5) / STEPS
    curve = np.quantile(found.samples.iloc[:, -1], levels)
    figure.add_trace(style.line(curve, levels, style.BLUE, width=2.5))
    value, lower, upper = table[2:].to_numpy().T
    marks = style.dots(value, PERCENTILES, map(number, value), "Percentiles", color=style.INK)
    figure.add_trace(marks.update(error_x={"array": upper - value, "arrayminus": value - lower}))
    figure.update_xaxes(title_text=name).update_yaxes(title_text="Below", tickformat=".0%")
    words = (
        f"{escape(output.name)} lies between {number(value[0])} and {number(value[-1])} for "
        f"95\N{NO-BREAK SPACE}% of the inputs, and its median is {number(table['value']['50%'])}."
    )
    return Answer(words, table.reset_index(), figure)


def _of_field(output: Output, grid: Grid, found: xr.Dataset) -> Answer:
    name, flat = label(output.name, 28), found[BOUNDS].to_array().to_numpy()
    rows = dict(zip(STATISTICS, flat.reshape(3, len(STATISTICS), -1).swapaxes(0, 1), strict=True))
    sd = rows["sd"][0]
    words = (
        f"The standard deviation of {escape(output.name)} runs from {number(np.nanmin(sd))} to "
        f"{number(np.nanmax(sd))}.{sliced_words(grid)}"
    )
    if rank_of(grid) > 1:
        panels: Maps = {
            key: (f"{name}: {key}", rows[key][0], style.BLUES if key == "sd" else "Viridis")
            for key in ("mean", "sd", "2.5%", "97.5%")
        }
        figure, table = maps(grid, panels)
        return Answer(words, table, figure)
    fan: go.Figure = style.panels([f"Percentiles of {name}, with their 95 % bands"])
    tables = [
        add_curve(fan, (1, 1), grid, dict(zip(BOUNDS, rows[key], strict=True)), colour, key).assign(
            statistic=key
        )
        for key, colour in FAN.items()
    ]
    label_curve(fan, (1, 1), grid)
    return Answer(words, pd.concat(tables, ignore_index=True), fan.update_yaxes(title_text=name))
