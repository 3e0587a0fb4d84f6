import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ax_mice import Study
from ax_mice.cli.study_file import StudyFile
from ax_mice.study.inputs import parameter_configs
from ax_mice.study.storage import load_study

STUDY = """\
budget = 4
seed = 0
outputs = ["thrust, kN"]

[inputs]
depth = [2, 9]
layers = { bounds = [1, 5], type = "int" }
rate = { bounds = [1e-3, 1], log = true }
wall = ["=rough", "smooth"]
cells = 64
span = { expression = "2 * depth" }

[simulator]
command = ["echo", "{{depth}}"]
"""


@pytest.fixture
def runs():
    table = pd.DataFrame(np.random.default_rng(0).random((14, 2)), columns=["mach", "T, in (°C)"])
    table["fuel"], table["engines"] = ["jet", "bio"] * 7, 2.0
    table["thrust (N)"] = np.sin(3 * table["mach"]) + (table["fuel"] == "jet")
    return table


def test_help_and_mistakes_do_not_wait_for_torch(tmp_path):
    (tmp_path / "study.toml").write_text("bugdet = 3")
    code = (
        "import sys; from ax_mice.cli import main\n"
        "try: main(['suggest', '--help'])\n"
        "except SystemExit: print('pandas' in sys.modules)\n"
        "print(main(['run', 'study.toml']), 'torch' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "--bounds" in done.stdout and done.stdout.endswith("False\n1 False\n")
    assert done.stderr == "ax-mice: study.toml: unknown key 'bugdet'. Did you mean 'budget'?\n"


def test_run_status_and_a_larger_budget(ax_mice, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "jet.toml").write_text(STUDY)
    assert "Run the study first" in ax_mice("status", "in/jet.toml", fails=True)
    assert not (tmp_path / "in" / "jet.db").exists()
    first = ax_mice("run", "in/jet.toml")
    assert "4/4" in ax_mice.err and "budget of 4 runs is spent" in ax_mice.err
    assert list(first["thrust, kN"]) == list(first.depth) == list(first.span / 2)
    assert set(first.wall) == {"'=rough", "smooth"}
    second = ax_mice("run", "in/jet.toml", "--budget", 5, "--quiet")
    assert ax_mice.err == ""
    pd.testing.assert_frame_equal(second[:4], first)
    pd.testing.assert_frame_equal(ax_mice("status", "in/jet.toml", "--runs"), second)
    counts = ax_mice("status", "in/jet.toml").to_dict("records")
    error = pytest.approx(max(load_study("in/jet.db").error.values()))
    more = {"error": error, "stop_reason": "The budget of 5 runs is spent."}
    assert counts == [{"completed": 5, "failed": 0, "running": 0, "budget": 4} | more]
    assert len(list((tmp_path / "in" / "jet.runs").iterdir())) == 5


def test_a_threshold_study_with_distributions_resumes(ax_mice, tmp_path):
    (tmp_path / "s.toml").write_text(
        'budget = 5\ninitial_runs = 4\ncriterion = "failure"\ninputs.x = [0, 1]\n'
        'simulator.command = ["echo", "{{x}}"]\n[criterion_options]\nlevel = 0.6\n'
        'distributions.x = { distribution = "norm", loc = 0.5, scale = 0.1 }'
    )
    ax_mice("run", "s.toml")
    assert len(ax_mice("run", "s.toml", "--budget", 6)) == 6
    assert load_study("s.db").failure_probability().value == pytest.approx(0.1587, abs=0.005)


def test_a_function_s_printing_stays_out_of_the_table(ax_mice, tmp_path):
    code = "import os\ndef run(p):\n    print('hello'); os.write(1, b'there'); return p['x']"
    (tmp_path / "chatty_model.py").write_text(code)
    (tmp_path / "s.toml").write_text(
        'budget = 2\ninputs.x = [0, 1]\nsimulator.function = "chatty_model:run"'
    )
    table = ax_mice("run", "s.toml")
    assert list(table.y) == list(table.x) and "hello" in ax_mice.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("command", "comand", "unknown key 'comand' in [simulator]. Did you mean 'command'?"),
        ("log =", "logs =", "unknown key 'logs' in [inputs.rate]. Did you mean 'log'?"),
        ("[simulator]", "[simulator]\nworkers = 2", "Move it above the first [section]"),
        ("[inputs]", "[inputs]\nworkers = 2", "Move it above the first [section]"),
        ("budget = 4", "", "'budget' is missing"),
        ("budget = 4", 'budget = "4"', "'budget' must be a number"),
        ("budget = 4", "budget = ", "not valid TOML"),
        ("budget = 4", "format = 2\nfuture = 1", "Upgrade"),
        ("[2, 9]", "[2, 5, 9]", "For a choice among numbers"),
        ('["echo", "{{depth}}"]', '"echo 1"', "'command' in [simulator] must be a list"),
        ("{{depth}}", "{{deep}}", "Did you mean 'depth'?"),
        ("echo", "./solver", "neither on PATH"),
        ('"echo"', '"ls", "no-mesh"', "The first 4 runs all failed: ls exited"),
        ("seed = 0", 'criterion = "mise"', "Did you mean 'mice'?"),
        ("seed = 0", 'pool = "pool.csv"', "There is no file"),
        ("seed = 0", 'criterion_options.d = { distribution = "nrom" }', "Did you mean 'norm'?"),
        ("seed = 0", 'criterion_options.d = { distribution = "beta", a = 2 }', "'b' is missing"),
    ],
)
def test_a_mistake_in_a_study_file_gets_one_line(ax_mice, tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
    assert message in ax_mice("run", "s.toml", "--quiet", fails=True)


def test_a_study_file_of_format_1_is_read():
    folder = Path(__file__).parent / "samples"
    arguments = StudyFile(str(folder / "format-1.toml")).arguments()
    configs = parameter_configs(arguments["inputs"])
    assert [config.name for config in configs] == list("abcdefg")
    assert configs[1].scaling == "log"
    assert arguments["criterion_options"]["distributions"]["a"].mean() == 5
    assert (arguments["pool"], arguments["storage"]) == (folder / "pool.csv", f"{folder}/runs.db")


def test_suggest_gives_the_same_runs_for_a_table_saved_another_way(ax_mice, runs):
    runs.to_csv("clean.csv", index=False)
    saved = runs.rename(columns={"thrust (N)": "THRUST  (N)"}).to_csv(sep=";", decimal=",")
    Path("saved.csv").write_text("Engine runs\n\n" + saved, encoding="utf-16")
    options = ["--output", "thrust (N)", "--count", 3, "--seed", 0, "--bounds", "MACH=0.5:2"]
    clean = ax_mice("suggest", "clean.csv", *options)
    assert ax_mice.err == ""
    assert list(clean) == list(runs)[:4] and len(clean.drop_duplicates()) == 3
    assert clean.mach.between(0.5, 2).all() and clean.mach.max() > 1
    assert set(clean.engines) == {2} and set(clean.fuel) <= {"jet", "bio"}
    pd.testing.assert_frame_equal(ax_mice("suggest", "saved.csv", *options), clean)


def test_suggest_from_a_pool_and_with_a_failed_run(ax_mice, runs):
    runs.loc[3, "thrust (N)"] = np.nan
    runs.to_excel("runs.xlsx", index=False)
    Path("pool.csv").write_text("mach\n0.25\n1.5\n")
    options = ["--output", "thrust", "--input", "mach", "--pool", "pool.csv", "--count", 2]
    assert sorted(ax_mice("suggest", "runs.xlsx", *options).mach) == [0.25, 1.5]
    assert "failed run, in row 5" in ax_mice.err


def test_predict_prints_what_a_study_predicts(ax_mice, runs, make_client):
    runs = runs[["mach", "T, in (°C)", "thrust (N)"]]
    runs.to_csv("runs.csv", index=False)
    Path("points.txt").write_text('label "t, in (°C)" Mach\nfirst 0.5 0.3\nsecond 0.2 1.1\n')
    inputs = {name: (runs[name].min(), runs[name].max()) for name in list(runs)[:2]}
    client = make_client(inputs, outputs=["thrust (N)"])
    for row in runs.to_dict("records"):
        outputs = {"thrust (N)": row.pop("thrust (N)")}
        client.complete_trial(client.attach_trial(row), outputs)
    expected = Study(client).predict({"mach": [0.3, 1.1], "T, in (°C)": [0.5, 0.2]})
    printed = ax_mice("predict", "runs.csv", "points.txt", "--output", "thrust (N)")
    pd.testing.assert_frame_equal(printed, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("suggest runs.csv", "required: --output"),
        ("suggest runs.csv --output thrst", "Did you mean 'thrust (N)'?"),
        ("suggest absent.csv --output thrust", "There is no file absent.csv"),
        ("suggest runs.csv --output thrust --count 0", "above 0"),
        ("suggest runs.csv --output thrust --bounds mach=2:1", "low below high"),
        ("suggest runs.csv --output mach --bounds mach=0:1", "not one of the inputs"),
        ("suggest runs.csv --output thrust --bounds fuel=0:1", "'fuel': 'jet' is not a number"),
        ("suggest runs.csv --output thrust --integer mach", "column 'mach'"),
        ("predict runs.csv points.csv --output thrust", "points.csv has no column 'T, in (°C)'"),
    ],
)
def test_a_mistake_with_tables_gets_one_line(ax_mice, runs, arguments, message):
    runs.to_csv("runs.csv", index=False)
    runs[["mach"]].to_csv("points.csv", index=False)
    assert message in ax_mice(*arguments.split(), fails=True)


