"""Error bars and estimates from runs that the search has not seen."""

import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.stats import qmc

from ax_mice import fit_emulator
from ax_mice.benchmark.harness import threads
from ax_mice.benchmark.scoreboard import designs
from ax_mice.emulator import LevelRuns, cores, fit_levels, quiet_pools
from ax_mice.emulator.fitting.folds import cross_fitted, fold_tasks
from ax_mice.emulator.fitting.lessons import Lesson
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.distribution import Prediction
from ax_mice.emulator.gp.held_out import calibrated
from ax_mice.uq.error import error_ranges

FREE = np.array([-np.inf, np.inf])


def wave(X):
    return np.sin(5 * X[:, :1]) + X[:, 1:2] ** 2


def cube(dim):
    return [[0] * dim, [1] * dim]


def plain(data, noisy=False):
    return Lesson(data, EmulatorOptions(kernel="matern52"), noisy, FREE, None)


def coverage(model, X, truth):
    _, _, lower, upper = (part.numpy()[:, 0] for part in model.predict(X))
    return np.mean((lower <= truth) & (truth <= upper))


def test_each_run_is_predicted_by_a_fit_to_the_other_folds_alone():
    X = np.random.default_rng(0).random((17, 2))
    lesson = plain(TrainingData(X, wave(X)))
    with quiet_pools(0):  # as in a fit, so that the rounding is the same
        folds = [task() for task in fold_tasks(lesson.cold, lesson.data)]
    found = cross_fitted(lesson.cold(lesson.data), folds).cross_validated().mean
    assert sorted(np.concatenate([fold.rows for fold in folds])) == list(range(17))
    for rows, _, (member,) in folds:
        others = np.delete(X, rows, axis=0)
        without = fit_emulator(others, wave(others), cube(2), kernel="matern52")
        assert found[rows] == pytest.approx(without.predict_mean(X[rows]), abs=1e-9)
        told = member.transform.inverse(member.latent_mean(torch.from_numpy(X)))
        assert told.numpy() == pytest.approx(wave(X), abs=1e-5)


def test_a_folds_model_pools_the_repeats_that_it_is_given():
    rng, counts = np.random.default_rng(0), np.arange(15) % 3 + 1
    X = rng.random((15, 2))
    every = wave(X.repeat(counts, 0)) + 0.1 * rng.normal(size=(counts.sum(), 1))
    means = np.array([runs.mean(0) for runs in np.split(every, counts.cumsum()[:-1])])
    lesson = plain(TrainingData(X, means, counts=counts, every=every), noisy=True)
    (member,) = fold_tasks(lesson.cold, lesson.data)[0]().members
    assert member.transform.inverse(member.kriging.Z).numpy() == pytest.approx(means)
    of_one_run = member.kriging.noise.numpy() * counts
    assert of_one_run == pytest.approx(of_one_run[0], rel=1e-6)


def test_the_folds_do_not_depend_on_the_order_of_the_runs():
    rng = np.random.default_rng(0)
    X, order = rng.random((23, 2)), rng.permutation(23)

    def held(X):
        tasks = fold_tasks(None, TrainingData(X, wave(X).round(0)))  # with many ties
        return [sorted(X[task.args[2], 0]) for task in tasks]

    assert held(X) == held(X[order])


@pytest.mark.parametrize(
    "misses, widening, freedom",
    [
        (stats.norm(scale=0.5), 1, np.inf),
        (stats.norm(scale=3), 3, np.inf),
        (stats.t(3, scale=2), 2 * stats.t.ppf(0.9, 3) / stats.norm.ppf(0.9), 5),
    ],
)
def test_the_misses_set_the_width_and_the_tails(misses, widening, freedom):
    unit = Prediction.normal(torch.zeros(1, 1), torch.ones(1, 1))
    found = calibrated(unit, misses.ppf((np.arange(400) + 0.5) / 400))
    assert (found.widening, found.freedom) == (pytest.approx(widening, rel=0.01), freedom)
    assert found.upper.item() == pytest.approx(1.96 * widening, rel=0.01)


