"""Every use of a private Ax name. tests/strategy/test_ax_private.py says when one has moved."""

from functools import wraps
from typing import Any

from ax.adapter.base import Adapter
from ax.core.experiment import Experiment
from ax.core.parameter import RangeParameter
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy

NARROWEST = 2e-5  # Ax refuses a range narrower than 1.5e-5, whatever its units


def experiment_of(client: Any) -> Experiment | None:
    """Of a `Client` or an `AxClient`."""
    return getattr(client, "_maybe_experiment", None) or vars(client).get("_experiment")


def strategy_of(client: Any) -> GenerationStrategy | None:
    """Of a `Client` or an `AxClient`."""
    own = vars(client)
    return own.get("_maybe_generation_strategy") or own.get("_generation_strategy")


class SelfFittingNode(GenerationNode):
    """A node that makes its adapter when asked for it, so that the adapter is never stale.

    Ax's own nodes keep the adapter of their last generation, and have none after a load.
    """

    def current_adapter(self, experiment: Experiment) -> Adapter | None:
        raise NotImplementedError

    @property
    def attached_experiment(self) -> Experiment | None:
        strategy = self._generation_strategy
        return None if strategy is None else strategy._experiment

    @property
    def _fitted_adapter(self) -> Adapter | None:
        experiment = self.attached_experiment
        return None if experiment is None else self.current_adapter(experiment)

    def _fit(self, experiment: Experiment, data: Any = None, **kwargs: Any) -> None:
        """Nothing to do ahead of time."""


class EndsRequest(Exception):
    """Raised by a node that has no more to give. The request keeps the trials that it has."""


def allow_short_requests() -> None:
    """Let a request for several trials return fewer when a node raises `EndsRequest`.

    Ax asks a node for its limit beforehand, and drops the whole request on any error. But how many
    runs a budget buys is known only as their levels are chosen.
    """
    generate = GenerationStrategy.gen

    @wraps(generate)
    def gen(self: GenerationStrategy, *args: Any, **kwargs: Any) -> Any:
        before = len(self._generator_runs)
        try:
            return generate(self, *args, **kwargs)
        except EndsRequest:
            if made := self._generator_runs[before:]:
                return [[run] for run in made]
            raise

    GenerationStrategy.gen = gen  # type: ignore[method-assign]


def allow_narrow_ranges() -> None:
    """Let a range such as [1e-9, 5e-9] through, if float64 can resolve it.

    Ax offers no switch for this check, and repeats it on every clone and load of a search space.
    """
    check = RangeParameter._validate_range_param

    def validate(self: RangeParameter, lower: Any, upper: Any, *args: Any, **kwargs: Any) -> None:
        if 1e-9 * max(abs(lower), abs(upper)) < upper - lower < NARROWEST:
            upper = lower + NARROWEST
        check(self, lower, upper, *args, **kwargs)

    RangeParameter._validate_range_param = validate  # type: ignore[method-assign]
