"""What does each input do? The output along one input at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import torch
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Output, Question
from ax_mice.analysis.grids import add_curve, label_curve
from ax_mice.analysis.plane import Plane, centre_of, is_stepped, ranked_inputs
from ax_mice.analysis.text import counted, escape, label, number
from ax_mice.emulator import Z95, Emulator, FieldModel
from ax_mice.strategy.space import Space
from ax_mice.strategy.tracker import Snapshot

MAX_PANELS, PER_ROW = 8, 4
STEPS = 21  # along an input
OTHERS = 256  # settings of the other inputs, over which the output is averaged
JOINT = 48  # of those, the ones at which the emulator's errors are drawn
TOGETHER = 7  # steps in one covariance: fewer cost more calls, and more cost more entries
BINS, BINNED = 12, 8192  # where inputs are not independent: ranges of one, and points in all


class EffectsPlot(Question):
    """Main effects: the output along each input, averaged over the others, with a 95 % band.

    A curve is drawn at a low, a middle and a high value of each input instead, with the others
    near the middle. Of any other field it is the mean that is drawn.

    Args:
        output: By default the criterion's output, else the one known least well.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "What does each input do?"

    @torch.no_grad()
    def answer(self, snapshot: Snapshot) -> Answer:
        output, space = self.chosen(snapshot), snapshot.space
        ranked = [j for j in ranked_inputs(space, output.model) if j not in space.allowed.fixed]
        planes = [Plane(space, (j,)) for j in ranked[:MAX_PANELS] or [0]]
        is_curve = output.field is not None and output.field.grid.is_curve
        titles = [label(space.names[plane.shown[0]], 24) * is_curve for plane in planes]
        figure = style.panels(titles, gap=0.05, per_row=PER_ROW)
        if output.field is not None and is_curve:
            words, table = _curves(figure, planes, output, output.field)
        else:
            words, table = _averages(figure, planes, output)
        figure.update_yaxes(matches="y", showticklabels=False).layout.yaxis.matches = None
        title = label(output.name if is_curve else output.number, 24)
        figure.update_yaxes(showticklabels=True, title_text=title, col=1)
        if len(ranked) > MAX_PANELS:
            words += f" Left out: the {counted(len(ranked) - MAX_PANELS, 'input')} of least effect."
        return Answer(words + output.why, table, figure)


