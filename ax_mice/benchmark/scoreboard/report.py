"""The scoreboard's tables: each problem beside its baseline, then means and worst cases."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import gmean

from ax_mice.benchmark.harness import Cell, table
from ax_mice.benchmark.scoreboard.designs import SUITES, Design
from ax_mice.benchmark.scores import ENOUGH_COVERAGE

TITLES = {
    "error": "error",
    "crps": "CRPS",
    "coverage": "coverage",
    "surprise": "true over estimated error",
    "run_crps": "CRPS of a run",
    "run_coverage": "coverage of a run",
    "fit": "fit, s",
    "step": "step, s",
}
NOMINAL = 0.95
# For each column that counts studies: the score, and what it must satisfy.
TRUST: dict[str, tuple[str, Callable[[float], bool]]] = {
    f"coverage of {ENOUGH_COVERAGE} or more": ("coverage", lambda value: value >= ENOUGH_COVERAGE),
    "coverage under 0.8": ("coverage", lambda value: value < 0.8),
    "error within 1.5 estimates": ("surprise", lambda value: value <= 1.5),
    "error past 2.5 estimates": ("surprise", lambda value: value > 2.5),
    "error within its range": ("in_range", bool),
}

Cells = Mapping[str, Cell]  # by a design's key


def tables(designs: Sequence[Design], cells: Cells, baseline: Cells) -> str:
    """A baseline counts only if it was measured on the same runs."""
    before = {
        d.key: b for d in designs if (b := baseline.get(d.key, {})).get("design") == d.checksum
    }
    suites = {s: chosen for s in SUITES if (chosen := [d for d in designs if d.suite == s])}
    parts = [f"## {s}\n\n{_problems(chosen, cells, before)}" for s, chosen in suites.items()]
    groups = suites | {"all": list(designs)}
    if any(design.is_set_aside for design in designs):
        groups["set aside"] = [design for design in designs if design.is_set_aside]
    fields = _fields(designs, cells)
    keys = {f"{name} ({len(group)})": [d.key for d in group] for name, group in groups.items()}
    summaries = {
        "Geometric means; of coverage, the mean": _mean,
        "Medians": _median,
        "Worst": _worst,
    }
    for title, summary in summaries.items():
        rows = [[name, *(summary(f, k, cells, before) for f in fields)] for name, k in keys.items()]
        parts.append(f"## {title}\n\n{table(['problems', *map(TITLES.__getitem__, fields)], rows)}")
    rows = [[name, *_trust(k, cells, before)] for name, k in keys.items()]
    parts.append(f"## Single studies\n\n{table(['problems', *TRUST], rows)}")
    legend = "In brackets: the ratio to the baseline, or the baseline's own coverage or count.\n"
    if missing := [design.key for design in designs if design.key not in before]:
        legend += f"There is no baseline for {', '.join(missing)}.\n"
    return "\n".join([*parts, legend])


def _trust(keys: Sequence[str], cells: Cells, before: Cells) -> Iterator[str | None]:
    for field, holds in TRUST.values():
        now, old = (
            sum(holds(source[key][field]) for key in keys)
            if all(field in source.get(key, {}) for key in keys)
            else None
            for source in (cells, before)
        )
        yield None if now is None else f"{now}" + ("" if old is None else f" ({old})")


def _fields(designs: Sequence[Design], cells: Cells) -> list[str]:
    return [field for field in TITLES if any(field in cells[design.key] for design in designs)]


def _problems(designs: Sequence[Design], cells: Cells, before: Cells) -> str:
    fields = _fields(designs, cells)
    rows = [
        [
            design.name + ", set aside" * design.is_set_aside,
            *design.X.shape[::-1],
            *(_mean(field, [design.key], cells, before) for field in fields),
        ]
        for design in designs
    ]
    return table(["problem", "inputs", "runs", *(TITLES[field] for field in fields)], rows)


def _mean(field: str, keys: Sequence[str], cells: Cells, before: Cells) -> str | None:
    return _averaged(np.mean if "coverage" in field else gmean, field, keys, cells, before)


def _median(field: str, keys: Sequence[str], cells: Cells, before: Cells) -> str | None:
    return _averaged(np.median, field, keys, cells, before)


def _averaged(
    average: Callable[..., Any], field: str, keys: Sequence[str], cells: Cells, before: Cells
) -> str | None:
    """It is compared only if every problem has a baseline."""
    if not (keys := [key for key in keys if field in cells[key]]):
        return None
    now, old = ([source.get(key, {}).get(field) for key in keys] for source in (cells, before))
    return _beside(field, float(average(now)), None if None in old else float(average(old)))


def _worst(field: str, keys: Sequence[str], cells: Cells, before: Cells) -> str | None:
    """The largest ratio to the baseline or to the estimate, or the coverage farthest from 95 %."""
    is_relative = "coverage" not in field and field != "surprise"

    def badness(key: str) -> float:
        value = cells[key][field]
        if is_relative:
            value = _ratio(value, before[key][field])
        elif "coverage" in field:
            value = abs(value - NOMINAL)
        return math.inf if math.isnan(value) else value

    keys = [key for key in keys if field in cells[key] and (not is_relative or key in before)]
    if not keys:
        return None
    worst = max(keys, key=badness)
    return f"{_mean(field, [worst], cells, before)} {worst}"


def _ratio(value: float, old: float) -> float:
    return 1.0 if value == old else value / old if old else math.inf


def _beside(field: str, value: float, old: float | None) -> str:
    if "coverage" in field:
        return f"{value:.3f}" + ("" if old is None else f" ({old:.3f})")
    return f"{value:.3g}" + ("" if old is None else f" (×{_ratio(value, old):.3f})")
