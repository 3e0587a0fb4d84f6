import numpy as np
import pytest

from ax_mice.benchmark.defaults.goals import LEAST_REGRET, QUESTIONS, TEST_POINTS
from ax_mice.benchmark.problems.problem import Problem, box

RAMP = Problem("ramp", lambda X: X[:, 0], box([(0, 1), (0, 1)]))


@pytest.mark.parametrize(
    ("criterion", "thresholds"),
    [("targeted", 2), ("contour", 2), ("failure", 1), ("percentile", 1), ("history", 2)],
)
def test_a_shifted_ramp_misclassifies_a_strip_at_each_threshold(criterion, thresholds):
    _, judge = QUESTIONS[criterion](RAMP)
    assert judge(np.zeros(1), RAMP) == 1 / TEST_POINTS
    found = judge(np.zeros(1), lambda U: RAMP(U) + 0.005)
    assert found == pytest.approx(0.005 * thresholds, rel=0.03)


def test_regret_is_in_standard_deviations_of_the_output():
    deviation = 12**-0.5
    _, best_run = QUESTIONS["ei"](RAMP)
    assert best_run(np.array([0.7, 0.1]), RAMP) == pytest.approx(0.1 / deviation, rel=1e-3)
    _, robust = QUESTIONS["robust"](RAMP)
    assert robust(np.zeros(1), RAMP) == LEAST_REGRET
    assert robust(np.zeros(1), lambda U: -RAMP(U)) == pytest.approx(3, rel=1e-3)  # sd is 1/3
