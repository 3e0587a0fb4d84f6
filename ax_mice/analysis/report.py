"""The cards as one web page that needs no network."""

import html
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ax.core.experiment import Experiment
from ax.generation_strategy.generation_strategy import GenerationStrategy
from plotly.offline import get_plotlyjs

from ax_mice.analysis.budget import BudgetPlot
from ax_mice.analysis.card import Question, snapshot_of
from ax_mice.analysis.convergence import ConvergencePlot
from ax_mice.analysis.design import DesignPlot
from ax_mice.analysis.style import FONT, GREY, INK, PALE
from ax_mice.analysis.text import counted, escape, percent
from ax_mice.analysis.threshold import ThresholdPlot, has_threshold
from ax_mice.analysis.trials import FAILED, UNFINISHED, Trials
from ax_mice.analysis.trust import TrustPlot, left_out, verdict
from ax_mice.errors import InputError, check_positive
from ax_mice.strategy.tracker import Snapshot

FEW_OUTPUTS = 4  # up to this many, each output has a figure of its own on trust
MAX_ROWS = 200
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
STYLE = f"""
body {{ font: 16px/1.5 {FONT}; color: {INK}; max-width: 1100px; margin: 2em auto; padding: 0 1em }}
h1, h2, p, td {{ overflow-wrap: anywhere }}
h1 {{ margin-bottom: 0 }}
h2 {{ font-size: 1.3em; margin: 0 0 0.3em }}
section {{ border-top: 1px solid {PALE}; margin-top: 1.5em; padding-top: 1.2em }}
section {{ break-inside: avoid }}
figure {{ margin: 0; overflow-x: auto }}
figure > div {{ min-width: 760px }}
pre {{ white-space: pre-wrap; font-size: 0.9em }}
.rows {{ max-height: 22em; overflow: auto }}
table {{ border-collapse: collapse }}
th {{ position: sticky; top: 0; background: white; box-shadow: inset 0 -1px {GREY} }}
th, td {{ text-align: left; vertical-align: top; padding: 0.2em 2em 0.2em 0 }}
@media print {{ .rows {{ max-height: none }} }}
"""
CONFIG = {
    "responsive": True,
    "displaylogo": False,
    "showSendToCloud": False,
    "modeBarButtonsToRemove": ["select2d", "lasso2d"],
    "toImageButtonOptions": {"format": "svg"},
}


def write_report(
    experiment: Experiment,
    strategy: GenerationStrategy | None,
    path: str | os.PathLike[str],
    tolerance: float | None = None,
) -> Path:
    """Write every card that suits a study to one HTML file. `Study.report` calls this.

    Args:
        experiment: Ax's experiment.
        strategy: Its generation strategy. Without one of this package's, the default emulator is
            used.
        path: The file.
        tolerance: The error to judge by. By default the strategy's.

    Returns:
        The file's path.

    Raises:
        InputError: If the tolerance is not positive, or the file cannot be written.
    """
    target, snapshot = _target(path), snapshot_of(experiment, strategy)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        snapshot = replace(snapshot, asked_tolerance=tolerance)
    title = "Emulator report" + (f": {escape(experiment.name)}" if experiment.has_name else "")
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{STYLE}</style>
<script>{get_plotlyjs()}</script>
</head>
<body>
<h1>{title}</h1>
{"".join(_sections(snapshot))}
</body>
</html>
"""
    try:
        target.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another path.") from error
    return target


def _target(path: str | os.PathLike[str]) -> Path:
    """Refused before any work is done. The suffix keeps a slip from overwriting a study's data."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report needs a path such as 'report.html', not {path!r}.")
    target = Path(path).expanduser()
    if target.is_dir() or target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page: name a file that ends in .html, not {target}.")
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent} for the report; create it first.")
    return target


def _sections(snapshot: Snapshot) -> Iterator[str]:
    trials = Trials.of(snapshot)
    yield f"<p>{_summary(snapshot, trials)}</p>\n"
    if snapshot.notices:
        yield _section(
            "Look at this first", "".join(f"<p>{escape(n.text)}</p>" for n in snapshot.notices)
        )
    try:
        Question().check(snapshot)
    except InputError as error:
        yield _section("There is no emulator yet", f"<p>{escape(error)}</p>")
    else:
        if len(snapshot.outputs) > 1:
            yield _section("The outputs", _outputs(snapshot))
        for index, question in enumerate(_questions(snapshot)):
            words, _, figure = question.answer(snapshot)
            plot = figure.to_html(
                config=CONFIG, full_html=False, include_plotlyjs=False, div_id=f"figure-{index}"
            )
            title = question.title + (f" ({escape(question.output)})" if question.output else "")
            yield _section(title, f"<p>{words}</p>\n<figure>{plot}</figure>")
        space = snapshot.space
        facts = snapshot.served_emulator.describe(
            space.feature_names, snapshot.outputs, space.feature_value
        )
        yield _section("What the emulator learned", f'<pre class="rows">{html.escape(facts)}</pre>')
    if len(failed := trials.index[trials.kind == FAILED].tolist()):
        declared = {index: why for (index, _), why in snapshot.observations.declared.items()}
        reasons = (declared.get(i) or snapshot.experiment.trials[i].status_reason for i in failed)
        rows = zip(failed, (reason or "No reason was recorded." for reason in reasons), strict=True)
        yield _section("Failed runs", _table(["Trial", "Reason"], rows, len(failed)))


def _questions(snapshot: Snapshot) -> Iterator[Question]:
    if has_threshold(snapshot):
        yield ThresholdPlot()
    outputs = snapshot.outputs
    yield from map(TrustPlot, outputs) if 1 < len(outputs) <= FEW_OUTPUTS else [TrustPlot()]
    yield ConvergencePlot()
    yield DesignPlot()
    if snapshot.space.fidelity is not None:
        yield BudgetPlot()


def _summary(snapshot: Snapshot, trials: Trials) -> str:
    runs = [counted(int(trials.finished.sum()), "finished run")]
    runs += [f"{n:,} {kind}" for kind in (FAILED, UNFINISHED) if (n := (trials.kind == kind).sum())]
    shape = (
        f"{counted(len(snapshot.space.names), 'input')}, {counted(len(snapshot.outputs), 'output')}"
    )
    return f"{shape}; {', '.join(runs)}."


def _outputs(snapshot: Snapshot) -> str:
    """The outputs, those known least well first."""
    errors, model = snapshot.estimated_error(), snapshot.served_emulator
    rows = []
    for name in sorted(errors, key=errors.__getitem__, reverse=True)[:MAX_ROWS]:
        single = model.subset_output([snapshot.outputs.index(name)])
        table = left_out(single, snapshot.observations.trials)
        held = f"{table['inside'].sum():,} of {len(table):,}"
        trust = verdict(table, errors[name], snapshot)
        rows.append((name, percent(errors[name]), held, trust))
    heads = ["Output", "Estimated error", "Runs within their intervals", "Can I trust it?"]
    return _table(heads, rows, len(errors))


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]], count: int) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>\n"

    body = row("th", heads) + "".join(row("td", cells) for cells in islice(rows, MAX_ROWS))
    more = f"<p>These are the first {MAX_ROWS} of {count:,}.</p>" if count > MAX_ROWS else ""
    return f'<div class="rows"><table>\n{body}</table></div>{more}'


def _section(title: str, body: str) -> str:
    return f"<section>\n<h2>{title}</h2>\n{body}\n</section>\n"
