import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ax_mice
from ax_mice import InputError, StudyWarning
from ax_mice.acquisition import CRITERIA
from ax_mice.cli.main import main

INPUTS = {"a": {"bounds": [0.1, 10.0], "log": True}, "b": (-1.0, 1.0)}
QUICK = {"emulator_options": {"search": "quick"}, "seed": 0, "progress": False}
PLAIN = QUICK | {"emulator_options": {"kernel": "matern52"}}
TEST = pd.DataFrame({"a": np.geomspace(0.11, 9, 60), "b": np.cos(np.arange(60.0))})


def simulate(p):
    phase = np.log(p["a"]) + 2 * p["b"]
    return {"y": np.sin(phase), "d(y)/d(a)": np.cos(phase) / p["a"], "d(y)/d(b)": 2 * np.cos(phase)}


def error(study):
    return study.validate(TEST.assign(y=simulate(TEST)["y"]))["relative_error"]["y"]


@pytest.mark.filterwarnings("error::ax_mice.StudyWarning")
def test_slopes_on_a_log_scale_are_used_stored_and_no_outputs(storage, tmp_path):
    ax_mice.emulate(simulate, INPUTS, 5, storage=storage, **QUICK)
    study = ax_mice.emulate(simulate, INPUTS, 7, storage=storage, **QUICK)
    alone = ax_mice.emulate(lambda p: simulate(p)["y"], INPUTS, 7, **QUICK)
    assert study.outputs == ["y"] and error(study) < min(0.05, error(alone) / 3)
    assert "The runs gave 14 slopes." in study.describe()
    study.save_emulator("y.npz")
    study.runs.to_csv("runs.csv")
    again = ax_mice.emulate(simulate, INPUTS, 1, runs="runs.csv", **QUICK)
    assert again.outputs == ["y"] and "16 slopes" in again.describe()
    for other in (ax_mice.load_study(storage), ax_mice.load_emulator("y.npz")):
        assert error(other) == pytest.approx(error(study), rel=1e-3)
    ((mean, _),) = study.client.predict([{"a": 1.0, "b": 0.2}])[0].values()
    assert mean == pytest.approx(np.sin(0.4), abs=0.05)


@pytest.mark.parametrize("criterion", sorted(CRITERIA))
def test_every_criterion_takes_them(criterion, make_client, advance):
    options = {
        "level": {"level": 0.3},
        "percentile": {"percentile": 0.9},
        "observed": {"observed": {"y": (0.3, 0.1)}},
        "robust": {"distributions": {"b": stats.uniform(-1, 2)}},
    }
    kinds = dict.fromkeys(["contour", "targeted", "failure"], "level")
    kinds |= dict.fromkeys(["history", "calibration"], "observed")
    given = options.get(kinds.get(criterion, criterion), {}) | {"num_candidates": 32}
    client = make_client(
        INPUTS,
        criterion=criterion,
        criterion_options=given,
        initial_runs=4,
        emulator_options={"kernel": "matern52"},
    )
    made = advance(client, simulate, 4) + advance(client, simulate, 2, batch=2)
    assert len({tuple(point.values()) for point in made}) == 6
    assert "12 slopes" in ax_mice.Study(client).describe()


def test_a_slope_in_degrees_is_named_once_and_in_the_report(tmp_path):
    def in_degrees(p):
        return simulate(p) | {"d(y)/d(b)": np.deg2rad(simulate(p)["d(y)/d(b)"])}

    with pytest.warns(StudyWarning, match=r"Slopes of 'y' disagree.*in 'b', 0.01\d times") as told:
        study = ax_mice.emulate(in_degrees, INPUTS, 12, outputs="y", initial_runs=10, **PLAIN)
    assert [each.category for each in told].count(StudyWarning) == 1 and error(study) < 0.2
    assert "disagree with its values" in study.report(tmp_path / "r.html").read_text()


def test_slopes_that_cannot_be_used_are_kept_and_named():
    def more(p):
        others = {"d(y)/d(steel)": 1.0, "d(z)/d(b)": 2.0, "d(y)/d(speeed)": p["b"]}
        return {"y": p["b"] * p["speed"], **others}

    inputs = {"speed": (0, 1), "b": (0, 1), "steel": {"values": ["mild", "hard"]}}
    with pytest.warns(StudyWarning) as told:
        study = ax_mice.emulate(more, inputs, 3, **PLAIN)
    text = " ".join(str(each.message) for each in told)
    assert "'steel' is a choice" in text and "a number 'z'" in text and "mean 'speed'?" in text
    assert study.outputs == ["y", "d(y)/d(speeed)"] and (study.runs["d(z)/d(b)"] == 2).all()


def test_a_budget_past_the_limit_is_refused_after_one_run_that_is_kept(tmp_path):
    for _ in range(2):
        with pytest.raises(InputError, match="6,003 values and slopes"):
            ax_mice.emulate(simulate, INPUTS, 2001, storage=tmp_path / "s.db", **QUICK)
        assert len(ax_mice.load_study(tmp_path / "s.db").runs) == 1


def test_a_program_prints_them_and_a_table_holds_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("s.py").write_text(
        "import sys; x = float(sys.argv[1]); print('y =', x**3); print('d(y)/d(x) =', 3 * x**2)"
    )
    command = json.dumps([sys.executable, str(tmp_path / "s.py"), "{{x}}"])
    Path("s.toml").write_text(f"budget = 3\n[inputs]\nx = [0, 1]\n[simulator]\ncommand = {command}")
    assert not main(["check", "s.toml"]) and "Slopes:\n  d(y)/d(x) = " in capsys.readouterr().out
    Path("runs.csv").write_text("x,y,D(Y)/D(X)\n0,0,0\n0.5,0.125,0.75\n1,1,3\n")
    Path("at.csv").write_text("x\n0.75\n")
    assert not main(["predict", "runs.csv", "at.csv", "--output", "y"])
    assert float(capsys.readouterr().out.split()[1].split(",")[0]) == pytest.approx(
        0.75**3, abs=0.03
    )


def test_the_stored_sample_opens():
    emulator = ax_mice.load_emulator(
        Path(__file__).with_name("samples") / "emulator-gradients-format-4.npz"
    )
    assert error(emulator) < 0.05 and "14 slopes" in emulator.describe()
