"""The multi-level emulators, against dense joint solves and known functions."""

import copy
import json
import re

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.model_selection import cross_val_predict

from ax_mice.acquisition.level_variance import LevelVarianceReduction
from ax_mice.emulator import Emulator, InputError, LevelRuns, fit_emulator, fit_levels
from ax_mice.emulator.multifidelity.cokriging import CoKrigingPrior, sobol_points
from ax_mice.emulator.multifidelity.increments import norm_change
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective, CoKrigingSpec, Increments

PLAIN = {"kernel": "matern52", "lengthscales": 0.4}
TEST = np.random.default_rng(99).random((300, 2))


def coarse(X):
    return np.sin(7 * X[:, :1]) * np.cos(4 * X[:, 1:]) + X[:, 1:]


def middle(X):
    return 1.4 * coarse(X) + 0.4 * np.sin(3 * X[:, :1] + X[:, 1:])


def fine(X):
    return 0.9 * middle(X) + 0.2 * np.cos(3 * X[:, 1:])


def unpaired(functions, counts, seed=0):
    points = [np.random.default_rng([seed, i]).random((n, 2)) for i, n in enumerate(counts)]
    return [LevelRuns(X, f(X)) for f, X in zip(functions, points, strict=True)]


def error(model, function):
    return float((model.predict_mean(TEST).numpy() - function(TEST)).std() / function(TEST).std())


class Joint:
    """Kennedy and O'Hagan's model at a fitted chain's parameters, as one dense kriging system."""

    def __init__(self, model):
        self.members = [model.level(i).blocks[0].ensemble.members[0] for i in range(3)]
        self.rho = [1.0, *(member.kriging.kernel.rho for member in self.members[1:])]
        self.X = torch.cat([model.level(i).X for i in range(3)])
        self.levels = np.repeat(range(3), [len(model.level(i).X) for i in range(3)])

    def gains(self, levels):
        """What each level's own process is multiplied by in an output at `levels`."""
        return np.array(
            [[np.prod(self.rho[j + 1 : i + 1]) * (j <= i) for j in range(3)] for i in levels]
        )

    def prior(self, A, a, B, b):
        total = 0.0
        for j, member in enumerate(self.members):
            kernel = member.kriging.kernel
            if isinstance(kernel, CoKrigingPrior):
                kernel = CoKrigingPrior(**vars(kernel) | {"carried": 0.0})
            size = float(member.variance * member.transform.scale**2)
            total += (
                size * kernel(A, B).numpy() * np.outer(self.gains(a)[:, j], self.gains(b)[:, j])
            )
        return total

    def top_variance(self, points, more=()):
        X = torch.cat([self.X, *(x[None] for _, x in more)])
        levels, top = [*self.levels, *(level for level, _ in more)], [2] * len(points)
        K, F = self.prior(X, levels, X, levels), self.gains(levels)
        system = np.block([[K + 1e-12 * np.eye(len(K)), F], [F.T, np.zeros((3, 3))]])
        right = np.vstack([self.prior(X, levels, points, top), self.gains(top).T])
        explained = (right * np.linalg.solve(system, right)).sum(0)
        return self.prior(points, top, points, top).diagonal() - explained


@pytest.fixture(scope="module")
def chain():
    """Two runs at the upper levels leave one hypothesis each, and so one joint model."""
    return fit_levels(unpaired([coarse, middle, fine], [9, 2, 2]), PLAIN)


def test_the_variance_is_that_of_joint_co_kriging(chain):
    points = torch.from_numpy(TEST[:20])
    expected = Joint(chain).top_variance(points)
    np.testing.assert_allclose(chain.predict(points).sd[:, 0] ** 2, expected, rtol=1e-6)


@pytest.mark.parametrize("level", range(3))
@pytest.mark.parametrize("running", [0, 1])
def test_a_fall_is_what_adding_the_run_to_the_joint_system_gives(chain, level, running):
    joint, (reference, new, waiting) = Joint(chain), torch.from_numpy(TEST[:26]).split([20, 3, 3])
    pending = list(enumerate(waiting)) * running
    fall = LevelVarianceReduction(
        chain, reference, [x[None][:running] for x in waiting], weighed=False
    )
    before = joint.top_variance(reference, pending).mean()
    after = [joint.top_variance(reference, [*pending, (level, x)]).mean() for x in new]
    units = float(chain.scale) ** 2
    slack = 0.02 if running else 1e-4  # a running point also moves the regressors a little
    np.testing.assert_allclose(fall(level, new) * units, before - np.array(after), rtol=slack)
    assert fall.variance * units == pytest.approx(before, rel=slack)


