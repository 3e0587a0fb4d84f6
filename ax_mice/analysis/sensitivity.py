"""Which inputs matter, where in a field, and which can be fixed?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from plotly import graph_objects as go

from ax_mice.analysis import style
from ax_mice.analysis.card import Answer, FieldQuestion, Question, asked
from ax_mice.analysis.grids import Maps, add_curve, label_curve, maps, rank_of, sliced_words
from ax_mice.analysis.text import counted, escape, label, percent
from ax_mice.answers.sobol_indices import Groups, NamedPairs, independent
from ax_mice.space.distributions import NamedDistributions
from ax_mice.strategy.tracker import Snapshot
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.sobol import are_independent

COUNT = 4096  # enough for a picture, whose intervals include the sampling error
EVALUATIONS = 65_536  # of the emulator at most, which sets a lower count for many inputs
MAX_BARS, MAX_CURVES, MAX_MAPS = 12, 5, 4
ENDS = ("", "_lower", "_upper")
SOBOL = {"first": ("By itself", style.BLUE), "total": ("With its interactions", style.SERIES[1])}
SHAPLEY = {"effect": ("Shapley effect", style.BLUE)}
LOST = {"lost": ("With all to its left", style.BLUE)}


class SensitivityPlot(Question):
    """Sobol indices with their 95 % intervals; or Shapley effects, if the inputs are tied together.

    Args:
        output: By default the criterion's output, else the one known least well.
        distributions, groups, pairs: As for `sobol_indices`.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Which inputs matter?"

    @output_or_outputs
    def __init__(
        self,
        output: str | None = None,
        distributions: NamedDistributions = None,
        groups: Groups = None,
        pairs: NamedPairs = False,
    ) -> None:
        super().__init__(output)
        self.distributions, self.groups, self.pairs = distributions, groups, pairs

    def answer(self, snapshot: Snapshot) -> Answer:
        output, given, count = self.chosen(snapshot), self.distributions, _count(snapshot)
        is_sobol = self.groups or self.pairs or are_independent(independent(given, snapshot.space))
        found, told = asked(
            snapshot,
            lambda each: (
                each.sobol_indices(
                    given, outputs=output.name, count=count, groups=self.groups, pairs=self.pairs
                )
                if is_sobol
                else each.shapley_effects(given, outputs=output.name, count=count)
            ),
        )
        kinds, key, what = (
            (SOBOL, "total", "Sobol indices")
            if is_sobol
            else (SHAPLEY, "effect", "Shapley effects")
        )
        table = found.droplevel("output").reset_index()
        table = table.sort_values(key, ascending=False, kind="stable", ignore_index=True)
        top, name = table.iloc[0], escape(output.name)
        words = f"{escape(top['input'])} matters most: "
        if not top[key]:
            words = f"None: {name} has not varied."
        elif is_sobol:
            words += (
                f"by itself it explains {percent(top['first'])} of the variance of {name}, and "
                f"with its interactions {percent(top['total'])}.{uniform_words(snapshot, given)}"
            )
        else:
            words += (
                f"its share of the variance of {name} is {percent(top[key])}. The inputs are tied "
                f"together, and so split what they explain.{uniform_words(snapshot, given)}"
            )
        if len(table) > MAX_BARS:
            words += f" Left out: the {counted(len(table) - MAX_BARS, 'input')} of least effect."
        figure = _bars(table[:MAX_BARS], kinds, f"{what} of {label(output.name, 28)}")
        return Answer(words + output.why + told, table, figure)


