"""How noisy is a run, and where?"""

import numpy as np
import pandas as pd
import torch

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, Question
from ax_mice.analysis.text import escape, label, number, percent
from ax_mice.emulator.gp.describe import VARIED
from ax_mice.errors import InputError
from ax_mice.strategy.tracker import Snapshot
from ax_mice.uq.noise import noise_sd

MAX_PANELS, POINTS, BINS = 4, 4096, 12


class NoisePlot(Question):
    """The standard deviation of a run along the inputs that move it most, and each run's residual.

    Of a curve or a field, it is the noise of its mean that is drawn.

    Args:
        output: By default the criterion's output, else the one known least well.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study has no noise.
    """

    title = "How noisy is a run?"

    def check(self, snapshot: Snapshot) -> None:
        super().check(snapshot)
        if self.chosen(snapshot).model.is_exact:
            raise InputError(
                "The runs are taken to be exact. If a repeated run would differ, set "
                "emulator_options={'noise': 'estimate'}."
            )

    @torch.no_grad()
    def answer(self, snapshot: Snapshot) -> Answer:
        output, space, runs = self.chosen(snapshot), snapshot.space, snapshot.observations.runs
        model, domain = output.model, space.allowed
        points = domain.sample(POINTS, np.random.default_rng(0))
        sd = noise_sd(model, domain.encode(points))[:, 0]
        missed = (model.Y - model.predict_mean(model.X)).abs()[:, 0].numpy()
        tables = [
            _along(points[:, j], domain.quantiles(points)[:, j], sd)
            for j in range(len(domain.axes))
        ]
        ranked = sorted(range(len(tables)), key=lambda j: -np.ptp(tables[j]["sd"]))[:MAX_PANELS]
        figure = style.panels([""] * len(ranked), gap=0.04)
        hover = [f"Trial {trial}" for trial in snapshot.observations.trials]
        for place, j in enumerate(ranked):
            names = (
                "A run's distance from the mean",
                "Middle 80 % over the other inputs",
                "Its sd",
            )
            dots, band, line = (name if not place else None for name in names)
            x, (low, middle, high) = tables[j]["value"], tables[j][["low", "sd", "high"]].T.values
            traces = [
                style.dots(runs.points[:, j], missed, hover, dots, color=style.GREY, size=4),
                style.band(x, low, high, style.LIGHT_BLUE, band),
                style.line(x, middle, style.BLUE, line, width=2.5),
            ]
            figure.add_traces(traces, 1, place + 1)
            look = {"type": "log"} if domain.axes[j].scale == "log" else {}
            if not (parameter := space.inputs[j]).is_numeric:
                texts = [label(value, 16) for value in getattr(parameter, "values", ())]
                look = {"tickvals": list(range(len(texts))), "ticktext": texts}  # type: ignore[dict-item]
            figure.update_xaxes(look, title_text=label(space.names[j], 24), col=place + 1)
        figure.update_yaxes(matches="y", showticklabels=False, rangemode="tozero")
        title = f"Noise in {label(output.number, 24)}"
        figure.update_yaxes(matches=None, showticklabels=True, title_text=title, col=1)
        table = pd.concat(
            [tables[j].assign(input=space.names[j]) for j in ranked], ignore_index=True
        )
        words = _words(escape(output.number), sd, float(model.scale[0]), space.names[ranked[0]])
        distinct = len(np.unique(runs.points, axis=0))
        words += f" The {len(runs.points):,} runs are at {distinct:,} points."
        return Answer(words + output.why, table, figure)


def _along(x: np.ndarray, quantiles: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    """The noise at points in each of some ranges of one input."""
    groups = pd.DataFrame({"x": x, "sd": sd}).groupby((quantiles * BINS).astype(int))
    low, middle, high = (groups["sd"].quantile(level) for level in (0.1, 0.5, 0.9))
    return pd.DataFrame({"value": groups["x"].median(), "low": low, "sd": middle, "high": high})


def _words(name: str, sd: np.ndarray, spread: float, leading: str) -> str:
    low, middle, high = np.quantile(sd, [0.05, 0.5, 0.95])
    words = (
        f"A run of {name} strays from its mean by a standard deviation of about {number(middle)}, "
        f"which is {percent(middle / spread)} of the runs' own."
    )
    if high <= VARIED * low:
        return words + " The runs show no change in that over the inputs."
    return (
        words + f" That varies from {number(low)} to {number(high)}, most along {escape(leading)}."
    )