RICH = {"noise": "rough", "factors": "additive", "warping": "warp", "amplitude": "envelope"}


def link_objective(changes, proportional):
    rng, spec = (
        np.random.default_rng(1),
        CoKrigingSpec(level=0, proportional=proportional, **changes),
    )
    root, runs = rng.normal(size=(9, 9)) / 10, (rng.random((9, 2)), rng.normal(size=(9, 1)))
    lower = {"H": rng.normal(size=(9, 2)), "amplitude": 1 + rng.random(9), "C": root @ root.T}
    data = Increments(*runs, rng.random(9) / 100, 1e-10, False, size=1.0, **lower)
    layout = spec.layout(2, {})
    theta = layout.mean + rng.normal(size=len(layout.mean)) / 3
    return CoKrigingObjective(spec, data, layout, [0], theta, rho=0.8)


def test_the_objective_of_a_level_is_the_restricted_likelihood_of_its_increments():
    fit = link_objective({}, proportional=True)
    data, found = fit.data, {name: np.exp(values) for name, values in fit.parameters.items()}
    k = np.prod(
        [Matern(s, nu=2.5)(x[:, None]) for s, x in zip(found["scale"], data.X.T, strict=True)], 0
    )
    K = found["variance"] * np.outer(data.amplitude, data.amplitude) * k + np.diag(data.noise)
    inverse = np.linalg.inv(K + data.H * found["regressors"] @ data.H.T + 0.8**2 * data.C)
    residual = data.Y[:, 0] - inverse.sum(0) @ data.Y[:, 0] / inverse.sum()
    logs, away = np.log(inverse.sum()) - np.linalg.slogdet(inverse)[1], fit.theta - fit.layout.mean
    expected = residual @ inverse @ residual + logs + away @ fit.layout.precision @ away
    assert fit.value == pytest.approx(expected / 2)


@pytest.mark.parametrize("changes", [{}, RICH, {"coordinate": "ridge"}])
@pytest.mark.parametrize("proportional", [False, True])
def test_the_gradient_is_that_of_the_likelihood(changes, proportional):
    fit = link_objective(changes, proportional)
    theta = fit.theta
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(fit.at(theta + step).value - fit.at(theta - step).value) / 2e-5 for step in steps]
    np.testing.assert_allclose(fit.gradient, slopes, rtol=1e-4, atol=1e-6)


@pytest.fixture(scope="module")
def learned():
    levels = unpaired([coarse, middle], [45, 8])
    return levels, fit_levels(levels, {})


def test_unpaired_cheap_runs_help_and_the_scale_is_learned(learned):
    levels, model = learned
    assert error(model, middle) < error(fit_emulator(*levels[1][:2]), middle) / 4
    scale = re.search(r"level 1 is (\S+) times that at level 0", model.describe())[1]
    assert float(scale) == pytest.approx(1.4, abs=0.05)
    np.testing.assert_allclose(model.predict_mean(levels[1].X), levels[1].Y, atol=1e-4)
    found, truth = model.predict(TEST), torch.from_numpy(middle(TEST))
    assert ((found.lower <= truth) & (truth <= found.upper)).double().mean() > 0.8


def test_a_last_column_asks_for_a_level(learned):
    model, places = learned[1], np.arange(6) % 2
    X = torch.from_numpy(np.column_stack([TEST[:6], places]))
    cheap = fit_emulator(*learned[0][0][:2], [[0, 0], [1, 1]])
    expected = np.where(
        places[:, None], *(emulator.predict_mean(TEST[:6]) for emulator in (model, cheap))
    )
    np.testing.assert_allclose(model.predict(X).mean, expected, atol=1e-6)
    posterior = model.subset_output([0]).posterior(X)
    torch.testing.assert_close(posterior.mean, model.predict_mean(X))
    torch.testing.assert_close(
        posterior.distribution.covariance_matrix[1::2, 1::2],
        model.posterior(X[1::2, :2]).distribution.covariance_matrix,
    )


