"""Starting designs, candidates and greedy batches. This layer knows no Ax and is not public."""

from ax_mice.design.axis import Axis
from ax_mice.design.domain import Domain
from ax_mice.design.loop import run_design
from ax_mice.design.planner import Planner, Runs

__all__ = ["Axis", "Domain", "Planner", "Runs", "run_design"]
