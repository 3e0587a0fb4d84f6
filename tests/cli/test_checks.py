"""`ax-mice confirm` and `ax-mice validate`, with a real command."""

import numpy as np
import pytest

STUDY = """\
budget = 6
seed = 0
inputs = { x = [0, 2], n = { bounds = [1, 3], type = "int" } }
simulator.command = ["echo", "{{x}}"]
"""


@pytest.fixture
def study(ax_mice, tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    ax_mice("run", "s.toml")


@pytest.mark.usefixtures("study")
def test_confirm_prints_both_and_keeps_the_runs(ax_mice, tmp_path):
    (tmp_path / "bad.csv").write_text("x,n\n0.5,1\n2.5,1\n")
    assert "2.5" in ax_mice("confirm", "s.toml", "bad.csv", fails=True)
    (tmp_path / "p.csv").write_text("X;n;note\n0,25;1;thin\n1,75;3;\n")
    before = ax_mice("predict", "s.toml", "p.csv")
    found = ax_mice("confirm", "s.toml", "p.csv", "--quiet", "--workers", 2)
    assert ax_mice.err == "" and found[list(before)].equals(before)
    assert list(found.y_run) == [0.25, 1.75] == list(ax_mice("status", "s.toml", "--runs").y[6:])
    assert len(list((tmp_path / "s.runs").iterdir())) == 8


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize("source", ["s.toml", "e.npz"])
def test_validate_scores_a_table_and_keeps_nothing(ax_mice, tmp_path, source):
    ax_mice("export", "s.toml", "--to", "e.npz")
    (tmp_path / "r.csv").write_text("x,n,y\n0.5,1,0.8\n1.5,2,1.1\n1,2,\n")
    misses = ax_mice("predict", source, "r.csv").y[:2] - [0.8, 1.1]
    (row,) = ax_mice("validate", source, "r.csv").to_dict("records")
    assert (row["output"], row["runs"], row["coverage"]) == ("y", 2, 0)
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert len(ax_mice("status", "s.toml", "--runs")) == 6
    (tmp_path / "none.csv").write_text("x,n\n0.5,1\n")
    assert "no value of any output" in ax_mice("validate", source, "none.csv", fails=True)
