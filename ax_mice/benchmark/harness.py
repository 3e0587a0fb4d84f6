"""What benchmarks share: choosing cases, keeping results, timing and tables."""

import argparse
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from ax_mice.benchmark.problems import SUITES

__all__ = [
    "Cell",
    "Run",
    "UsageError",
    "geometric_mean",
    "last_records",
    "median",
    "table",
    "threads",
    "timed",
]

Cell = dict[str, Any]
T = TypeVar("T")


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Case = TypeVar("Case", bound=_Named)


class UsageError(ValueError):
    """The command line names something that this benchmark does not have."""


class Run:
    """One invocation of a benchmark: its options, and the results measured so far.

    Results are appended to ``<results>/<name>.jsonl`` a cell at a time, so an interruption
    loses at most one cell. The last line about a cell counts, and names the commit that made it.

    Attributes:
        options: The parsed command line.
        quick: Whether to run the small version.
        results: The folder for results, caches and the peers' environments.
        left: How many cells were passed over because the time was up.
    """

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.quick: bool = options.quick
        self.results: Path = options.results
        self.left = 0
        self._path = self.results / (options.name + ("-quick.jsonl" if self.quick else ".jsonl"))
        self._cells = {name: own["result"] for name, own in last_records(self._path).items()}
        self._discarded: set[str] = set()
        self._end = time.monotonic() + (math.inf if options.seconds is None else options.seconds)

    def seeds(self, full: int, quick: int = 1) -> range:
        """The seeds to use: as many as ``--seeds`` says, or else as given here."""
        return range(self.options.seeds or (quick if self.quick else full))

    def methods(self, names: Iterable[str], quick: Iterable[str] | None = None) -> list[str]:
        """Those of ``names`` that ``--methods`` chooses; by default all, or else ``quick``."""
        names, chosen = list(names), self.options.methods
        if chosen is None:
            return list(quick) if self.quick and quick is not None else names
        _refuse_unknown("method", chosen, names)
        return [name for name in names if name in chosen]

    def problems(self, problems: Sequence[Case], quick: int | None = None) -> list[Case]:
        """Those that ``--problems`` names, alone or by suite; by default all, or ``quick`` many."""
        chosen = self.options.problems
        if chosen is None:
            return list(problems[: quick if self.quick else None])
        _refuse_unknown("problem", chosen, [*SUITES, *(problem.name for problem in problems)])
        names = {*chosen, *(problem.name for name in chosen for problem in SUITES.get(name, ()))}
        return [problem for problem in problems if problem.name in names]

    def cell(self, measure: Callable[[], Cell], *, peer: bool = False, **key: Any) -> Cell | None:
        """The result stored under ``key``, measured now if there is none.

        Args:
            measure: Returns a dict of JSON values or arrays. The CPU seconds that it takes in
                this process are added as ``"cpu"``.
            peer: Marks another tool's result, which ``--redo`` keeps.
            key: JSON values that name the cell, such as its method, problem and seed.

        Returns:
            None if the cell is still to be measured and ``--seconds`` are up.
        """
        name = _name(key)
        if self.options.redo and not peer and name not in self._discarded:
            self._discarded.add(name)
            if self._cells.get(name) is not None:
                self._store(key, None)
        if self._cells.get(name) is None:
            if time.monotonic() >= self._end:
                self.left += 1
                return None
            result, seconds = timed(measure)
            self._store(key, {"cpu": seconds, **result})
            print(*key.values(), f"({seconds:.1f} s)", file=sys.stderr, flush=True)
        return self._cells[name]

    def stored(self, **key: Any) -> Cell | None:
        """The result stored under ``key``, if any, without measuring."""
        return self._cells.get(_name(key))

    def side_by_side(self, methods: Sequence[str], problem: str, seeds: range) -> list[list[Cell]]:
        """The stored result of each method, for each seed that has them all."""
        cells = ([self.stored(method=m, problem=problem, seed=s) for m in methods] for s in seeds)
        return [list(filter(None, each)) for each in cells if all(each)]

    def _store(self, key: Cell, result: Cell | None) -> None:
        record = {"key": key, "commit": _commit(), "result": result}
        line = json.dumps(record, default=lambda array: array.tolist())
        self.results.mkdir(parents=True, exist_ok=True)
        with self._path.open("a") as file:
            # The newline comes first, to close a line that an interruption cut short.
            file.write("\n" + line)
        self._cells[_name(key)] = json.loads(line)["result"]


@cache
def _commit() -> str | None:
    """That of the package's checkout, with a + if its source differs. An installed one has none."""

    def git(*words: str) -> str:
        command = ["git", "-C", str(Path(__file__).parents[1]), *words]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()

    try:
        git("ls-files", "--error-unmatch", "__init__.py")
        return git("rev-parse", "--short=7", "HEAD") + "+" * bool(git("status", "--porcelain", "."))
    except (OSError, subprocess.CalledProcessError):
        return None


def _name(key: Cell) -> str:
    return json.dumps(key, sort_keys=True)


def last_records(path: Path) -> dict[str, Cell]:
    """The last whole line about each cell: its `key`, `commit` and `result`."""
    records = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        records[_name(record["key"])] = record
    return records


def _refuse_unknown(kind: str, chosen: Iterable[str], known: Sequence[str]) -> None:
    for name in chosen:
        if name not in known:
            raise UsageError(f"Unknown {kind} {name!r}. Choose from: {', '.join(known)}.")


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Give torch, BLAS and OpenMP ``count`` threads each."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        torch.set_num_threads(before)


def timed(function: Callable[[], T]) -> tuple[T, float]:
    """What ``function`` returns, and the CPU seconds that it takes."""
    start = time.process_time()
    result = function()
    return result, time.process_time() - start


def median(cells: Iterable[Cell | None], field: str) -> float:
    """The median of ``field`` over the cells that have it; NaN if none does."""
    values = [cell[field] for cell in cells if cell and field in cell]
    return float(np.median(values)) if values else math.nan


def geometric_mean(values: Iterable[float]) -> float:
    """NaN if there are no values or one is missing, so that means always compare like with like."""
    logs = np.log(list(values))
    return float(np.exp(logs.mean())) if len(logs) else math.nan


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table and a blank line. Floats get three digits; None and NaN become a dash."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(_text, line))} |\n" for line in lines)


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return str(value)
