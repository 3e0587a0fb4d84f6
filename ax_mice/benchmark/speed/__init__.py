"""The CPU time of one step, a refit and a choice among 1,000 candidates, beside other tools."""

from collections.abc import Callable
from functools import partial
from itertools import product

from ax_mice.benchmark import peers
from ax_mice.benchmark.harness import Cell, Run
from ax_mice.benchmark.speed import client, ours, report
from ax_mice.benchmark.speed.steps import Course, botorch_steps, peer_steps

__all__ = ["main"]

CRITERIA = ("mice", "alc", "alm", "eigf", "ese_loo", "auto")
SEPARATE = {
    "mogp": (peers.MOGP, ("mice",)),
    "dgpsi": (peers.DGPSI, ("mice", "alm")),
    "emukit": (peers.EMUKIT, ("alc", "alm")),
    "uqpy": (peers.UQPY, ("eigf",)),
}
PEERS = ("botorch", *SEPARATE)
METHODS = (*ours.EMULATORS, "client", "large", "pools", *PEERS)


def main(run: Run) -> None:
    """Measure what ``--methods`` chooses, and print everything that is stored."""
    chosen = run.methods(METHODS, quick=[*ours.EMULATORS, "client"])
    sizes, steps = ((30,), 2) if run.quick else ((50, 150, 500), 20)
    headline = sizes[len(sizes) // 2]
    large = (100, 200) if run.quick else (500, 1000, 2000)
    cells: report.Cells = {}

    def add(method: str, tool: str, criterion: str, runs: int, measure: Callable[[], Cell]) -> None:
        key = {"method": method, "tool": tool, "criterion": criterion, "runs": runs}
        cell = run.cell(measure, peer=method in PEERS, **key) if method in chosen else None
        cells[method, tool, criterion, runs] = cell or run.stored(**key)

    for runs, emulator, criterion in product(sizes, ours.EMULATORS, CRITERIA):
        course = Course(runs, steps if runs <= headline else steps // 2)
        measure = partial(ours.our_steps, criterion, emulator, course)
        add(emulator, emulator, criterion, runs, measure)

    course = Course(headline, steps)
    add("client", "bookkeeping", "", headline, partial(client.bookkeeping_steps, course))
    for emulator, criterion in product(ours.EMULATORS, CRITERIA):
        measure = partial(client.our_steps, criterion, emulator, course)
        add("client", emulator, criterion, headline, measure)
    few = Course(headline, 1 if run.quick else 3)
    add("client", "stock", "", headline, partial(client.stock_steps, few))
    add("client", "answer", "", headline, partial(client.our_steps, "auto", "learned", few, True))

    for emulator in ours.EMULATORS:
        measure = partial(ours.pool_steps, emulator, Course(headline, steps // 2))
        add("pools", emulator, "auto", headline, measure)
    for emulator, runs in product(ours.EMULATORS, large):
        add("large", emulator, "auto", runs, partial(ours.large_steps, "auto", emulator, runs, 3))

    for runs in sizes:
        course = Course(runs, 3 if runs <= headline and not run.quick else 1)
        for name, (peer, criteria) in SEPARATE.items():
            if name == "mogp" and runs != sizes[0]:
                continue  # One step takes it minutes, even at the smallest size.
            timed = Course(runs, 1) if name == "mogp" else course
            for criterion in criteria:
                measure = partial(peer_steps, peer, criterion, timed, run.results)
                add(name, name, criterion, runs, measure)
        for criterion in ("alc", "alm"):
            add("botorch", "botorch", criterion, runs, partial(botorch_steps, criterion, course))

    print(report.tables(cells, sizes, headline))
