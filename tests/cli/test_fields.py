"""Curves, constraints and changed inputs, from a study file."""

from pathlib import Path

import numpy as np
import pandas as pd

STUDY = """budget = 6
seed = 0
constraints = ["a * a <= 3"]
[inputs]
a = [0.0, 2.0]
[simulator]
command = ["echo", '{"n": {{a}}, "t": [0, 1, 4], "../v": [{{a}}, 1, 2]}']
"""


def test_a_curve_is_checked_predicted_exported_and_amended(ax_mice):
    Path("s.toml").write_text(STUDY)
    Path("at.csv").write_text("a\n0.5\n1.5\n")
    assert "at t from 0 to 4" in ax_mice("check", "s.toml", text=True)
    runs = ax_mice("run", "s.toml", "--quiet")
    assert set(runs["../v"]) == {"3 values"} and runs["a"].max() ** 2 <= 3
    assert list(ax_mice("predict", "s.toml", "at.csv"))[::4] == ["n"] and "--output" in ax_mice.err
    ax_mice("export", "s.toml", "--to", "e.npz")
    curve = ax_mice("predict", "e.npz", "at.csv", "--output", "../v")
    assert curve["t"].tolist() == [0, 1, 4] * 2
    assert np.allclose(curve["mean"], [0.5, 1, 2, 1.5, 1, 2], atol=1e-3)
    both = ["--output", "../v", "--output", "n"]
    assert "alone" in ax_mice("predict", "e.npz", "at.csv", *both, fails=True)
    ax_mice("export", "s.toml", "--to", "runs.csv")
    long = pd.read_csv("runs.___v.csv", float_precision="round_trip")
    assert long.query("t == 0")["../v"].tolist() == runs["a"].tolist()

    Path("s.toml").write_text(
        STUDY.replace("[simulator]", "b = [0, 1]\n[backfill]\nb = 0.5\n[simulator]")
    )
    assert "amend" in ax_mice("run", "s.toml", "--quiet", fails=True)
    assert ax_mice("run", "s.toml", "--quiet", "--amend", "--budget", 7)["b"][:6].eq(0.5).all()
