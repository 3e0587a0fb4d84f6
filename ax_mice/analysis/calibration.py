"""Which inputs explain the measurements? The posterior's pairs, and the fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Question
from ax_mice.analysis.places import drawn
from ax_mice.analysis.text import counted, escape, label, number, percent
from ax_mice.answers.calibration import Calibration, calibrate
from ax_mice.errors import InputError
from ax_mice.strategy.answering import fitted_of
from ax_mice.strategy.tracker import Snapshot

MAX_INPUTS, MAX_FITS, MAX_NAMED = 5, 3, 3  # in the pairs; panels of the fit; in the sentence
DOTS, BINS = 600, 30
PAIRS_END, FIT_START = 0.5, 0.62  # of the figure's width
GAP = 0.012


class CalibrationPlot(Question):
    """The posterior of each input and of each pair; and what it predicts, beside the measurements.

    Args:
        calibration: What `Study.calibrate` returned; or else its `observed`, as a dict or a list.
            By default the criterion's.

    Raises:
        InputError: On computing, if there are no measurements, or they do not suit the study.
    """

    title = "Which inputs explain the measurements?"

    def __init__(
        self,
        calibration: Calibration | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        super().__init__()
        self.calibration = calibration

    def check(self, snapshot: Snapshot) -> None:
        super().check(snapshot)
        if (
            self.calibration is None
            and "observed" not in snapshot.tracker.settings.criterion_options
        ):
            raise InputError("There are no measurements; give the result of Study.calibrate.")

    def answer(self, snapshot: Snapshot) -> Answer:
        found = self.calibration
        if not isinstance(found, Calibration):
            found = calibrate(fitted_of(snapshot), {"observed": found})
        samples = found.samples[_narrowest_first(found.samples, snapshot)]
        figure = style.panels([""])
        _pairs(figure, samples.iloc[:, :MAX_INPUTS], snapshot)
        left_out = _fits(figure, found.fit)
        words = _words(found, list(samples))
        if (inputs := samples.shape[1] - MAX_INPUTS) > 0:
            words += f" Not drawn: the {counted(inputs, 'input')} of which least was learned."
        if left_out:
            words += f" The fit of {counted(left_out, 'more output')} is not drawn."
        return Answer(words, found.samples, figure)


def _narrowest_first(samples: pd.DataFrame, snapshot: Snapshot) -> list[str]:
    """The inputs that vary, by the fraction of their range that the posterior covers."""
    space, widths = snapshot.space, {}
    for name in samples:
        if name in space.names and samples[name].nunique() > 1:
            x = np.array([space.value(name, value) for value in samples[name].dropna()])
            widths[name] = space.domain.axes[space.names.index(name)].quantile(x).std()
    return sorted(widths, key=widths.__getitem__) or list(samples)


def _words(found: Calibration, names: list[str]) -> str:
    rows = found.summary.loc[[name for name in names if name in found.summary.index][:MAX_NAMED]]
    ranges = ", ".join(
        f"{escape(name)} from {number(row['5%'], 4)} to {number(row['95%'], 4)}"
        for name, row in rows.iterrows()
    )
    words = [f"<b>{escape(text)}</b>" for text in found.warnings]
    words += [f"With a probability of 90\N{NO-BREAK SPACE}% each: {ranges}."] * bool(ranges)
    words.append(
        f"The emulator's error is {percent(found.emulator_share)} of a measured value's variance. "
        f"There are {found.ess:,.0f} effective samples, and R-hat is {found.r_hat:.3f}."
    )
    return " ".join(words)


def _panel(
    figure: go.Figure, across: tuple[float, float], up: tuple[float, float], x: dict, y: dict
) -> dict[str, str]:
    """Add a pair of axes, and say how a trace refers to them."""
    place = len(list(figure.select_xaxes())) + 1
    for name, other, domain, look in (("x", "y", across, x), ("y", "x", up, y)):
        axis = {**style.AXIS, "domain": np.clip(domain, 0, 1), "anchor": f"{other}{place}"}
        figure.layout[f"{name}axis{place}"] = axis | {"tickfont_size": 11, "nticks": 4} | look
    figure.update_layout(xaxis_visible=False, yaxis_visible=False)
    return {"xaxis": f"x{place}", "yaxis": f"y{place}"}


def _pairs(figure: go.Figure, samples: pd.DataFrame, snapshot: Snapshot) -> None:
    """The lower triangle, with each input's own histogram on the diagonal."""
    names, few = list(samples), samples.iloc[:: max(len(samples) // DOTS, 1)]
    width, height = PAIRS_END / len(names), 1 / len(names)

    def is_number(name: str) -> bool:
        return samples[name].dtype.kind in "fi"

    def shown(table: pd.DataFrame, name: str) -> pd.Series:
        return table[name] if is_number(name) else table[name].map(lambda v: label(v, 16))

    def look(name: str, is_outer: bool) -> dict[str, Any]:
        title = {"title": {"text": label(name, 60 // len(names) + 6), "font_size": 13}}
        found = title if is_outer else {"showticklabels": False, "ticks": ""}
        if not is_number(name):
            return found | {"type": "category", "categoryorder": "category ascending"}
        low, high = samples[name].min(), samples[name].max()
        return found | {"range": [low - 0.06 * (high - low), high + 0.06 * (high - low)]}

    for row, column in zip(*np.tril_indices(len(names)), strict=True):
        x, y = names[column], names[row]
        across = column * width, (column + 1) * width - GAP
        up = 1 - (row + 1) * height, 1 - row * height - 2 * GAP
        side = look(y, column == 0) if row != column else {"showticklabels": False, "ticks": ""}
        axes = _panel(figure, across, up, look(x, row == len(names) - 1), side)
        if row == column:
            trace = go.Histogram(x=shown(samples, x), nbinsx=BINS, marker_color=style.BLUE)
        else:
            trace = style.dots(shown(few, x), shown(few, y), (), color=style.LIGHT_BLUE, size=4)
        figure.add_trace(trace.update(showlegend=False, hoverinfo="skip", **axes))


def _fits(figure: go.Figure, fit: pd.DataFrame) -> int:
    """A panel for each output, or one for all the numbers. Says how many outputs got none."""
    is_number = fit["place"].isna()
    groups = [(label(name, 20), rows) for name, rows in fit.groupby("output", sort=False)]
    if len(groups) > MAX_FITS and is_number.any():
        numbers = fit[is_number].copy()
        for column in ("5%", "50%", "95%", "observed"):
            numbers[column] = (numbers[column] - numbers["observed"]) / numbers["sd"]
        groups = [("off by, in sd", numbers.assign(sd=1.0))] + [
            (name, rows) for name, rows in groups if rows["place"].notna().all()
        ]
    height = 1 / len(shown := groups[:MAX_FITS])
    for k, (name, rows) in enumerate(shown):
        up = 1 - (k + 1) * height, 1 - k * height - 0.1 * bool(k)
        is_field = rows["place"].notna().all()
        x = (
            {}
            if is_field
            else {"showticklabels": False, "ticks": "", "range": [-0.5, len(rows) - 0.35]}
        )
        axes = _panel(figure, (FIT_START, 1), up, x, {"title": {"text": name, "font_size": 13}})
        for place, trace in enumerate(_fit_traces(rows, is_field)):
            is_first = not k and place < 3 and trace.name is not None
            figure.add_trace(trace.update(showlegend=is_first, **axes))
    return sum(rows["output"].nunique() for _, rows in groups[MAX_FITS:])


def _fit_traces(rows: pd.DataFrame, is_field: bool) -> list[go.Scatter]:
    measured, predicted, traces = "Measured ± 1 sd", "Posterior, 90 % band", []
    for _, own in rows.groupby("measurement") if is_field else [(0, rows)]:
        x = drawn(own["place"].infer_objects()) if is_field else np.arange(len(own))
        hover = [
            f"{label(row.output)}, measurement {row.measurement}: {number(row.observed, 5)}"
            for row in own.itertuples()
        ]
        marks = style.dots(x, own["observed"], hover, measured, color=style.INK, size=4)
        marks.error_y = {"array": own["sd"], "width": 0, "thickness": 1, "color": style.GREY}
        if is_field:
            band = style.band(x, own["5%"], own["95%"], style.LIGHT_BLUE, predicted)
            traces += [marks, band, style.line(x, own["50%"], style.BLUE)]
            continue
        middle = style.dots(
            x + 0.15, own["50%"], map(number, own["50%"]), predicted, color=style.BLUE
        )
        bars = {"array": own["95%"] - own["50%"], "arrayminus": own["50%"] - own["5%"], "width": 0}
        traces += [marks, middle.update(error_y=bars | {"color": style.BLUE})]
    return traces
