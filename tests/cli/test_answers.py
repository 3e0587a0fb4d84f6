"""`check`, and the answers that a stored study gives on the command line."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ax import Client

from ax_mice import load_study, read_table

STUDY = """\
budget = 12
seed = 0
[inputs]
a = [0, 1]
b = [0, 1]
[simulator]
function = "plane:simulate"
"""
CIRCUIT = """\
budget = 5
[inputs]
R = { bounds = [1e3, 1e4], log = true }
[simulator]
command = ["ngspice", "-b", "rc.cir"]
templates = { "rc.cir" = "rc.cir.in" }
"""
NETLIST = """\
* A resistor charges a capacitor
V1 in 0 PULSE(0 1 0 1n 1n 1 2)
R1 in out {{R}}
C1 out 0 10n
.tran 0.1u 0.5m
.meas tran rise TRIG v(out) VAL=0.1 RISE=1 TARG v(out) VAL=0.9 RISE=1
.meas tran top MAX v(out)
.end
"""


@pytest.mark.manual
def test_a_stored_study_answers(ax_mice):
    Path("plane.py").write_text(
        "def simulate(p):\n    return {'sum': 2 * p['a'] + p['b'], 'square': p['a'] ** 2}"
    )
    Path("s.toml").write_text(STUDY)
    Path("at.csv").write_text("b,a\n0.5,0.25\n")
    runs = ax_mice("run", "s.toml", "--quiet")
    (status,) = ax_mice("status", "s.toml").to_dict("records")
    assert status["stop_reason"] == "The budget of 12 runs is spent."
    assert status["error"] == pytest.approx(max(load_study("s.db").error.values()))

    indices = ax_mice("sensitivity", "s.toml", "--output", "sum")
    assert indices["first"].tolist() == pytest.approx([0.8, 0.2], abs=0.01)
    assert indices["input"].tolist() == ["a", "b"]
    for side, expected in (("--above", 0.25), ("--below", 0.75)):
        found = ax_mice("probability", "s.toml", "--output", "sum", side, 2)
        assert found.probability.item() == pytest.approx(expected, abs=0.01)
    assert "either --above or --below" in ax_mice("probability", "s.toml", fails=True)

    for name in ("e.npz", "runs.xlsx", "plain.json"):
        ax_mice("export", "s.toml", "--to", name)
    assert "ending of --to" in ax_mice("export", "s.toml", "--to", "s.db", fails=True)
    np.testing.assert_allclose(read_table("runs.xlsx")["sum"], runs["sum"])
    assert len(Client.load_from_json_file("plain.json").summarize()) == 12
    stored, saved = (ax_mice("predict", source, "at.csv") for source in ("s.toml", "e.npz"))
    pd.testing.assert_frame_equal(stored, saved, atol=1e-6)
    assert stored[["sum", "square"]].iloc[0].tolist() == pytest.approx([1, 1 / 16], abs=1e-3)
    assert list(ax_mice("predict", "e.npz", "at.csv", "--output", "square"))[0] == "square"
    assert "'square'?" in ax_mice("predict", "e.npz", "at.csv", "--output", "sqare", fails=True)
    assert "--bounds belongs" in ax_mice("predict", "e.npz", "at.csv", "--bounds=a=0:1", fails=True)
    assert "needs --output" in ax_mice("predict", "at.csv", "at.csv", fails=True)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_goes_from_a_netlist_to_its_rise_time(ax_mice):
    Path("rc.cir.in").write_text(NETLIST)
    Path("rc.toml").write_text(CIRCUIT)
    shown = ax_mice("check", "rc.toml", text=True)
    assert "3: R1 in out " in shown and "Outputs:\n  rise = " in shown and "DRAM" not in shown
    assert not Path("rc.db").exists()
    runs = ax_mice("run", "rc.toml", "--quiet")
    assert list(runs) == ["trial", "R", "rise", "top", "status", "reason"]
    np.testing.assert_allclose(runs.rise, np.log(9) * runs.R * 1e-8, rtol=1e-3)


def test_check_shows_why_a_run_is_of_no_use(ax_mice):
    command = 'command = ["sh", "-c", "echo heigth = {{a}}; echo steps = 4; echo low tide >&2"]'
    text = STUDY.replace('function = "plane:simulate"', command)
    Path("s.toml").write_text('outputs = ["height", "steps"]\n' + text)
    shown = ax_mice("check", "s.toml", fails=True, text=True)
    assert "Did you mean 'heigth'" in ax_mice.err
    assert "not emulated:\n  heigth = " in shown and "stderr.log:\n  low tide" in shown
