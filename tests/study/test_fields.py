"""Curves and fields through a whole study."""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from ax.api.client import Client
from scipy.special import expit

import ax_mice
from ax_mice import InputError, Study, StudyWarning, emulate
from ax_mice.strategy.configure import node_of

SAMPLES = Path(__file__).parent / "samples"
TIME = pd.Index(np.linspace(0, 1, 60), name="time")
SQUARE, QUIET = {"a": (0, 1), "b": (0, 1)}, {"seed": 0, "progress": False}
POINTS = pd.DataFrame(np.random.default_rng(0).uniform(0.1, 0.9, (6, 2)), list("uvwxyz"), [*SQUARE])


def wave(p):
    return pd.Series((1 + p["b"]) * expit((TIME.to_numpy() - 0.2 - 0.6 * p["a"]) * 30), TIME)


def plate(p):
    return 2 * p["a"] * np.ones((3, 4)) + p["b"] * np.arange(12).reshape(3, 4) / np.sqrt(506 / 12)


def simulate(p):
    return {"peak": 1 + p["b"], "wave": wave(p), "plate": plate(p)}


def truth(function):
    return np.array([function(p) for p in POINTS.to_dict("records")])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("fields") / "study.db"
    return emulate(simulate, SQUARE, 18, storage=path, initial_runs=15, **QUIET), path


@pytest.mark.manual
def test_each_output_is_predicted_in_its_own_shape(stored):
    study = stored[0]
    assert (study.outputs, study.fields) == (["peak", "wave", "plate"], ["wave", "plate"])
    assert list(study.predict(POINTS)) == ["peak", "peak_sd", "peak_lower", "peak_upper"]
    found = study.predict_field("wave", POINTS)
    assert found["mean"].dims == ("row", "time") and list(found) == ["mean", "sd", "lower", "upper"]
    assert found["row"].values.tolist() == list("uvwxyz") and np.array_equal(found["time"], TIME)
    assert abs(found["mean"] - truth(wave)).max() < 0.05
    assert np.allclose(study.predict_field("plate", POINTS)["mean"], truth(plate), atol=1e-4)
    assert "followed by" in study.describe() and "3 x 4 values" in study.describe()


def test_storage_keeps_every_digit_and_resumes(stored, tmp_path):
    study, path = stored
    loaded = ax_mice.load_study(path)
    for run in loaded.runs.to_dict("records"):
        pd.testing.assert_series_equal(run["wave"], wave(run), check_exact=True)
        assert np.array_equal(run["plate"], plate(run))
    assert loaded.predict_field("wave", POINTS).identical(study.predict_field("wave", POINTS))
    resumed = emulate(simulate, SQUARE, 19, storage=shutil.copy(path, tmp_path), **QUIET)
    assert len(resumed.runs) == 19 and resumed.fields == study.fields


@pytest.mark.manual
def test_the_saved_emulator_and_axs_json(stored, tmp_path):
    study, expected = stored[0], stored[0].predict_field("wave", POINTS)
    study.save_emulator(tmp_path / "e.npz")
    xr.testing.assert_allclose(
        ax_mice.load_emulator(tmp_path / "e.npz").predict_field("wave", POINTS), expected
    )
    study.client.save_to_json_file(str(tmp_path / "c.json"))
    again = Study(Client.load_from_json_file(str(tmp_path / "c.json")))
    xr.testing.assert_allclose(again.predict_field("wave", POINTS), expected)
    (found,) = study.client.predict([{"a": 0.5, "b": 0.5}])
    assert found["wave"][0] == pytest.approx(wave({"a": 0.5, "b": 0.5}).mean(), rel=0.01)


