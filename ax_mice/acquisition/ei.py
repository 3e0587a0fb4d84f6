"""Expected improvement for an extreme (Jones, Schonlau and Welch, 1998), and its variants."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from botorch.models.model import Model
from botorch.utils.probability.utils import log_ndtr, log_prob_normal_in
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.goal import Goal, Score, check_power, double, finite_number
from ax_mice.acquisition.normal import FARTHEST, log_density, log_improvement
from ax_mice.acquisition.view import Reading, View
from ax_mice.errors import InputError, check_flag, check_positive

Limits = tuple[float | None, float | None]


class EI(Goal):
    """The g-th root of E[max(y_min − y, 0)ᵍ] · P(feasible), as a logarithm.

    y is on the scale on which the model is normal, over the runs' standard deviation.

    Args:
        maximize: Seek the largest output, not the smallest.
        g: The power of the improvement; above 1 it explores more (Schonlau and others, 1998).
        weight: w in w (y_min − m) Φ(u) + (1 − w) s φ(u) (Sóbester and others, 2005).
        constraints: (low, high) for other outputs, by index; `None` is no limit. Until a run is
            feasible, the score is the probability of feasibility alone.
        noisy: Improve on the lower quantile m − α s, not on the output (Ranjan, 2013).
        alpha: α, for `noisy`.
        model, output, X_pending, bounds: As for `Goal`.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    def __init__(
        self,
        model: Model,
        maximize: bool = False,
        g: float = 1.0,
        weight: float | None = None,
        constraints: Mapping[int, Sequence[float | None]] | None = None,
        noisy: bool = False,
        alpha: float = 1.96,
        output: int = 0,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, output, X_pending, bounds)
        check_flag("maximize", maximize)
        check_flag("noisy", noisy)
        check_power(g)
        check_positive("alpha", alpha)
        if weight is not None and not 0 <= finite_number("weight", weight) <= 1:
            raise InputError(f"weight must be from 0 (explore) to 1 (exploit), not {weight!r}.")
        if weight is not None and g != 1:
            raise InputError("weight and g both trade exploring against exploiting; give one.")
        self.sign, self.g, self.weight = -1.0 if maximize else 1.0, g, weight
        self.reach = alpha if noisy else 0.0
        self.limits = [
            (self.views_of(index)[0], _limits(pair)) for index, pair in (constraints or {}).items()
        ]

    def score(self, view: View) -> Score:
        limits = [(self.awaiting(limited), pair) for limited, pair in self.limits]

        def log_feasible(U: Tensor) -> Tensor:
            return sum(
                (_log_within(limited, U, pair) for limited, pair in limits), U.new_zeros(len(U))
            )

        def height(at: Reading) -> Tensor:
            return self.sign * at.mean - self.reach * at.sd

        heights = height(view.read(view.runs))[log_feasible(view.runs).exp() >= 0.5]

        def score(at: Reading) -> Tensor:
            feasible = log_feasible(at.terms[0][0].points)
            if not len(heights):
                return feasible
            u = ((heights.min() - height(at)) / at.sd).clamp_min(-FARTHEST)
            return at.sd.log() + (self._log_gain(u) + feasible) / self.g

        return score

    def _log_gain(self, u: Tensor) -> Tensor:
        gain = log_improvement(u, self.g)
        if self.weight is None:
            return gain
        if self.weight == 0:
            return log_density(u)
        # With w above ½ the formula turns negative where nothing is to be gained.
        factor = self.weight + (1 - 2 * self.weight) * (log_density(u) - gain).exp()
        return gain + factor.clamp_min(1e-12).log()


def _limits(pair: Any) -> Limits:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"A constraint is (low, high), with None for no limit, not {pair!r}.")
    low, high = (
        None if value in (None, end) else finite_number("A constraint's limit", value)
        for value, end in zip(pair, (-torch.inf, torch.inf), strict=True)
    )
    if (low is None and high is None) or (low is not None and high is not None and low >= high):
        raise InputError(f"A constraint needs a limit, and low below high, not {pair!r}.")
    return low, high


def _log_within(view: View, U: Tensor, limits: Limits) -> Tensor:
    at = view.read(U)
    low, high = (
        None if y is None else ((view.latent(double([y])) - at.mean) / at.sd) for y in limits
    )
    if low is not None and high is not None:
        low = low.clamp(-FARTHEST, FARTHEST)
        return log_prob_normal_in(low, high.clamp_max(2 * FARTHEST).maximum(low + 1e-9))
    return log_ndtr(high if high is not None else -low)  # type: ignore[operator]
