"""A simulator's levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from ax_mice.errors import InputError, check_name, check_positive

MAX_LEVELS = 10


@dataclass(frozen=True)
class Fidelity:
    """The versions of a simulator, coarsest first. The last, the *top*, is the one to emulate.

    Args:
        name: The parameter that tells the simulator which version to run.
        costs: The cost of one run at each level: `{0: 4, 1: 16}`. Levels are numbers or text.
        levels: In place of `costs`, the levels alone. A run then costs the seconds that it takes.

    Raises:
        InputError: If there are fewer than two levels, or a cost is not positive.

    Examples:
        >>> import ax_mice
        >>> list(ax_mice.Fidelity("mesh", costs={"coarse": 1, "fine": 8}).levels)
        ['coarse', 'fine']
    """

    name: str
    costs: Mapping[Any, float] | None = None
    levels: Sequence[Any] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A fidelity starts with its parameter's name, not {self.name!r}.")
        if not isinstance(self.costs, Mapping | None) or not isinstance(self.levels, list | tuple):
            raise InputError(
                "Give costs as a dict, {0: 4, 1: 16}, or levels as a list to have costs measured."
            )
        levels = _levels(list(self.levels if self.costs is None else self.costs))
        if self.costs is not None:
            if self.levels and list(self.levels) != list(levels):
                raise InputError("Give costs, which name the levels, or levels, but not both.")
            for level, cost in zip(levels, self.costs.values(), strict=True):
                check_positive(f"The cost of {self.name} {level!r}", cost)
            costs = dict(zip(levels, map(float, self.costs.values()), strict=True))
            if costs[dearest := max(costs, key=costs.__getitem__)] > costs[levels[-1]]:
                raise InputError(
                    f"{self.name} {dearest!r} costs more than {levels[-1]!r}, which comes last "
                    "and so is the one to emulate. List the levels coarsest first."
                )
            object.__setattr__(self, "costs", costs)
        object.__setattr__(self, "levels", levels)


def _levels(given: list[Any]) -> tuple[Any, ...]:
    levels = [level.item() if isinstance(level, np.generic) else level for level in given]
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise InputError(
            f"A fidelity needs 2 to {MAX_LEVELS} levels, not {len(levels)}: give costs such as "
            "{0: 4, 1: 16}, or levels such as [0, 1]."
        )
    kinds = set(map(type, levels))
    if kinds != {str} and not (kinds <= {int, float} and all(map(isfinite, levels))):
        raise InputError(f"The levels must be all finite numbers or all text, not {levels}.")
    if len(set(levels)) < len(levels):
        raise InputError(f"The levels {levels} repeat; name each once.")
    return tuple(map(float, levels) if float in kinds else levels)


def fidelity_to_json(fidelity: Fidelity) -> dict[str, Any]:
    """With the levels in a list, since JSON would turn them to text as keys."""
    costs = None if fidelity.costs is None else list(fidelity.costs.values())
    return {"name": fidelity.name, "levels": list(fidelity.levels), "costs": costs}


def fidelity_from_json(stored: Mapping[str, Any]) -> Fidelity:
    name, levels, costs = stored["name"], stored["levels"], stored["costs"]
    return Fidelity(name, costs and dict(zip(levels, costs, strict=True)), levels)


def labels(fidelity: Fidelity) -> list[str]:
    """What messages call each level."""
    return [f"{fidelity.name} {level!r}" for level in fidelity.levels]


def place_of(fidelity: Fidelity, level: Any) -> int:
    """A level's place, 0 being the coarsest."""
    check_name(fidelity.name, level, fidelity.levels)
    return fidelity.levels.index(level)
