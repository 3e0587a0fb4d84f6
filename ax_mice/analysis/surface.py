"""What does the response look like? The prediction over two inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Question
from ax_mice.analysis.plane import Plane, centre_of, check_inputs, colour_bar, input_names
from ax_mice.analysis.text import escape, label, number
from ax_mice.strategy.columns import labelled
from ax_mice.strategy.tracker import Snapshot
from ax_mice.synonyms import output_or_outputs

STEPS = {1: 300, 2: 60}  # along each input, by how many are drawn
SPARSE = 0.1  # a grid with a smaller fraction of its cells allowed gives way to scattered points
MAX_NAMED = 6  # of the inputs that are held


class SurfacePlot(Question):
    """The prediction and its standard deviation over two inputs, with the others near the middle.

    Of a curve or a field it is the mean that is drawn.

    Args:
        output: By default the criterion's output, else the one known least well.
        inputs: One or two inputs to draw over. By default the two that matter most.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "What does the response look like?"

    @output_or_outputs
    def __init__(
        self, output: str | None = None, inputs: Sequence[str] | str | None = None
    ) -> None:
        super().__init__(output)
        self.inputs = input_names(inputs)

    def check(self, snapshot: Snapshot) -> None:
        super().check(snapshot)
        check_inputs(snapshot.space, self.inputs)

    @torch.no_grad()
    def answer(self, snapshot: Snapshot) -> Answer:
        output, domain, centre = (
            self.chosen(snapshot),
            snapshot.space.allowed,
            centre_of(snapshot.space),
        )
        plane = Plane.of(snapshot.space, output.model, self.inputs)
        cells = plane.grid(STEPS[len(plane.shown)], centre[None])[..., 0, :]
        allowed: np.ndarray = domain.allows(cells.reshape(-1, len(centre))).reshape(
            cells.shape[:-1]
        )
        if not (is_grid := domain.pool is None and allowed.mean() > SPARSE):
            cells = domain.sample(1500, np.random.default_rng(0))
            allowed = np.ones(len(cells), bool)
        found = np.full((4, *allowed.shape), np.nan)
        features = domain.encode(domain.settle(cells[allowed]))
        found[:, allowed] = torch.stack(output.model.moments(features))[..., 0].numpy()
        (mean, sd, lower, upper), at, name = found, plane.positions(cells), label(output.number, 28)

        if len(at) == 1:
            figure, is_line = style.panels([f"Predicted {name}"]), is_grid and plane.is_smooth
            if is_line:
                ends = at[0][allowed], lower[allowed], upper[allowed]
                figure.add_trace(style.band(*ends, style.LIGHT_BLUE, "95 % band"))
            line = style.line(at[0], mean, style.BLUE, "Prediction", width=2.5)
            figure.add_trace(line.update(mode="lines" if is_line else "markers"))
            if not plane.hidden:
                (x,), y = plane.positions(snapshot.observations.runs.points), output.model.Y[:, 0]
                figure.add_trace(
                    style.dots(x, y.numpy(), map(number, y.tolist()), "Run", color=style.INK)
                )
            plane.label_axes(figure, 1)
            figure.update_yaxes(title_text=name)
        else:
            figure = style.panels([f"Predicted {name}", "Its standard deviation"], gap=0.19)
            for column, (z, colours) in enumerate([(mean, "Viridis"), (sd, style.BLUES)], 1):
                look: dict[str, Any] = {
                    "colorscale": colours,
                    "colorbar": colour_bar(figure, column),
                }
                if is_grid:
                    figure.add_trace(plane.surface(cells, z, **look), 1, column)
                else:
                    figure.add_trace(
                        style.dots(at[0], at[1], map(number, z), color=z, **look), 1, column
                    )
                plane.label_axes(figure, column)

        low, high = (
            cells[np.unravel_index(k, mean.shape)] for k in (np.nanargmin(mean), np.nanargmax(mean))
        )
        words = (
            f"Here {escape(output.number)} goes from {number(np.nanmin(mean))}, near "
            f"{', '.join(plane.setting(low, plane.shown))}, to {number(np.nanmax(mean))}, near "
            f"{', '.join(plane.setting(high, plane.shown))}."
        )
        if not is_grid:
            words += " Each dot is a point where a run is allowed."
        elif plane.hidden:
            held = ", ".join(plane.setting(centre, plane.hidden[:MAX_NAMED]))
            rest = ", and the rest near the middle" * (len(plane.hidden) > MAX_NAMED)
            words += f" The other inputs are held at {held}{rest}."
        values = zip(("mean", "sd", "lower", "upper"), found[:, allowed], strict=True)
        table = labelled([*plane.columns(cells[allowed]).items(), *values])
        return Answer(words + output.why, table, figure)
