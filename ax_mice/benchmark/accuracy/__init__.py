"""The error of the emulator after 15 runs per input, beside stock Ax and other tools."""

from functools import partial

from ax_mice.benchmark.accuracy.rivals import ADAPTIVE, RIVALS
from ax_mice.benchmark.harness import Run, median, table
from ax_mice.benchmark.problems import PROBLEMS, YARDSTICK

__all__ = ["main"]


def main(run: Run) -> None:
    """Measure and print."""
    problems, methods = run.problems(list(PROBLEMS.values()), quick=2), run.methods(RIVALS)
    cells: dict[tuple[str, str], list] = {}
    for seed in run.seeds(10):
        for method in methods:
            for problem in problems:
                if method in ADAPTIVE and problem not in YARDSTICK:
                    continue
                problem.test_set(run.results)
                study = partial(RIVALS[method], problem, 15 * problem.dim, seed, run.results)
                cell = run.cell(study, peer=True, method=method, problem=problem.name, seed=seed)
                cells.setdefault((method, problem.name), []).append(cell)
    rows = [
        [p.name, *(median(cells.get((m, p.name), []), "error") for m in methods)] for p in problems
    ]
    print(table(["problem", *methods], rows))
