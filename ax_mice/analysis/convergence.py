"""Do I need more runs? The error as the study went, and where it is heading."""

from math import ceil, isfinite

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Question, goal_output, runs_needed
from ax_mice.analysis.forecast import FARTHEST, Forecast, exponents, forecast
from ax_mice.analysis.history import stages
from ax_mice.analysis.text import escape, label, number, percent, round_values
from ax_mice.analysis.trials import UNFINISHED, Trials, cost_title, cost_unit
from ax_mice.errors import check_positive
from ax_mice.strategy.stopping_measure import stopping_measure
from ax_mice.strategy.tracker import Snapshot
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.error import min_runs_to_judge

FEW_OUTPUTS = 5  # more than this are summed up by the worst and the median
MEASURED_TO = 0.05  # as a tolerance, which sets how many points an uncertainty is computed from
HIGHEST = 3.0  # early estimates above this say only that nothing is known, and are off the axis
EXACT = 1e-8  # an error below this is rounding


class ConvergencePlot(Question):
    """The estimated error against runs or cost, and a forecast of what a tolerance will take.

    It is the measure that `tolerance` stops on: the worst output's error, or in a study of a
    threshold or an extreme, the uncertainty about that answer.

    Args:
        tolerance: The error to forecast for. By default the study's own; without one, a round value
            near half the present error.
        output: Follow this output's error over all inputs instead.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Do I need more runs?"

    @output_or_outputs
    def __init__(self, tolerance: float | None = None, output: str | None = None) -> None:
        super().__init__(output)
        if tolerance is not None:
            check_positive("tolerance", tolerance)
        self.tolerance = tolerance

    def answer(self, snapshot: Snapshot) -> Answer:
        is_goal = self.output is None and goal_output(snapshot) is not None
        present = stopping_measure(snapshot, MEASURED_TO) if is_goal else None
        present = present if present is not None and isfinite(present.size) else None
        trials, unit, efforts, found = Trials.of(snapshot), cost_unit(snapshot), [], []
        for last, stage in stages(snapshot):
            if present is None:
                found.append(self._errors(stage.quick))
            elif (measure := stopping_measure(stage.quick, MEASURED_TO)) and isfinite(measure.size):
                found.append({"measure": measure.size})
            elif stage is snapshot:
                found.append({"measure": present.size})
            else:
                continue
            ended = (trials.kind != UNFINISHED) & ((trials.index <= last) | (stage is snapshot))
            efforts.append(trials.cost[ended].sum())
        trend = pd.DataFrame(found).max(axis=1).to_numpy()  # of one kind of fit throughout
        found[-1] = self._errors(snapshot) if present is None else {"measure": present.size}
        curves, effort = pd.DataFrame(found), np.array(efforts)
        error, worst = curves.max(axis=1).to_numpy(), curves.iloc[-1].idxmax()

        needed = min_runs_to_judge(len(snapshot.space.names))
        stated = (
            snapshot.tolerance if (present is None) == (goal_output(snapshot) is None) else None
        )
        tolerance = self.tolerance or stated or _next_tolerance(error[-1])
        rates = ahead = None
        domain, runs = snapshot.space.domain, snapshot.observations.runs
        served = self.output or (goal_output(snapshot) if present is not None else None)
        judged = [j for j, name in enumerate(snapshot.outputs) if served in (None, name)]
        if domain.listed is not None and not domain.unused(runs.taken).any():
            words = "No: there is a run at every allowed point."
        elif np.isfinite(runs.Y[:, judged]).sum(0).min() < needed:
            words = f"Yes: it takes {runs_needed(snapshot, needed)} before the error can be judged."
        elif error[-1] < tolerance:
            words = f"Not for a tolerance of {percent(tolerance, 3)}."
        elif (rates := exponents(effort, trend)) is None:
            words = (
                f"For a tolerance of {percent(tolerance, 3)}, yes, but there is no forecast: the "
                "error has not been falling clearly. That happens with few runs, noise, or a jump."
            )
        else:
            ahead = forecast(effort[-1], error[-1], rates, tolerance)
            words = _forecast_words(ahead, effort[-1], tolerance, unit)
        after = f"after {number(effort[-1], 4)} {unit}"
        if present is not None:
            words += f" {present.what} is {percent(error[-1])} {after}."
        else:
            words += (
                f" The estimated error in {escape(worst)} is {percent(error[-1])} of its standard "
                f"deviation {after}"
                f"{', the largest of any output' * (curves.shape[1] > 1)}."
            )

        name = "Estimated error" if present is None else "Remaining uncertainty"
        title = name if present is None else present.what.removeprefix("The ").capitalize()
        figure = style.panels([title])
        _add_curves(figure, effort, curves, name)
        shown = np.append(curves, tolerance).clip(max=max(HIGHEST, 10 * error[-1], tolerance))
        reach = effort[-1]
        if rates is not None and ahead is not None:
            reach = _add_forecast(figure, effort[-1], error[-1], rates, ahead, tolerance)
        margin = 0.04 * (reach - effort[0]) or 1
        ends = [effort[0] - margin, reach + margin]
        goal = f"Tolerance of {percent(tolerance, 3)}"
        figure.add_trace(style.line(ends, [tolerance] * 2, style.GREY, goal, dash="dot"))
        figure.update_xaxes(title_text=cost_title(snapshot), range=ends)
        axis = "RMSE / standard deviation" if present is None else name
        figure.update_yaxes(style.percent_axis(shown), title_text=axis)

        table = pd.DataFrame({"spent": effort, "error": error, "kind": "estimate"})
        for kind, spent in ahead._asdict().items() if ahead is not None else ():
            table.loc[len(table)] = spent, tolerance, kind
        return Answer(words, table, figure)

    def _errors(self, snapshot: Snapshot) -> dict[str, float]:
        errors = snapshot.estimated_error()
        return {self.output: errors[self.output]} if self.output else errors


def _next_tolerance(error: float) -> float:
    aim = float(np.clip(np.nan_to_num(0.7 * error, nan=1.0), EXACT, 0.2))
    return round_values(aim / 10, aim)[-1]


def _forecast_words(ahead: Forecast, spent: float, tolerance: float, unit: str) -> str:
    words = f"A tolerance of {percent(tolerance, 3)}"
    if not isfinite(ahead.likely):
        return f"{words} is far off: it may take over {FARTHEST:g} times the {unit} so far."
    likely, least, most = (
        number(ceil(stage - spent) if unit == "runs" and isfinite(stage) else stage - spent, 2)
        for stage in ahead
    )
    span = f"{least} to {most}" if isfinite(ahead.most) else f"{least} at best, and maybe far more"
    more = "more run" if (likely, unit) == ("1", "runs") else f"more {unit}"
    return f"{words} should take about {likely} {more} ({span})."


def _add_curves(figure: go.Figure, effort: np.ndarray, curves: pd.DataFrame, name: str) -> None:
    count = curves.shape[1]
    series = [(name if count == 1 else label(curve), curves[curve]) for curve in curves]
    if count > FEW_OUTPUTS:
        worst, median = curves.max(axis=1), curves.median(axis=1)
        series = [(f"Worst of {count:,} outputs", worst), ("Median", median)]
    for (legend, values), colour in zip(series, style.SERIES, strict=False):
        hover = [f"{number(x, 4)}: {percent(y)}" for x, y in zip(effort, values, strict=True)]
        trace = style.dots(effort, values.clip(style.MIN_FRACTION), hover, legend, color=colour)
        figure.add_trace(trace.update(mode="lines+markers", line={"color": colour, "width": 2.5}))


def _add_forecast(
    figure: go.Figure, now: float, error: float, rates: np.ndarray, ahead: Forecast, goal: float
) -> float:
    """Draws it down to the tolerance, and returns how far to the right that goes."""
    reach = min(
        ahead.most, 1.5 * ahead.likely, FARTHEST * now if isfinite(ahead.likely) else 3 * now
    )
    x = np.geomspace(now, reach, 100)
    likely, fast, slow = np.maximum(error * (x / now) ** -rates[:, None], goal)
    figure.add_trace(style.band(x, fast, slow, style.PALE))
    rows = slice(int((likely > goal).sum()) + 1)
    figure.add_trace(style.line(x[rows], likely[rows], style.INK, "Forecast", dash="dash", width=2))
    return reach
