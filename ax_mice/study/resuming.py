"""The options of a call that resumes a study: those that it gives, and else the stored ones."""

import warnings
from collections.abc import Mapping
from typing import Any

from ax_mice.design.multifidelity.mlasce import MLASCE
from ax_mice.errors import StudyWarning
from ax_mice.strategy.criterion_options import criterion_name
from ax_mice.strategy.settings import Settings

# The others have an empty or a default.
CLEARED_BY_FALSE = ("tolerance", "pool", "initial_runs", "batch_size", "distributions", "related")
# Every call gives the first. The second are part of the search space, and the store has the third.
_NOT_KEPT = ("budget", "constraints", "outputs")


def with_stored(given: Mapping[str, Any], stored: Settings | None) -> dict[str, Any]:
    """An option that is left out, or None, keeps its stored value."""
    kept = {k: v for k, v in vars(stored).items() if k not in _NOT_KEPT} if stored else {}
    if stored is not None and not _is_same(given.get("criterion"), stored.criterion):
        del kept["criterion_options"]
    options = dict(given) | {name: kept[name] for name in kept if given.get(name) is None}
    return {k: v for k, v in options.items() if v is not False or k not in CLEARED_BY_FALSE}


def tell_what_is_replaced(old: Settings, new: Settings) -> None:
    """A dict of options replaces the stored one whole. An empty one is taken to mean that."""
    names = ["derived", "emulator_options", "failure_values", "valid_range"]
    for name in names + ["criterion_options"] * (old.criterion == new.criterion):
        before, after = getattr(old, name), getattr(new, name)
        is_replaced = isinstance(before, Mapping) and isinstance(after, Mapping) and after
        if is_replaced and (lost := [key for key in before if key not in after]):
            warnings.warn(
                f"This call's {name} replace the stored study's, which also had "
                f"{', '.join(map(repr, lost))}. To keep those, give them again.",
                StudyWarning,
                stacklevel=2,
            )


def _is_same(criterion: Any, stored: str) -> bool:
    return criterion is None or stored == (
        MLASCE if criterion == MLASCE else criterion_name(criterion)
    )
