"""The node's step: choose a batch from a snapshot, or tell Ax why there is none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ax.exceptions.core import DataRequiredError, OptimizationComplete, SearchSpaceExhausted

from ax_mice.design.loop import ENDS, Batch
from ax_mice.design.multifidelity.budget import CostBudget, CostsUnknown
from ax_mice.design.planner import Choice, DomainUsedUp
from ax_mice.emulator import Emulator
from ax_mice.errors import InputError, check_limit
from ax_mice.space.fidelity import labels, place_of
from ax_mice.strategy.ax_private import EndsRequest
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
    space, consulted = snapshot.space, []
    batch = Batch([level.runs for level in snapshot.observations.every_level], snapshot.cost_budget)
    places, only = np.zeros(len(unrecorded)), None
    if space.fidelity is None:
        check_limit(snapshot.run_limit, len(batch.runs[0].points) + 1)
    else:
        places, asked = (
            space.places(unrecorded),
            {**space.disabled, **held}.get(space.fidelity.name),
        )
        only = None if asked is None else place_of(space.fidelity, asked)
    for point, place in zip(space.points(unrecorded), places, strict=True):
        batch.add(int(place), point)
    batch.apart = True

    def model() -> Emulator:
        consulted.append(snapshot.quick.served_emulator)
        return consulted[-1]

    try:
        choices = batch.choose(snapshot.chooser, model, count, space.fixed(held), only)
    except ENDS as end:
        raise _signal(end, batch.budget) from None
    return choices, bool(consulted)


def check_start(snapshot: Snapshot) -> None:
    """Refuse a budget that cannot pay for the starting runs that are still to be made."""
    fidelity, budget = snapshot.space.fidelity, snapshot.cost_budget
    if fidelity is None or fidelity.costs is None:
        return
    sizes = snapshot.level_planner.initial_runs
    made = [len(level.runs.taken) for level in snapshot.observations.levels]
    missing = np.maximum(np.subtract(sizes or 1, made), 0)
    if (needed := float(missing @ budget.costs)) > max(budget.left, 0) and not budget.spent:
        runs = " and ".join(
            f"{n} at {label}" for n, label in zip(missing, labels(fidelity), strict=True) if n
        )
        raise InputError(
            f"A budget of {budget.total:g} is too small to start: the first runs, {runs}, cost "
            f"{needed:g}. Give at least that, in the units of the costs."
        )


def _signal(end: Exception, budget: CostBudget) -> Exception:
    if isinstance(end, CostsUnknown):
        return AwaitingCosts(
            "The levels' costs are being measured. Complete the running trials, then ask again."
        )
    if isinstance(end, DomainUsedUp):
        return OutOfPoints("Every allowed point has been run or is running.")
    message = f"The budget of {budget.total:g} is spent"
    if budget.left < 1e-9 * budget.total:
        return OutOfBudget(f"{message}.")
    return OutOfBudget(f"{message}: the {budget.left:.3g} left buys no run that would help.")
