"""The next run does not depend on the output's unit, wherever no notice says that it may."""

import numpy as np
import pytest
from scipy.stats import qmc, uniform

from ax_mice import StudyWarning, emulate
from ax_mice.design import Domain, Planner
from ax_mice.design.multifidelity.budget import CostBudget
from ax_mice.design.multifidelity.mlasce import MlascePlanner
from ax_mice.design.multifidelity.value_planner import ValuePlanner
from ax_mice.design.planner import Runs
from ax_mice.strategy.notices import MAX_SPREAD

DOMAIN = Domain.box(np.array([[0.0, 0.0], [1.0, 1.0]]))
X = qmc.LatinHypercube(2, rng=0).random(12)
Y = (np.sin(5 * X[:, 0]) + X[:, 0] * X[:, 1] ** 2)[:, None]
UNITS = (1.0, 1 / MAX_SPREAD, MAX_SPREAD)
GLOBAL = ("auto", "mice", "alc", "alm", "eigf", "ese_loo", "mi", "entropy", "xvpe", "vigf", "ei")
GOALS = {
    **{name: lambda unit: {} for name in GLOBAL},
    **{name: lambda unit: {"level": 0.3 * unit} for name in ("contour", "targeted", "failure")},
    "percentile": lambda unit: {"percentile": 0.9},
    "robust": lambda unit: {"distributions": [None, uniform()]},
    "history": lambda unit: {"observed": {0: (0.3 * unit, 0.01 * unit)}},
    "calibration": lambda unit: {"observed": {0: (0.3 * unit, 0.01 * unit)}},
}


def next_run(criterion, unit, Y=Y, **emulator):
    options = GOALS[criterion](unit) | {"num_candidates": 64, "num_reference": 64}
    planner = Planner(DOMAIN, criterion, options, {"search": "quick", **emulator}, 6)
    runs = Runs.finished(X, Y * unit)
    return planner.propose(runs, planner.fit(runs)).point


@pytest.mark.parametrize("criterion", GOALS)
def test_each_criterion(criterion):
    usual, *others = (next_run(criterion, unit) for unit in UNITS)
    np.testing.assert_allclose(others, [usual] * 2, atol=1e-3)


def test_a_noisy_output():
    noisy = Y + 0.2 * np.random.default_rng(0).normal(size=Y.shape)
    usual, *others = (next_run("auto", unit, noisy, noise="estimate") for unit in UNITS)
    np.testing.assert_allclose(others, [usual] * 2, atol=1e-3)


@pytest.mark.parametrize("criterion", ["auto", "vigf", "failure", "robust"])
def test_outputs_that_share_components(criterion):
    many = np.sin(5 * X[:, :1] + np.linspace(0, 1, 12)) + X[:, 1:] ** 2
    usual, *others = (next_run(criterion, unit, many) for unit in UNITS)
    np.testing.assert_allclose(others, [usual] * 2, atol=1e-3)


@pytest.mark.parametrize("kind", [ValuePlanner, MlascePlanner])
def test_two_levels(kind):
    def choice(unit):
        chooser = kind(Planner(DOMAIN, emulator_options={"kernel": "matern52"}))
        fine = Y[:7] + 0.3 * np.cos(3 * X[:7, 1:])
        runs = [Runs.finished(X, Y * unit), Runs.finished(X[:7], fine * unit)]
        model = chooser.fit(runs, None)
        level, proposal = chooser.propose(runs, CostBudget([1, 4], 60), lambda: model, None, None)
        return level, *proposal.point

    usual, *others = map(choice, UNITS)
    np.testing.assert_allclose(others, [usual] * 2, atol=1e-3)


def test_a_study_names_only_the_outputs_beyond_that():
    units = {"flat": 0.0, "tiny": 1e-200, "small": 1e-100, "huge": 1e200}
    with pytest.warns(StudyWarning, match="deviation of 'tiny', 'huge' is outside 1e-120"):
        emulate(
            lambda p: {name: unit * p["x"] for name, unit in units.items()},
            {"x": (0, 1)},
            6,
            emulator_options={"kernel": "matern52"},
            progress=False,
        )
