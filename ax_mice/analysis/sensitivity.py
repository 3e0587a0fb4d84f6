"""Which inputs matter? Sobol indices."""

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Question
from ax_mice.analysis.text import counted, escape, label, percent
from ax_mice.space.distributions import inputs_of
from ax_mice.strategy.tracker import Snapshot
from ax_mice.uq.sobol import COLUMNS, check_independent, sobol_indices

PAIRS = 4096  # of points: enough for bars, whose intervals include the sampling error
EVALUATIONS = 65_536  # of the emulator at most, which sets fewer pairs for many inputs
MAX_BARS = 12
KINDS = {"first": ("By itself", style.BLUE), "total": ("With its interactions", style.SERIES[1])}


class SensitivityPlot(Question):
    """First-order and total Sobol indices for uniform inputs, with their 95 % intervals.

    Args:
        output: By default the criterion's output, else the one known least well.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit,
            as one with constraints or a pool does not.
    """

    title = "Which inputs matter?"

    def check(self, snapshot: Snapshot) -> None:
        super().check(snapshot)
        check_independent(inputs_of(None, snapshot.space))

    def answer(self, snapshot: Snapshot) -> Answer:
        output, names = self.chosen(snapshot), snapshot.space.names
        count = min(PAIRS, EVALUATIONS // (len(names) + 2))
        (found,) = sobol_indices(output.model, inputs_of(None, snapshot.space), count)
        table = pd.DataFrame(found.transpose(1, 0, 2).reshape(-1, 6), columns=COLUMNS)
        table.insert(0, "input", names)
        table = table.sort_values("total", ascending=False, kind="stable", ignore_index=True)
        shown, top = table[:MAX_BARS], table.iloc[0]
        words = (
            f"{escape(top['input'])} matters most: by itself it explains {percent(top['first'])} "
            f"of the variance of {escape(output.name)}, and with its interactions "
            f"{percent(top['total'])}. Each input is taken to be uniform over its range."
        )
        if not top["total"]:
            words = f"None: {escape(output.name)} has not varied."
        if len(table) > MAX_BARS:
            words += f" Left out: the {counted(len(table) - MAX_BARS, 'input')} of least effect."
        return Answer(words + output.why, table, _figure(shown, label(output.name, 28)))


def _figure(table: pd.DataFrame, name: str) -> go.Figure:
    figure, places = style.panels([f"Sobol indices of {name}"]), np.arange(len(table))
    for kind, (legend, colour) in KINDS.items():
        value, lower, upper = (100 * table[kind + end] for end in ("", "_lower", "_upper"))
        bars = {"array": upper - value, "arrayminus": value - lower, "color": style.INK, "width": 3}
        look = {"marker_color": colour, "hovertext": list(map(percent, table[kind]))}
        figure.add_bar(x=places, y=value, name=legend, error_y=bars, hoverinfo="text", **look)
    figure.update_xaxes(tickvals=places, ticktext=[label(text, 18) for text in table["input"]])
    figure.update_yaxes(title_text="Of the variance (%)", rangemode="tozero")
    return figure.update_layout(bargap=0.35 if len(table) > 2 else 0.6)
