"""No false stop, no budget spent in silence, and no bad run in the fit."""

import html
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.parameter import ChoiceParameter, ParameterType, RangeParameter

import ax_mice
from ax_mice import ExtrapolationWarning, InputError, StudyWarning
from ax_mice.strategy.ax_private import experiment_of
from ax_mice.strategy.failure_values import suspected_penalties
from ax_mice.uq.error import estimated_error

SQUARE = {"a": (0, 1), "b": (0, 1)}
TEST = pd.DataFrame(np.random.default_rng(1).random((300, 2)), columns=["a", "b"])


def smooth(p):
    return np.sin(4 * p["a"]) + p["b"] ** 2 + 2


def penalised(value):
    return lambda p: value if p["a"] > 0.8 and p["b"] > 0.7 else smooth(p)


def emulate(simulate, budget, inputs=SQUARE, **options):
    return ax_mice.emulate(simulate, inputs, budget, **{"seed": 0, "progress": False} | options)


@pytest.mark.manual
def test_an_output_added_later_is_judged_by_its_own_runs(tmp_path):
    def both(p):
        return {"y": smooth(p), "z": np.sin(6 * p["a"] * p["b"])}

    emulate(smooth, 16, storage=tmp_path / "s.db")
    options = {"outputs": ["y", "z"], "tolerance": 0.1, "storage": tmp_path / "s.db"}
    assert emulate(both, 17, **options).error["z"] == 1
    study = emulate(both, 60, **options)
    assert "below the tolerance" in study.stop_reason and study.runs.z.count() >= 12
    assert study.validate(TEST.assign(z=both(TEST)["z"])).relative_error["z"] < 0.1


def test_an_output_added_later_is_run_where_the_earlier_runs_were():
    X = np.linspace(0, 1, 12)[:, None]
    Y = np.hstack([X, np.sin(7 * X)])
    scores = []
    for lacking in (slice(0, 6), slice(6, 12)):  # before its first run, and after
        gappy, run = Y.copy(), X[lacking][[3]]
        gappy[lacking, 1] = np.nan
        model = ax_mice.fit_emulator(X, gappy, kernel="matern52").subset_output([1])
        score = ax_mice.acquisition.ALM(model)(torch.tensor(run)[None])
        scores.append(float(score / model.predict(run).sd ** 2))
    assert scores == pytest.approx([1, 0], abs=1e-3)


def test_runs_that_have_found_nothing_do_not_stop_the_study():
    study = emulate(lambda p: 0.0, 26, tolerance=0.5)
    assert "budget" in study.stop_reason and study.error == {"y": 1}


def test_a_constant_beside_an_output_that_varies_takes_more_runs_and_is_named():
    study = emulate(lambda p: {"y": smooth(p), "cells": 400.0}, 40, tolerance=0.3)
    assert len(study.runs) == 24 and "'cells' to be constant" in study.stop_reason


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("criterion", ["auto", "ei"])
@pytest.mark.parametrize("value", [1e6, 1e20, sys.float_info.max])
def test_a_penalty_is_noticed_and_never_stops_a_study(value, criterion):
    earlier = pd.DataFrame({"a": [0.9], "b": [0.9], "y": [value]})
    with pytest.warns(StudyWarning) as told:
        study = emulate(penalised(value), 14, tolerance=0.2, runs=earlier, criterion=criterion)
    (message,) = [str(w.message) for w in told if w.category is StudyWarning]
    assert f"failure_values=[{value:g}]" in message
    assert "budget" in study.stop_reason and study.error["y"] > 0.2


def test_two_penalties_that_predict_each_other_do_not_stop_a_study():
    runs = TEST[:30].assign(y=smooth(TEST[:30]))
    runs = runs[(runs["a"] < 0.8) | (runs["b"] < 0.7)]
    both = pd.DataFrame({"a": [0.9, 1.0], "b": [0.9, 1.0], "y": 1e20})
    with pytest.warns(StudyWarning):
        study = emulate(penalised(1e20), 1, tolerance=0.9, runs=pd.concat([runs, both]))
    assert "budget" in study.stop_reason and study.error["y"] >= 1


