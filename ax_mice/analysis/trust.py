"""Can I trust it? Each run, predicted by a search that had not seen it."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from plotly import graph_objects as go
from scipy import stats

from ax_mice.analysis.card import Answer, Question, goal_output, range_words, verdict_of
from ax_mice.analysis.checks import TOO_NARROW, checked_words, is_too_narrow
from ax_mice.analysis.field import FieldPlot
from ax_mice.analysis.style import BLUE, GREY, LIGHT_BLUE, PALE, RED, band, dots, line, panels
from ax_mice.analysis.text import escape, label, number, percent
from ax_mice.emulator import Z95, Emulator
from ax_mice.strategy.tracker import Snapshot


class TrustPlot(Question):
    """Cross-validated predictions, standardised residuals, coverage, and a verdict.

    For a curve or a field it is `FieldPlot`.

    Args:
        output: By default the criterion's output, else the one known least well.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Can I trust the emulator?"

    def answer(self, snapshot: Snapshot) -> Answer:
        output = self.chosen(snapshot)
        if output.field is not None:
            found = FieldPlot(output.name).answer(snapshot)
            return found._replace(words=found.words + output.why)
        table = left_out(output.model, snapshot.observations.trials)
        error = snapshot.estimated_error()[output.name]
        name, inside = escape(output.name), int(table["inside"].sum())
        words = f"{verdict(snapshot, output.name, table, error)}."
        if np.ptp(table["simulated"]):
            fault = f": {TOO_NARROW}" * is_too_narrow(table["inside"].to_numpy())
            words += (
                f" The error in {name} is estimated at {percent(error)} of its standard deviation"
                f"{range_words(snapshot, output.name)}. "
                f"Each predicted from the others, {inside:,} of {len(table):,} runs lie within "
                f"their 95\N{NO-BREAK SPACE}% intervals{fault}. "
                f"{checked_words(snapshot, output.name)}"
            )
        else:
            words += f" Every run gave {name} = {number(table['simulated'].iloc[0], 6)}."
        if goal_output(snapshot) is not None:
            words += " This is over all inputs; the study's runs serve a narrower question."
        return Answer(words + output.why, table, _figure(table, label(output.name, 28)))


@torch.no_grad()
def left_out(model: Emulator, trials: list[int]) -> pd.DataFrame:
    """A row for each run that gave the model's one output.

    A residual is measured by the half of the interval on its side, over 1.96. That is the
    standard deviation, unless the output is modelled on a scale that skews its intervals.
    """
    y, mean, _, lower, upper = (
        field[:, 0].numpy() for field in (model.Y, *model.cross_validated())
    )
    reach = np.where(y > mean, upper - mean, mean - lower)
    residual = Z95 * ((y - mean) / np.maximum(reach, 1e-14 * np.nanmax(abs(y)) + 1e-300))
    columns = {"trial": trials, "simulated": y, "predicted": mean, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns | {"residual": residual, "inside": abs(residual) <= Z95})
    return table[~np.isnan(y)].reset_index(drop=True)


def verdict(snapshot: Snapshot, name: str, table: pd.DataFrame, error: float) -> str:
    """A few words on an output, from its `left_out` runs and its estimated error."""
    is_flat, is_narrow = not np.ptp(table["simulated"]), is_too_narrow(table["inside"].to_numpy())
    return verdict_of(snapshot, name, len(table), error, is_flat, is_narrow)


def _figure(table: pd.DataFrame, name: str) -> go.Figure:
    figure = panels(["Each run, left out", "Standardised residuals", "Coverage"], gap=0.085)
    ends = [table["simulated"].min(), table["simulated"].max()]
    figure.add_trace(line(ends, ends, GREY, dash="dot"), 1, 1)
    span = np.array([table["trial"].min() - 1, table["trial"].max() + 1])
    figure.add_trace(band(span, [-Z95] * 2, [Z95] * 2, PALE, "Expected range (95 %)"), 1, 2)
    figure.add_trace(line(span, [0, 0], GREY, dash="dot"), 1, 2)
    size = 7 if len(table) < 150 else 4
    for inside, colour, symbol in ((True, BLUE, "circle"), (False, RED, "diamond")):
        group = table[table["inside"] == inside]
        hover = [
            f"Trial {run.trial}<br>simulated {number(run.simulated, 5)}<br>"
            f"predicted {number(run.predicted, 5)}<br>residual {run.residual:.2f}"
            for run in group.itertuples()
        ]
        look: dict[str, Any] = {"color": colour, "symbol": symbol, "size": size}
        legend = f"Run {'within' if inside else 'outside'} its 95 % interval"
        bars = {
            "array": group["upper"] - group["predicted"],
            "arrayminus": group["predicted"] - group["lower"],
            "color": LIGHT_BLUE if inside else RED,
            "thickness": 1.5,
            "width": 0,
        }
        runs = dots(group["simulated"], group["predicted"], hover, legend, **look)
        figure.add_trace(runs.update(error_y=bars), 1, 1)
        figure.add_trace(dots(group["trial"], group["residual"], hover, **look), 1, 2)

    nominal = np.linspace(0, 1, 101)
    held = (abs(table["residual"].to_numpy()) <= stats.norm.ppf(0.5 + nominal / 2)[:, None]).mean(1)
    least, most = np.array(stats.binom.interval(0.95, len(table), nominal)) / len(table)
    figure.add_trace(band(100 * nominal, 100 * least, 100 * most, PALE), 1, 3)
    figure.add_trace(line([0, 100], [0, 100], GREY, dash="dot"), 1, 3)
    figure.add_trace(line(100 * nominal, 100 * held, BLUE, width=2.5), 1, 3)

    reach = 1.1 * max(3.0, table["residual"].abs().max())
    return figure.update_layout(
        xaxis_title_text=f"Simulated {name}",
        yaxis_title_text=f"Predicted {name}",
        xaxis2={"title_text": "Trial", "range": span},
        yaxis2={"title_text": "Error / standard deviation", "range": [-reach, reach]},
        xaxis3={"title_text": "Interval (%)", "range": [0, 100]},
        yaxis3={"title_text": "Runs within it (%)", "range": [0, 101]},
    )
