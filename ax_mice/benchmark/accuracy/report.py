"""The accuracy benchmark's tables: a summary, then each suite's problems."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ax_mice.benchmark.accuracy.ours import TOLERANCES
from ax_mice.benchmark.accuracy.rivals import RIVALS
from ax_mice.benchmark.harness import Cell, geometric_mean, median, table
from ax_mice.benchmark.problems import SUITES, Problem
from ax_mice.benchmark.scores import COVERAGE, coverage_row

__all__ = ["Cells", "runs_to_reach", "stops", "tables"]

# By method and problem, a cell for each seed that has been measured.
Cells = dict[tuple[str, str], list[Cell]]

NAMES = {"stock": "stock Ax", "smt": "SMT", "botorch": "BoTorch", "emukit": "Emukit"}
NEAR = 1.5  # times the tolerance


def runs_to_reach(studies: Sequence[Cell], error: float) -> float:
    """The runs from which the median error over ``studies`` stays at most ``error``."""
    if not studies or math.isnan(error):
        return math.nan
    runs, errors, _ = np.median([study["curve"] for study in studies], axis=0).T
    reached = np.maximum.accumulate(errors[::-1])[::-1] <= error
    return float(runs[reached][0]) if reached.any() else math.inf


def stops(studies: Sequence[Cell], tolerance: float) -> list[float]:
    """For each study whose estimate falls below ``tolerance``, the true error then over it."""
    found = (
        next((error for _, error, estimate in study["curve"] if estimate < tolerance), None)
        for study in studies
    )
    return [error / tolerance for error in found if error is not None]


def tables(cells: Cells, runs_per_input: int) -> str:
    """Every table, under a line that says what it shows."""
    suites = {
        name.replace("_", " "): _Suite(cells, chosen, runs_per_input)
        for name, problems in SUITES.items()
        if (chosen := [problem for problem in problems if ("auto", problem.name) in cells])
    }
    sections = {}
    if suites:
        sections["Summary of `auto`"] = _beside({name: s.summary() for name, s in suites.items()})
        sections["Error bars"] = _beside({name: s.error_bars() for name, s in suites.items()})
        sections["Stops"] = _beside({name: suite.stopping() for name, suite in suites.items()})
        for name, suite in suites.items():
            sections[f"Median error, {name} problems"] = suite.errors()
    if any(found for (_, name), found in cells.items() if name in ("tsunami", "b777")):
        sections["Real runs: error averaged over the outputs"] = _datasets(cells)
    return "\n".join(f"{title}:\n\n{body}" for title, body in sections.items())


class _Suite:
    """The medians over seeds on one suite's problems, an array entry for each."""

    def __init__(self, cells: Cells, problems: Sequence[Problem], runs_per_input: int) -> None:
        self.problems = problems
        methods = dict.fromkeys(method for method, _ in cells)
        found = {method: [cells[method, p.name] for p in problems] for method in methods}
        self.seeds = {method: sorted(set(map(len, found[method]))) for method in methods}
        self.error = {m: np.array([median(c, "error") for c in found[m]]) for m in methods}
        self.coverage = np.array([median(c, "coverage") for c in found["auto"]])
        self.coverages = [[study["coverage"] for study in studies] for studies in found["auto"]]
        last = [[{"error": c["curve"][-1][1]} for c in studies] for studies in found["auto"]]
        self.of_design = np.array([median(cells, "error") for cells in last])
        self.runs = np.array(list(map(runs_to_reach, found["auto"], self.error["stock"])))
        self.budget = runs_per_input * np.array([problem.dim for problem in problems])
        self.studies = [
            {"curve": study.get("checks", [])} for studies in found["auto"] for study in studies
        ]

    def summary(self) -> dict[str, Any]:
        gains = self.error["stock"] / self.error["auto"]
        return {
            "times less error than stock Ax, geometric mean": geometric_mean(gains),
            "the same, on the median problem": float(np.median(gains)),
            "the same, where it gains least": self._least(gains),
            "times less error than the nearest peer, geometric mean": self._lead(),
            "share of the runs that matches stock Ax, on the median problem": float(
                np.median(self.runs / self.budget)
            ),
        }

    def error_bars(self) -> dict[str, Any]:
        count, enough, _ = coverage_row([c for each in self.coverages for c in each])
        least = np.array([min(each, default=math.nan) for each in self.coverages])
        return {
            "coverage, on the median problem": float(np.median(self.coverage)),
            "coverage, on the worst": self._least(self.coverage),
            f"studies with {COVERAGE[0]}": f"{enough} of {count}",
            "coverage, in the worst study": self._least(least),
        }

    def stopping(self) -> dict[str, Any]:
        excess = np.array([e for tolerance in TOLERANCES for e in stops(self.studies, tolerance)])
        return {
            "stops": len(excess),
            "with a true error within the tolerance": int((excess <= 1).sum()),
            f"within {NEAR} times the tolerance": int((excess <= NEAR).sum()),
            "the worst true error, over the tolerance": max(excess, default=None),
        }

    def _least(self, values: np.ndarray) -> str | None:
        return _noted(values.min(), self.problems[int(values.argmin())].name)

    def _lead(self) -> str | None:
        """The least lead over any peer, each on the problems that both it and we have run."""
        leads = []
        for peer in RIVALS.keys() & self.error.keys():
            ratios = self.error[peer] / self.error["auto"]
            if count := int(np.isfinite(ratios).sum()):
                part = f", on {count} of {len(ratios)}" if count < len(ratios) else ""
                leads.append((geometric_mean(ratios[np.isfinite(ratios)]), NAMES[peer] + part))
        return _noted(*min(leads, default=(math.nan, "")))

    def errors(self) -> str:
        methods = [method for method, counts in self.seeds.items() if counts != [0]]
        rows: list[list[Any]] = [
            [problem.name, problem.dim, *(self.error[method][i] for method in methods)]
            + [self.of_design[i], self.coverage[i], _share(self.runs[i], self.budget[i])]
            for i, problem in enumerate(self.problems)
        ]
        means = [geometric_mean(self.error[method]) for method in methods]
        rows.append(["**geometric mean**", "", *means, geometric_mean(self.of_design), "", ""])
        counts = [self.seeds[method] for method in methods]
        spans = [f"{c[0]} to {c[-1]}" if len(c) > 1 else c[0] for c in counts]
        rows.append(["seeds", "", *spans, "", "", ""])
        names = [NAMES.get(method, f"`{method}`") for method in methods]
        return table(
            ["problem", "inputs", *names, "the design's fit", "coverage", "runs to match stock"],
            rows,
        )


def _beside(columns: dict[str, dict[str, Any]]) -> str:
    texts = next(iter(columns.values()))
    return table(["", *columns], [[t, *(own[t] for own in columns.values())] for t in texts])


def _noted(value: float, note: str) -> str | None:
    return None if math.isnan(value) else f"{value:.3g} ({note})"


def _share(runs: float, budget: int) -> str | None:
    if math.isnan(runs):
        return None
    return f"over {budget}" if math.isinf(runs) else f"{runs:.0f} of {budget}"


def _datasets(cells: Cells) -> str:
    rows: list[list[Any]] = []
    for name in ("tsunami", "b777"):
        ours, theirs = cells.get(("auto", name), []), cells.get(("stock", name), [])
        errors = [median(found, field) for field in ("error", "worst") for found in (ours, theirs)]
        rows.append([name, len(ours), *errors, median(ours, "cost")])
    header = ["data", "seeds", "`auto`", "stock Ax", "worst output", "stock Ax's worst"]
    return table([*header, "cost, over one output's"], rows)