def test_few_runs_that_seem_easy_still_widen_the_bars_for_their_inputs():
    unit = Prediction.normal(torch.zeros(20, 1), torch.ones(20, 1))
    assert calibrated(unit, np.full(20, 0.1), 25).widening == pytest.approx(1.5)
    assert calibrated(unit, np.full(20, 2 * 1.2816), 25).widening == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_heavy_tails_are_students_with_the_same_interval(transform):
    X, T = np.random.default_rng(0).random((2, 30, 2))
    model = fit_emulator(X, 3 + wave(X), cube(2), kernel="matern52", transform=transform)
    normal, U = model.blocks[0].ensemble, torch.from_numpy(T)
    held = replace(calibrated(normal.leave_one_out(), np.zeros(0)), widening=2.0, freedom=5.0)
    heavy = replace(normal, held_out=held)
    (member,), spread = normal.members, 2 * 1.96 / stats.t.ppf(0.975, 5)
    z, variance = member.latent(U)
    for p in (0.001, 0.025, 0.3, 0.975, 0.9999):
        found = member.transform.forward(heavy.distribution(U).quantile(p))
        assert (found - z) / variance.sqrt() == pytest.approx(spread * stats.t.ppf(p, 5), rel=0.02)
    ratio = heavy.predict(U).sd / normal.predict(U).sd
    assert ratio.numpy() == pytest.approx(spread * stats.t.std(5), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_few_runs_of_many_inputs_do_not_vouch_for_themselves(seed):
    rng = np.random.default_rng(seed)
    X, T, w = rng.random((25, 15)), rng.random((500, 15)), rng.normal(size=(15, 3))
    y, truth = (np.sin((U - 0.5) @ w).sum(1) for U in (X, T))
    model = fit_emulator(X, y, cube(15))
    error = np.sqrt(np.mean((model.predict_mean(T)[:, 0].numpy() - truth) ** 2)) / truth.std()
    value, lower, upper = np.ravel(error_ranges(model, torch.from_numpy(T)))
    assert error < 1.5 * min(value, model.cross_validated_error().item())
    assert lower < value <= upper and upper >= 1
    assert coverage(model, T, truth) > 0.8
    assert "too few runs to know" in model.describe()


def test_a_folds_model_that_runs_wild_widens_the_bars_and_does_not_drag_the_mean():
    X, T = np.random.default_rng(0).random((2, 20, 2))
    own, far = (plain(TrainingData(X, wave(X) + k)) for k in (0, 1e3))
    whole, U, scale = own.cold(own.data), torch.from_numpy(T), own.data.scale[0]
    wild = replace(far.cold(far.data).members[0], weight=0.2, dissent=4.0)
    both = replace(whole, members=(replace(whole.members[0], weight=0.8), wild))
    for mean in (both.mean(U), both.predict(U).mean):
        assert mean == pytest.approx(whole.mean(U), abs=1e-3)
    assert both.predict(U).sd.median() == pytest.approx(scale, rel=0.05)


def test_a_power_law_beside_a_floor_does_not_drag_the_mean_past_every_run():
    stored = {design.key: design for design in designs.load(designs.FOLDER)}
    design = stored["exact/controller_overshoot"]
    X, y = design.test_points.astype(float), design.truth
    for rows in np.arange(60).reshape(3, 20):
        assert fit_emulator(X[rows], y[rows], cube(4)).predict_mean(X).max() < 2 * y.max()


def test_a_thorough_fit_owes_nothing_to_a_warm_start():
    X, T = qmc.LatinHypercube(2, seed=0).random(14), np.random.default_rng(0).random((9, 2))
    earlier = fit_emulator(X[:13], np.exp(3 * wave(X[:13])), cube(2), search="quick")
    cold, warm = (
        fit_emulator(X, wave(X), cube(2), previous=start, search="thorough").predict(T)
        for start in (None, earlier)
    )
    assert all(map(torch.equal, cold, warm))


def test_a_run_that_is_added_is_judged_by_the_prediction_from_before():
    X = qmc.LatinHypercube(2, seed=0).random(11)
    model = fit_emulator(X[:10], wave(X[:10]), cube(2))
    told = model.condition_on_observations(X[10:], wave(X[10:]))
    assert told.cross_validated().mean[-1] == pytest.approx(model.predict_mean(X[10:])[0])
    assert told.residuals[:10].equal(model.residuals)


@pytest.mark.manual
def test_a_level_carries_the_error_of_a_cheaper_one_that_is_nearly_solved():
    design = next(d for d in designs.load(designs.FOLDER) if d.key == "levels/borehole")
    runs = [LevelRuns(design.X[at], design.y[at, None]) for at in (design.levels == [[0], [1]])]
    model, T = fit_levels(runs, {}), design.test_points.astype(float)
    assert (model.predict(T).sd / model.level(0).predict(T).sd).median() > 0.8
    assert coverage(model, T, design.truth) > 0.88


def _where(shared, home, sign, elsewhere):
    """At `home` it waits for the `sign` that another process has had a task."""
    if os.getpid() != home:
        sign.touch()
        elsewhere()
    while not sign.exists():
        time.sleep(0.05)
    return os.getpid(), shared


@pytest.mark.manual
@pytest.mark.skipif(cores.cpu_count() < 2, reason="It needs two cores.")
@pytest.mark.parametrize("fault", [partial(os._exit, 1), partial(int, "no number")])
def test_a_task_that_fails_in_another_process_is_run_here(tmp_path, fault):
    with threads(2), quiet_pools(0):
        task = partial(_where, None, os.getpid(), tmp_path / "sign", fault)
        assert cores.across_cores("", [task] * 3, []) == [(os.getpid(), None)] * 3


@pytest.mark.manual
@pytest.mark.skipif(cores.cpu_count() < 2, reason="It needs two cores.")
def test_other_processes_give_the_same_fit(tmp_path):
    X, T = qmc.LatinHypercube(2, seed=0).random(20), np.random.default_rng(0).random((9, 2))
    runs = [LevelRuns(X, wave(X)), LevelRuns(X[:8], 2 * wave(X[:8]) + X[:8, :1])]
    with threads(1):
        here = fit_levels(runs, {})
    with threads(2):
        with quiet_pools(0):
            task = partial(_where, thing := ["shared"], os.getpid(), tmp_path / "sign", int)
            found = cores.across_cores("", [task] * 4, [thing])
        there = fit_levels(runs, {})
    assert found[-1][0] != os.getpid() and found[-1][1] is thing
    for a, b in zip(here.predict(T), there.predict(T), strict=True):
        assert a == pytest.approx(b, rel=1e-6)
    priors = [m.kriging.kernel for m in there.blocks[0].ensemble.members]
    below = {prior.lower.ensemble for prior in priors if hasattr(prior, "lower")}
    assert below == {there.level(0).blocks[0].ensemble}
