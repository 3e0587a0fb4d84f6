"""`calibrate`, its tables of measurements, and `--noise`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ax_mice as package
from ax_mice import InputError
from ax_mice.answers.observed_table import measured

STUDY = """\
budget = 12
seed = 0
[inputs]
rate = [0, 2]
load = [1, 3]
[simulator]
function = "spring:simulate"
[prior]
rate = { distribution = "norm", loc = 1.0, scale = 0.1 }
"""
NOISY = """\
budget = 60
seed = 0
[inputs]
x = { values = [0.0, 0.5, 1.0] }
[simulator]
function = "dice:simulate"
"""
DICE = """\
import random
def simulate(p, seed):
    return p["x"] + random.Random(seed).gauss(0, 0.2)
"""
TIMES = pd.Index(np.linspace(0, 1, 5), name="time")


@pytest.mark.manual
def test_the_posterior_of_a_linear_simulator_is_the_conjugate_one(ax_mice):
    Path("spring.py").write_text("def simulate(p):\n    return {'sag': p['rate'] * p['load']}")
    Path("s.toml").write_text(STUDY)
    Path("seen.csv").write_text("Load;sag [mm]\n1;1,2\n2;2,4\n")
    ax_mice("run", "s.toml", "--quiet")
    assert "has no standard deviation" in ax_mice("calibrate", "s.toml", "seen.csv", fails=True)
    asked = "calibrate", "s.toml", "seen.csv", "--sd", "sag=0.2"
    assert "is a table that is read" in ax_mice(*asked, "--samples", "seen.csv", fails=True)
    assert "Unknown discrepancy" in ax_mice(*asked, "--discrepancy", "sag=big", fails=True)
    found = ax_mice(*asked, "--count", 2000, "--samples", "draws.csv", "--report", "r.html")
    precision = 1 / 0.1**2 + 5 / 0.2**2
    assert found.input.tolist() == ["rate"] and "effective samples" in ax_mice.err
    assert found["mean"][0] == pytest.approx((100 + 6 / 0.2**2) / precision, abs=0.007)
    assert found.sd[0] == pytest.approx(precision**-0.5, rel=0.07)
    assert pd.read_csv("draws.csv").rate.mean() == pytest.approx(found["mean"][0])
    assert "Which inputs explain the measurements?" in Path("r.html").read_text()


@pytest.mark.manual
def test_a_seeded_simulator_is_checked_run_and_asked_about_one_run(ax_mice):
    Path("dice.py").write_text(DICE)
    Path("s.toml").write_text(NOISY)
    Path("at.csv").write_text("x\n0.5\n")
    shown, runs = ax_mice("check", "s.toml", text=True), ax_mice("run", "s.toml", "--quiet")
    assert f"seed = {runs.run_seed[0]}" in shown and runs.run_seed.is_unique
    assert ax_mice("predict", "s.toml", "at.csv").y_sd[0] < 0.08 and "add --noise" in ax_mice.err
    assert ax_mice("predict", "s.toml", "at.csv", "--noise").y_sd[0] == pytest.approx(0.2, rel=0.3)
    assert ax_mice("probability", "s.toml", "--above", 1.2).probability[0] == 0
    _, lower, upper = ax_mice("probability", "s.toml", "--above", 1.2, "--noise").iloc[0]
    assert lower < 0.053 < upper and "counts the noise" in ax_mice.err


@pytest.fixture(scope="module")
def fitted():
    def simulate(p):
        plate = xr.DataArray(p["a"] * np.ones((2, 3)), {"x": [0, 1], "y": [0, 5, 9]}, ("x", "y"))
        return {
            "peak": p["a"],
            "area": 2 * p["a"],
            "v": pd.Series(p["a"] * TIMES, TIMES),
            "m": plate,
        }

    inputs = {"a": (0, 1), "bed": ["sand", "rock"]}
    return package.emulate(simulate, inputs, 5, seed=0, progress=False)._fitted


def read(fitted, tmp_path, text):
    (tmp_path / "seen.csv").write_text(text)
    return measured(fitted, tmp_path / "seen.csv")


@pytest.mark.parametrize(
    "text",
    [
        "bed,peak,peak_sd,area,area_sd\nsand,1,0.1,2,0.2\nrock,3,0.3,,\nrock,4,0.4,,\n",
        "output,value,sd,note,bed\npeak,1,.1,,sand\narea,2,.2,,sand\npeak,3,.3,,rock\npeak,4,.4,,rock",
    ],
)
def test_both_layouts_give_the_same_measurements(fitted, tmp_path, text):
    assert read(fitted, tmp_path, text) == [
        {"bed": "sand", "area": (2, 0.2), "peak": (1, 0.1)},
        {"bed": "rock", "peak": (3, 0.3)},
        {"bed": "rock", "peak": (4, 0.4)},
    ]


@pytest.mark.parametrize("axis", ["time", "t [s]"])
def test_rows_along_an_axis_make_one_curve_for_each_condition(fitted, tmp_path, axis):
    text = f"{axis},bed,v,sd\n0.7,sand,2,0.2\n0.1,sand,1,0.1\n0.1,rock,5,0.5\n0.3,rock,6,0.5\n"
    sand, rock = read(fitted, tmp_path, text)
    assert sand["v"][0].to_dict() == {0.1: 1, 0.7: 2} and sand["v"][1].tolist() == [0.1, 0.2]
    assert rock["bed"] == "rock" and rock["v"][0].to_dict() == {0.1: 5, 0.3: 6}


def test_some_cells_of_a_field_are_placed_by_their_coordinates(fitted, tmp_path):
    (found,) = read(fitted, tmp_path, "y,x,m,m_sd\n9,0,1,0.1\n0,1,2,0.2\n")
    np.testing.assert_array_equal(found["m"][0], [[np.nan, np.nan, 1], [2, np.nan, np.nan]])


@pytest.mark.parametrize(
    "text, message",
    [
        ("peek,peek_sd\n1,0.1\n", "'peek' is no input, output.*Did you mean 'peak'"),
        ("peak,peak_sd,aera\n1,0.1,2\n", "'aera' is no input"),
        ("output,value,sd\npeek,1,0.1\n", "row 2.*'peek' is no output"),
        ("peak,peak_sd\n1,0\n", "row 2, column 'peak_sd'.*not above zero"),
        ("peak,peak_sd\n1,-0.1\n", "not above zero"),
        ("peak,peak_sd\n1,0.1\n2,\n", "row 3.*no standard deviation"),
        ("peak,peak_sd\ninf,0.1\n", "must be finite"),
        ("bed,peak,peak_sd\nclay,1,0.1\n", "'clay' is not a choice"),
        ("a,peak,peak_sd\n,1,0.1\n", "an input has no value"),
        ("a,bed\n0.5,sand\n", "no measured value"),
        ("v,v_sd\n1,0.1\n2,0.1\n", "2 of the 5 values"),
        ("time,v,v_sd\n,1,0.1\n", "needs its place"),
        ("x,y,m,sd\n0,4,1,0.1\n", "no such coordinate"),
        ("x,y,m,sd\n0,5,1,0.1\n0,5,2,0.1\n", "two values of 'm' at one place"),
    ],
)
def test_a_table_that_cannot_be_meant_is_refused(fitted, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(fitted, tmp_path, text)
