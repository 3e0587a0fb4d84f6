"""What `emulate` takes as inputs, and says of what a simulator returns."""

import numpy as np
import pytest

import ax_mice

X, QUIET = {"x": (0, 1)}, {"seed": 0, "progress": False}


def test_the_inputs_dict_takes_what_a_study_file_does():
    inputs = {
        "depth": np.array([2, 9]),
        "rate": {"bounds": (1e-3, 1), "log": True},
        "layers": {"bounds": [1, np.int64(5)], "type": "int"},
        "bed": ["sand", "rock"],
        "wet": [False, True],
        "grid": {"values": (64, 128)},
        "gravity": 9.81,
        "width": {"expression": "2 * depth"},
    }
    runs = ax_mice.emulate(lambda p: p["width"], inputs, 6, **QUIET).runs
    assert (runs.y == 2 * runs.depth).all() and runs.layers.dtype == int and runs.rate.min() < 0.01
    found = [set(runs[name]) for name in ("bed", "wet", "grid", "gravity")]
    assert found == [{"sand", "rock"}, {False, True}, {64, 128}, {9.81}]
    with pytest.raises(ax_mice.InputError, match="Did you mean 'bounds'"):
        ax_mice.emulate(pytest.fail, {"x": {"bound": (0, 1)}}, 3)


def test_what_is_no_number_is_dropped_with_one_word():
    with pytest.warns(ax_mice.StudyWarning, match="solver = cg, 40 steps") as caught:
        ax_mice.emulate(lambda p: {"y": p["x"], "solver": "cg, 40 steps"}, X, 3, **QUIET)
    assert sum("solver" in str(warning.message) for warning in caught) == 1


def test_a_pair_that_looks_like_two_outputs_is_pointed_out(recwarn):
    ax_mice.emulate(lambda p: (p["x"], 0.01 + 0.01 * p["x"]), X, 6, **QUIET)
    assert not any("named tuple" in str(warning.message) for warning in recwarn)
    with pytest.warns(ax_mice.StudyWarning, match="return a dict or a named tuple"):
        ax_mice.emulate(lambda p: (p["x"], 1 + p["x"] ** 2), X, 6, **QUIET)
