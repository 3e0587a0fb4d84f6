from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import qmc

from ax_mice import Emulator, InputError, StudyWarning, fit_emulator
from ax_mice.acquisition import ALC, Targeted
from ax_mice.emulator import LevelRuns, fit_levels, processes_of
from ax_mice.emulator.fitting.doubted import without_doubted
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.gradient_kernel import DIFFERENTIABLE, VALUE, GradientKernel
from ax_mice.emulator.kernels.spec import KINDS, ModelSpec
from ax_mice.emulator.kernels.structure import STRUCTURES

CUBE = [[0] * 3, [1] * 3]
T = qmc.Sobol(3, seed=9).random(256)
SPECS = [
    *(ModelSpec(kernel, form) for kernel in DIFFERENTIABLE for form in ("product", "radial")),
    *(ModelSpec(**{cls.kind: name}) for name, cls in STRUCTURES.items() if cls.kind in KINDS[:-1]),
    ModelSpec("cauchy", "radial", warping="warp", coordinate="kink", known_noise=True),
    ModelSpec(
        mean="linear",
        factors="additive",
        warping="warp",
        coordinate="ridge",
        amplitude="envelope",
        noise="rough",
        exponent=None,
    ),
]


def simulator(X):
    return np.exp(X[:, 0] + np.sin(3 * X[:, 1] * X[:, 2]))


def slopes(f, X, step=1e-6):
    return np.stack([(f(X + step * e) - f(X - step * e)) / 2 / step for e in np.eye(X.shape[1])], 1)


def runs(count, seed=0):
    X = qmc.LatinHypercube(3, seed=seed).random(count)
    return X, simulator(X), slopes(simulator, X)


def error(model, f=simulator):
    return float(np.sqrt(np.mean((model.predict_mean(T)[:, 0].numpy() - f(T)) ** 2)) / f(T).std())


def somewhere(spec, count=7):
    """A fit at random parameters, to runs that lack some slopes."""
    (X, y, G), rng = runs(count), np.random.default_rng(1)
    G[rng.random(G.shape) < 0.3] = np.nan
    data = TrainingData(
        X, y[:, None], np.full(count, 0.01) if spec.known_noise else None, gradients=G
    )
    fit = RemlObjective.starting(replace(spec, gradients=True), data, {})
    return fit.at(fit.theta + 0.3 * rng.standard_normal(len(fit.theta)))


def built(fit):
    return FittedGP.build(fit.spec, fit.parameters, fit.data, False)


@pytest.mark.parametrize("spec", SPECS, ids=range(len(SPECS)))
def test_the_covariance_of_slopes_is_the_kernels_derivative(spec):
    kernel = built(somewhere(spec)).kriging.kernel
    A, B = torch.tensor(T[:2]), torch.tensor(T[2:5])
    along = torch.arange(VALUE, 3.0)

    def rows(X):
        return torch.cat([X.repeat_interleave(4, 0), along.repeat(len(X))[:, None]], 1)

    def stencil(X, step=1e-4):
        moved = X[:, None] + step * torch.cat([X.new_zeros(1, 3), torch.eye(3), -torch.eye(3)])
        weights = torch.block_diag(
            X.new_ones(1, 1), torch.cat([torch.eye(3), -torch.eye(3)], 1) / 2 / step
        )
        return moved.flatten(0, 1), torch.block_diag(*[weights] * len(X))

    (U, left), (V, right), ours = stencil(A), stencil(B), GradientKernel(kernel)
    assert ours(rows(A), rows(B)) == pytest.approx(
        left @ kernel(U, V) @ right.T, rel=1e-4, abs=1e-5
    )
    assert ours(A, rows(B)) == pytest.approx(ours(rows(A), rows(B))[::4])
    assert ours.blocks(rows(A), 4)[1] == pytest.approx(ours(rows(A), rows(A))[4:, 4:])


@pytest.mark.parametrize("spec", SPECS, ids=range(len(SPECS)))
def test_the_likelihoods_derivatives_match_finite_differences(spec):
    fit = somewhere(spec)
    steps = 1e-4 * np.eye(len(fit.theta))
    around = [(fit.at(fit.theta + e), fit.at(fit.theta - e)) for e in steps]
    expected = [(up.value - down.value) / 2e-4 for up, down in around]
    assert fit.gradient == pytest.approx(expected, rel=1e-3, abs=1e-3)
    gram = fit._new_gram()
    alpha = np.random.default_rng(0).standard_normal((len(gram.K), 1))
    for name, (moved, _) in gram.derivatives(alpha, np.eye(len(alpha))).items():
        pairs = around[fit.layout.slices[name]]
        changes = [(up._new_gram().K - down._new_gram().K) @ alpha / 2e-4 for up, down in pairs]
        assert moved == pytest.approx(np.array(changes), abs=1e-4 * abs(moved).max() + 1e-5)


