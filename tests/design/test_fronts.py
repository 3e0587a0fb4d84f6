"""The default design finds a front and follows it. No structure strays far between the runs."""

from collections import deque

import numpy as np
import pytest
import torch
from scipy.stats import gmean, qmc

from ax_mice.benchmark.problems import PROBLEMS
from ax_mice.design import Domain, Planner, run_design
from ax_mice.design.initial import maximin_latin_hypercube
from ax_mice.emulator import fit_emulator
from ax_mice.uq.error import estimated_error

SQUARE, TEST = Domain.box(np.array([[0.0, 0], [1, 1]])), qmc.Sobol(2, seed=1).random(2048)


def across(X):
    return X[:, 0] - 0.35 - 0.3 * X[:, 1] ** 2


def cliff(X):
    return np.arctan(80 * across(X)) + np.sin(4 * X[:, 1]) * X[:, 0]


def error(model, function):
    return (model.predict_mean(TEST)[:, 0].numpy() - function(TEST)).std() / function(TEST).std()


def designed(search, seed):
    planner = Planner(SQUARE, emulator_options={"search": search}, budget=40, seed=seed)
    runs, _ = deque(run_design(cliff, planner, 40), maxlen=1)[0]
    return runs.points[planner.start_size :], Planner(SQUARE).answer(runs)


@pytest.mark.manual
def test_the_design_follows_a_front_without_spending_every_run_there():
    shares, gains = [], []
    for seed in range(6):
        (chosen, model), (others, blind) = designed("auto", seed), designed("quick", seed)
        shares.append([np.mean(abs(across(X)) < 0.05) for X in (chosen, others)])
        gains.append(error(blind, cliff) / error(model, cliff))
        assert np.ptp(chosen[abs(across(chosen)) < 0.05, 1]) > 0.5
    near, blindly = np.mean(shares, axis=0)  # of the runs, in a tenth of the square
    assert max(0.25, 1.4 * blindly) < near < 0.8 and gmean(gains) > 1.25


def test_only_the_default_criterion_pays_for_fronts():
    assert Planner(SQUARE).guiding_search == "fronts"
    others = (
        Planner(SQUARE, "mice"),
        Planner(SQUARE, criterion_options={"level": 0.0}),
        Planner(SQUARE, emulator_options={"kernel": "matern52"}),
    )
    assert {planner.guiding_search for planner in others} == {"quick"}


def test_a_jump_that_separates_the_runs_is_not_taken_for_placed():
    def jump(X):
        return (X[:, 0] + 0.3 * X[:, 1] > 0.6) + 0.2 * X[:, 1]

    X = qmc.Sobol(2, seed=3).random(32)
    model = fit_emulator(X, jump(X), [[0, 0], [1, 1]], search="fronts")
    assert "front" in model.describe()
    assert error(model, jump) < 1.5 * estimated_error(model, torch.from_numpy(TEST))


@pytest.mark.parametrize("search", ["quick", "thorough"])
def test_no_peak_is_invented_in_the_hollow_of_a_latin_hypercube(search):
    piston, U = PROBLEMS["piston"], maximin_latin_hypercube(26, 7, np.random.default_rng(5))
    assert np.linalg.norm(U - 0.5, axis=1).min() > 0.6
    model = fit_emulator(U, piston(piston.from_unit(U)), [[0] * 7, [1] * 7], search=search)
    assert piston.error(model.predict_mean(piston.to_unit(piston.test_points)).numpy()) < 0.15


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(4))
def test_the_answer_finds_a_front_that_a_ridge_also_explains(seed):
    def stall(X):
        return 2 * X[:, 0] - 0.4 * np.tanh(60 * X[:, 0] - 12 * X[:, 1] - 30)

    planner = Planner(SQUARE, budget=40, seed=seed)
    model = planner.answer(deque(run_design(stall, planner, 40), maxlen=1)[0][0])
    assert "steep front" in model.describe() and error(model, stall) < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_runs_along_a_contour_do_not_lose_the_law_that_the_plain_model_misses(seed):
    def delay(U):
        heat, pressure, fuel = (np.array([1.0, 1, 0.5]) + U * [0.55, 39, 1.5]).T
        return np.exp(19 / heat + 0.01 * np.sin(12 * heat * fuel)) * fuel**0.4 / pressure**0.8

    start, others = np.split(qmc.Sobol(3, seed=seed).random(1024), [12])
    gaps = abs(np.log(delay(others) / np.quantile(delay(others), 0.9)))
    U, unseen = np.vstack([start, others[gaps.argsort()[:36]]]), others[gaps.argsort()[36:]]
    model = fit_emulator(U, delay(U), [[0] * 3, [1] * 3], search="quick")
    assert np.median(abs(model.predict_mean(unseen)[:, 0].numpy() / delay(unseen) - 1)) < 0.02
