"""Noise that varies with the inputs, and pooled repeats."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from sklearn.gaussian_process.kernels import RBF, Matern

from ax_mice import Emulator, InputError, fit_emulator
from ax_mice.acquisition import ALC, WeightedALC
from ax_mice.emulator import LevelRuns, fit_levels, processes_of
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.repeats import Repeats, first_at_same_point
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.uq.noise import noise_sd
from ax_mice.uq.suspected_noise import suspected_noise

LINE, SQUARE = [[0], [1]], [[0, 0], [1, 1]]
GRID = np.linspace(0.02, 0.98, 49)[:, None]
SPECS = [
    ModelSpec(noise="rough"),
    ModelSpec(noise="sloped_noise", exponent=None, mean="linear"),
    ModelSpec(noise="patchy_noise", exponent=0.0, warping="warp"),
    ModelSpec(noise="bent_noise", known_noise=True),
]


def repeated(spec, columns=1):
    """The same runs one by one, and pooled."""
    rng = np.random.default_rng(0)
    X = rng.permutation(np.repeat(rng.random((12, 2)), rng.integers(1, 6, 12), axis=0))
    Y = 3 + np.sin(3 * X @ rng.normal(size=(2, columns))) + 0.2 * rng.normal(size=(len(X), columns))
    known = 0.01 + X[:, 0] / 30 if spec.known_noise else None
    pooled = Repeats.of(first_at_same_point(X), Y, known).pooled(X, noisy=True)
    return TrainingData(X, Y, known, 1e-6), replace(pooled, nugget=1e-6)


def somewhere(spec, data, seed=0):
    start = RemlObjective.starting(spec, data, {"nugget": np.array([-2.0])})
    return start.at(start.theta + 0.3 * np.random.default_rng(seed).normal(size=len(start.theta)))


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_the_pooled_likelihood_is_that_of_every_run(spec):
    each, pooled = repeated(spec)
    gaps = [somewhere(spec, each, s).value - somewhere(spec, pooled, s).value for s in range(3)]
    assert len(pooled) == 12 < len(each) and np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("spec, columns", [*((spec, 1) for spec in SPECS), (SPECS[0], 7)], ids=str)
def test_its_gradient_matches_finite_differences(spec, columns):
    at = somewhere(spec, repeated(spec, columns)[1])
    steps = np.eye(len(at.theta)) * 1e-5
    expected = [(at.at(at.theta + h).value - at.at(at.theta - h).value) / 2e-5 for h in steps]
    np.testing.assert_allclose(at.gradient, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("spec", SPECS[:3], ids=str)
@pytest.mark.parametrize("of_a_run", [False, True])
def test_pooled_runs_predict_as_they_would_one_by_one(spec, of_a_run):
    U, found = torch.rand(9, 2, generator=torch.Generator().manual_seed(0)).double(), []
    for data in repeated(spec):
        member = FittedGP.build(spec, somewhere(spec, data).parameters, data, noisy=True)
        mean, variance = member.latent(U, of_a_run)
        found.append(torch.cat([member.transform.inverse(mean), variance]))
    torch.testing.assert_close(*found, rtol=1e-6, atol=1e-9)


def test_repeats_with_known_noise_are_weighed_as_in_kriging_on_every_run():
    rng = np.random.default_rng(0)
    X, known = np.repeat(rng.random((8, 1)), 3, axis=0), rng.uniform(0.001, 0.1, 24)
    y = np.sin(5 * X[:, 0]) + rng.normal(0, known**0.5)
    model = fit_emulator(X, y, LINE, Yvar=known, kernel="matern52", lengthscales=0.3)
    (member,) = model.blocks[0].ensemble.members
    size, kernel = float(member.variance * member.transform.scale**2), Matern(0.3, nu=2.5)
    inverse = np.linalg.inv(size * kernel(X) + np.diag(known))
    level = inverse.sum(0) @ y / inverse.sum()
    expected = level + size * kernel(GRID, X) @ inverse @ (y - level)
    assert len(member.kriging.X) == 8
    np.testing.assert_allclose(model.predict(GRID).mean[:, 0], expected, atol=1e-6)


SHAPES = {
    "rising": lambda x: 0.02 * np.exp(3 * x),
    "peaked": lambda x: 0.03 + 0.4 * np.exp(-(((x - 0.5) / 0.15) ** 2)),
    "stepped": lambda x: np.where(x < 0.5, 0.04, 0.3),
}


@pytest.mark.manual
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("repeats", [1, 8])
def test_noise_that_varies_is_learned_and_both_intervals_hold(shape, repeats):
    rng, sd = np.random.default_rng(0), SHAPES[shape]
    X = np.repeat(np.linspace(0, 1, 320 // repeats), repeats)[:, None]
    model = fit_emulator(X, np.sin(5 * X) + rng.normal(0, sd(X)), LINE, noise="estimate")
    assert np.median(abs(np.log(noise_sd(model, GRID) / sd(GRID)))) < 0.2
    mean, run = (np.array(model.predict(GRID, flag)) for flag in (False, True))
    assert np.mean((mean[2] <= np.sin(5 * GRID)) & (np.sin(5 * GRID) <= mean[3])) >= 0.85
    new = np.sin(5 * GRID) + sd(GRID) * rng.normal(size=(len(GRID), 400))
    inside, order = (run[2] <= new) & (new <= run[3]), sd(GRID)[:, 0].argsort()
    assert 0.9 < inside.mean() < 0.985 and inside[order[-12:]].mean() > 0.87
    assert "with the inputs" in model.describe()


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(4))
def test_noise_that_is_constant_stays_so(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((120, 2))
    y = np.sin(4 * X[:, 0]) + X[:, 1] - 1 + 0.1 * rng.normal(size=120)
    sizes = noise_sd(fit_emulator(X, y, SQUARE, noise="estimate"), rng.random((200, 2)))
    assert sizes.max() < 1.25 * sizes.min() and sizes.mean() == pytest.approx(0.1, rel=0.2)


def test_under_lopsided_noise_the_mean_is_predicted_and_not_the_median():
    rng = np.random.default_rng(0)
    X = np.repeat(np.linspace(0, 1, 40), 25)[:, None]
    model = fit_emulator(X, np.exp(2 * X + rng.normal(size=X.shape)), LINE, noise="estimate")
    mean, run = (np.array(model.predict(GRID, flag)) / np.exp(2 * GRID) for flag in (False, True))
    assert mean[0].mean() == pytest.approx(np.exp(0.5), rel=0.1)  # the median is 1
    np.testing.assert_array_almost_equal(run[0], mean[0])
    np.testing.assert_allclose(run[2:].mean((1, 2)), np.exp([-1.96, 1.96]), rtol=0.2)


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_tail_does_not_carry_the_mean_away(seed):
    X = np.repeat(np.linspace(0, 1, 40), 5)[:, None]
    Y = np.exp(2 * X) * (1 + np.random.default_rng(seed).pareto(3.0, X.shape) * (0.3 + 2 * X))
    found = fit_emulator(X, Y, LINE, noise="estimate").predict(GRID).mean.numpy()
    np.testing.assert_allclose(found, np.exp(2 * GRID) * (1 + (0.3 + 2 * GRID) / 2), rtol=0.3)


def test_a_pooled_run_is_left_out_with_its_repeats_and_judged_as_one_run():
    rng = np.random.default_rng(0)
    X = rng.permutation(np.repeat(np.linspace(0, 1, 30), 20))[:, None]
    model = fit_emulator(X, np.sin(4 * X) + 0.2 * rng.normal(size=X.shape), LINE, noise="estimate")
    _, _, lower, upper = model.leave_one_out()
    assert 0.92 < ((lower < model.Y) & (upper > model.Y)).double().mean() < 0.98
    assert float(model.residuals.std()) == pytest.approx(0.2, rel=0.1)
    assert "600 runs at 30 points" in model.describe()


def known_sd(X):
    return 0.01 * np.exp(4 * X)


@pytest.mark.parametrize("stock", [False, True])
def test_known_noise_counts_point_by_point_in_a_criterion(stock):
    X = torch.linspace(0, 1, 21).double()[:, None]
    Y, known = torch.sin(5 * X), torch.from_numpy(known_sd(X.numpy()) ** 2)
    model = (
        SingleTaskGP(X, Y, known).eval()
        if stock
        else fit_emulator(X, Y, LINE, Yvar=known, kernel="matern52")
    )
    points, reference = torch.from_numpy(GRID[::6]), torch.from_numpy(GRID)
    with torch.no_grad():
        joint = model.posterior(torch.cat([points, reference])).covariance_matrix
        observed = joint.diagonal()[:9] + torch.from_numpy(known_sd(GRID[::6, 0]) ** 2)
        found = ALC(model, reference, bounds=LINE)(points[:, None])
    expected = joint[:9, 9:].square().mean(1) / observed
    torch.testing.assert_close(found, expected, rtol=0.1 if stock else 0.02, atol=0)


@pytest.mark.manual
def test_the_default_criterion_allows_for_detail_that_learned_noise_would_hide():
    X = np.linspace(0, 1, 40)[:, None]
    Y = np.sin(5 * X) + np.random.default_rng(0).normal(0, known_sd(X))
    model = fit_emulator(X, Y, LINE, noise="estimate", mean="constant")
    (fitted,), (seen,) = processes_of(model), WeightedALC(model).processes
    U = torch.from_numpy(np.vstack([X, GRID]))
    variance = fitted.noise.learned(U).numpy()
    sd = np.sqrt(variance + 0.3 * variance[:40].mean())
    # A constant mean that is estimated is one with a very wide prior.
    K = fitted.fitted.kernel(U, U).numpy() + 0.3 * np.outer(sd, sd) * RBF(0.12)(U.numpy()) + 1e5
    runs = K[:40, :40] + np.diag(fitted.fitted.noise)
    expected = K[40:, 40:] - K[40:, :40] @ np.linalg.solve(runs, K[:40, 40:])
    at = seen.kriging.project(U[40:])
    np.testing.assert_allclose(seen.kriging.covariance(at, at), expected, atol=1e-6)
    np.testing.assert_allclose(at.variance, expected.diagonal(), atol=1e-6)
    moved = U[:2, None].clone().requires_grad_()  # on runs, where a distance has no slope
    assert torch.autograd.grad(WeightedALC(model)(moved).sum(), moved)[0].isfinite().all()
    assert ALC(model).processes[0].kriging is fitted.kriging
    exact = fit_emulator(X, Y, LINE)
    assert WeightedALC(exact).processes[0].kriging is processes_of(exact)[0].kriging


@pytest.mark.parametrize("unit", [1.0, 1e-170])
def test_a_transform_does_not_shrink_the_doubt_where_runs_seem_quiet(unit):
    X = np.linspace(0, 1, 40)[:, None]
    Y = unit * np.exp(4 * X + np.random.default_rng(0).normal(0, 0.2, X.shape))
    options = {"noise": "estimate", "transform": "log", "kernel": "matern52"}
    model = fit_emulator(X, Y, LINE, **options)
    (fitted,), (seen,) = processes_of(model), WeightedALC(model).processes
    U = torch.from_numpy(X)
    gain = (fitted.mean(fitted.kriging.project(U))[:, 0] / fitted.spread) ** 2  # of a logarithm
    noise = fitted.noise.learned(U)
    detail = seen.kriging.kernel.diagonal(U) - fitted.kriging.kernel.diagonal(U)
    floor = (detail / 0.3 - noise) * gain.clamp_min(0.01 * gain.mean())
    assert gain.min() < 0.01 * gain.mean() < gain.median()
    np.testing.assert_allclose(floor, 0.3 * (noise * gain).mean(), rtol=1e-6)


def test_the_interval_of_a_run_has_the_known_noise_of_its_place():
    X = np.repeat(np.linspace(0, 1, 15), 3)[:, None]
    Y = np.sin(5 * X) + np.random.default_rng(0).normal(0, known_sd(X))
    model = fit_emulator(X, Y, LINE, Yvar=known_sd(X) ** 2)
    np.testing.assert_allclose(noise_sd(model, GRID), known_sd(GRID), rtol=0.03)


def test_known_noise_that_the_inputs_do_not_explain_is_averaged():
    rng = np.random.default_rng(0)
    X, known = rng.random((80, 1)), rng.choice([0.01, 0.09], 80)
    model = fit_emulator(X, np.sin(5 * X[:, 0]) + rng.normal(0, known**0.5), LINE, Yvar=known)
    np.testing.assert_allclose(noise_sd(model, GRID) ** 2, known.mean(), rtol=0.35)


def test_the_mean_at_a_repeated_point_is_about_as_sure_as_its_runs_make_it():
    """However badly a handful of points predict one another."""
    X, scores = np.repeat([0.0, 0.5, 1.0], 20)[:, None], []
    for seed in range(12):
        Y = np.random.default_rng(seed).normal(X, 0.2)
        mean, sd, _, _ = fit_emulator(X, Y, LINE, noise="estimate").predict(X[::20])
        assert sd.max() < 2 * 0.2 / 20**0.5
        scores += ((mean.numpy() - X[::20]) / sd.numpy()).ravel().tolist()
    assert np.mean(np.abs(scores) < 1.96) >= 0.9


def test_copies_of_a_run_do_not_narrow_the_error_bars():
    rng = np.random.default_rng(0)
    X = rng.random((30, 1))
    Y = np.sin(5 * X) + 0.1 * rng.normal(size=X.shape)
    once, often = (
        fit_emulator(np.tile(X, (k, 1)), np.tile(Y, (k, 1)), LINE, noise="estimate") for k in (1, 5)
    )
    torch.testing.assert_close(once.predict(GRID).sd, often.predict(GRID).sd)


def test_repeats_do_not_count_towards_the_limit_on_points(tmp_path):
    rng = np.random.default_rng(0)
    X = np.repeat(np.linspace(0, 1, 20), 300)[:, None]
    model = fit_emulator(X, X + known_sd(X) * rng.normal(size=X.shape), LINE, noise="estimate")
    assert len(processes_of(model)[0].fitted.X) == 20
    model.save(tmp_path / "e.npz")
    more = [
        m.condition_on_observations([[0.51]], [[0.6]])
        for m in (model, Emulator.load(tmp_path / "e.npz"))
    ]
    torch.testing.assert_close(*(m.predict(GRID, True) for m in more))
    with pytest.raises(InputError, match="5,001 runs are past the limit"):
        fit_emulator(rng.random((5001, 1)), rng.random(5001), noise="estimate")


@pytest.mark.parametrize("smoothness", [None, [2.5, 2.5]])
def test_levels_pool_their_repeats(smoothness):
    rng = np.random.default_rng(0)
    cheap, dear = (np.repeat(np.linspace(0, 1, n), 6)[:, None] for n in (21, 6))
    levels = [
        LevelRuns(X, np.sin(8 * X) + k * X + 0.05 * rng.normal(size=X.shape))
        for k, X in enumerate([cheap, dear])
    ]
    model = fit_levels(levels, {"noise": "estimate"}, smoothness=smoothness)
    assert len(model.blocks[0].ensemble.data) == 6
    assert (
        np.sqrt(np.mean((model.predict_mean(GRID).numpy() - np.sin(8 * GRID) - GRID) ** 2)) < 0.05
    )
    assert 0.03 < noise_sd(model, GRID).mean() < 0.15


@pytest.mark.manual
def test_a_noisy_count_stops_at_zero_with_levels_as_it_does_without():
    X = np.linspace(0, 1, 12)[:, None]
    counts = np.array([0.0, 2, 1, 4, 3, 7, 5, 9, 12, 10, 15, 13])[:, None]
    model = fit_levels([LevelRuns(X, 2 * counts), LevelRuns(X, counts)], {"noise": "estimate"})
    assert model.limits[0] == fit_emulator(X, counts, noise="estimate").limits[0] == 0


EXACT = {
    "smooth": lambda a, b: np.sin(5 * a) * b,
    "kink": lambda a, b: abs(a - b),
    "jump": lambda a, b: a + (a + b > 1),
    "peak": lambda a, b: 1 / (0.01 + (a - 0.3) ** 2 + (b - 0.6) ** 2),
}


@pytest.mark.parametrize("name", EXACT)
def test_noise_is_suspected_where_there_is_some_and_not_at_a_kink_or_a_jump(name):
    rng = np.random.default_rng(0)
    X = rng.random((60, 2))
    y = EXACT[name](*X.T)
    assert not suspected_noise(fit_emulator(X, y, SQUARE, search="quick"))
    if name in ("smooth", "kink"):
        noisy = y + 0.2 * y.std() * rng.normal(size=60)
        found = suspected_noise(fit_emulator(X, noisy, SQUARE, search="quick"))
        assert found == {0: pytest.approx(0.2, rel=0.4)}