def test_a_run_is_left_out_with_its_slopes():
    fit = somewhere(SPECS[-1])
    kriging = built(fit).kriging
    errors, variances = kriging.leave_one_out()
    for i in range(7):
        at = kriging.reordered(torch.arange(7) != i).project(kriging.X[[i]])
        assert errors[i] == pytest.approx(kriging.Z[i] - at.mean[0], rel=1e-5)
        assert variances[[i]] == pytest.approx(at.variance + kriging.noise[i], rel=1e-5)
    assert fit.leave_one_out()[0] == pytest.approx(errors.numpy(), rel=1e-5)


def test_a_run_that_is_added_with_its_slopes_is_as_one_that_was_there():
    fit = somewhere(ModelSpec(exponent=0.3))
    whole, data = built(fit), fit.data
    X, Y, G = (torch.tensor(part[5:]) for part in (data.X, data.Y, data.gradients))
    told = whole.reordered(torch.arange(5)).condition(X, Y, None).with_slopes(G)
    for ours, theirs in zip(
        told.latent(torch.tensor(T)), whole.latent(torch.tensor(T)), strict=True
    ):
        assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-7)
    assert told.leave_one_out()[0] == pytest.approx(whole.leave_one_out()[0], rel=1e-4)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_the_mean_has_the_given_slopes_in_the_users_units(transform):
    (U, y, G), size = runs(12), np.array([1e-3, 10.0, 1.0])
    options = {"kernel": "matern52", "transform": transform}
    model = fit_emulator(U * size, -50 * y, CUBE * size, gradients=-50 * G / size, **options)
    found = slopes(lambda V: model.predict_mean(V * size)[:, 0].numpy() / -50, U, 1e-5)
    assert found == pytest.approx(G, abs=0.02 * abs(G).max())
    X = torch.tensor(U * size + 0.01 * size, requires_grad=True)
    (by_torch,) = torch.autograd.grad(model.posterior(X).mean.sum(), X)
    expected = slopes(lambda V: model.predict_mean(V * size)[:, 0].numpy(), U + 0.01, 1e-5)
    assert by_torch.numpy() * size == pytest.approx(expected, abs=1e-3 * abs(expected).max())


@pytest.mark.parametrize("seed", range(3))
def test_slopes_are_worth_more_than_twice_the_runs_and_inexact_ones_still_help(seed):
    X, y, G = runs(10, seed)
    fitted = [
        fit_emulator(X, y, CUBE, gradients=g, search="quick")
        for g in (G, G + 0.1 * G.std() * np.random.default_rng(seed).standard_normal(G.shape), None)
    ]
    exact, inexact, without = map(error, fitted)
    assert exact < error(fit_emulator(*runs(20, seed)[:2], CUBE, search="quick"))
    assert inexact < without / 2


