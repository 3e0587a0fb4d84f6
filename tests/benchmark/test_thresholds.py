import numpy as np
import pytest
from scipy.stats import norm

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.problems import sobol
from ax_mice.benchmark.thresholds.problems import CONTOURS, SYSTEMS, contour_test, misclassified


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.name)
def test_true_probabilities_by_importance_sampling(system):
    points = norm.ppf(sobol(2**17, system.problem.dim, 0), scale=2)
    weights = np.exp(-3 / 8 * (points**2).sum(1)) * 2**system.problem.dim
    found = np.mean(weights * (system.problem(points) < 0))
    assert found == pytest.approx(system.probability(), rel=0.15 if points.shape[1] > 2 else 0.01)


def test_the_measure_of_a_contour():
    problem = CONTOURS[1]
    assert problem([0, -1]) == 3  # Goldstein and Price's minimum
    _, truth, _ = contour_test(problem)
    assert misclassified(problem, 0 * truth) == pytest.approx([0.9, 0.1], abs=1e-4)


def test_the_command_measures_and_reports(tmp_path, capsys):
    chosen = ["--problems", "branin", "four_branch", "--methods", "contour"]
    assert main(["thresholds", "--quick", "--results", str(tmp_path), *chosen]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if "branin | 10th" in line)
    assert float(row.split("|")[5]) < 0.005
