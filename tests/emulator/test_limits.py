import numpy as np
import pytest
import torch
from scipy.stats import qmc, truncnorm

from ax_mice import Emulator, InputError, StudyWarning, fit_emulator
from ax_mice.emulator import LevelRuns, fit_levels
from ax_mice.emulator.gp.censoring import sites

CUBE = [[0, 0], [1, 1]]
X = qmc.LatinHypercube(2, rng=0).random(30)
T = qmc.Sobol(2, seed=1).random(1024)


def smooth(X):
    return X[:, 0] + 0.6 * np.sin(3 * X[:, 1]) - 0.8


def hinge(X):
    return smooth(X).clip(0)


def error(model, truth):
    return np.sqrt(np.mean((model.predict_mean(T)[:, 0].numpy() - truth) ** 2)) / truth.std()


def posterior(mean, covariance, values, noise):
    gain = covariance @ np.linalg.inv(covariance + np.diag(noise))
    return mean + gain @ (values - mean), (covariance - gain @ covariance).diagonal()


@pytest.mark.parametrize("side", [-1.0, 1.0])
@pytest.mark.parametrize("bound", [-7.0, -1.0, 0.5, 2.0, 9.0])
def test_one_site_gives_the_moments_of_a_truncated_normal(side, bound):
    prior = np.array([1.0]), np.array([[4.0]])
    found = posterior(*prior, *sites(*prior, np.array([bound]), np.array([side])))
    ends = sorted([(bound - 1) / 2, side * np.inf])
    np.testing.assert_allclose(np.ravel(found), truncnorm.stats(*ends, 1, 2), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_correlated_sites_agree_with_rejection_sampling(seed):
    rng = np.random.default_rng(seed)
    x, mean = np.linspace(0, 1, 5), rng.normal(size=5) / 3
    covariance, sides = np.exp(-abs(x[:, None] - x) / 0.7), np.array([-1.0, -1, -1, -1, 1])
    draws = rng.multivariate_normal(mean, covariance, 400_000)
    kept = draws[(draws * sides > 0).all(1)]
    found = posterior(mean, covariance, *sites(mean, covariance, np.zeros(5), sides))
    np.testing.assert_allclose(found[0], kept.mean(0), atol=0.03)
    np.testing.assert_allclose(found[1], kept.var(0), rtol=0.15)


@pytest.mark.manual
@pytest.mark.parametrize(
    ("simulate", "limits"),
    [
        (hinge, [0, np.inf]),
        (lambda X: 7e6 - 3e6 * hinge(X), [-np.inf, 7e6]),
        (lambda X: smooth(X).clip(-0.1, 0.35), [-0.1, 0.35]),
    ],
)
def test_a_pile_of_runs_is_a_limit_that_is_respected_and_pays(simulate, limits):
    model, truth = fit_emulator(X, simulate(X), CUBE), simulate(T)
    assert model.limits[:, 0].tolist() == limits
    mean, _, lower, upper = (field[:, 0].numpy() for field in model.predict(T))
    assert limits[0] <= lower.min() and upper.max() <= limits[1]
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85
    assert np.isin(mean[np.isin(truth, limits)], limits).mean() > 0.9
    np.testing.assert_allclose(model.predict_mean(X)[:, 0], simulate(X), atol=1e-4 * truth.std())
    assert (
        error(model, truth)
        < error(fit_emulator(X, simulate(X), CUBE, kernel="matern52"), truth) / 3
    )
    assert (
        f"{np.isin(simulate(X), limits[:1] if limits[0] > -np.inf else limits).sum()} of the runs"
        in model.describe()
    )


def test_an_output_that_jumps_to_its_floor_is_not_taken_for_one_that_is_cut_off():
    def simulate(X):
        return (2 + X[:, 1]) * (X[:, 0] > 0.4)

    plain = fit_emulator(X, simulate(X), CUBE, kernel="matern52")
    assert error(fit_emulator(X, simulate(X), CUBE), simulate(T)) < 1.2 * error(plain, simulate(T))


GRID = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 5)] * 2), -1).reshape(-1, 2)
ON_A_FACE = np.vstack([X, [[0, 0.2], [0, 0.5], [0, 0.7], [0, 0.9]]])


@pytest.mark.parametrize(
    ("X", "y", "options"),
    [
        (GRID, (GRID[:, 0] - 0.42) ** 2, {}),  # an idle input repeats every value
        (X, np.round(3 * X[:, 0]), {}),
        (ON_A_FACE, ON_A_FACE[:, 0] * (1 + ON_A_FACE[:, 1]), {}),
        (np.vstack([X, X[[smooth(X).argmin()] * 4]]), None, {}),
        (X, hinge(X), {"limits": "none"}),
        (X, hinge(X), {"kernel": "matern52"}),
    ],
)
def test_other_ties_are_no_limit(X, y, options):
    model = fit_emulator(X, smooth(X) if y is None else y, CUBE, search="quick", **options)
    assert not model.limits.isfinite().any()


