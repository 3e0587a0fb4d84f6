"""The learned emulator, several outputs, and bad input."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.optim import optimize_acqf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc
from threadpoolctl import threadpool_info

from ax_mice import InputError, fit_emulator
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.transform import BoxCox
from ax_mice.emulator.threads import quiet_pools

X, T = qmc.LatinHypercube(3, seed=0).random(45), qmc.Sobol(3, seed=1).random(256)
CUBE = [[0] * 3, [1] * 3]


def error(model, truth):
    return (
        np.sqrt(np.mean((model.predict(T).mean.numpy().reshape(truth.shape) - truth) ** 2))
        / truth.std()
    )


@pytest.mark.manual
@pytest.mark.parametrize(
    "simulate, word",
    [
        (lambda X: np.exp(5 * X[:, 0] - 3 * X[:, 1] ** 2 + np.sin(3 * X[:, 2])), "logarithm"),
        (lambda X: np.sin(7 * X[:, 0]) + np.cos(6 * X[:, 1]) + np.sin(5 * X[:, 2]), "add up"),
        (lambda X: np.sin(X @ [5, -4, 3]), "one combination"),
        (lambda X: np.sin(3 * np.log(0.02 + X[:, 0])) + X[:, 1], "faster at one end of: x1"),
        (lambda X: (X[:, 0] - 0.3) * np.exp(-40 * ((X[:, :2] - 0.3) ** 2).sum(1)), "sharp in one"),
    ],
)
def test_structure_is_found_and_pays(simulate, word):
    learned = fit_emulator(X, simulate(X), CUBE)
    plain = fit_emulator(X, simulate(X), CUBE, kernel="matern52")
    assert error(learned, simulate(T)) < error(plain, simulate(T)) / 2.5
    assert word in learned.describe() and word not in plain.describe().replace("add up", "")


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(8))
def test_it_is_never_much_worse_than_plain_on_a_draw_from_the_plain_process(seed):
    both = np.vstack([X, T])
    s = 5**0.5 * abs(both[:, None] - both) / 0.6
    K = ((1 + s + s * s / 3) * np.exp(-s)).prod(-1) + 1e-10 * np.eye(len(both))
    y = np.linalg.cholesky(K) @ np.random.default_rng(seed).normal(size=len(both)) + 3
    learned, plain = (fit_emulator(X, y[:45], CUBE, kernel=k) for k in ("auto", "matern52"))
    found = learned.predict(T)
    assert error(learned, y[45:]) < 1.3 * error(plain, y[45:])
    assert (
        (found.lower[:, 0].numpy() < y[45:]) & (y[45:] < found.upper[:, 0].numpy())
    ).mean() > 0.8


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_respect_the_transform(sign):
    found = fit_emulator(
        X[:9], sign * np.exp(4 * np.sin(7 * X[:9, 0] + 3 * X[:9, 1])), CUBE, transform="log"
    ).predict(T)
    near, far = (found.lower, found.upper)[::sign]
    assert (sign * near > 0).all() and (
        abs(far - found.mean) > abs(found.mean - near)
    ).double().mean() > 0.9


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.floats(-1, 2.5), st.sampled_from([1.0, -1e-9]))
def test_the_transform_is_an_increasing_bijection(exponent, sign):
    transform = BoxCox.around(sign * np.array([0.5, 2.0, 9.0]), exponent, abs(sign))
    y = (sign * torch.logspace(-3, 3, 50, dtype=torch.float64)).sort().values
    z = transform.forward(y).requires_grad_()
    back = transform.inverse(z)
    assert (z.diff() > 0).all()
    np.testing.assert_allclose(back.detach(), y, 1e-7)
    np.testing.assert_allclose(
        torch.autograd.grad(back.sum(), z)[0], transform.slope(z).detach(), 1e-6
    )


@pytest.mark.manual
def test_estimated_noise_smooths_and_the_default_interpolates():
    rng = np.random.default_rng(0)
    runs = rng.random((120, 3))
    y = np.sin(3 * runs[:, 0]) + rng.normal(0, 0.1, 120)
    noisy, exact = fit_emulator(runs, y, CUBE, noise="estimate"), fit_emulator(runs, y, CUBE)
    added = noisy.predict(T, observation_noise=True).sd ** 2 - noisy.predict(T).sd ** 2
    assert float(added.mean().sqrt()) == pytest.approx(0.1, rel=0.25)
    assert np.std(noisy.predict(runs).mean[:, 0].numpy() - y) > 0.07
    np.testing.assert_allclose(exact.predict(runs).mean[:, 0], y, atol=1e-5)
    assert max(error(model, np.sin(3 * T[:, 0])) for model in (noisy, exact)) < 0.15


def test_a_warm_start_takes_few_evaluations(monkeypatch):
    y = np.sin(4 * X[:, 0]) * X[:, 1] + abs(X[:, 2] - 0.5)
    state = json.loads(json.dumps(fit_emulator(X[:44], y[:44], CUBE).state))
    calls, original = [], RemlObjective.__post_init__
    monkeypatch.setattr(RemlObjective, "__post_init__", lambda *a: calls.append(1) or original(*a))
    warm = fit_emulator(X, y, CUBE, previous=state)
    few = len(calls)
    cold = fit_emulator(X, y, CUBE, search="quick")
    truth = np.sin(4 * T[:, 0]) * T[:, 1] + abs(T[:, 2] - 0.5)
    assert few < (len(calls) - few) / 8 and error(warm, truth) < 1.3 * error(cold, truth)


def test_an_input_written_off_without_a_prior_is_found_again():
    options = {"kernel": "matern52", "prior": False}
    y = np.sin(5 * X[:, 0]) + np.sin(4 * X[:, 1]) + 0.1 * np.sin(3 * X[:, 2])
    blind = fit_emulator(X[:30], y[:30] - 0.1 * np.sin(3 * X[:30, 2]), CUBE, **options)
    warm, cold = (fit_emulator(X, y, CUBE, previous=p, **options) for p in (blind, None))
    np.testing.assert_allclose(warm.predict_mean(T), cold.predict_mean(T), atol=0.01)


def field(X):
    times = np.linspace(0, 1, 300)
    return (1 + X[:, :1]) * np.sin(6 * times + 2 * X[:, 1:2]) * np.exp(-times * X[:, 2:])


def test_a_field_shares_its_work():
    model = fit_emulator(X, field(X), CUBE)
    found = model.predict(T)
    assert len(model.blocks) <= 4 and error(model, field(T)) < 0.01
    assert ((found.lower.numpy() < field(T)) & (field(T) < found.upper.numpy())).mean() > 0.85
    np.testing.assert_allclose(model.subset_output([7, 3]).predict(T).sd, found.sd[:, [7, 3]])
    more = model.condition_on_observations(T[:2], field(T[:2]))
    np.testing.assert_allclose(more.predict(T[:2]).mean, field(T[:2]), atol=1e-4)


def test_truncation_is_counted_in_the_variance():
    rng = np.random.default_rng(0)
    model = fit_emulator(X[:20], field(X[:20]) + rng.normal(0, 0.3, (20, 300)), CUBE)
    found, truth = model.predict(T), field(T) + rng.normal(0, 0.3, (256, 300))
    assert 0.88 < ((found.lower.numpy() < truth) & (truth < found.upper.numpy())).mean() < 0.995


@pytest.mark.manual
def test_real_wave_heights(shared_data):
    table = pd.read_csv(shared_data / "tsunami.csv")
    runs, heights = table.filter(like="uplift"), table.filter(like="height")
    found = fit_emulator(runs[:150], heights[:150]).predict(runs[150:]).mean.numpy()
    assert ((found - heights[150:]).std() / heights.std()).mean() < 0.2


def test_the_posterior_in_botorch():
    Y = np.column_stack([np.sin(9 * X[:20, 0] * X[:20, 1]), np.exp(X[:20].sum(1) ** 2)])
    Y[3, 1] = np.nan
    model = fit_emulator(torch.tensor(10 * X[:20]), Y, torch.tensor(CUBE) * 10)
    points = torch.tensor(10 * T[:12]).reshape(4, 3, 3)
    posterior = model.posterior(points)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        draws = posterior.rsample(torch.Size([4000]))
        acquisition = qLogExpectedImprovement(model.subset_output([0]), best_f=0.5)
        best, _ = optimize_acqf(acquisition, model.bounds.data, 2, 2, 16, {"maxiter": 5})
    assert draws.shape == (4000, 4, 3, 2) and best.shape == (2, 3)
    np.testing.assert_allclose(draws.var(0), posterior.variance, 0.1)
    np.testing.assert_allclose(model.posterior(points, [1]).mean, posterior.mean[..., 1:])
    assert model.leave_one_out().mean.isnan().nonzero().tolist() == [[3, 1]]
    probe = points[0].clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: model.posterior(x).mean, probe, eps=1e-4, atol=1e-2, rtol=1e-2
    )


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize(
    "options", [{}, {"mean": "linear"}, {"noise": "estimate"}, {"transform": "log"}]
)
def test_very_few_runs_are_honestly_unsure(n, options):
    found = fit_emulator(X[:n], 2 + np.sin(9 * X[:n].sum(1)), CUBE, **options).predict(T)
    assert all(field.isfinite().all() for field in found) and found.sd.mean() > 0.01


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"Y": np.ones(4)}, "n x d"),
        ({"X": np.where(X > 0.99, np.nan, X) * [1, np.inf, 1]}, r"X\[0, 1\] is not finite"),
        ({"Y": np.full(45, np.nan)}, "NaN in every run"),
        ({"Y": ["a"] * 45}, "array of numbers"),
        ({"bounds": [[0, 1]] * 3}, "2 x 3"),
        ({"bounds": [[0, 1, 0], [1, 1, 1]]}, "Input 1 needs"),
        ({"Yvar": -np.ones(45)}, "variances"),
        ({"transform": "log"}, "one sign"),
        ({"kernel": "power_exponential", "power": [1, 2]}, "2 powers for 3 inputs"),
        ({"kernel": "power_exponential", "power": [1, 2, 3]}, "at most 2"),
        ({"kernel": "matern32", "power": "estimate"}, "belongs to kernel='power_exponential'"),
        ({"longest_lengthscale": 0.001}, "must be above 0.01"),
        ({"X": np.zeros((5001, 3)), "Y": np.zeros(5001)}, "limit of 5,000"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        fit_emulator(**{"X": X, "Y": X[:, 0] - 0.5, "bounds": CUBE, **changes})


def test_thread_pools_are_held_and_given_back():
    def threads():
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return torch.get_num_threads(), max(blas)

    original = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        before = threads()
        with quiet_pools(100), quiet_pools(100):
            assert threads() == (1, 1)
        with quiet_pools(2000):
            assert threads() == (2, 1)
        assert threads() == before
    finally:
        torch.set_num_threads(original)


@pytest.mark.parametrize("y", [-0.5, 0.0])
def test_a_run_that_the_transform_rules_out_is_refused_and_gives_no_nan(y):
    X = np.linspace(0, 1, 9)[:, None]
    model = fit_emulator(X, np.exp(4 * X), transform="log")
    with pytest.raises(InputError, match=f"output {y:g} is outside .* Fit anew"):
        model.condition_on_observations(torch.tensor([[0.3]]), torch.tensor([[y]]))
