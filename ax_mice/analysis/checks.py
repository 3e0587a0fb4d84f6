"""What the runs of `confirm` say of the error bars. Only they can show that those hold."""

import numpy as np
from scipy import stats

from ax_mice.analysis.text import counted, percent
from ax_mice.strategy.checks import checks_of
from ax_mice.strategy.tracker import Snapshot

UNLIKELY = 0.025  # so few runs within their intervals, or so many, that chance does not explain it
POOR = 0.8  # a coverage that the checks must rule out, before the error bars are said to hold
TOO_NARROW = "the error bars are too narrow"


def is_too_narrow(held: np.ndarray) -> bool:
    """`held` is the fraction of each run's values that lay within their 95 % intervals."""
    return bool(len(held) and stats.binom.cdf(round(held.sum()), len(held), 0.95) < UNLIKELY)


def finding(held: np.ndarray) -> str:
    """What runs that were predicted beforehand show."""
    if is_too_narrow(held):
        return TOO_NARROW
    is_clear = stats.binom.sf(round(held.sum()) - 1, len(held), POOR) < UNLIKELY
    return "the error bars hold" if is_clear else "too few to tell whether the error bars hold"


def within(held: np.ndarray) -> str:
    if np.isin(held, (0, 1)).all():
        return f"{held.sum():,.0f} of {len(held):,}"
    return f"{percent(float(held.mean()))} of the values"


def held_lately(snapshot: Snapshot, output: str) -> np.ndarray:
    """Of the checks since the last other run. Earlier ones were of another emulator."""
    checks = checks_of(snapshot.experiment, snapshot.observations)
    return np.concatenate([[], *(c.held for c in checks if c.output == output and c.is_current)])


def checked_words(snapshot: Snapshot, output: str) -> str:
    """A sentence to follow what cross-validation shows."""
    if not len(held := held_lately(snapshot, output)):
        return "These same runs set the error bars, so check those on new runs, with confirm."
    runs = counted(len(held), "new run")
    return f"In {runs}, predicted beforehand, the intervals held {within(held)}: {finding(held)}."