@pytest.mark.parametrize("options", [{"kernel": "matern52"}, {"noise": "estimate"}, {}])
def test_given_limits_hold_by_column_although_no_run_is_on_them(options):
    y = np.exp(-30 * ((X - 0.4) ** 2).sum(1))
    Y = np.column_stack([y, np.sin(5 * X[:, 1])])
    model = fit_emulator(X, Y, CUBE, limits={0: (0, 1)}, transform="none", **options)
    for copy in (model, model.subset_output([1, 0]).subset_output([1, 0])):
        found = copy.predict(T)
        assert found.lower[:, 0].min() == 0 and found.upper[:, 0].max() <= 1
        assert found.mean[:, 1].min() < -0.9


@pytest.mark.manual
def test_limits_hold_for_a_field_and_for_levels():
    curves = hinge(X)[:, None] * np.linspace(1, 2, 40)
    field = fit_emulator(X, curves, CUBE, limits=(0, None))
    assert field.blocks[0].reduced and field.predict(T).lower.min() == 0
    levels = [LevelRuns(X, 1.2 * hinge(X)[:, None]), LevelRuns(X[:8], hinge(X[:8])[:, None])]
    for options in ({"limits": (0, None)}, {"transform": "sqrt"}):
        model = fit_levels(levels, options)
        assert model.predict(T).lower.min() == 0 == model.distribution(T).quantile(0.5).min()
        assert 0 <= model.predict_mean(T).min() < 1e-3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kernel", ["auto", "matern52"])
def test_the_square_root_takes_zeros(sign, kernel):
    def simulate(X):
        return sign * (X[:, 0] + X[:, 1]) ** 2

    runs = np.vstack([X[:15], [0, 0]])
    model = fit_emulator(runs, simulate(runs), CUBE, transform="sqrt", kernel=kernel)
    assert error(model, simulate(T)) < 1e-3 and (sign * torch.cat(model.predict(T)[2:])).min() >= 0


def test_a_run_outside_the_limits_is_named_and_rounding_is_not():
    y = hinge(X)
    fit_emulator(X, y - 1e-15, CUBE, limits=(0, None), kernel="matern52")
    y[4] = -0.2
    with pytest.warns(StudyWarning, match="Run 4 gave -0.2 for output 0"):
        assert fit_emulator(X, y, CUBE, limits=(0, None), kernel="matern52").Y[4] == 0


@pytest.mark.parametrize(
    "limits", [0, (1, 0), (0,), (0, "1"), (np.nan, 1), (True, 2), "floor", {0: 1}, {1: (0, 1)}]
)
def test_unusable_limits_are_refused(limits):
    with pytest.raises(InputError, match="limits"):
        fit_emulator(X, hinge(X), CUBE, limits=limits)


def test_limits_survive_saving_and_conditioning(tmp_path):
    model = fit_emulator(X[:24], hinge(X[:24]), CUBE)
    model.save(tmp_path / "e.npz")
    loaded = Emulator.load(tmp_path / "e.npz")
    torch.testing.assert_close(loaded.predict(T), model.predict(T), atol=1e-5, rtol=1e-3)
    more = loaded.condition_on_observations(
        torch.tensor(X[24:]), torch.tensor(hinge(X[24:, :]))[:, None]
    )
    np.testing.assert_allclose(more.predict_mean(X)[:, 0], hinge(X), atol=1e-4)
    assert more.predict(T).lower.min() == 0


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (0 * hinge(X), {"transform": "sqrt"}),
        (1e200 * hinge(X), {}),
        (1e-200 * hinge(X), {}),
    ],
)
def test_extreme_outputs_give_finite_predictions(y, options):
    assert fit_emulator(X[:14], y[:14], CUBE, **options).predict_mean(T).isfinite().all()


def test_the_largest_float_is_no_ceiling():
    model = fit_emulator(X, np.where(smooth(X) > 0.3, np.finfo(float).max, smooth(X)), CUBE)
    assert model.limits.isinf().all() and not model.predict_mean(T).isnan().any()


@pytest.mark.parametrize("seed", range(4))
def test_runs_that_crowd_onto_a_ceiling_give_no_wild_prediction(seed):
    rng = np.random.default_rng(seed)
    X, points = rng.random((36, 3)), rng.random((500, 3))
    X[10:, 0] = 0.72 + 0.06 * rng.random(26)
    y = np.minimum((0.5 + X[:, 0] - 0.1 * (X[:, 1] - 0.5) ** 2) ** 3, 1.8)
    model = fit_emulator(X, y, [[0] * 3, [1] * 3], search="fronts")
    assert all(m.parameters.get("exponent", 1) >= 0 for m in model.blocks[0].ensemble.members)
    assert model.predict_mean(points).min() > y.min() - 3 * np.ptp(y)