@pytest.mark.parametrize("criterion", [ALC, Targeted])
def test_a_criterion_counts_the_slopes_that_a_run_will_bring(criterion):
    X, y, G = runs(5)
    G[:, 2] = np.nan
    model = fit_emulator(X, y, CUBE, gradients=G, kernel="matern52")
    (process,), R, x = processes_of(model), torch.tensor(T[:64]), torch.tensor(T[64:65])
    before, after = (p.kriging.project(R) for p in (process, process.given(x)))
    assert process.given(x).kriging.gradients[-1].isfinite().tolist() == [True, True, False]
    assert after.mean == pytest.approx(before.mean, abs=1e-6)
    if criterion is ALC:
        fall = (process.variance(before) - process.variance(after)).mean()
        assert ALC(model, R)(x[:, None]).item() == pytest.approx(fall.item(), rel=1e-4)
    else:
        (view,) = Targeted(model, level=3.0).views
        expected = 1 - after.variance / before.variance
        assert view.explained(view.read(x), view.read(R))[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factors", [(1, 1, 1), (1, -1, 1), (-1, -1, -1), (57.3, 1, 1e-3)])
def test_a_wrong_sign_or_unit_is_found_and_right_slopes_are_not_doubted(factors, seed):
    X, y, G = runs(16, seed)
    data = without_doubted(TrainingData(X, y[:, None], gradients=G * factors))
    wrong = {j: 1 / factor for j, factor in enumerate(factors) if factor != 1}
    assert data.doubted == pytest.approx(wrong, rel=0.3)
    assert data.has_slope.any(0).tolist() == [factor == 1 for factor in factors]


def test_wrong_slopes_are_named_and_do_no_harm():
    X, y, G = runs(14)
    with pytest.warns(StudyWarning, match="output 0 disagree .*: in input 1, the wrong sign"):
        model = fit_emulator(X, y, CUBE, gradients=G * [1, -1, 1], search="quick")
    assert error(model) < error(fit_emulator(X, y, CUBE, search="quick"))
    assert "in b, the wrong sign" in model.describe(["a", "b", "c"])


def test_only_some_outputs_have_slopes_and_repeats_are_pooled(tmp_path):
    X, y, G = (np.concatenate([part, part[:2]]) for part in runs(8))
    gradients = np.full((10, 30, 3), np.nan)
    gradients[:, 4] = 5 * G
    model = fit_emulator(
        X, np.outer(y, np.arange(1, 31)), CUBE, gradients=gradients, search="quick"
    )
    misses = (model.predict_mean(T)[:, [4, 5]].numpy() / [5, 6] - simulator(T)[:, None]).std(0)
    assert misses[0] < misses[1] / 2
    model.save(tmp_path / "m.npz")
    assert Emulator.load(tmp_path / "m.npz").predict(T).sd == pytest.approx(model.predict(T).sd)


def test_noisy_runs_and_a_floor_take_slopes():
    X, y, G = runs(16)
    noisy = y + 0.2 * np.random.default_rng(0).standard_normal(16)
    for options in ({"noise": "estimate"}, {"Yvar": np.full(16, 0.04)}):
        with_slopes, without = (
            error(fit_emulator(X, noisy, CUBE, gradients=g, search="quick", **options))
            for g in (G, None)
        )
        assert with_slopes < without / 1.5
    floored = fit_emulator(X, y.clip(2.5), CUBE, gradients=G * (y > 2.5)[:, None], search="quick")
    assert floored.predict(T).lower.min() == 2.5
    plain = fit_emulator(X, y.clip(2.5), CUBE, search="quick")
    errors = [error(model, lambda X: simulator(X).clip(2.5)) for model in (floored, plain)]
    assert errors[0] < errors[1] / 1.5


def test_a_cheap_levels_slopes_reach_the_top():
    X, y, G = runs(10)
    top = LevelRuns(X[:5], 2 * y[:5, None] + 1)
    with_slopes, without = (
        error(
            fit_levels([LevelRuns(X, y[:, None], None, g), top], {"search": "quick"}),
            lambda X: 2 * simulator(X) + 1,
        )
        for g in ({0: G}, {})
    )
    assert with_slopes < without / 2


def test_what_cannot_be_used_is_refused_at_once():
    X, y, G = runs(6)
    for options, cause in [
        ({"gradients": G[:, :2]}, "must be n x m x d"),
        ({"gradients": G * np.inf}, "run 0 is infinite"),
        ({"gradients": G, "kernel": "cubic"}, "cannot take gradients"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_emulator(X, y, **options)
    many = np.random.default_rng(0).random((120, 50))
    with pytest.raises(InputError, match="6,120 values and slopes .* use_gradients=False"):
        fit_emulator(many, many.sum(1), gradients=np.ones_like(many))
    ignored = fit_emulator(X, y, gradients=G, kernel="cubic", use_gradients=False)
    assert ignored.predict_mean(T).equal(fit_emulator(X, y, kernel="cubic").predict_mean(T))


@pytest.mark.manual
@pytest.mark.parametrize("floor", [0.0, 2.5])
def test_folds_keep_their_slopes_and_their_error_bars_hold(floor):
    X, y, G = runs(14)
    model = fit_emulator(X, y.clip(floor), CUBE, gradients=G * (y > floor)[:, None])
    ensemble, truth = model.blocks[0].ensemble, simulator(T).clip(floor)
    assert ensemble.held_out and any(member.is_of_fold for member in ensemble.members)
    for member in ensemble.members:
        assert member.kriging.gradients[y > floor].isfinite().all()
    _, sd, lower, upper = (part[:, 0].numpy() for part in model.predict(T))
    found = error(model, lambda X: simulator(X).clip(floor))
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.88
    assert found < 0.3 and np.sqrt(np.mean(sd**2)) / truth.std() < 8 * found
