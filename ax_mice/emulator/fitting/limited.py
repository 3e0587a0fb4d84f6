"""Two ways to model an output that has a floor or a ceiling: clamped, and censored.

A clamped model takes a run on a limit at its word, which suits an output that jumps there. A
censored one takes the output for a smooth process that is cut off. Only the first may guide a
design: the second stays unsure of the process beyond the limit, however many runs are spent there.
"""

from dataclasses import replace

import numpy as np
import torch

from ax_mice.emulator.fitting.likelihood import Likelihood
from ax_mice.emulator.fitting.limits import HUGE
from ax_mice.emulator.fitting.search import MIN_RUNS_TO_SEARCH
from ax_mice.emulator.gp.censoring import as_given
from ax_mice.emulator.gp.data import TrainingData, is_on
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.transform import BoxCox, Limited

# A power law is taken of the distance from the limit plus this fraction of the runs' range, so that
# the limit itself has a logarithm. A square root that the user asks for needs next to none.
MARGIN, SQRT_MARGIN = 1e-2, 1e-8


class LimitedRuns:
    """One output's runs, measured from just outside the limit on which some of them lie."""

    def __init__(
        self, data: TrainingData, limits: np.ndarray, exponent: float | None, likelihood: Likelihood
    ) -> None:
        self.is_exact = likelihood.is_exact
        y, (self.low, self.high) = data.outputs[:, 0], limits.tolist()
        on_floor, on_ceiling = is_on(y, self.low), is_on(y, self.high)
        self.is_free, self.origin = ~(on_floor | on_ceiling), 0.0  # of runs; only exact ones use it
        fraction = SQRT_MARGIN if exponent == 0.5 else MARGIN
        margin = float(fraction * y.max() - fraction * y.min())
        if exponent == 0.5 and not y.all():
            self.origin = -margin if y.max() > 0 else margin
        elif exponent == 1 and not self.is_free.all() and abs(y).max() < HUGE:
            self.origin = self.low - margin if on_floor.any() else self.high + margin
        self.data = replace(data, **data.less(self.origin))
        if data.gradients is not None:  # on a limit, they are not those of the process
            is_free = ~(is_on(data.Y, self.low) | is_on(data.Y, self.high))
            self.data = self.data.with_gradients(np.where(is_free, data.gradients, np.nan))
        self.Y = torch.from_numpy(np.where(on_floor, self.low, np.where(on_ceiling, self.high, y)))

    @property
    def free(self) -> TrainingData | None:
        """The exact runs on no limit, if others are on one and these are enough for a search."""
        if not self.is_exact or not MIN_RUNS_TO_SEARCH <= self.is_free.sum() < len(self.data):
            return None
        free = self.data.only(np.flatnonzero(self.is_free))
        return None if free.is_flat else free

    def clamped(self, member: FittedGP) -> FittedGP:
        """A model of `data`, as one of the output itself, which stops at the limits."""
        inner = member.transform
        assert not isinstance(inner, Limited)
        if isinstance(inner, BoxCox) and self.origin:  # the power law holds up to the limit
            nearest = np.log(abs(self.data.outputs / inner.middle).min())
            inner = replace(inner, low=min(inner.low, float(nearest)))
        return replace(member, transform=Limited(inner, self.origin, self.low, self.high))

    def censored(self, member: FittedGP) -> FittedGP:
        """A model of the runs on no limit, told that the process is beyond it at the others."""
        on_limit = torch.from_numpy(~self.is_free)
        U = torch.from_numpy(self.data.X)[on_limit]
        member = self.clamped(member).condition(U, self.Y[on_limit, None], None)
        return member.reordered(as_given(on_limit))

    def recast(self, member: FittedGP) -> FittedGP:
        """A model of all the runs: censored at the same parameters if it can be, else clamped."""
        if self.free is None:
            return self.clamped(member)
        return self.censored(member.reordered(torch.from_numpy(np.flatnonzero(self.is_free))))
