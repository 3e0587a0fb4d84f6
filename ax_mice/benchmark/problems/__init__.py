"""Test problems, in three suites.

`YARDSTICK` holds the nine problems that the headline figures come from. `DEVELOPMENT` is a wider
family on which the defaults may be tuned. `HELD_OUT` is for reporting only: tune nothing on it.
"""

from dataclasses import replace
from math import inf

from ax_mice.benchmark.problems import classics, families
from ax_mice.benchmark.problems.combustion import ignition
from ax_mice.benchmark.problems.problem import Problem, relative_error, sobol

__all__ = [
    "DEVELOPMENT",
    "HELD_OUT",
    "PROBLEMS",
    "SUITES",
    "YARDSTICK",
    "Problem",
    "relative_error",
    "sobol",
]

YARDSTICK = (
    classics.branin,
    classics.franke,
    classics.bump,
    classics.hartmann,
    families.oscillatory("genz", [1.85, 2.51, 1.94, 2.70], 0.43),
    classics.friedman,
    classics.otl,
    classics.piston,
    classics.borehole,
)

DEVELOPMENT = (
    classics.currin,
    families.process_draw("rough_draw_2", [0.4, 0.7], 1.5, seed=1),
    families.kink(3, seed=2),
    families.genz("corner_peak", 3, 1.85, seed=3),
    families.genz("continuous_peak", 3, 5.0, seed=4),
    replace(classics.hartmann, name="noisy_hartmann", noise=0.05),
    families.process_draw("matern_draw_4", [0.6, 0.9, 1.4, 2.5], 2.5, seed=5),
    families.ridge(4, 5.0, seed=6),
    families.genz("product_peak", 5, 7.25, seed=7),
    families.process_draw("smooth_draw_6", [0.6, 0.8, 1.0, 1.5, 2.0, 3.0], inf, seed=8),
    classics.gramacy_lee,
    families.embedded(classics.hartmann, 10, seed=9),
    families.embedded(classics.friedman, 20, seed=10),
)

HELD_OUT = (
    classics.six_hump_camel,
    classics.ishigami,
    families.process_draw("matern_draw_3", [0.5, 0.7, 1.2], 2.5, seed=11),
    ignition,
    families.genz("gaussian_peak", 4, 7.03, seed=12),
    classics.cantilever,
    replace(classics.cantilever, name="noisy_cantilever", noise=0.02),
    families.process_draw("rough_draw_5", [0.8, 1.0, 1.5, 3.0, 6.0], 1.5, seed=13),
    classics.robot_arm,
    classics.steel_column,
    classics.wing_weight,
)

SUITES = {"yardstick": YARDSTICK, "development": DEVELOPMENT, "held_out": HELD_OUT}
PROBLEMS = {problem.name: problem for suite in SUITES.values() for problem in suite}
