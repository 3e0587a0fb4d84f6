"""A seed of its own for each run of a stochastic simulator."""

import inspect
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from ax_mice.runners.command import SEED, Command

PRIME = 2**31 - 1  # seeds lie below it, so that every generator and every 32-bit integer takes them
ROOT = 48_271  # its powers pass through every number from 1 to `PRIME` − 1 before any recurs


def takes_seed(simulator: object, inputs: Collection[str]) -> bool:
    """Whether it is a function whose `seed` has no default, or a command with that placeholder."""
    if isinstance(simulator, Command):
        return SEED not in inputs and simulator.has_placeholder(SEED, inputs)
    with suppress(TypeError, ValueError):  # some built-in callables have no signature
        for argument in list(inspect.signature(simulator).parameters.values())[1:]:  # type: ignore[arg-type]
            is_named = argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
            if argument.name == SEED and is_named and argument.default is argument.empty:
                return True
    return False


def run_seed(study_seed: int, index: int) -> int:
    """That of a study's trial. No two trials share one."""
    first = int(np.random.SeedSequence(study_seed).generate_state(1)[0]) % (PRIME - 1) + 1
    return first * pow(ROOT, index, PRIME) % PRIME