@pytest.mark.manual
def test_what_was_stored_opens(tmp_path):
    point = {"a": 0.4, "b": 0.7}
    with closing(sqlite3.connect(tmp_path / "study.db")) as database:
        database.executescript((SAMPLES / "fields-and-constraint.sql").read_text())
    study = ax_mice.load_study(tmp_path / "study.db")
    assert node_of(study.client).settings.constraints == ["a * b <= 0.9"]
    for source in (study, ax_mice.load_emulator(SAMPLES / "emulator-fields-format-2.npz")):
        assert abs(source.predict_field("wave", point)["mean"][0] - wave(point).values).max() < 0.1
        assert np.allclose(source.predict_field("plate", point)["mean"][0], plate(point), atol=1e-3)
    assert all(np.array_equal(run["plate"], plate(run)) for run in study.runs.to_dict("records"))


def test_validation_against_brute_force(stored):
    study = stored[0]
    tests = POINTS.assign(wave=list(map(wave, POINTS.to_dict("records"))))
    scores, y = study.validate(tests).loc["wave"], truth(wave)
    errors = study.predict_field("wave", POINTS)["mean"].values - y
    assert scores["runs"] == 6 and scores["largest_error"] == pytest.approx(abs(errors).max())
    assert scores["relative_error"] == pytest.approx(np.sqrt(np.mean(errors**2) / y.var(0).mean()))
    assert scores["relative_error"] < 3 * study.error["wave"] < 0.3
    with pytest.raises(InputError, match="row u.*no place"):
        study.validate(POINTS.assign(plate=[np.ones((2, 2))] * 6))


def test_sobol_indices_sum_the_variances_of_the_values(stored):
    found = stored[0].sobol_indices(output="plate", count=2048)
    assert found["first"].tolist() == pytest.approx([0.8, 0.2], abs=0.01)
    assert (found["first_lower"] <= [0.801, 0.201]).all() and (
        found["first_upper"] >= [0.799, 0.199]
    ).all()


def test_history_matching_to_part_of_a_curve(stored):
    study, true = stored[0], {"a": 0.3, "b": 0.6}
    sparse = pd.Series(np.interp(at := np.linspace(0.1, 0.9, 15), TIME, wave(true)), at)
    found = study.history_match({"wave": (sparse, 0.03)}, count=4096)
    assert 0 < found.share < 0.02 and found.points.iloc[0][["a", "b"]].tolist() == pytest.approx(
        [0.3, 0.6], abs=0.03
    )
    both = {"plate": (plate(true), 0.1), "peak": (1.6, 0.01)}
    near, far = study.implausibility([true, {"a": 0.8, "b": 0.6}], both)
    assert near < 0.01 and far == pytest.approx(np.sqrt(100), rel=0.01)


@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        ({"wave": (1.0, 0.1)}, "give its values as an array"),
        ({"peak": ([1.0, 2.0], 0.1)}, "is one number"),
        ({"wave": (np.ones(7), 0.1)}, r"has the shape \(7,\)"),
        ({"wave": (pd.Series(1.0, [0.5, 1.5]), 0.1)}, "observed at 1.5"),
        ({"plate": (np.ones((3, 4)), [1, 0, 1, 1])}, "must be above zero"),
    ],
)
def test_a_bad_observation_is_refused(stored, observed, cause):
    with pytest.raises(InputError, match=cause):
        stored[0].implausibility(POINTS, observed)


def test_the_history_criterion_gathers_runs_where_a_curve_fits():
    options = {"observed": {"y": (wave({"a": 0.3, "b": 0.6})[::3], 0.002)}}
    study = emulate(
        lambda p: {"y": wave(p)},
        SQUARE,
        12,
        initial_runs=8,
        criterion="history",
        criterion_options=options,
        **QUIET,
    )
    assert abs(study.runs[["a", "b"]][8:] - [0.3, 0.6]).max(axis=1).min() < 0.06


