"""The plugin's side of Ax: the node, its adapter, stopping, and storage registration."""

from ax_mice.space.fidelity import Fidelity
from ax_mice.strategy import registration  # noqa: F401
from ax_mice.strategy.configure import configure, generation_node, generation_strategy
from ax_mice.strategy.stopping import ToleranceStopping

__all__ = ["Fidelity", "ToleranceStopping", "configure", "generation_node", "generation_strategy"]
