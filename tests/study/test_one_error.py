"""A study gives one figure for an output's error, from its runs alone."""

import re

import numpy as np
import pandas as pd
import pytest

import ax_mice
from ax_mice.analysis import TrustPlot
from ax_mice.analysis.text import percent

INPUTS = {"a": (0, 1), "b": (0, 1)}


def simulate(p):
    return {"y": np.sin(7 * p["a"]) * p["b"], "curve": np.exp(-p["a"] * np.arange(8) * p["b"])}


@pytest.fixture(scope="module")
def study():
    return ax_mice.emulate(simulate, INPUTS, 14, constraints=["a + b <= 1.3"], seed=0)


def test_every_answer_gives_the_same_figure(study, tmp_path):
    text = study.describe()
    shown = re.findall(r"estimated error (\S+) \((\S+) to (\S+)\)", text)
    expected = [(study.error[name], *study.error_range[name]) for name in study.outputs]
    assert shown == [tuple(f"{part:.2g}" for part in parts) for parts in expected]
    assert all(lower < value <= upper for value, lower, upper in expected)
    for name, (value, lower, upper) in zip(study.outputs, expected, strict=True):
        words = TrustPlot(name).answer(study._snapshot()).words
        assert f"estimated at {percent(value)}" in words
        assert f"(likely {percent(lower)} to {percent(upper)})" in words
    study.save_emulator(tmp_path / "saved.npz")
    loaded = ax_mice.load_emulator(tmp_path / "saved.npz")
    assert loaded.describe() == text and loaded.error == pytest.approx(study.error)


@pytest.mark.parametrize("search", ["thorough", "quick"])
def test_the_answer_does_not_depend_on_how_the_runs_were_reached(search):
    options = {"outputs": ["y"], "emulator_options": {"search": search}, "seed": 0}
    designed = ax_mice.emulate(simulate, INPUTS, 16, **options)
    points = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=list(INPUTS))
    X, y = designed.runs[list(INPUTS)], designed.runs["y"]
    afresh = ax_mice.fit_emulator(X, y, [[0, 0], [1, 1]], search=search).predict(points)
    assert designed.predict(points).to_numpy() == pytest.approx(np.hstack(afresh), rel=1e-9)