def _averages(figure: go.Figure, planes: list[Plane], output: Output) -> tuple[str, pd.DataFrame]:
    tables, space = [], planes[0].space
    for place, plane in enumerate(planes):
        cell, (j,) = style.cell(place, PER_ROW), plane.shown
        groups = list(_groups(plane))
        points = np.array([group[np.argsort(group[:, j])[len(group) // 2]] for group in groups])
        mean, lower, upper = _averaged(output.model, space, groups)
        (x,) = plane.positions(points)
        if plane.is_smooth:
            legend = "95 % band of the emulator's error" if not place else None
            figure.add_trace(style.band(x, lower, upper, style.LIGHT_BLUE, legend), *cell)
            figure.add_trace(style.line(x, mean, style.BLUE, width=2.5), *cell)
        else:
            bars = {"array": upper - mean, "arrayminus": mean - lower, "color": style.BLUE}
            marks = style.dots(x, mean, map(number, mean), color=style.BLUE)
            figure.add_trace(marks.update(error_y=bars), *cell)
        plane.label_axes(figure, cell[1], cell[0])
        ((name, values),) = plane.columns(points).items()
        columns = {"input": name, "value": values, "mean": mean, "lower": lower, "upper": upper}
        tables.append(pd.DataFrame(columns))
    widest = max(tables, key=lambda table: np.ptp(table["mean"]))
    words = (
        f"Averaged over the other inputs, {escape(output.number)} changes most along "
        f"{escape(widest['input'][0])}: between {number(widest['mean'].min())} and "
        f"{number(widest['mean'].max())}."
    )
    if not _are_independent(space):
        words += " The inputs are tied together, so each line also holds those that move with it."
    return words, pd.concat(tables, ignore_index=True)


def _are_independent(space: Space) -> bool:
    return space.domain.pool is None and not space.domain.is_constrained


def _groups(plane: Plane) -> Iterator[np.ndarray]:
    """Allowed points, in groups that share a value of the plane's input, or a narrow range."""
    domain, (j,), rng = plane.space.allowed, plane.shown, np.random.default_rng(0)
    if _are_independent(plane.space):
        yield from plane.grid(STEPS, domain.sample(OTHERS, rng))
        return
    points = domain.sample(BINNED, rng)
    x = points[:, j] if is_stepped(domain.axes[j]) else domain.axes[j].quantile(points[:, j])
    if not is_stepped(domain.axes[j]):
        x = np.digitize(x, np.quantile(x, np.arange(1, BINS) / BINS))
    yield from (points[x == value] for value in np.unique(x))


def _averaged(model: Emulator, space: Space, groups: list[np.ndarray]) -> np.ndarray:
    """The mean prediction in each group of points, and its 95 % interval: `3 x groups`."""
    X = [torch.from_numpy(space.domain.encode(space.domain.settle(points))) for points in groups]
    parts = model.predict_mean(torch.cat(X)).split(list(map(len, X)))
    mean, sd = np.array([float(part.mean()) for part in parts]), []
    for start in range(0, len(X), TOGETHER):
        few = [points[:JOINT] for points in X[start : start + TOGETHER]]
        covariance = model.covariance(joint := torch.cat(few), joint)[0]
        ends = np.cumsum([0, *map(len, few)])
        sd += [float(covariance[a:b, a:b].mean().clamp_min(0).sqrt()) for a, b in pairwise(ends)]
    return np.clip(mean + np.outer([0, -Z95, Z95], sd), *model.limits[:, 0].tolist())


def _curves(
    figure: go.Figure, planes: list[Plane], output: Output, field: FieldModel
) -> tuple[str, pd.DataFrame]:
    space, tables, spans = planes[0].space, [], []
    domain, centre = space.allowed, centre_of(space)
    for place, plane in enumerate(planes):
        cell, (j,) = style.cell(place, PER_ROW), plane.shown
        points = np.array([_towards(space, centre, j, quantile) for quantile in (0.1, 0.5, 0.9)])
        bands = field.predict(domain.encode(points), past=False)
        ((name, values),) = plane.columns(points).items()
        for k, (word, colour) in enumerate(style.LOW_TO_HIGH.items()):
            curve = {key: part[k] for key, part in bands._asdict().items()}
            drawn = add_curve(figure, cell, field.grid, curve, colour, None if place else word)
            tables.append(drawn.assign(input=name, value=values[k]))
        label_curve(figure, cell, field.grid)
        spans.append((float(np.nan_to_num(abs(bands.mean[2] - bands.mean[0])).mean()), name))
    words = (
        f"Each panel has {escape(output.name)} at a low, a middle and a high value of one input, "
        f"with 95\N{NO-BREAK SPACE}% bands. The other inputs are near their middle. It changes "
        f"most with {escape(max(spans)[1])}."
    )
    return words, pd.concat(tables, ignore_index=True)


def _towards(space: Space, centre: np.ndarray, j: int, quantile: float) -> np.ndarray:
    """An allowed point that is like `centre`, but has input `j` at a quantile of its range."""
    domain = space.allowed
    goal = domain.quantiles(centre[None])
    goal[0, j] = quantile
    if _are_independent(space):
        return domain.draw(goal)[0]
    points = domain.sample(BINNED, np.random.default_rng(0))
    places = domain.quantiles(points)
    goal[0, j] = np.quantile(places[:, j], quantile)
    weights = np.where(np.arange(len(centre)) == j, 25.0, 1.0)
    return points[((places - goal) ** 2 @ weights).argmin()]