@pytest.mark.parametrize("seed", range(20))
def test_penalties_are_told_from_outputs_that_span_decades(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(int(rng.integers(10, 80)))
    for y in (np.exp(30 * x), np.exp(-60 * x**2), 1 / x**2, (5 * x).round(), x.clip(0.5), x > 0.5):
        assert suspected_penalties(y.astype(float)) == []
    for values in ([-999.0], [1e6, 1e20], [3.7219e13], [1234.5678] * 2, [9.96921e36]):
        assert sorted(suspected_penalties(np.append(2 + x, values))) == sorted(set(values))


def test_an_estimate_from_leave_one_out_is_never_below_it_and_none_counts_noise():
    rng = np.random.default_rng(0)
    X, reference = rng.random((150, 2)), torch.from_numpy(rng.random((200, 2)))
    jump = ax_mice.fit_emulator(X, (X.sum(1) > 1.7) + X[:, 0], search="quick")
    rounding = 1e-14  # the two may be the same misses, summed in another order
    assert estimated_error(jump, reference) >= jump.cross_validated_error() - rounding
    noisy = ax_mice.fit_emulator(X, X[:, 0] + rng.normal(0, 0.05, 150), noise="estimate")
    assert estimated_error(noisy, reference) < 0.7 * noisy.cross_validated_error()


@pytest.mark.manual
@pytest.mark.filterwarnings("error::ax_mice.StudyWarning")
@pytest.mark.parametrize(
    "declared", [{"failure_values": [1e6]}, {"valid_range": {"y": (None, 100)}}], ids=str
)
def test_a_declared_penalty_is_a_failure_that_the_design_avoids(declared):
    study = emulate(penalised(1e6), 30, **declared)
    failed = study.runs[study.runs.status == "FAILED"]
    assert 1 <= len(failed) <= 4 and (failed.y == 1e6).all()
    assert "y = 1e+06" in failed.reason.iloc[0] and study.emulator.Y.max() < 5
    safe = TEST[TEST.a < 0.7]
    assert study.validate(safe.assign(y=smooth(safe))).relative_error["y"] < 0.01


@pytest.mark.filterwarnings("ignore::ax_mice.StudyWarning")
def test_a_declaration_reaches_stored_runs_is_kept_and_can_be_taken_back(tmp_path):
    earlier = pd.DataFrame({"a": [0.9], "b": [0.9], "y": [-999.0]})

    def failures(**declared):
        emulate(smooth, 6, storage=tmp_path / "s.db", runs=earlier, **declared)
        runs = ax_mice.load_study(tmp_path / "s.db").runs
        assert runs.y[0] == -999 and runs.reason.count() == (runs.status == "FAILED").sum()
        return runs.reason.count()

    assert [failures(), failures(failure_values=-999), failures()] == [0, 1, 1]
    assert failures(failure_values=[]) == 0


def test_a_declaration_holds_in_a_loop_of_ones_own(make_client, advance, tmp_path):
    client = make_client(valid_range=(0, None))
    client.complete_trial(client.attach_trial({"a": 0.9, "b": 0.9}), {"y": -1.0, "w": 50.0})
    advance(client, lambda p: {"y": smooth(p), "w": -p["a"]}, 9)
    client.configure_optimization("-y")
    client.save_to_json_file(tmp_path / "c.json")
    study = ax_mice.Study(Client.load_from_json_file(tmp_path / "c.json"))
    assert list(study.runs.status[:2]) == ["FAILED", "COMPLETED"] and len(study.emulator.X) == 9
    assert study.client.get_best_parameterization()[2] == study.runs.y[1:].idxmin()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"failure_values": "1e6"}, "must be numbers"),
        ({"failure_values": [float("nan")]}, "always mean failure"),
        ({"failure_values": {"z": 1}}, "Unknown output"),
        ({"valid_range": (3, 1)}, "low below high"),
        ({"valid_range": 5}, "low below high"),
    ],
)
def test_a_bad_declaration_is_refused(options, message, make_client):
    with pytest.raises(InputError, match=message):
        make_client(**options)


def test_a_misspelt_output_is_named_at_the_first_run_and_nothing_is_lost(tmp_path):
    told_after = []

    def simulate(p):
        told_after.append(len(told))
        return {"height": p["a"], "speed": p["b"]}

    with pytest.warns(StudyWarning, match="'sped'. Did you mean 'speed'") as told:
        emulate(simulate, 4, outputs=["height", "sped"], storage=tmp_path / "s.db")
    assert told_after[1] > told_after[0]
    study = emulate(simulate, 4, outputs=["height", "speed"], storage=tmp_path / "s.db")
    assert study.runs.speed.equals(study.runs.b) and len(told_after) == 4


