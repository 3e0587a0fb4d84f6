"""Time whole steps through Ax's ``Client``: ``get_next_trials``, then ``complete_trial``."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    GeneratorSetup,
)
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.unit_x import UnitX
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch_base import TorchGenerator, TorchGenResults

import ax_mice
from ax_mice.benchmark.harness import Cell, timed
from ax_mice.benchmark.peers import stock
from ax_mice.benchmark.speed.ours import EMULATORS, SEARCH
from ax_mice.benchmark.speed.steps import Course

__all__ = ["bookkeeping_steps", "our_steps", "stock_steps"]


class _Idle(TorchGenerator):
    """Takes the data as any model does, and answers with a random point."""

    def fit(self, datasets: Any, search_space_digest: Any, candidate_metadata: Any = None) -> None:
        """There is nothing to learn."""

    def predict(
        self, X: torch.Tensor, use_posterior_predictive: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor]:
        return X.new_zeros(len(X), 1), X.new_ones(len(X), 1, 1)

    def gen(self, n: int, search_space_digest: Any, torch_opt_config: Any) -> TorchGenResults:
        points = torch.rand(n, len(search_space_digest.bounds), dtype=torch.float64)
        return TorchGenResults(points=points, weights=points.new_ones(n))


class _Generators(GeneratorRegistryBase):
    IDLE = "Idle"


@contextmanager
def _quiet() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def _client_steps(
    configure: Callable[[Client], None], course: Course, answers: bool = False
) -> Cell:
    """Steps of a client that ``configure`` sets up for the output ``y``, after an untimed one.

    With ``answers``, what is timed is the first question after each step, and not the step.
    """
    problem = course.problem
    names = [f"x{j}" for j in range(problem.dim)]
    client = Client(random_seed=0)
    client.configure_experiment(
        [
            RangeParameterConfig(name=name, bounds=(low, high), parameter_type="float")
            for name, (low, high) in zip(names, problem.bounds.T.tolist(), strict=True)
        ]
    )

    def step() -> None:
        ((index, parameters),) = client.get_next_trials(max_trials=1).items()
        value = problem(np.array([parameters[name] for name in names]))
        client.complete_trial(index, {"y": float(value[0])})

    with _quiet(), stock.seeded(0):
        configure(client)
        X = problem.from_unit(course.start()[0])
        for x, y in zip(X.tolist(), problem(X).tolist(), strict=True):
            client.complete_trial(client.attach_trial(dict(zip(names, x, strict=True))), {"y": y})
        step()
        seconds = []
        for _ in range(course.steps):
            seconds.append(timed(step)[1])
            if answers:
                seconds[-1] = timed(lambda: ax_mice.Study(client).emulator)[1]
    return {"seconds": seconds}


def bookkeeping_steps(course: Course) -> Cell:
    """What Ax spends around a model that costs nothing, behind a single transform."""

    def configure(client: Client) -> None:
        client.configure_optimization(objective="y")
        node = GenerationNode("Idle", generator_specs=[GeneratorSpec(_Generators.IDLE)])
        client.set_generation_strategy(GenerationStrategy(nodes=[node]))

    setup = GeneratorSetup(adapter_class=TorchAdapter, generator_class=_Idle, transforms=[UnitX])
    with patch.dict(GENERATOR_KEY_TO_GENERATOR_SETUP, {_Generators.IDLE.value: setup}):
        return _client_steps(configure, course)


def stock_steps(course: Course) -> Cell:
    """Ax's default model-based step, without the centre point that it would otherwise try first."""

    def configure(client: Client) -> None:
        client.configure_optimization(objective="y")
        client.configure_generation_strategy(initialize_with_center=False)

    return _client_steps(configure, course)


def our_steps(criterion: str, emulator: str, course: Course, answers: bool = False) -> Cell:
    """Steps of a client that ``ax_mice.configure`` has set up."""

    def configure(client: Client) -> None:
        ax_mice.configure(
            client,
            outputs=["y"],
            criterion=criterion,
            criterion_options=SEARCH,
            emulator_options=EMULATORS[emulator],
            seed=0,
        )

    return _client_steps(configure, course, answers)
