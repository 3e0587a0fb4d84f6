"""A distribution in place of an input's bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ax_mice
from ax_mice import InputError
from ax_mice.cli import main
from ax_mice.design.axis import Axis
from ax_mice.study.input_specs import checked_input

INPUTS = {"a": stats.norm(2, 0.5), "b": stats.lognorm(0.8, scale=1e-3), "c": (0, 1)}


def simulate(p):
    return np.sin(p["a"]) + np.log(p["b"]) + p["c"]


def emulate(inputs=INPUTS, budget=16, **options):
    return ax_mice.emulate(simulate, inputs, budget, seed=0, progress=False, **options)


@pytest.mark.parametrize(
    ("given", "bounds", "kind"),
    [
        (stats.norm(10, 1), [5.735, 14.265], {"log": False}),
        (stats.Normal(mu=0, sigma=1e-9), [-4.265e-9, 4.265e-9], {"log": False}),
        (stats.uniform(2, 3), [2, 5], {"log": False}),
        (stats.loguniform(1e-3, 10), [1e-3, 10], {"log": True}),
        (stats.lognorm(1), [0.01405, 71.16], {"log": True}),
        (stats.expon(), [0, 11.51], {"log": False}),
        (stats.poisson(4), [0, 15], {"type": "int"}),
        ({"distribution": "norm", "loc": 0, "scale": 1, "bounds": [-3, 3]}, [-3, 3], {}),
        ({"distribution": stats.cauchy(), "bounds": [-99, 99]}, [-99, 99], {}),
    ],
)
def test_the_bounds_hold_nearly_all_of_it(given, bounds, kind):
    assert checked_input("x", given) == {"bounds": pytest.approx(bounds, rel=1e-3, abs=0), **kind}


@pytest.mark.parametrize(
    "axis",
    [Axis(-3, 4, distribution=stats.norm()), Axis(0, 15, digits=0, distribution=stats.poisson(4))],
)
def test_an_axis_is_drawn_from_it(axis):
    x = axis.draw((np.arange(4000) + 0.5) / 4000)
    assert (x.mean(), x.std()) == pytest.approx(
        (axis.distribution.mean(), axis.distribution.std()), abs=0.02
    )
    np.testing.assert_allclose(axis.draw(axis.quantile(x)), x, atol=1e-9)
    assert axis.draw(np.array([-0.1, 1.1])) == pytest.approx([axis.low, axis.high])


def test_runs_error_and_answers_follow_it_also_from_files(tmp_path):
    study = emulate(storage=tmp_path / "s.db", initial_runs=12)
    start = stats.norm(2, 0.5).cdf(np.sort(study.runs["a"][:12]))
    np.testing.assert_allclose(start, (np.arange(12) + 0.5) / 12, atol=1e-3)
    mean = np.sin(2) * np.exp(-0.125) + np.log(1e-3) + 0.5
    study.save_emulator(tmp_path / "e.npz")
    for each in (ax_mice.load_study(tmp_path / "s.db"), ax_mice.load_emulator(tmp_path / "e.npz")):
        assert each.propagate(count=2048).summary["value"]["y", "mean"] == pytest.approx(
            mean, abs=0.01
        )
    fixed = study.propagate({"a": 2.0}, count=2048).summary["value"]["y", "sd"]
    assert fixed == pytest.approx(np.sqrt(0.64 + 1 / 12), abs=0.02)
    assert len(emulate(budget=17, storage=tmp_path / "s.db").runs) == 17


def test_correlated_inputs_keep_their_correlation():
    joint = ax_mice.Correlated({k: INPUTS[k] for k in "ab"}, [[1, 0.7], [0.7, 1]])
    drawn = emulate({**joint, "c": (0, 1)}, 8).propagate(count=2048).samples
    assert np.corrcoef(drawn["a"], np.log(drawn["b"]))[0, 1] == pytest.approx(0.7, abs=0.02)


def test_a_study_file_takes_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(
        'budget = 5\n[simulator]\ncommand = ["echo", "{{a}}"]\n[inputs]\n'
        'a = { distribution = "norm", loc = 2, scale = 0.5 }\n'
    )
    assert main(["run", "study.toml"]) == 0
    found = ax_mice.load_study("study.db").propagate(count=1024).summary["value"]["y"]
    assert found[["mean", "sd"]].tolist() == pytest.approx([2, 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("inputs", "options", "words"),
    [
        ({"a": stats.cauchy()}, {}, "long tails"),
        ({"a": stats.norm(0, -1)}, {}, "invalid parameters"),
        ({"a": {"distribution": "norm", "mean": 1}}, {}, "wrong parameters"),
        ({"a": {"distribution": "norm", "bounds": [0, 9]}}, {}, "50.0% of the distribution"),
        ({}, {"constraints": ["a + c <= 3"]}, "a pool or a constraint"),
        ({}, {"pool": pd.DataFrame({"a": [2], "b": [1e-3], "c": [0]})}, "a pool or a constraint"),
        ({}, {"distributions": {"c": stats.uniform()}}, "in one place"),
        ({"a": (0, 1), "b": (1, 2)}, {"distributions": {"a": [0.1, 0.2, 0.3]}}, "to the answers"),
        ({"a": (0, 1), "b": (1, 2)}, {"distributions": {"e": stats.uniform()}}, "'e'"),
    ],
)
def test_what_cannot_be_used_is_refused(inputs, options, words):
    with pytest.raises(InputError, match=words):
        emulate(INPUTS | inputs, **options)