@pytest.mark.parametrize("corrected, made", [("simulator", 4), ("name", 3)])
def test_a_study_goes_on_once_its_first_run_is_explained(corrected, made, tmp_path):
    calls = []

    def giving(name):
        return lambda p: calls.append(p) or {name: p["a"]}

    with pytest.raises(InputError, match="Did you mean 'Height'"):
        emulate(giving("Height"), 3, outputs=["height"], storage=tmp_path / "s.db")
    name = "height" if corrected == "simulator" else "Height"
    study = emulate(giving(name), 3, outputs=[name], storage=tmp_path / "s.db")
    assert study.runs[name].equals(study.runs.a) and len(calls) == made


def test_a_loop_of_ones_own_goes_on_too(make_client, advance, tmp_path):
    client = make_client(outputs=["height"])
    with pytest.raises(InputError, match="correct the simulator"):
        advance(client, lambda p: {"Height": 1.0}, 2)
    client.save_to_json_file(tmp_path / "c.json")
    for going_on in (client, Client.load_from_json_file(tmp_path / "c.json")):
        with pytest.warns(StudyWarning, match="Height"):
            advance(going_on, lambda p: {"height": p["a"]}, 3)
        assert len(ax_mice.Study(going_on).emulator.X) == 3


def test_a_batch_is_judged_arm_by_arm(make_client, advance):
    client = make_client()
    advance(client, smooth, 8)
    experiment = experiment_of(client)
    arms = [Arm({"a": a, "b": 0.33}) for a in (0.11, 0.55, 0.77)]
    batch = experiment.new_batch_trial().add_arms_and_weights(arms)
    batch.mark_running(no_runner_required=True).mark_completed()
    good, bad, late = (arm.name for arm in batch.arms)
    rows = {"arm_name": [good, bad], "mean": [smooth(arms[0].parameters), 77.0], "sem": np.nan}
    named = {"trial_index": 8, "metric_name": "y", "metric_signature": "y"}
    experiment.attach_data(Data(df=pd.DataFrame(rows | named)))
    batch.mark_arm_abandoned(bad)
    study = ax_mice.Study(client)
    assert len(study.emulator.X) == 9 and study.emulator.Y.max() < 5
    assert list(study.runs.status[8:]) == ["COMPLETED", "ABANDONED", "COMPLETED"]
    runs = study._snapshot().observations.runs
    assert len(runs.pending) == 2 and not len(runs.failed)
    assert client.predict([arms[1].parameters])[0]["y"][0] < 5


@pytest.mark.manual
def test_a_stored_run_can_be_corrected_or_withdrawn(tmp_path):
    storage, pool = tmp_path / "s.db", TEST[:6]
    emulate(smooth, 6, storage=storage, pool=pool)
    client = Client.load_from_database("study", ax_mice.storage_config(storage))
    client.attach_data(1, {"y": 2.5})
    ax_mice.Study(client).withdraw(2, "The mesh was wrong.")
    study = emulate(smooth, 7, storage=storage, pool=pool)
    runs = study.runs
    assert runs.y[1] == 2.5 and (runs.status[2], runs.reason[2]) == (
        "ABANDONED",
        "The mesh was wrong.",
    )
    assert runs.a[6] == runs.a[2] and len(study.emulator.X) == 6
    with pytest.warns(UserWarning, match="withdrawn, and so left out, in row"):
        assert len(emulate(smooth, 1, runs=runs).emulator.X) == 7


def test_earlier_runs_that_break_a_constraint_are_used():
    earlier = TEST[:10].assign(y=smooth(TEST[:10]))
    study = emulate(smooth, 3, constraints=["a + b <= 0.8"], runs=earlier)
    assert (earlier.a + earlier.b > 0.8).any() and len(study.emulator.X) == 13
    assert (study.runs.a + study.runs.b)[10:].max() <= 0.8 + 1e-9
    assert study.client.predict([{"a": 0.2, "b": 0.2}])[0]["y"][0] == pytest.approx(2.757, 0.01)


