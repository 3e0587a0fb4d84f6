from dataclasses import replace

import numpy as np
import pytest
import torch
from botorch import test_functions
from scipy.stats import qmc

from ax_mice.benchmark.problems import PROBLEMS, SUITES, Problem, families, relative_error, sobol
from ax_mice.benchmark.problems.combustion import ignition_delay
from ax_mice.benchmark.problems.problem import box

FORMULAS = [problem for problem in PROBLEMS.values() if not problem.slow]


def test_no_problem_is_in_two_suites():
    assert sum(map(len, SUITES.values())) == len(PROBLEMS)


@pytest.mark.parametrize("problem", FORMULAS, ids=lambda problem: problem.name)
def test_finite_up_to_the_corners_and_the_same_row_by_row(problem):
    inside = sobol(8, problem.dim, seed=0)
    X = problem.from_unit(np.vstack([inside, inside.round(), np.zeros(problem.dim)]))
    values = problem(X)
    assert np.isfinite(values).all() and values.std() > 0
    np.testing.assert_allclose(values, [problem(x)[0] for x in X], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("branin", test_functions.Branin()),
        ("hartmann", test_functions.Hartmann(dim=3)),
        ("six_hump_camel", test_functions.SixHumpCamel()),
    ],
)
def test_agrees_with_botorch(name, reference):
    X, values = PROBLEMS[name].test_set()
    np.testing.assert_allclose(values, reference(torch.tensor(X)), rtol=1e-5, atol=1e-6)


def test_ishigami_has_its_known_variance():
    exact = 7**2 / 8 + 0.1 * np.pi**4 / 5 + 0.1**2 * np.pi**8 / 18 + 0.5
    assert PROBLEMS["ishigami"].test_set()[1].var() == pytest.approx(exact, rel=0.01)


def test_process_draws_have_the_matern_covariance():
    points = np.array([[0.2], [0.6]])
    draws = np.array([families.process_draw("", [0.4], 1.5, s)(points) for s in range(1500)])
    correlation = (1 + np.sqrt(3)) * np.exp(-np.sqrt(3))
    np.testing.assert_allclose(np.cov(draws.T), [[1, correlation], [correlation, 1]], atol=0.08)


def test_only_a_few_embedded_inputs_act():
    problem, centre = PROBLEMS["hartmann_in_10"], np.full(10, 0.5)
    assert np.sum(problem(centre + 0.1 * np.eye(10)) != problem(centre)) == 3


def test_error_is_relative_to_the_spread_on_the_sobol_test_points():
    problem = PROBLEMS["piston"]
    X, y = problem.test_set()
    np.testing.assert_allclose(
        problem.to_unit(X), qmc.Sobol(7, seed=12345).random(2048), atol=1e-12
    )
    assert problem.error(np.full((2048, 1), y.mean())) == pytest.approx(1)
    assert relative_error(y + 0.1 * y.std(), y) == pytest.approx(0.1)
    assert problem.coverage(y - 1, np.full(2048, np.median(y))) == 0.5


def test_noise_reaches_the_runs_but_not_the_test_values():
    noisy = PROBLEMS["noisy_hartmann"]
    X, exact = PROBLEMS["hartmann"].test_set()
    assert noisy.error(exact) == 0
    assert noisy.error(noisy.observe(X, np.random.default_rng(0))) == pytest.approx(0.05, rel=0.1)


def test_a_slow_problem_is_tested_once_unless_its_domain_changes(tmp_path):
    calls = []
    problem = Problem("slow", lambda X: calls.append(len(X)) or X[:, 0], box([(0, 1)]), slow=True)
    first = problem.test_set(tmp_path)[1]
    np.testing.assert_array_equal(replace(problem).test_set(tmp_path)[1], first)
    assert calls == [2048]
    assert replace(problem, bounds=box([(0, 2)])).test_set(tmp_path)[1].max() > 1


def test_points_of_the_wrong_width_are_refused():
    with pytest.raises(ValueError, match="n x 2"):
        PROBLEMS["branin"](np.zeros((4, 3)))


def test_heat_and_pressure_hasten_ignition_and_dilution_delays_it():
    pytest.importorskip("cantera")
    base = ignition_delay(1400, 10, 1, 0)
    assert 1e-4 < base < 1e-3
    assert ignition_delay(1500, 10, 1, 0) < base < ignition_delay(1400, 10, 1, 0.3)
    assert ignition_delay(1400, 20, 1, 0) < base
    assert ignition_delay(1400, 10, 1, 0) == pytest.approx(base, rel=1e-6)
    with pytest.raises(RuntimeError, match="did not ignite"):
        ignition_delay(300, 1, 1, 0)
