"""Run a simulator, a Python function or an external command, here or on a cluster.

Worker processes import this package, so it loads Ax only when a runner or metric is asked for.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ax_mice.runners.command import Command
    from ax_mice.runners.runner import SimulatorMetric, SimulatorRunner

__all__ = ["Command", "SimulatorMetric", "SimulatorRunner"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "command" if name == "Command" else "runner"
    return getattr(import_module(f"{__name__}.{module}"), name)