@pytest.mark.manual
@pytest.mark.parametrize("storage", ["json", "sql"])
@pytest.mark.parametrize("kind", ["range", "choice"])
def test_added_and_disabled_inputs_survive_storage(kind, storage, advance, tmp_path):
    config = ax_mice.storage_config(tmp_path / "s.db")
    client = Client(config if storage == "sql" else None)
    client.configure_experiment([RangeParameterConfig(n, (0, 1), "float") for n in "ab"], name="e")
    ax_mice.configure(client, "y", seed=0)
    advance(client, smooth, 9)
    experiment, marks = experiment_of(client), {"backfill_value": 0.5}
    added = RangeParameter("c", ParameterType.FLOAT, 0, 1, **marks)
    if kind == "choice":
        added = ChoiceParameter(
            "c", ParameterType.FLOAT, [0.25, 0.5, 1.0], True, sort_values=True, **marks
        )
    experiment.add_parameters_to_search_space([added])
    advance(client, smooth, 3)
    experiment.disable_parameters_in_search_space({"c": 0.25})
    client.set_experiment(experiment)
    client.save_to_json_file(tmp_path / "c.json")
    if storage == "sql":
        client = Client.load_from_database("e", config)
    else:
        client = Client.load_from_json_file(tmp_path / "c.json")
    study = ax_mice.Study(client)
    assert len(study.emulator.X) == 12 and (study.runs.c[:9] == 0.5).all()
    assert [p["c"] for p in advance(client, smooth, 3)] == [0.25] * 3
    assert study.predict(TEST[:3]).equals(study.predict(TEST[:3].assign(c=0.25)))


def test_a_prediction_outside_the_bounds_names_the_input(tmp_path):
    inputs = {"gap": (1e-9, 5e-9), "a": (0, 1), "b": (0, 1)}
    study = emulate(lambda p: p["gap"] * 1e9 + p["a"], 8, inputs, constraints=["a + b <= 1.5"])
    study.save_emulator(tmp_path / "e.npz")
    inside = pd.DataFrame({"gap": [1e-9, 5e-9], "a": [0, 1], "b": 0.5, "y": [1.0, 6.0]})
    asks = [study.predict, study.validate, ax_mice.load_emulator(tmp_path / "e.npz").predict]
    asks += [lambda t: study.exceedance(t, 2.0), lambda t: study.implausibility(t, {"y": (2, 1)})]
    for ask in asks:
        with warnings.catch_warnings(action="error", category=ExtrapolationWarning):
            ask(inside)
        with pytest.warns(ExtrapolationWarning, match="gap = 6e-09 in row 1") as told:
            ask(inside.assign(gap=[1e-9, 6e-9]))
        assert [w.category for w in told].count(ExtrapolationWarning) == 1
    with pytest.warns(ExtrapolationWarning, match="row 1 breaks the constraint on a, b"):
        study.predict(inside.assign(b=0.9))
    with pytest.raises(ValueError, match="gap"):
        study.client.predict([{"gap": 1e-7, "a": 0.5, "b": 0.5}])
    with pytest.warns(ExtrapolationWarning, match=r"input 1 leaves \[0, 1\]"):
        study.emulator.predict([[0.5, 12.0, 0.5]])


def test_bounds_that_are_only_the_runs_range_have_a_margin():
    model = ax_mice.EmulatorRegressor().fit(TEST[:9].to_numpy(), smooth(TEST[:9]))
    with warnings.catch_warnings(action="error", category=ExtrapolationWarning):
        model.predict(TEST.to_numpy().clip(0.1, 0.9))
    with pytest.warns(ExtrapolationWarning, match="input 0"):
        model.predict([[2.0, 0.5]])


@pytest.mark.parametrize(
    "tolerance, verdict, more",
    [(0.3, "Yes", "Not for a tolerance of 30"), (1e-7, "For trends", "olerance of 1e-05")],
)
@pytest.mark.manual
def test_the_report_judges_by_the_studys_tolerance(tolerance, verdict, more, tmp_path):
    emulate(smooth, 16, tolerance=tolerance, storage=tmp_path / "s.db")
    page = ax_mice.load_study(tmp_path / "s.db").report(tmp_path / "r.html").read_text()
    text = html.unescape(page.partition("<body>")[2])
    assert f"<p>{verdict}" in text and more in text
