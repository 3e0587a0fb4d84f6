"""A structure or a noise model that is one class reaches every fit, level, criterion and file."""

import json

import numpy as np
import pytest
import torch

from ax_mice import Emulator, InputError, fit_emulator
from ax_mice.acquisition import ALC
from ax_mice.emulator import LevelRuns, fit_levels
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.noise import NoiseModel
from ax_mice.emulator.kernels.parameters import Prior
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.emulator.kernels.structure import STRUCTURES, Amplitude

CUBE = [[0.0], [1.0]]
X = (np.arange(60)[:, None] + 0.5) / 60


class Growth(Amplitude):
    name = "growth"

    @classmethod
    def priors(cls, dim):
        return {"rate": Prior(dim, mean=0.0, sd=4.0, bounds=(-12.0, 12.0))}

    def __call__(self, X, xp):
        return xp.exp((X - 0.5) @ xp.asarray(self.parameters["rate"]))

    def log_slopes(self, X):
        return {"rate": (X - 0.5).T}

    def describe(self, active):
        return "Its swings grow."


class Louder(NoiseModel):
    name = "louder"

    @classmethod
    def priors(cls, dim):
        return super().priors(dim) | {"tilt": Prior(dim, mean=0.0, sd=4.0, bounds=(-12.0, 12.0))}

    def profile(self, X, xp):
        return xp.exp((X - 0.5) @ xp.asarray(self.parameters["tilt"]))

    def log_slopes(self, X):
        return {"tilt": (X - 0.5).T}


@pytest.fixture
def registered(monkeypatch):
    for structure in (Growth, Louder):
        monkeypatch.setitem(STRUCTURES, structure.name, structure)
    monkeypatch.delitem(STRUCTURES, "envelope")  # which can mimic a growth


def swings(X):
    return np.sin(23 * X) * np.sin(14 * X + 1) * np.exp(8 * X) / 300


def lead(model):
    return model.blocks[0].ensemble.members[0]


@pytest.mark.parametrize("known", [None, np.full(20, 0.01)])
def test_the_gradient_follows_from_the_structures_slopes(registered, known):
    rng = np.random.default_rng(0)
    spec = ModelSpec(amplitude="growth", noise="louder", known_noise=known is not None)
    data = TrainingData(rng.random((20, 2)), rng.normal(size=(20, 1)), known)
    fit = RemlObjective.starting(spec, data, {"nugget": np.array([-2.0])})
    fit = fit.at(fit.theta + rng.normal(size=len(fit.theta)) / 3)
    steps = 1e-5 * np.eye(len(fit.theta))
    slopes = [(fit.at(fit.theta + h).value - fit.at(fit.theta - h).value) / 2e-5 for h in steps]
    np.testing.assert_allclose(fit.gradient, slopes, rtol=1e-4, atol=1e-6)


def test_a_new_structure_is_found_described_remembered_and_saved(registered, tmp_path, monkeypatch):
    for search in ("thorough", "quick"):
        model = fit_emulator(X[::3], swings(X[::3]), CUBE, search=search)
        assert lead(model).spec.amplitude == "growth" and "Its swings grow." in model.describe()
    state = json.loads(json.dumps(model.state))
    assert lead(fit_emulator(X[::3], swings(X[::3]), CUBE, previous=state)).spec == lead(model).spec
    model.save(tmp_path / "model.npz")
    torch.testing.assert_close(Emulator.load(tmp_path / "model.npz").predict(X), model.predict(X))
    monkeypatch.delitem(STRUCTURES, "growth")
    with pytest.raises(InputError, match="structure 'growth' that this ax_mice lacks"):
        Emulator.load(tmp_path / "model.npz")


def test_a_level_gets_a_new_structure_too(registered, monkeypatch):
    monkeypatch.delitem(STRUCTURES, "louder")

    def cheap(X):
        return 20 * abs(np.sin(40 * X))

    levels = [LevelRuns(X, cheap(X)), LevelRuns(X[::2], cheap(X[::2]) + swings(X[::2]))]
    member = lead(fit_levels(levels, {}))
    assert member.kriging.kernel.lower.level == 0 and member.spec.amplitude == "growth"


def test_a_noise_model_says_how_much_at_each_point(registered):
    runs = np.linspace(0, 1, 200)[:, None]
    sd = 0.01 * np.exp(3 * runs)
    y = np.sin(4 * runs) + sd * np.random.default_rng(0).normal(size=runs.shape)
    model = fit_emulator(runs, y, CUBE, noise="estimate")
    added = model.predict(runs, observation_noise=True).sd ** 2 - model.predict(runs).sd ** 2
    np.testing.assert_allclose(added.sqrt(), sd, rtol=0.3)

    process, reference = ALC(model).processes[0], torch.from_numpy(X)
    for x in torch.tensor([[[0.1]], [[0.9]]], dtype=torch.float64):  # a run is worth its own noise
        after = process.given(x)
        falls = [p.variance(p.kriging.project(reference)).mean() for p in (process, after)]
        score = ALC(model, reference)(x[None])
        assert float(score) == pytest.approx(float(falls[0] - falls[1]), rel=1e-3)


def test_a_warm_start_of_levels_from_version_0_1_is_used():
    """Its members were lists of six, with the three variances under one name."""
    levels = [LevelRuns(X, np.sin(9 * X)), LevelRuns(X[::12], 2 * np.sin(9 * X[::12]) + X[::12])]
    state = fit_levels(levels, {}).state
    flags = dict.fromkeys(["additive", "warp", "ridge", "envelope", "rough", "known_noise"], False)
    spec = {"kernel": "cauchy", "form": "product", "power": 2.0, "mean": "constant", **flags}
    member = [0, spec | {"exponent": 1.0}, False, False, 2.0, {"scale": [0.5], "sizes": [0, 0, -2]}]
    state["chains"]["0"]["link 1"] = {"searched": [60, 5], "members": [member]}
    model = fit_levels(levels, {}, state)
    assert lead(model).spec.kernel == "cauchy"
    np.testing.assert_allclose(model.predict_mean(X), 2 * np.sin(9 * X) + X, atol=0.02)
