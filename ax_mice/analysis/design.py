"""Where did the runs go, and where is the emulator unsure?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from plotly import graph_objects as go
from scipy.spatial.distance import cdist

from ax_mice.acquisition.goal import Goal
from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Output, Question, goal_output
from ax_mice.analysis.plane import Plane, check_inputs, colour_bar, input_names
from ax_mice.analysis.text import counted, escape, label, number
from ax_mice.analysis.trials import CHOSEN, FAILED, START, UNFINISHED, Trials
from ax_mice.design.candidates import draw_candidates
from ax_mice.design.criteria import SEARCH_OPTIONS
from ax_mice.design.failures import Screen
from ax_mice.errors import check_flag
from ax_mice.space.columns import labelled
from ax_mice.space.fidelity import labels
from ax_mice.strategy.tracker import Snapshot
from ax_mice.synonyms import output_or_outputs

NUMBERED = 60  # more runs than this are shaded by their order instead
SPARSE = 0.1  # a grid with a smaller fraction of its cells allowed gives way to scattered points
FIELD_VALUES = 64  # of a field, so many stand for all
FAINTEST = 1e-4  # of the best score of a criterion for a threshold or an extreme
RIM = {"color": style.INK, "width": 1}
MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    START: ("Starting design", {"symbol": "square", "color": "#d9dee3", "line": RIM}),
    CHOSEN: ("Chosen run", {"color": "white", "line": RIM}),
    UNFINISHED: ("Unfinished", {"symbol": "diamond", "color": "#f0e442", "line": RIM}),
    FAILED: ("Failed", {"symbol": "x", "color": "#c1121f", "line": {"color": "white", "width": 1}}),
}


class DesignPlot(Question):
    """The runs in order, failed ones marked, over the emulator's uncertainty and the criterion.

    Args:
        output: By default the criterion's output, else the one known least well.
        inputs: One or two inputs to draw over. By default the two that matter most.
        criterion: Whether to add the panel of the criterion.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Where did the runs go, and where is the emulator unsure?"

    @output_or_outputs
    def __init__(
        self,
        output: str | None = None,
        inputs: Sequence[str] | str | None = None,
        criterion: bool = True,
    ) -> None:
        super().__init__(output)
        check_flag("criterion", criterion)
        self.inputs, self.criterion = input_names(inputs), criterion

    def check(self, snapshot: Snapshot) -> None:
        super().check(snapshot)
        check_inputs(snapshot.space, self.inputs)

    @torch.no_grad()
    def answer(self, snapshot: Snapshot) -> Answer:
        output, domain, trials = self.chosen(snapshot), snapshot.space.domain, Trials.of(snapshot)
        plane = Plane.of(snapshot.space, output.model, self.inputs)
        points, allowed, is_grid = _canvas(plane)
        features = domain.encode(domain.settle(points[allowed]))
        fields = [_averaged(_sd(output, features), allowed)]
        titles = [f"Standard deviation of {label(output.name, 28)}"]
        if self.criterion:
            scores = _averaged(_scores(snapshot, features), allowed)
            is_peaked = goal_output(snapshot) is not None
            fields.append(_rescaled(np.log(scores.clip(FAINTEST)) if is_peaked else scores))
            is_single = snapshot.space.fidelity is None
            titles.append(f"Criterion {'for the next run' if is_single else 'at the top level'}")

        figure, cells = style.panels(titles, gap=0.19), points[..., 0, :]
        for column, field in enumerate(fields, 1):
            _add_field(figure, column, plane, cells, field, is_grid)
            _add_runs(figure, column, plane, trials, snapshot)
            plane.label_axes(figure, column)
        worst = cells[np.unravel_index(np.nanargmax(fields[0]), fields[0].shape)]
        words = _words(trials, plane, output, worst, float(np.nanmax(fields[0])), is_grid)
        if self.criterion and (np.isnan(fields[1]) & ~np.isnan(fields[0])).any():
            words += " The criterion is blank where runs are expected to fail."

        others: dict[str, Any] = {"trial": trials.index, "kind": trials.kind}
        if (fidelity := snapshot.space.fidelity) is not None:
            others["level"] = [fidelity.levels[level] for level in trials.level]
        table = labelled([*plane.columns(trials.points).items(), *others.items()])
        return Answer(words + output.why, table, figure)


