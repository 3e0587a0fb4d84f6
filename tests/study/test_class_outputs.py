import enum
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import ax_mice
from ax_mice import InputError, SimulatorError, StudyWarning
from ax_mice.analysis import ClassesPlot
from ax_mice.cli.main import main
from ax_mice.runners.outputs import read_written
from ax_mice.runners.result import Result

SQUARE = {"a": (0, 1), "b": (0, 1)}
QUICK = {"emulator_options": {"search": "quick"}, "seed": 0, "progress": False}
TEST = pd.DataFrame(qmc.Sobol(2, seed=9).random(512), columns=["a", "b"])
COLUMNS = ["regime_annular", "regime_bubbly", "regime_slug"]
SAMPLES = Path(__file__).with_name("samples")


def regime(p):
    return "slug" if p["a"] + 0.3 * p["b"] > 0.8 else "annular" if p["b"] > 0.6 else "bubbly"


def simulate(p):
    return {"regime": regime(p)}


def accuracy(study):
    return (study.predict(TEST)["regime"] == TEST.apply(regime, axis=1)).mean()


@pytest.fixture(scope="module")
def study():
    return ax_mice.emulate(simulate, SQUARE, 30, **QUICK)


def test_the_runs_go_to_the_boundaries_and_each_class_has_a_probability(study):
    found, runs = study.predict(TEST), study.runs
    assert study.outputs == list(study.error) == ["regime"] and list(found) == ["regime", *COLUMNS]
    assert found[COLUMNS].sum(axis=1).tolist() == pytest.approx([1.0] * len(TEST))
    assert ("regime_" + found["regime"] == found[COLUMNS].idxmax(axis=1)).all()
    assert accuracy(study) > 0.9 and runs["regime"].tolist() == runs.apply(regime, axis=1).tolist()

    def distance(p):
        return np.minimum(abs(p["a"] + 0.3 * p["b"] - 0.8), abs(p["b"] - 0.6)).median()

    assert distance(runs[15:]) < distance(TEST) / 2


def test_the_other_answers_agree(study):
    chances = study.predict(TEST)["regime_slug"]
    exceeding = study.exceedance(TEST, 0.5, output="regime_slug")["value"]
    assert exceeding.tolist() == pytest.approx(chances.tolist(), abs=1e-6)
    value, lower, upper = study.failure_probability(0.5, output="regime_slug")
    assert value == pytest.approx(chances.mean(), abs=0.02) and lower < 0.35 < upper
    draws = study.sample(TEST[:5], count=20)
    assert (sum(draws[name] for name in COLUMNS) == 1).all()
    checked = study.validate(TEST.assign(regime=TEST.apply(regime, axis=1)))
    assert list(checked.index) == COLUMNS and (checked["coverage"] > 0.95).all()
    assert (
        checked["relative_error"].max()
        < study.error["regime"]
        < 4 * checked["relative_error"].max()
    )
    posterior = study.calibrate({"regime_annular": (1.0, 0.05)}, count=200).samples
    assert (posterior.apply(regime, axis=1) == "annular").mean() > 0.7


@pytest.mark.parametrize("inputs", [None, "a"])
def test_the_card_maps_them(study, inputs, tmp_path):
    (card,) = study.client.compute_analyses([ClassesPlot(inputs=inputs)], display=False)
    assert "regime is annular in" in card.subtitle
    assert (card.df[["annular", "bubbly", "slug"]].sum(axis=1) - 1).abs().max() < 1e-9
    assert sum(len(trace.hovertext) for trace in card.get_figure().data if trace.name) == 30
    if inputs is None:
        assert "Where does each class lie?" in study.report(tmp_path / "r.html").read_text()


