"""Fantasies against conditioning one batch at a time."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qKnowledgeGradient, qNegIntegratedPosteriorVariance
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler

from ax_mice import fit_emulator
from ax_mice.acquisition import ALC
from ax_mice.emulator import LevelRuns, fit_levels

CUBE = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)


def points(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).random((*shape, 2)))


X = points(12, seed=1)
Y = torch.stack([(4 * X[:, 0]).sin() + X[:, 1], (X[:, 0] * X[:, 1]).exp()], dim=1)


def sampler(count):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


@pytest.mark.parametrize("noise", [None, 0.01])
def test_each_fantasy_is_kriging_with_its_runs_added(noise):
    model = fit_emulator(X, Y, CUBE, kernel="matern32")
    new, test = points(150, 2, seed=2), points(3, 150, 4, seed=3)
    variances = None if noise is None else torch.full((150, 2, 2), noise, dtype=torch.float64)
    fantasy = model.fantasize(new, sampler(3), variances)
    found, shared = fantasy.posterior(test), fantasy.posterior(test[0, 0])
    assert fantasy.batch_shape == (3, 150) and shared.mean.shape == (3, 150, 4, 2)
    for draw, batch in [(0, 0), (2, 1), (1, 149)]:
        added = None if noise is None else variances[batch]
        single = model.condition_on_observations(new[batch], fantasy.Y[draw, batch], added)
        for ours, where in ((found, test[draw, batch]), (shared, test[0, 0])):
            expected = single.posterior(where)
            torch.testing.assert_close(ours.mean[draw, batch], expected.mean)
            torch.testing.assert_close(ours.variance[draw, batch], expected.variance)
            torch.testing.assert_close(ours.covariances()[draw, batch], expected.covariances())


def test_a_fantasy_of_a_fantasy_has_both_runs():
    model = fit_emulator(X, Y[:, 0], CUBE, kernel="matern32")
    first = model.fantasize(points(5, 1, seed=2), sampler(2))
    second = first.fantasize(points(2, 5, 1, seed=3), sampler(3))
    assert second.batch_shape == (3, 2, 5)
    single = model.condition_on_observations(second.X[1, 4], second.Y[2, 1, 4])
    torch.testing.assert_close(
        second.posterior(points(6)).mean[2, 1, 4], single.predict(points(6))[0]
    )


@pytest.mark.parametrize("kind", ["learned", "field", "levels"])
def test_what_fantasies_explain_and_what_they_leave_add_up(kind):
    """The law of total variance, for the emulators that are no single process."""
    cheap = points(20, seed=4)
    levels = [LevelRuns(U.numpy(), (k * U[:, :1]).sin().numpy()) for U, k in ((cheap, 5), (X, 6))]
    model = {
        "learned": lambda: fit_emulator(X, Y.exp(), CUBE),
        "field": lambda: fit_emulator(X, (X @ points(30).T * 3).sin(), CUBE),
        "levels": lambda: fit_levels(levels, {}),
    }[kind]()
    new = points(2, seed=5)
    test = torch.cat([new, new + 0.03])
    before, after = model.posterior(test), model.fantasize(new, sampler(2048)).posterior(test)
    total = after.mean.var(0) + after.variance[0]
    torch.testing.assert_close(total, before.variance, rtol=0.02, atol=0)
    assert (after.variance[0, :2] < 1e-6 * before.variance[:2]).all()


def test_qnipv_is_alc_and_the_knowledge_gradient_can_be_optimised():
    model, reference = fit_emulator(X, Y[:, 0], CUBE, kernel="matern52"), points(40)
    candidates = points(9, 1, seed=2)
    left = -qNegIntegratedPosteriorVariance(model, reference)(candidates)
    fall = ALC(model, reference)(candidates)
    torch.testing.assert_close(left + fall, model.posterior(reference).variance.mean().expand(9))
    with torch.random.fork_rng():
        torch.manual_seed(0)
        criterion = qKnowledgeGradient(model, num_fantasies=8)
        _, value = optimize_acqf(criterion, CUBE, 1, 2, 32, {"maxiter": 30})
    assert value > model.predict_mean(points(2000)).max() - 0.02
