"""The node's step when the simulator has levels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ax.exceptions.core import DataRequiredError, OptimizationComplete, SearchSpaceExhausted

from ax_mice.design.level_planner import Choice
from ax_mice.design.planner import DomainUsedUp
from ax_mice.design.purse import BudgetSpent, CostsUnknown, Purse
from ax_mice.emulator.errors import InputError
from ax_mice.emulator.level_model import LevelEmulator
from ax_mice.strategy.ax_private import EndsRequest
from ax_mice.strategy.fidelity import labels, place_of
from ax_mice.strategy.tracker import Snapshot


class OutOfBudget(EndsRequest, OptimizationComplete):
    """What is left of the budget buys no run that would help."""


class OutOfPoints(EndsRequest, SearchSpaceExhausted):
    """The top level has been run at every allowed point."""


class AwaitingCosts(EndsRequest, DataRequiredError):
    """The runs that measure the levels' costs must come back before more may start."""


def choose_runs(
    snapshot: Snapshot, unrecorded: Sequence[Mapping[str, Any]], count: int, held: Mapping[str, Any]
) -> tuple[list[Choice], bool]:
    """At most `count` runs, and whether the emulator was consulted.

    `unrecorded` are this request's earlier runs, and `held` the parameters that the user fixed.
    """
    space, purse, consulted = snapshot.space, snapshot.purse, []
    assert space.fidelity is not None
    runs = [own.runs for own in snapshot.observations.levels]
    for point, place in zip(space.points(unrecorded), space.places(unrecorded), strict=True):
        level = int(place)
        runs[level], purse = runs[level].awaiting(point[None]), purse.paying(level)
    asked = {**space.disabled, **held}.get(space.fidelity.name)
    only = None if asked is None else place_of(space.fidelity, asked)
    fixed = space.fixed(held)

    def model() -> LevelEmulator:
        consulted.append(served := snapshot.served_emulator)
        assert isinstance(served, LevelEmulator)
        return served

    choices: list[Choice] = []
    for _ in range(count):
        try:
            choices.append(snapshot.level_planner.propose(runs, purse, model, fixed, only))
        except (BudgetSpent, CostsUnknown, DomainUsedUp) as end:
            if choices:
                break
            raise _signal(end, purse) from None
        level, proposal = choices[-1]
        runs[level], purse = runs[level].awaiting(proposal.point[None]), purse.paying(level)
    return choices, bool(consulted)


def check_start(snapshot: Snapshot) -> None:
    """Refuse a budget that cannot pay for the starting runs that are still to be made."""
    fidelity, purse = snapshot.space.fidelity, snapshot.purse
    if fidelity is None or fidelity.costs is None:
        return
    sizes = snapshot.level_planner.initial_runs
    made = [len(own.runs.taken) for own in snapshot.observations.levels]
    missing = np.maximum(np.subtract(sizes or 1, made), 0)
    if (needed := float(missing @ purse.costs)) > max(purse.left, 0) and not purse.spent:
        runs = " and ".join(
            f"{n} at {label}" for n, label in zip(missing, labels(fidelity), strict=True) if n
        )
        raise InputError(
            f"A budget of {purse.budget:g} is too small to start: the first runs, {runs}, cost "
            f"{needed:g}. Give at least that, in the units of the costs."
        )


def _signal(end: Exception, purse: Purse) -> Exception:
    if isinstance(end, CostsUnknown):
        return AwaitingCosts(
            "The levels' costs are being measured. Complete the running trials, then ask again."
        )
    if isinstance(end, DomainUsedUp):
        return OutOfPoints("Every allowed point has been run or is running.")
    message = f"The budget of {purse.budget:g} is spent"
    if purse.left < 1e-9 * purse.budget:
        return OutOfBudget(f"{message}.")
    return OutOfBudget(f"{message}: the {purse.left:.3g} left buys no run that would help.")
