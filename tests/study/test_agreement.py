"""Answers that are about the same thing agree with each other, and with its formula."""

import re

import numpy as np
import pytest
from scipy.stats import qmc

import ax_mice

QUIET = {"seed": 0, "progress": False}


def test_describe_gives_choices_the_effects_that_sobol_indices_do():
    def mass(p):
        return 2 * p["a"] + {"tin": 0, "iron": 3, "lead": 1}[p["metal"]] + (p["coat"] == "yes")

    inputs = {"a": (0.0, 1.0), "metal": ["tin", "iron", "lead"], "coat": ["no", "yes"]}
    study = ax_mice.emulate(mass, inputs, 24, initial_runs=24, **QUIET)
    variances = {"metal": np.var([0, 3, 1]), "a": 4 / 12, "coat": 1 / 4}
    said = dict(re.findall(r"(\w+) ([.\d]+)%", study.describe()))
    assert list(said) == list(variances)
    totals = study.sobol_indices().loc["y", "total"]
    for name, variance in variances.items():
        share = variance / sum(variances.values())
        assert [float(said[name]) / 100, totals[name]] == pytest.approx([share] * 2, abs=0.02)


@pytest.mark.manual
@pytest.mark.parametrize("centre", [(0.2, 0.9), (0.55, 0.33)])
def test_a_small_hot_spot_counts_in_a_fields_indices(centre):
    x = np.linspace(0, 1, 50)
    spot = np.exp(-((x[:, None] - centre[0]) ** 2 + (x - centre[1]) ** 2) / 8e-4)
    inputs = {"power": (0, 1), "air": (0, 1)}
    study = ax_mice.emulate(lambda p: {"T": 30 * p["power"] * spot + p["air"]}, inputs, 10, **QUIET)
    share = 1 / (1 + spot.size / (900 * (spot**2).sum()))
    assert study.sobol_indices(count=1024).loc["T", "power"]["first"] == pytest.approx(
        share, abs=0.04
    )
    assert float(re.search(r"power ([.\d]+)%", study.describe())[1]) == pytest.approx(
        100 * share, abs=4
    )


@pytest.mark.manual
@pytest.mark.parametrize("options", [{"Yvar": np.full(70, 1e-4)}, {"noise": "estimate"}])
def test_noisy_runs_get_a_front(options):
    def step(X):
        return np.tanh(25 * (X[:, 0] - 0.35 - 0.3 * X[:, 1])) + X[:, 1] ** 2

    T, gains = qmc.Sobol(2, seed=0).random(512), []
    for seed in range(3):
        X = qmc.LatinHypercube(2, rng=seed).random(70)
        y = step(X) + 0.01 * np.random.default_rng(seed).normal(size=70)
        quick, thorough = (
            np.std(
                ax_mice.fit_emulator(X, y, search=search, **options).predict_mean(T)[:, 0].numpy()
                - step(T)
            )
            for search in ("quick", "thorough")
        )
        gains.append(quick / thorough)
    assert np.median(gains) > 1.5


@pytest.mark.manual
@pytest.mark.parametrize("starts", [[12, 9], [16, 16]], ids=["some points run", "all run"])
def test_levels_answer_where_the_sampled_points_are_runs(starts):
    def simulate(p):
        return np.cos(p["m"]) + 0.4 * p["m"] * p["n"] + 0.3 * (p["mesh"] == "coarse")

    inputs = dict.fromkeys("mn", {"bounds": (0, 3), "type": "int"})
    fidelity, budget = ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 3}), starts[0] + 3 * starts[1]
    study = ax_mice.emulate(
        simulate, inputs, budget, fidelity=fidelity, initial_runs=starts, seed=0, progress=False
    )
    truth = np.mean([simulate({"m": m, "n": n, "mesh": "fine"}) for m, n in np.ndindex(4, 4)])
    mean = study.propagate(count=512).summary.loc[("y", "mean")]
    assert mean.lower - 0.01 < truth < mean.upper + 0.01 < mean.lower + 0.3
    assert study.sobol_indices(count=256).notna().all().all()