def _canvas(plane: Plane) -> tuple[np.ndarray, np.ndarray, bool]:
    """`cells x samples x axes` points, which of them are allowed, and whether they are a grid."""
    domain, rng = plane.space.domain, np.random.default_rng(0)
    if domain.pool is None:
        count = 300 if len(plane.shown) == 1 else 24 if plane.hidden else 80
        points = plane.grid(count, domain.sample(24 if plane.hidden else 1, rng))
        allowed = domain.allows(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
        if allowed.any(-1).mean() > SPARSE:
            return points, allowed, True
    points = domain.sample(1500, rng)[:, None]
    return points, np.ones(points.shape[:-1], bool), False


def _sd(output: Output, features: np.ndarray) -> np.ndarray:
    """Of a field, its root mean square over the values."""
    if output.field is None:
        return output.model.moments(features).sd[:, 0].numpy()
    few, weights = output.field.thinned(FIELD_VALUES)
    squares = np.ma.masked_invalid((few.predict(features, past=False).sd / few.scale) ** 2)
    return np.sqrt(np.ma.filled(np.ma.average(squares, 1, weights), 0.0)) * few.scale


def _scores(snapshot: Snapshot, features: np.ndarray) -> np.ndarray:
    """The criterion as the planner would build it now; NaN where it would not risk a run."""
    planner, runs, domain = snapshot.planner, snapshot.observations.runs, snapshot.space.domain
    counts, rng = SEARCH_OPTIONS | dict(planner.criterion_options), np.random.default_rng(0)
    reference = domain.sample(counts["num_reference"], rng)
    safe = Screen(domain, runs.points, runs.failed, reference)
    reference = safe.likely(reference)
    candidates = draw_candidates(domain, counts["num_candidates"], runs.taken, rng)
    model = snapshot.quick.served_emulator
    if not len(candidates) or model.is_flat:
        return np.zeros(len(features))
    criterion = planner.build(model, runs, candidates, reference)
    scores = torch.cat([criterion(X[:, None]) for X in torch.from_numpy(features).split(1024)])
    scores = scores.nan_to_num(-torch.inf, torch.inf, -torch.inf)
    if isinstance(criterion, Goal):  # its scores are logarithms
        scores = (scores - scores.max()).exp()
    return np.where(
        safe.passes(domain.decode(features)) & scores.isfinite().numpy(), scores.numpy(), np.nan
    )


def _averaged(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """For each cell, the mean over its samples of the `values` at those that are allowed."""
    full = np.full(allowed.shape, np.nan)
    full[allowed] = values
    return np.ma.masked_invalid(full).mean(-1).filled(np.nan)


def _rescaled(field: np.ndarray) -> np.ndarray:
    known = np.ma.masked_invalid(field)
    return np.ma.filled((known - known.min()) / (np.ma.ptp(known) or 1.0), np.nan)


def _add_field(
    figure: go.Figure, column: int, plane: Plane, cells: np.ndarray, z: np.ndarray, is_grid: bool
) -> None:
    ends: dict[str, Any] = {"tickvals": [0, 1], "ticktext": ["low", "high"]} if column == 2 else {}
    scale, colour = (style.BLUES, style.BLUE) if column == 1 else (style.ORANGES, style.RED)
    at, known = plane.positions(cells), ~np.isnan(z)
    low, top = 0.0, float(np.nanmax(z, initial=0)) or 1.0
    if column == 1 and len(at) == 2:
        low = float(np.clip(np.nanquantile(z, 0.04 if is_grid else 0.15), top / 1000, 0.9 * top))
        if top > 3 * low:  # on a linear scale, one corner would take all the colours
            ticks = style.log_ticks(low, top)
            ends = {"tickvals": np.log10(ticks), "ticktext": [number(tick) for tick in ticks]}
            z, low, top = np.log10(z.clip(low)), np.log10(low), np.log10(top)
    bar = colour_bar(figure, column, **ends)
    if len(at) == 1:
        trace = style.line(at[0], z, colour, width=2.5)
        figure.update_yaxes(ends, range=[0, 1.05 * top], col=column)
        trace.update(mode="lines" if is_grid and plane.is_smooth else "markers")
    elif is_grid:
        trace = plane.surface(cells, z, colorscale=scale, zmin=low, zmax=top, colorbar=bar)
    else:
        order = np.argsort(z[known])
        look = {"color": z[known][order], "colorscale": scale, "cmin": low, "cmax": top}
        rim = {"color": style.PALE, "width": 1}
        x, y = (axis[known][order] for axis in at)
        trace = style.dots(x, y, [], colorbar=bar, line=rim, size=9, **look)
        trace.update(hoverinfo="skip")
    figure.add_trace(trace, 1, column)


def _add_runs(
    figure: go.Figure, column: int, plane: Plane, trials: Trials, snapshot: Snapshot
) -> None:
    """Numbered in the first panel, and small in the second. Cheaper levels' runs are specks."""
    x, y = [*plane.positions(trials.points), np.zeros(len(trials.index))][:2]
    fidelity = snapshot.space.fidelity
    levels = [""] if fidelity is None else [f" at {escape(label)}" for label in labels(fidelity)]
    hover = np.array(
        [
            "<br>".join([f"Trial {index}{levels[level]}", *plane.setting(point, plane.shown)])
            for index, level, point in zip(trials.index, trials.level, trials.points, strict=True)
        ]
    )
    cheap = trials.finished & (trials.level < len(levels) - 1)
    is_numbered = column == 1 and (~cheap).sum() <= (NUMBERED if len(plane.shown) == 2 else 20)
    if cheap.any():
        name = "Run at a cheaper level" if column == 1 else None
        specks = style.dots(x[cheap], y[cheap], hover[cheap], name, color=style.INK, size=4)
        figure.add_trace(specks, 1, column)
    for kind, (name, look) in MARKS.items():
        if not (rows := (trials.kind == kind) & ~cheap).any():
            continue
        trace = style.dots(x[rows], y[rows], hover[rows], name if column == 1 else None, **look)
        if kind == FAILED:
            trace.update(marker_size=13 if column == 1 else 10)
        elif is_numbered:
            text = np.where(
                _in_view(plane, trials.points[rows]), trials.index[rows].astype(str), ""
            )
            size = 16 if kind == START else 18
            trace.update(mode="markers+text", text=text, textfont_size=10, marker_size=size)
        elif column == 1 and kind == CHOSEN:
            shades = [(0, "white"), (1, style.INK)]
            trace.update(name=f"{name} (darker is later)")
            trace.update(marker={"color": trials.index[rows], "colorscale": shades})
        else:
            trace.update(marker_size=6)
        figure.add_trace(trace, 1, column)


def _in_view(plane: Plane, points: np.ndarray) -> np.ndarray:
    """Which markers no later one covers. A covered one's number would show through."""
    at = plane.space.domain.quantiles(points)[:, plane.shown]
    return ~np.triu(cdist(at, at) < 0.045, 1).any(1)


def _words(
    trials: Trials, plane: Plane, output: Output, worst: np.ndarray, sd: float, is_grid: bool
) -> str:
    count = {kind: int((trials.kind == kind).sum()) for kind in MARKS}
    words = (
        f"The emulator is least sure of {escape(output.name)} near "
        f"{', '.join(plane.setting(worst, plane.shown))}, with a standard deviation of "
        f"{number(sd, 2)}. Of {counted(len(trials.index), 'run')}, the starting design has "
        f"{count[START]:,} and the criterion chose {count[CHOSEN]:,}"
    )
    words += "".join(f"; {count[kind]:,} {kind}" for kind in (FAILED, UNFINISHED) if count[kind])
    if not is_grid:
        return f"{words}. Each coloured dot is a point where a run is allowed."
    if plane.hidden:
        return f"{words}. Values are averaged over {counted(len(plane.hidden), 'other input')}."
    return f"{words}."
