"""The plain models against textbook formulas, scikit-learn and real refits."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gamma, kv
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from ax_mice import fit_emulator

SCALES = np.array([0.6, 1.1])
CUBE = [[0, 0], [1, 1]]
rng = np.random.default_rng(0)
X, T = rng.random((15, 2)), rng.random((6, 2))
y = np.sin(5 * X[:, 0]) + X[:, 1] + 3


def matern(nu):
    def profile(r):
        s = np.sqrt(2 * nu) * np.maximum(r, 1e-14)
        return 2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s)

    return profile


PROFILES = {
    **{f"matern{k}2": matern(k / 2) for k in (1, 3, 5, 7)},
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
    "cauchy": lambda r: 1 / (1 + r**2 / 2),
    "power_exponential": lambda r: np.exp(-(r**1.9)),
    "cubic": lambda r: np.select([r < 0.5, r < 1], [1 - 6 * r**2 + 6 * r**3, 2 * (1 - r) ** 3]),
}


def fixed(X, y, kernel="matern52", nugget=1e-7, **options):
    return fit_emulator(X, y, CUBE, kernel=kernel, lengthscales=SCALES, nugget=nugget, **options)


@pytest.mark.parametrize("mean", ["constant", "linear"])
@pytest.mark.parametrize("kernel", PROFILES)
def test_against_a_dense_solve(kernel, mean):
    def k(A, B):
        return PROFILES[kernel](abs(A[:, None] - B) / SCALES).prod(-1)

    F, f = (
        np.column_stack([np.ones(len(A)), A])[:, : 3 if mean == "linear" else 1] for A in (X, T)
    )
    system = np.block([[k(X, X) + 1e-7 * np.eye(15), F], [F.T, np.zeros((F.shape[1],) * 2)]])
    right, padded = np.vstack([k(X, T), f.T]), np.append(y, np.zeros(F.shape[1]))
    variance = padded @ np.linalg.solve(system, padded) / (15 - F.shape[1])
    covariance = variance * (k(T, T) - right.T @ np.linalg.solve(system, right))
    posterior = fixed(X, y, kernel, mean=mean).posterior(torch.tensor(T))
    np.testing.assert_allclose(posterior.mean[:, 0], padded @ np.linalg.solve(system, right), 1e-6)
    np.testing.assert_allclose(posterior.variance[:, 0], covariance.diagonal(), 1e-4)
    np.testing.assert_allclose(
        posterior.covariance_matrix, covariance, 1e-4, 1e-5 * covariance.max()
    )


@pytest.mark.parametrize(
    "nu, kernel", [(0.5, "matern12"), (2.5, "matern52"), (np.inf, "squared_exponential")]
)
def test_against_scikit_learn(nu, kernel):
    model = fixed(X, y, kernel, form="radial", mean="zero")
    theirs = GaussianProcessRegressor(kernels.Matern(SCALES, nu=nu), alpha=1e-7, optimizer=None)
    mean, sd = theirs.fit(X, y).predict(T, return_std=True)
    found = model.predict(T)
    np.testing.assert_allclose(found.mean[:, 0], mean, 1e-6)
    np.testing.assert_allclose(found.sd[:, 0], sd * np.sqrt(y @ theirs.alpha_ / 15), 1e-4)


def test_known_noise_against_scikit_learn():
    noise = np.linspace(0.001, 0.05, 15)
    model = fit_emulator(X, y, CUBE, Yvar=noise, kernel="matern32", form="radial", mean="zero")
    member = model.blocks[0].ensemble.members[0]
    size = float(member.variance * member.transform.scale**2)
    prior = size * kernels.Matern(np.exp(member.parameters["scale"]), nu=1.5)
    mean, sd = (
        GaussianProcessRegressor(prior, alpha=noise, optimizer=None).fit(X, y).predict(T, True)
    )
    np.testing.assert_allclose(
        torch.cat(model.predict(T)[:2], 1), np.column_stack([mean, sd]), 1e-6
    )
    noisy = model.posterior(torch.tensor(T), observation_noise=True).variance[:, 0]
    np.testing.assert_allclose(noisy, sd**2 + noise.mean(), 1e-6)


@pytest.mark.parametrize("mean", ["constant", "linear", "zero"])
def test_leave_one_out_equals_refits(mean):
    model = fixed(X, y, nugget=1e-12, mean=mean)
    found, whole = model.leave_one_out(), model.blocks[0].ensemble.members[0]
    for i in range(15):
        refit = fixed(np.delete(X, i, 0), np.delete(y, i), nugget=1e-12, mean=mean)
        member = refit.blocks[0].ensemble.members[0]
        ratio = (
            whole.variance
            * whole.transform.scale**2
            / (member.variance * member.transform.scale**2)
        )
        expected = refit.predict(X[[i]])
        assert float(found.mean[i]) == pytest.approx(float(expected.mean))
        assert float(found.sd[i]) == pytest.approx(float(expected.sd * ratio.sqrt()), rel=1e-4)


@pytest.mark.parametrize("kernel", ["matern12", "matern32", "squared_exponential"])
def test_many_points_get_the_same_answer_as_few(kernel):
    runs, points = np.split(np.random.default_rng(1).random((1400, 2)), [100])
    model = fixed(runs, np.sin(5 * runs[:, 0]) * runs[:, 1], kernel, nugget=1e-10)
    kriging = model.blocks[0].ensemble.members[0].kriging
    many, few = (kriging.project(torch.tensor(points[:count])) for count in (1300, 100))
    np.testing.assert_allclose(many.variance[:100], few.variance, 1e-4, 1e-14)
    np.testing.assert_allclose(many.mean[:100], few.mean, atol=1e-8)


def test_variance_at_a_run_with_a_nugget():
    """Theorem 3.1 of Beck and Guillas (2016)."""
    kriging = fixed(X, y, nugget=0.3).blocks[0].ensemble.members[0].kriging
    inverse = np.linalg.inv(
        PROFILES["matern52"](abs(X[:, None] - X) / SCALES).prod(-1) + 0.3 * np.eye(15)
    )
    expected = 0.3 - 0.09 * inverse.diagonal() + 0.09 * inverse.sum(1) ** 2 / inverse.sum()
    np.testing.assert_allclose(kriging.project(torch.tensor(X)).variance, expected, 1e-8)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    st.integers(6, 14),
    st.sampled_from(["matern32", "cubic"]),
    st.sampled_from(["constant", "linear"]),
)
def test_conditioning_equals_starting_over(split, kernel, mean):
    before = fixed(X[:split], y[:split], kernel, mean=mean)
    after, whole = (
        before.condition_on_observations(X[split:], y[split:, None]),
        fixed(X, y, kernel, mean=mean),
    )
    np.testing.assert_allclose(after.predict(T).mean, whole.predict(T).mean, 1e-7)
    ratios = after.predict(T).sd / whole.predict(T).sd  # the process variance is not re-estimated
    np.testing.assert_allclose(ratios, float(ratios[0]), 1e-6)
    np.testing.assert_allclose(after.leave_one_out().mean, whole.leave_one_out().mean, 1e-6)
    assert (after.predict(T).sd <= before.predict(T).sd).all() and len(before.X) == split


def test_a_power_for_each_input_against_a_dense_solve(tmp_path):
    def k(A, B):
        return np.exp(-((abs(A[:, None] - B) / SCALES) ** [1.1, 2.0]).sum(-1))

    system = np.block([[k(X, X) + 1e-7 * np.eye(15), np.ones((15, 1))], [np.ones(15), 0]])
    expected = np.append(y, 0) @ np.linalg.solve(system, np.vstack([k(X, T), np.ones(6)]))
    model = fixed(X, y, "power_exponential", power=[1.1, 2.0])
    model.save(tmp_path / "e.npz")
    for copy in (model, model.load(tmp_path / "e.npz")):
        np.testing.assert_allclose(copy.predict(T).mean[:, 0], expected, 1e-6)
        with_gradient = copy.predict_mean(torch.tensor(T, requires_grad=True)).detach()
        np.testing.assert_allclose(with_gradient[:, 0], expected, 1e-6)


def test_estimated_powers_tell_a_rough_input_from_a_smooth_one():
    powers = []
    for rng in map(np.random.default_rng, range(5)):
        runs = rng.random((120, 2))
        K = np.exp(-((abs(runs[:, None] - runs) / 0.7) ** [1.0, 2.0]).sum(-1))
        values = np.linalg.cholesky(K + 1e-10 * np.eye(120)) @ rng.normal(size=120)
        model = fit_emulator(runs, values, CUBE, kernel="power_exponential", power="estimate")
        powers.append(model.blocks[0].ensemble.members[0].parameters["power"])
    np.testing.assert_allclose(np.mean(powers, axis=0), [1.0, 2.0], atol=0.15)


@pytest.mark.parametrize("kernel", ["auto", "matern32"])
def test_no_lengthscale_is_fitted_above_the_longest(kernel):
    def longest(**options):
        members = fit_emulator(X, y, CUBE, kernel=kernel, **options).blocks[0].ensemble.members
        return max(np.exp(member.parameters["scale"]).max() for member in members)

    free = fit_emulator(X, y, CUBE, kernel=kernel)
    assert longest() > 1 and longest(longest_lengthscale=0.8, previous=free) == pytest.approx(0.8)