def test_questions_about_numbers_refuse_a_field(stored):
    study = stored[0]
    for ask in (study.failure_probability, study.contour):
        with pytest.raises(InputError, match="'wave' is a curve or a field"):
            ask(1.0, output="wave")
    with pytest.raises(InputError, match="is one number"):
        study.predict_field("peak", POINTS)
    with pytest.raises(InputError, match="'wave' holds curves or fields"):
        ax_mice.write_table(study.runs, io.StringIO())
    assert study.failure_probability(1.5).value == pytest.approx(0.5, abs=0.01)
    with pytest.raises(InputError, match="criterion='ei' is about single numbers") as caught:
        emulate(plate, SQUARE, 9, criterion="ei", **QUIET)
    assert len(caught.value.study.runs) == 1


@pytest.mark.manual
def test_a_field_whose_mean_never_changes_is_neither_constant_nor_done():
    def phase(p):
        half = np.sin(20 * p["a"] * TIME + 9 * p["b"]).to_numpy()
        return np.stack([half, -half], axis=1)

    study = emulate(phase, SQUARE, 25, tolerance=0.01, initial_runs=24, **QUIET)
    assert "budget" in study.stop_reason and study.error["y"] > 0.1
    assert "tolerance" in emulate(plate, SQUARE, 25, tolerance=0.01, **QUIET).stop_reason
    with pytest.raises(InputError, match="use predict_field"):
        study.predict(POINTS)


def test_one_bad_value_fails_a_run_and_another_shape_is_told():
    def spiked(p):
        return (
            np.ones((2, 2))
            if p["a"] < 0.1
            else np.where(np.eye(3, 4) * (p["a"] > 0.9), -999, plate(p))
        )

    with pytest.warns(StudyWarning, match="has no place on the others' grid of 3 x 4"):
        study = emulate(spiked, SQUARE, 10, initial_runs=10, failure_values=-999, **QUIET)
    assert (study.runs["status"] == "FAILED").tolist() == (study.runs["a"] > 0.9).tolist()
    assert np.allclose(study.predict_field("y", POINTS)["mean"], truth(plate), atol=0.02)


def test_earlier_runs_and_a_client_driven_by_hand(stored, make_client):
    runs = stored[0].runs
    again = emulate(simulate, SQUARE, 1, runs=runs, outputs="plate", **QUIET)
    assert len(again.runs) == 19 and again.fields == ["plate"]
    study = Study(client := make_client())
    for index, point in client.get_next_trials(8).items():
        with pytest.raises(InputError, match="'y' is complex"):
            study.complete_trial(index, 1j * plate(point))
        study.complete_trial(index, plate(point))
    assert np.allclose(study.predict_field("y", POINTS)["mean"], truth(plate), atol=0.02)


def test_axs_own_loop_keeps_the_fields(make_client, tmp_path):
    client = make_client()
    client.configure_runner(
        ax_mice.SimulatorRunner(lambda p: np.array([p["a"], p["b"], 1]), folder=tmp_path)
    )
    client.configure_metrics([ax_mice.SimulatorMetric("y")])
    client.run_trials(3, parallelism=3, initial_seconds_between_polls=1)
    assert all(
        run["y"].tolist() == [run["a"], run["b"], 1]
        for run in Study(client).runs.to_dict("records")
    )
    assert json.loads(next(tmp_path.rglob("result.json")).read_text())["format"] == 2


@pytest.mark.manual
def test_a_coarse_level_with_its_own_axis_informs_the_fine_one():
    def solver(p):
        x = np.linspace(0, 1, {"coarse": 9, "fine": 30}[p["mesh"]])
        return {
            "y": pd.Series(np.sin(5 * p["a"]) * x + p["b"] ** 2 + 0.1 * (p["mesh"] == "coarse"), x)
        }

    fidelity = ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 10})
    study = emulate(solver, SQUARE, 72, fidelity=fidelity, initial_runs=[20, 5], **QUIET)
    found = study.predict_field("y", POINTS.assign(mesh=["fine", "coarse"] * 3))
    a, b = POINTS.to_numpy().T[..., None]
    expected = np.sin(5 * a) * found["axis"].values + b**2 + [[0], [0.1]] * 3
    assert abs(found["mean"] - expected).max() < 0.03
