import re
from functools import cache

import numpy as np
import pytest
import torch
from scipy.stats import qmc

from ax_mice import Emulator, InputError, fit_emulator
from ax_mice.emulator import processes_of
from ax_mice.emulator.gp.maximum import larger
from ax_mice.uq.error import estimated_error

BOUNDS = np.array([[10, 0, -1], [20, 1, 1]])
U = qmc.LatinHypercube(3, rng=0).random(60)
T = qmc.Sobol(3, seed=1).random(1024)


def front(U):
    return np.tanh(40 * (U[:, 0] - 0.45 - 0.3 * U[:, 1])) + np.sin(3 * U[:, 2]) * U[:, 0]


def largest(U):
    a, b, c = U.T
    return np.max(
        [2 * a - 0.5 + 0.2 * c**2, 1.6 * b + 0.2 * np.sin(3 * a) - 0.3, 1.3 - a - b * c], 0
    )


def least(U):
    return -largest(U)


def scaled(U):
    return BOUNDS[0] + U * (BOUNDS[1] - BOUNDS[0])


@cache
def fitted(simulate, search="thorough"):
    return fit_emulator(scaled(U), simulate(U), BOUNDS, search=search)


def error(model, truth):
    return (model.predict_mean(scaled(T))[:, 0].numpy() - truth).std() / truth.std()


@pytest.mark.parametrize("seed", range(4))
def test_the_larger_of_two_normals_agrees_with_monte_carlo(seed):
    rng = np.random.default_rng(seed)
    means, sds = rng.normal(size=2), rng.uniform(0.2, 2, 2)
    draws = rng.normal(means, sds, (400_000, 2)).max(1)
    found = larger(*(tuple(torch.tensor([m, s * s])) for m, s in zip(means, sds, strict=True)))
    np.testing.assert_allclose(found, [draws.mean(), draws.var()], rtol=0.01, atol=0.01)


@pytest.mark.manual
@pytest.mark.parametrize("simulate", [front, largest, least])
def test_the_thorough_search_pays_passes_through_the_runs_and_covers(simulate):
    model, truth = fitted(simulate), simulate(T)
    assert error(model, truth) < error(fitted(simulate, "quick"), truth) / 1.5
    at_runs = model.predict(scaled(U))
    np.testing.assert_allclose(at_runs.mean[:, 0], simulate(U), atol=1e-3)
    assert at_runs.sd.max() < 2e-3
    _, _, lower, upper = (field[:, 0].numpy() for field in model.predict(scaled(T)))
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85


def test_describe_says_where_a_front_is_in_the_inputs_units():
    text = fitted(front).describe(["load", "gap", "tilt"])
    pattern = r"steep front near load = (.*), which moves up with gap: from (.*) to (.*)\. Else"
    found = list(map(float, re.search(pattern, text).groups()))
    np.testing.assert_allclose(
        found, 10 + 10 * (0.45 + 0.3 * np.array([0.5, 0.05, 0.95])), atol=0.3
    )


def test_describe_counts_pieces_and_sees_none_in_a_smooth_output():
    assert "the largest of 3 smooth pieces" in fitted(largest).describe()
    assert "the least of 3 smooth pieces" in fitted(least).describe()
    smooth = fit_emulator(U, np.sin(5 * U[:, 0] * U[:, 1]) + np.cos(4 * U[:, 2] + U[:, 0] ** 2))
    assert not re.search("front|kink|pieces", smooth.describe())


@pytest.mark.parametrize("simulate", [front, largest])
def test_it_is_saved_conditioned_and_differentiated(simulate, tmp_path):
    model, points = fitted(simulate), torch.tensor(scaled(T[:4]))
    model.save(tmp_path / "e.npz")
    loaded = Emulator.load(tmp_path / "e.npz")
    torch.testing.assert_close(loaded.predict(points), model.predict(points), atol=1e-5, rtol=1e-3)
    Y = torch.tensor(simulate(T[:4]))[:, None]
    more = loaded.condition_on_observations(points, Y)
    torch.testing.assert_close(more.predict_mean(points), Y, atol=1e-3, rtol=0)
    assert len(processes_of(more)[0].kriging.X) == len(U) + 4
    (slopes,) = torch.autograd.grad(model.posterior(points.requires_grad_()).mean.sum(), points)
    step = torch.tensor([1e-3, 0, 0])
    rise = model.predict_mean(points.detach() + step) - model.predict_mean(points.detach() - step)
    torch.testing.assert_close(slopes[:, :1], rise / 2e-3, atol=1e-3, rtol=1e-2)


def test_criteria_see_the_quick_fit():
    (thorough,), (quick,) = (processes_of(fitted(front, s)) for s in ("thorough", "quick"))
    assert torch.equal(*(p.kriging.mean(torch.tensor(T)) for p in (thorough, quick)))


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(4))
def test_no_prediction_runs_away_from_an_output_that_rises_tenfold_past_a_knee(seed):
    def simulate(U):
        return 0.01 + 0.005 * U[:, 1] ** 2 + (U[:, 0] - 0.6 - 0.2 * U[:, 2]).clip(0) ** 1.3

    runs = qmc.LatinHypercube(3, rng=seed).random(36)
    learned, plain = (
        fit_emulator(scaled(runs), simulate(runs), BOUNDS, kernel=k) for k in ("auto", "matern52")
    )
    assert learned.predict_mean(scaled(T)).max() < 1.5 * simulate(T).max()
    assert error(learned, simulate(T)) < 1.5 * error(plain, simulate(T))


def test_a_named_kernel_has_no_thorough_search():
    with pytest.raises(InputError, match="named kernel"):
        fit_emulator(U, front(U), kernel="matern52", search="thorough")


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(4))
def test_a_jump_between_the_runs_is_not_taken_to_be_known(seed):
    def step(U):
        return 3.0 * (U[:, 0] + 0.5 * U[:, 1] > 0.7)

    runs = qmc.LatinHypercube(3, rng=seed).random(30)
    model = fit_emulator(scaled(runs), step(runs), BOUNDS)
    assert error(model, step(T)) < 1.5 * estimated_error(model, torch.tensor(scaled(T))).item()
    assert model.predict(scaled(T)).sd.max() > 0.5 and model.predict(scaled(runs)).sd.max() < 1e-3
