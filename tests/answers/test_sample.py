"""`sample` against `predict`, and against itself at other rows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ax_mice

TIMES = pd.Index(np.linspace(0, 1, 9), name="time")
ROWS = pd.DataFrame({"a": [0.13, 0.131, 0.58, 0.9], "b": 0.37}, list("wxyz"))


def emulate(simulate, budget, **options):
    inputs = {"a": (0, 1), "b": (0, 1)}
    return ax_mice.emulate(simulate, inputs, budget, seed=0, progress=False, **options)


@pytest.fixture(scope="module")
def study():
    def simulate(p):
        wave = pd.Series(np.sin(4 * p["a"]) * TIMES + p["b"] ** 2, TIMES)
        return {"y": np.sin(6 * p["a"]) + p["b"], "u": wave, "v": -wave, "row": wave.iloc[::2]}

    return emulate(simulate, 9)


def test_fields_share_an_axis_only_if_it_is_the_same(study):
    found = study.sample(ROWS, 3)
    assert found["y"].dims == ("draw", "row") and found["row"].values.tolist() == list("wxyz")
    assert found["u"].dims == found["v"].dims != found["row_"].dims
    assert found["u"].shape == (3, 4, 9) and found["row_"].shape == (3, 4, 5)
    np.testing.assert_allclose(found[found["u"].dims[2]], TIMES)


def test_a_draw_is_one_function_at_any_rows(study):
    found = study.sample(ROWS, 200, seed=3)
    xr.testing.assert_allclose(study.sample(ROWS[::-2], 200, seed=3), found.sel(row=["z", "x"]))
    assert np.corrcoef(found["y"][:, :2].T)[0, 1] > 0.9
    assert abs(np.corrcoef(found["y"][:, 0], study.sample(ROWS, 200)["y"][:, 0])[0, 1]) < 0.3


def test_the_draws_follow_the_predictions(study):
    found, number, field = (
        study.sample(ROWS, 2000),
        study.predict(ROWS),
        study.predict_field("u", ROWS),
    )
    inside = (number.y_lower.values < found["y"].values) & (
        found["y"].values < number.y_upper.values
    )
    assert inside.mean(0) == pytest.approx(np.full(4, 0.95), abs=0.025)
    draws, mean, sd = found["u"].values[..., -1], field["mean"][:, -1], field["sd"][:, -1]
    assert (abs(draws.mean(0) - mean) < 0.15 * sd).all()
    assert draws.std(0) == pytest.approx(sd.values, rel=0.15)


def test_noise_is_added_if_it_is_asked_for():
    rng = np.random.default_rng(0)
    options = {"emulator_options": {"noise": "estimate"}, "initial_runs": 60}
    study = emulate(lambda p: p["a"] + 0.2 * rng.standard_normal(), 60, **options)
    mean, run = (study.sample(ROWS, 1000, noise=noise) for noise in (False, True))
    assert (mean.attrs["noise"], run.attrs["noise"]) == (0, 1)
    assert mean["y"].std("draw").max() < 0.13 < run["y"].std("draw").mean() < 0.3


@pytest.mark.parametrize(
    "options, message",
    [
        ({"count": 0}, "count must be"),
        ({"seed": -1}, "seed must be"),
        ({"noise": "yes"}, "True or False"),
        ({"count": 10**7}, "fewer rows"),
    ],
)
def test_bad_arguments_are_refused(study, options, message):
    with pytest.raises(ax_mice.InputError, match=message):
        study.sample(ROWS, **options)