def test_it_is_differentiable_copyable_and_conditions(learned):
    model, x = learned[1], torch.tensor([[0.3, 0.6]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: model.posterior(x).mean, x, eps=1e-3, atol=1e-2)
    more = copy.deepcopy(model).condition_on_observations(TEST[:1], middle(TEST[:1]) + 0.01)
    assert float(more.predict_mean(TEST[:1])) == pytest.approx(middle(TEST[:1]).item() + 0.01, 1e-3)


@pytest.mark.parametrize("level", range(3))
def test_conditioning_keeps_the_levels_and_equals_the_joint_system(chain, level, tmp_path):
    chain.save(tmp_path / "chain.npz")
    x, points = torch.from_numpy(TEST[20:21]), torch.from_numpy(TEST[:20])
    asked = torch.cat([x, x.new_full((1, 1), level / 2)], dim=1)
    y = chain.predict_mean(asked) + 1e-3
    for model in (chain, Emulator.load(tmp_path / "chain.npz")):
        more = model.condition_on_observations(x if level == 2 else asked, y)
        counts = [len(more.level(i).X) - len(chain.level(i).X) for i in range(3)]
        assert counts == [i == level for i in range(3)] and more.labels == chain.labels
        expected = Joint(chain).top_variance(points, [(level, x[0])])
        np.testing.assert_allclose(more.predict(points).sd[:, 0] ** 2, expected, rtol=0.02)
        np.testing.assert_allclose(more.predict_mean(asked), y, atol=1e-6)


def test_cheap_runs_that_are_conditioned_on_improve_the_top():
    model = fit_levels(unpaired([coarse, middle], [20, 8]), {"kernel": "matern52"})
    X = np.random.default_rng(5).random((60, 2))
    more = model.condition_on_observations(np.column_stack([X, np.zeros(60)]), coarse(X))
    assert error(more, middle) < error(model, middle) / 2


def test_a_warm_start_survives_json(learned):
    levels, model = learned[0], fit_levels(learned[0], {"search": "quick"})
    again = fit_levels(levels, {}, json.loads(json.dumps(model.state)))
    assert error(again, middle) == pytest.approx(error(model, middle), rel=0.3)


@pytest.mark.parametrize(("factor", "offset"), [(1e-10, 0), (1e12, 0), (1, 1e6)])
def test_units_do_not_matter(factor, offset):
    levels = unpaired([coarse, middle], [12, 4])
    moved = fit_levels([LevelRuns(X, Y * factor + offset) for X, Y, *_ in levels], PLAIN)
    found = (moved.predict_mean(TEST) - offset) / factor
    np.testing.assert_allclose(found, fit_levels(levels, PLAIN).predict_mean(TEST), atol=1e-4)


@pytest.mark.manual
@pytest.mark.parametrize("cheap", [lambda X: 0 * X[:, :1], lambda X: np.sin(40 * X[:, :1])])
def test_a_useless_cheap_level_does_no_harm(cheap):
    levels = unpaired([cheap, middle], [10, 25])
    alone = fit_emulator(*levels[1][:2], [[0, 0], [1, 1]])
    assert error(fit_levels(levels, {}), middle) < 1.3 * error(alone, middle)


def test_a_misleading_middle_level_is_skipped():
    levels = unpaired([coarse, lambda X: np.sin(25 * X[:, 1:]), middle], [60, 6, 7])
    model = fit_levels(levels, {"kernel": "matern52"})
    assert model.blocks[0].ensemble.members[0].kriging.kernel.lower.level == 0
    assert error(model, middle) < 0.2


def test_a_field_shares_a_basis_and_an_output_may_be_missing_below():
    def field(function):
        return lambda X: function(X) * np.linspace(1, 2, 30) + X[:, :1] * np.linspace(0, 1, 30) ** 2

    levels = unpaired([field(coarse), field(middle)], [60, 8])
    model = fit_levels(levels, {"kernel": "matern52"})
    assert len(model.blocks) == 2
    assert error(model, field(middle)) < error(fit_emulator(*levels[1][:2]), field(middle)) / 3
    lacking = [lambda X: coarse(X) * [1, np.nan], lambda X: np.hstack([middle(X), X[:, :1]])]
    model = fit_levels(unpaired(lacking, [12, 8]), {"kernel": "matern52"})
    np.testing.assert_allclose(model.predict_mean(TEST)[:, 1], TEST[:, 0], atol=0.05)
    assert model.level(0).predict(TEST[:1]).mean.isnan().tolist() == [[False, True]]


def test_there_is_no_emulator_without_the_top_level():
    with pytest.raises(InputError, match="no run at level 1"):
        fit_levels(unpaired([coarse, middle], [5, 0]), {})


def summed(functions, smoothness):
    X = np.random.default_rng(2).random((14, 2))
    upper = np.vstack([X[:6], [[0.5, 0.5]]])  # the last has no other half
    levels = [LevelRuns(X, functions[0](X)), LevelRuns(upper, functions[1](upper))]
    return X, fit_levels(levels, {"lengthscales": 0.4}, smoothness=smoothness)


def widening(process, size):
    """What holds its error bars to its misses, when it is refitted without each run."""
    X, y = process.X_train_, process.y_train_
    missed = y.ravel() - cross_val_predict(process, X, y, cv=len(X)).ravel()
    bars = 1.96 * size * process.predict(sobol_points(2).numpy(), return_std=True)[1]
    needed = stats.t.isf(0.025, len(X) - 3) * np.mean(missed**2) ** 0.5
    return np.clip(needed / np.mean(bars**2) ** 0.5, 1, 4)


def test_mlasce_is_the_sum_of_independent_processes():
    X, model = summed([coarse, middle], [3.5, 1.5])
    mean, variance, factors = 0.0, 0.0, []
    increments = (X, coarse(X), 3.5), (X[:6], (middle(X) - coarse(X))[:6], 1.5)
    for level, (points, delta, nu) in enumerate(increments):
        kernel = Matern(0.4, nu=nu)
        process = GaussianProcessRegressor(kernel, alpha=1e-8, optimizer=None).fit(points, delta)
        norms = [
            (delta[:n].T @ np.linalg.solve(kernel(points[:n]), delta[:n])).item()
            for n in (len(points) - 1, len(points))
        ]
        part, sd = process.predict(TEST, return_std=True)
        size = (norms[1] / len(points)) ** 0.5
        factors.append(widening(process, size))
        mean, variance = mean + part, variance + (sd * size * factors[-1]) ** 2
        change = norm_change(model.increments[level], torch.ones(1))
        assert change == pytest.approx(norms[1] - norms[0], rel=1e-3)
    found = model.predict(TEST)
    np.testing.assert_allclose(found.mean[:, 0], mean, atol=1e-6)
    np.testing.assert_allclose(found.sd[:, 0] ** 2, variance, rtol=1e-3)
    assert any(1.1 < factor < 4 for factor in factors), factors


def test_the_error_bound_holds_for_increments_of_known_norm():
    rng, kernel = np.random.default_rng(3), Matern(0.4, nu=2.5)
    centres, weights = rng.random((2, 10, 2)), rng.normal(size=(2, 10, 1))
    norms = [(w.T @ kernel(c) @ w).item() ** 0.5 for c, w in zip(centres, weights, strict=True)]

    def level(count):
        return lambda X: sum(kernel(X, centres[i]) @ weights[i] for i in range(count))

    _, model = summed([level(1), level(2)], [2.5, 2.5])
    errors = (model.predict_mean(TEST) - torch.from_numpy(level(2)(TEST))).abs()
    bound = model.error_bound(TEST, norms)
    assert (errors <= bound).all() and (errors > bound / 8).any()
    assert (model.error_bound(TEST) < bound).all()


def test_conditioning_mlasce_adds_the_run_to_its_increment():
    _, model = summed([coarse, middle], [2.5, 2.5])
    x = TEST[:1]
    both = np.column_stack([np.vstack([x, x]), [0, 1]])
    more = model.condition_on_observations(both, np.vstack([coarse(x), middle(x)]))
    np.testing.assert_allclose(more.predict_mean(both), [coarse(x)[0], middle(x)[0]], atol=1e-5)
    np.testing.assert_allclose(more.increments[1].predict_mean(x), middle(x) - coarse(x), atol=1e-5)
    assert more.error_bound(x) < model.error_bound(x) / 10