@pytest.mark.filterwarnings("error::ax_mice.StudyWarning")
def test_they_are_stored_confirmed_and_read_back(storage):
    ax_mice.emulate(simulate, SQUARE, 8, storage=storage, **QUICK)
    study = ax_mice.emulate(simulate, SQUARE, 10, storage=storage, **QUICK)
    assert study.confirm(TEST[:2])["regime_run"].tolist() == TEST[:2].apply(regime, axis=1).tolist()
    study.save_emulator("regime.npz")
    study.runs.to_csv("runs.csv")
    for other in (ax_mice.load_study(storage), ax_mice.load_emulator("regime.npz")):
        pd.testing.assert_frame_equal(other.predict(TEST), study.predict(TEST))
    for _ in range(2):
        again = ax_mice.emulate(simulate, SQUARE, 1, runs="runs.csv", storage="again.db", **QUICK)
        assert again.runs["regime"][:-1].tolist() == study.runs["regime"].tolist()


def test_a_class_beside_a_number_from_an_own_loop(make_client):
    kinds = enum.Enum("Kind", ["annular", "bubbly", "slug"])
    study = ax_mice.Study(
        make_client(outputs=["regime", "y"], emulator_options={"search": "quick"})
    )
    for _ in range(4):
        for index, p in study.client.get_next_trials(4).items():
            study.complete_trial(index, {"regime": kinds[regime(p)], "y": p["a"] ** 2})
    assert study.outputs == ["regime", "y"] and accuracy(study) > 0.7
    assert study.client.predict([{"a": 0.5, "b": 0.5}])[0]["y"][0] == pytest.approx(0.25, abs=0.01)
    (index,) = study.client.get_next_trials(1)
    with pytest.raises(InputError, match="'y' is diverged"):
        study.complete_trial(index, {"y": "diverged"})


def test_ax_runs_the_trials_and_a_word_for_a_number_fails_one(make_client, tmp_path):
    results = iter(
        [{"regime": "slug", "y": 1.0}, {"y": "diverged"}, {"regime": "bubbly", "y": 2.0}]
    )
    client = make_client(outputs=["regime", "y"])
    with ThreadPoolExecutor(1) as pool:
        runner = ax_mice.SimulatorRunner(lambda p: next(results), ["regime", "y"], pool, tmp_path)
        client.configure_runner(runner)
        client.configure_metrics([ax_mice.SimulatorMetric(name) for name in ("regime", "y")])
        client.run_trials(3, tolerated_trial_failure_rate=0.9, initial_seconds_between_polls=0)
    runs = ax_mice.Study(client).runs
    assert runs["regime"].dropna().tolist() == ["slug", "bubbly"]
    assert runs["status"][1] == "FAILED" and "y = diverged" in runs["reason"][1]


def test_yes_or_no_is_a_probability():
    study = ax_mice.emulate(lambda p: {"tips": regime(p) == "slug"}, SQUARE, 20, **QUICK)
    chances = study.predict(TEST)["tips"]
    assert ((chances > 0.5) == (TEST.apply(regime, axis=1) == "slug")).mean() > 0.95
    (card,) = study.client.compute_analyses([ClassesPlot()], display=False)
    assert "tips is no in" in card.subtitle


@pytest.mark.parametrize(
    "failure", [{"outcome": "diverged", "y": np.nan}, {"outcome": "diverged"}, {"y": "diverged"}]
)
def test_a_word_in_place_of_the_numbers_is_a_failure_as_before(failure):
    calls = iter([{"y": 1.0, "outcome": "fine"}, failure, {"y": 2.0, "outcome": "fine"}])
    study = ax_mice.emulate(lambda p: next(calls), SQUARE, 3, **QUICK)
    assert study.runs["status"].tolist() == ["COMPLETED", "FAILED", "COMPLETED"]
    assert study.outputs == ["y"]


@pytest.mark.parametrize("returned", ["oops", {"error": "no mesh"}, {"y": "It went wrong, sorry."}])
def test_a_simulator_that_only_complains_is_stopped(returned):
    with pytest.raises(SimulatorError):
        ax_mice.emulate(lambda p: returned, SQUARE, 9, **QUICK)


def test_a_class_without_its_number_is_kept_only_if_it_is_named():
    result = Result.of({"regime": "no flame", "speed": np.nan})
    assert result.failure(["regime", "speed"]) is None and "speed = nan" in result.failure()


