"""Write the measurement pages' tables from the results that are kept beside them.

    python docs/tables.py [DIR/NAME.jsonl ...]

The files that are named first replace the kept results of those benchmarks.

In a page, `<!-- tables: NAME OPTIONS -->` and `<!-- end -->` enclose all that this command line of
the benchmarks prints. With `tables 2 3:`, they enclose only those tables, with no captions.
"""

import io
import json
import re
import shutil
import sys
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from ax_mice.benchmark.__main__ import main as benchmark
from ax_mice.benchmark.harness import last_records

PAGES = Path(__file__).parent / "measurements"
RESULTS = PAGES / "results"
README = PAGES.parents[1] / "README.md"
BLOCK = re.compile(r"(<!-- tables([ \d]*): (.+?) -->\n).*?(<!-- end -->)", re.S)
TABLE = re.compile(r"(?:^\|.*\n)+", re.M)


def keep(source: Path) -> None:
    """The last word on each cell. Every one must be of committed code."""
    kept = [record for record in last_records(source).values() if record["result"] is not None]
    if not kept:
        raise SystemExit(f"{source} is missing, or has no results.")
    if not all((record.get("commit") or "+").isalnum() for record in kept):
        raise SystemExit(
            f"{source} has results of code that was not committed. Measure them again."
        )
    RESULTS.mkdir(exist_ok=True)
    lines = (json.dumps(record | {"result": _rounded(record["result"])}) for record in kept)
    (RESULTS / source.name).write_text("".join(line + "\n" for line in lines))


def _rounded(result: object) -> object:
    """To six digits, which halves a file of learning curves."""
    return json.loads(json.dumps(result), parse_float=lambda text: float(f"{float(text):.6g}"))


@cache
def report_of(command: str) -> tuple[str, str]:
    """What a benchmark prints from its kept results, and the commits that those are of."""
    words = command.split()
    kept = RESULTS / f"{words[0]}.jsonl"
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        shutil.copy(kept, folder)
        is_unfinished = benchmark([*words, "--seconds", "0", "--results", folder])
    if is_unfinished:
        raise SystemExit(f"The kept results of {command} are not complete.")
    commits = sorted({record["commit"] for record in last_records(kept).values()})
    return printed.getvalue().strip() + "\n", ", ".join(commits)


def with_tables(page: str) -> str:
    """The commits are named under a report's last table."""

    def filled(block: re.Match[str]) -> str:
        start, numbers, command, end = block.groups()
        report, commits = report_of(command)
        tables = TABLE.findall(report)
        parts = [tables[int(number) - 1] for number in numbers.split()] or [report]
        if parts[-1] in (report, tables[-1]):
            parts.append(f"Measured at {commits}.\n")
        return "\n".join([start, *parts, end])

    return BLOCK.sub(filled, page)


if __name__ == "__main__":
    for file in sys.argv[1:]:
        keep(Path(file))
    for path in [README, *sorted(PAGES.glob("*.md"))]:
        path.write_text(with_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
