"""The thorough fit of levels: curved and shifted links, and what one level learns."""

import copy
import re

import numpy as np
import pytest
import torch
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import Matern

from ax_mice.emulator import Emulator, LevelRuns, fit_emulator, fit_levels
from ax_mice.emulator.multifidelity.links import CURVE_SCALE, CurvedLevel, ShiftedLevel
from ax_mice.emulator.multifidelity.objective import CoKrigingObjective, CoKrigingSpec, Increments

X, TEST = qmc.Sobol(2, seed=4).random(64), qmc.Sobol(2, seed=5).random(256)


def waves(X):
    return np.sin(6 * X[:, :1] - 2 * X[:, 1:]) * np.cos(5 * X[:, 1:])


def step(X):
    return np.tanh(40 * (X[:, :1] + 0.5 * X[:, 1:] - 0.7)) + X[:, 1:]


def moved(X):
    return 1.3 * waves(X - [0, 0.09])


def saturated(X):
    return np.arctan(4 * waves(X))


LINKED = {"shifted": moved, "curved": saturated}


def runs(cheap, top, count=14):
    return [LevelRuns(X, cheap(X)), LevelRuns(X[:count], top(X[:count]))]


def error(model, function):
    return float((model.predict_mean(TEST).numpy() - function(TEST)).std() / function(TEST).std())


@pytest.fixture(scope="module")
def models():
    return {name: fit_levels(runs(waves, top), {}) for name, top in LINKED.items()}


@pytest.mark.parametrize("link", LINKED)
def test_a_link_that_is_no_multiple_is_learned(models, link):
    model, top = models[link], LINKED[link]
    assert error(model, top) < error(fit_levels(runs(waves, top), {"search": "quick"}), top) / 5
    found, truth = model.predict(TEST), torch.from_numpy(top(TEST))
    assert ((found.lower <= truth) & (truth <= found.upper)).double().mean() > 0.85
    np.testing.assert_allclose(model.predict_mean(X[:14]), top(X[:14]), atol=1e-3)


def test_describe_gives_the_link(models):
    text = models["shifted"].describe(["a", "b"])
    found = re.search(r"is (\S+) times that at level 0, moved by (\S+)% of the range of b", text)
    assert (float(found[1]), float(found[2])) == pytest.approx((1.3, 9), rel=0.05)
    assert "along a curve" in models["curved"].describe()


@pytest.mark.parametrize("link", LINKED)
def test_a_linked_committee_is_saved_copied_and_conditioned(models, link, tmp_path):
    model = models[link]
    model.save(tmp_path / "levels.npz")
    for other in (Emulator.load(tmp_path / "levels.npz"), copy.deepcopy(model)):
        for mine, theirs in zip(model.predict(TEST), other.predict(TEST), strict=True):
            torch.testing.assert_close(mine, theirs, atol=1e-5, rtol=0)
    more = model.condition_on_observations(np.append(TEST[:1], [[0]], 1), waves(TEST[:1]))
    assert len(more.level(0).X) == 65 and error(more, LINKED[link]) < 2 * error(model, LINKED[link])
    assert more.blocks[0].ensemble.members[0].kriging.kernel.lower.ensemble is (
        more.level(0).blocks[0].ensemble
    )
    y = LINKED[link](TEST[:1])
    assert model.condition_on_observations(TEST[:1], y).predict_mean(TEST[:1]).item() == (
        pytest.approx(y.item(), abs=1e-4)
    )


def test_a_front_that_the_cheap_level_shows_reaches_the_top():
    def top(X):
        return 0.8 * step(X) + 0.2 * X[:, :1]

    levels = runs(step, top, 8)
    model = fit_levels(levels, {})
    alone = fit_emulator(*levels[0][:2], [[0, 0], [1, 1]])
    torch.testing.assert_close(model.level(0).predict_mean(TEST), alone.predict_mean(TEST))
    assert error(model, top) < 1.3 * error(alone, step)
    assert error(model, top) < error(fit_emulator(*levels[1][:2], [[0, 0], [1, 1]]), top) / 3


def test_the_curves_terms_are_a_matern_process(models):
    lower = models["curved"].blocks[0].ensemble.members[0].kriging.kernel.lower
    curved = CurvedLevel(lower.level, lower.ensemble, lower.process, 2.5)
    seen = curved.project(torch.from_numpy(TEST))
    terms, h = curved._harmonics(seen).numpy(), curved.standardised(seen).numpy()
    variogram = ((terms[:1] - terms) ** 2).sum(1)
    expected = 1 - Matern(CURVE_SCALE, nu=2.5)(h[:1], h)[0]
    np.testing.assert_allclose(variogram / variogram.max(), expected / expected.max(), atol=0.01)


def test_the_gradient_with_a_links_terms_equals_finite_differences(models):
    ensemble = models["shifted"].blocks[0].ensemble
    lower = ensemble.members[0].kriging.kernel.lower
    near = ShiftedLevel(lower.level, lower.ensemble, lower.process, 0.5 * lower.shift)
    data = Increments.over(near, ensemble.data, torch.from_numpy(ensemble.data.X))
    layout = (spec := CoKrigingSpec(level=0)).layout(2, {})
    fit = CoKrigingObjective(spec, data, layout, [0], layout.mean)
    steps = 1e-5 * np.eye(len(layout.mean))
    slopes = [(fit.at(fit.theta + h).value - fit.at(fit.theta - h).value) / 2e-5 for h in steps]
    np.testing.assert_allclose(fit.gradient, slopes, atol=1e-4)