@pytest.mark.parametrize("text", ["A = 1.5\nB = FAILED\n", "A B\n1.5 failed\n"])
def test_a_failed_measurement_is_no_class(text, tmp_path):
    (tmp_path / "out").write_text(text)
    result = Result.of(read_written(tmp_path / "out"))
    assert (list(result.rejected), result.classes) == (["B"], {})


def test_a_table_may_spell_a_class_in_two_ways_but_a_remark_is_refused():
    runs = TEST[:6].assign(regime=["slug", "Slug", "wavy", None, "wavy", "SLUG"])
    with pytest.warns(UserWarning, match="failed run, in row 3"):
        study = ax_mice.emulate(lambda p: {"regime": "wavy"}, SQUARE, 1, runs=runs, **QUICK)
    assert list(study.predict(TEST)) == ["regime", "regime_slug", "regime_wavy"]
    runs.loc[3, "regime"] = "slug, I think"
    with pytest.raises(InputError, match="row 3, column 'regime': 'slug, I think' is no class"):
        ax_mice.emulate(pytest.fail, SQUARE, 1, runs=runs, outputs="regime")


def test_a_text_that_never_varies_or_never_repeats_is_kept_and_named():
    jobs = (f"job{k}" for k in range(99))
    with pytest.warns(StudyWarning) as told:
        study = ax_mice.emulate(
            lambda p: {"y": p["a"], "solver": "direct", "job": next(jobs)}, SQUARE, 10, **QUICK
        )
    text = " ".join(str(each.message) for each in told)
    assert "'direct' in every run" in text and "no text comes twice" in text
    assert study.outputs == ["y"] and study.runs["job"][9] == "job9"


def test_the_command_line_takes_a_class(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = json.dumps([sys.executable, "-c", 'print(\'{"regime": "slug"}\')', "{{a}}"])
    Path("s.toml").write_text(
        f"budget = 3\n[inputs]\na = [0.0, 1.0]\n[simulator]\ncommand = {command}"
    )
    assert not main(["check", "s.toml"]) and "regime = slug, a class" in capsys.readouterr().out
    runs = TEST[:16].assign(regime=TEST.apply(regime, axis=1), tips=TEST["a"] > 0.5)
    runs.to_csv("runs.csv", index=False)
    Path("at.csv").write_text("a,b\n0.95,0.5\n")
    assert not main(["predict", "runs.csv", "at.csv", "--output", "regime", "--output", "tips"])
    header, row = (line.split(",") for line in capsys.readouterr().out.split())
    assert header[:5] == ["regime", *COLUMNS, "tips"] and row[0] == "slug" and float(row[4]) > 0.9


def test_the_stored_samples_open():
    assert accuracy(ax_mice.load_emulator(SAMPLES / "emulator-classes-format-4.npz")) > 0.9
    assert Result.read(SAMPLES / "result-classes-format-3").classes == {"regime": "slug"}


@pytest.mark.parametrize("criterion", ["auto", "mlasce"])
def test_the_probabilities_add_up_though_only_a_cheap_level_gave_some_class(criterion):
    def levels(p):
        label = (
            "annular" if p["mesh"] == 0 and p["b"] > 0.5 else "slug" if p["a"] > 0.5 else "bubbly"
        )
        return {"regime": label, "y": p["a"] + p["b"] + 0.1 * p["mesh"] * p["a"] ** 2}

    fidelity = ax_mice.Fidelity("mesh", {0: 1, 1: 2})
    options = {"fidelity": fidelity, "criterion": criterion, "initial_runs": [10, 6], **QUICK}
    with pytest.warns(StudyWarning, match="top level's own runs"):
        study = ax_mice.emulate(levels, SQUARE, 30, **options)
    chances = study.predict(TEST)[COLUMNS]
    assert np.allclose(chances.sum(axis=1), 1) and (chances["regime_annular"] == 0).all()
    if criterion == "mlasce":
        assert study.emulator.error_bound([[0.2, 0.3]])[0, [0, 2, 3]].isnan().tolist() == [0, 1, 1]