def test_either_spelling_names_the_outputs(ax_mice, runs):
    runs.to_csv("runs.csv", index=False)
    found = [
        ax_mice("predict", "runs.csv", "runs.csv", flag, "thrust (N)")
        for flag in ("--output", "--outputs", "--out")
    ]
    assert found[0].equals(found[1]) and found[0].equals(found[2])
    for line in ('output = "thrust, kN"', 'output = ["thrust, kN"]', 'outputs = "thrust, kN"'):
        Path("study.toml").write_text(STUDY.replace('outputs = ["thrust, kN"]', line))
        assert StudyFile("study.toml").arguments()["outputs"] == ["thrust, kN"]


@pytest.mark.parametrize("flag", ["--failure-value=1e20", "--valid-range=:100"])
def test_a_declared_failure_in_a_table_is_not_fitted(ax_mice, flag):
    x = np.linspace(0, 1, 12)
    pd.DataFrame({"x": x, "y": np.where(x > 0.9, 1e20, x**2)}).to_csv("runs.csv", index=False)
    pd.DataFrame({"x": [0.5]}).to_csv("points.csv", index=False)
    found = ax_mice("predict", "runs.csv", "points.csv", "--output", "y", flag)
    assert found["y"][0] == pytest.approx(0.25, abs=1e-3)


def test_a_study_file_declares_failures(ax_mice):
    Path("study.toml").write_text(
        "budget = 6\nseed = 0\nvalid_range = [0, 0.5]\nfailure_values = -999\n"
        '[inputs]\nx = [0, 1]\n[simulator]\ncommand = ["echo", "{{x}}"]\n'
    )
    ax_mice("run", "study.toml")
    runs = load_study("study.db").runs
    assert (runs["status"] == "FAILED").tolist() == (runs["x"] > 0.5).tolist() != [False] * 6