class FieldSensitivityPlot(FieldQuestion):
    """Total Sobol indices along a curve, with their 95 % bands, or as maps of a field.

    Args:
        output: By default the curve or field that is known least well.
        distributions, groups: As for `sobol_field`.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Which inputs matter where?"

    @output_or_outputs
    def __init__(
        self,
        output: str | None = None,
        distributions: NamedDistributions = None,
        groups: Groups = None,
    ) -> None:
        super().__init__(output)
        self.distributions, self.groups = distributions, groups

    def answer(self, snapshot: Snapshot) -> Answer:
        name, count = self.field_name(snapshot), _count(snapshot)
        found, told = asked(
            snapshot,
            lambda each: each.sobol_field(
                name, self.distributions, count=count, groups=self.groups
            ),
        )
        grid, inputs = snapshot.field(name).grid, found["input"].to_numpy()
        total, lower, upper = (found["total" + e].to_numpy().reshape(len(inputs), -1) for e in ENDS)
        typical = np.nanmean(total, axis=1)
        shown = np.argsort(-typical, kind="stable")[: MAX_CURVES if rank_of(grid) < 2 else MAX_MAPS]
        if rank_of(grid) < 2:
            figure, tables = style.panels([f"Total Sobol indices of {label(name, 28)}"]), []
            for j, colour in zip(shown, style.SERIES, strict=False):
                band = {"total": total[j], "total_lower": lower[j], "total_upper": upper[j]}
                drawn = add_curve(figure, (1, 1), grid, band, colour, label(inputs[j], 18))
                tables.append(drawn.assign(input=inputs[j]))
            label_curve(figure, (1, 1), grid)
            figure.update_yaxes(title_text="Of the variance", rangemode="tozero", tickformat=".0%")
            table = pd.concat(tables, ignore_index=True)
        else:
            panels: Maps = {
                f"total_{inputs[j]}": (f"Total index of {label(inputs[j])}", total[j], style.BLUES)
                for j in shown
            }
            figure, table = maps(grid, panels)
        top = shown[0]
        words = (
            f"{escape(inputs[top])} matters most to {escape(name)}: with its interactions it "
            f"explains {percent(typical[top])} of a value's variance on average, and up to "
            f"{percent(np.nanmax(total[top]))}.{uniform_words(snapshot, self.distributions)}"
        )
        if len(inputs) > len(shown):
            words += f" Left out: the {counted(len(inputs) - len(shown), 'input')} of least effect."
        return Answer(words + sliced_words(grid) + told, table, figure)


class ScreeningPlot(Question):
    """The variance that is lost as more and more of the least important inputs are fixed.

    Args:
        output: By default every output.
        distributions, groups, tolerance: As for `screen`.

    Raises:
        InputError: If an argument cannot be used; on computing, also if the study does not suit.
    """

    title = "Which inputs can be fixed?"

    @output_or_outputs
    def __init__(
        self,
        output: str | None = None,
        distributions: NamedDistributions = None,
        groups: Groups = None,
        tolerance: float = 0.05,
    ) -> None:
        super().__init__(output)
        self.distributions, self.groups, self.tolerance = distributions, groups, tolerance

    def answer(self, snapshot: Snapshot) -> Answer:
        found, told = asked(
            snapshot,
            lambda each: each.screen(
                self.distributions,
                outputs=self.output,
                groups=self.groups,
                tolerance=self.tolerance,
            ),
        )
        table = found.reset_index()
        fixed = table[table["can_fix"]]
        if len(fixed):
            words = (
                f"{', '.join(map(escape, fixed['input']))}. Without them, at most "
                f"{percent(fixed['lost_upper'].iloc[-1])} of an output's variance is lost."
            )
        else:
            words = (
                f"None. Even without {escape(table['input'][0])}, up to "
                f"{percent(table['lost_upper'][0])} of an output's variance may be lost, counting "
                "the emulator's error."
            )
        figure = _bars(table, LOST, "Variance lost by fixing inputs")
        figure.add_hline(100 * self.tolerance, line={"color": style.RED, "dash": "dot"})
        return Answer(words + uniform_words(snapshot, self.distributions) + told, table, figure)


def uniform_words(snapshot: Snapshot, distributions: NamedDistributions) -> str:
    is_uniform = distributions is None and not snapshot.space.distributions
    return " The inputs are taken to be uniform over what is allowed." * is_uniform


def _count(snapshot: Snapshot) -> int:
    return min(COUNT, EVALUATIONS // (len(snapshot.space.names) + 2))


def _bars(table: pd.DataFrame, kinds: Mapping[str, tuple[str, str]], title: str) -> go.Figure:
    figure, places = style.panels([title]), np.arange(len(table))
    for kind, (legend, colour) in kinds.items():
        value, lower, upper = (100 * table[kind + end] for end in ENDS)
        bars = {"array": upper - value, "arrayminus": value - lower, "color": style.INK, "width": 3}
        look = {"marker_color": colour, "hovertext": list(map(percent, table[kind]))}
        figure.add_bar(x=places, y=value, name=legend, error_y=bars, hoverinfo="text", **look)
    figure.update_xaxes(tickvals=places, ticktext=[label(text, 18) for text in table["input"]])
    figure.update_yaxes(title_text="Of the variance (%)", rangemode="tozero")
    return figure.update_layout(bargap=0.35 if len(table) > 2 else 0.6)
