import math
import re

import numpy as np
import pandas as pd
import pytest

import ax_mice
from ax_mice.emulator.fitting import thorough

AB = {"a": (0, 1), "b": (0, 1)}
QUIET = {"seed": 0, "progress": False}
POINTS = pd.DataFrame(np.random.default_rng(1).random((2000, 2)), columns=["a", "b"])


def spill(p):
    return 10 * max(0.0, p["a"] + 0.6 * math.sin(3 * p["b"]) - 0.8) ** 1.5


@pytest.mark.manual
def test_every_answer_respects_a_learned_floor():
    study = ax_mice.emulate(spill, AB, 30, **QUIET)
    assert study.predict(POINTS).y_lower.min() == 0
    assert study.quantile(0.1)[:2] == (0, 0)
    assert study.propagate(count=1024).summary.to_numpy().min() == 0
    assert study.failure_probability(0, below=True).value == 0
    assert study.failure_probability(-1).value == pytest.approx(1)
    studies = [study, *(ax_mice.emulate(spill, AB, 30, seed=s, progress=False) for s in (1, 2))]
    _, lower, upper = np.array([each.failure_probability(0) for each in studies]).T
    assert lower.max() < 0.2 + 0.2 * (1 - math.cos(3)) < upper.min()
    assert np.mean(upper - lower) < 0.1
    assert all((each.runs.y == 0).mean() < 0.5 for each in studies)  # none dwells on the floor


def test_limits_go_by_name_and_are_stored(tmp_path):
    def simulate(p):
        return {"tilt": p["a"] - 0.5, "peak": math.exp(-12 * (p["a"] - 0.3) ** 2) * p["b"]}

    options = {"limits": {"peak": (0, None)}, "kernel": "matern52"}
    ax_mice.emulate(simulate, AB, 10, emulator_options=options, storage=tmp_path / "s.db", **QUIET)
    found = ax_mice.load_study(tmp_path / "s.db").predict(POINTS)
    assert found.peak_lower.min() == 0 and found.tilt.min() < -0.4


def test_limits_on_an_output_that_is_not_there_are_refused_or_reported():
    options = {"emulator_options": {"limits": {"z": (0, 1)}}, **QUIET}
    with pytest.raises(ax_mice.InputError, match="output in limits 'z'"):
        ax_mice.emulate(pytest.fail, AB, 6, outputs="y", **options)
    with pytest.warns(ax_mice.StudyWarning, match="finite value of 'z'"):
        ax_mice.emulate(spill, AB, 8, **options)


@pytest.mark.manual
def test_the_thorough_fit_is_made_to_answer_and_changes_no_run(monkeypatch):
    def simulate(p):
        return math.atan(60 * (p["a"] - 0.3 - 0.4 * p["b"])) + p["b"] ** 2

    searches, deepen = [], thorough.deepen
    monkeypatch.setattr(
        thorough, "deepen", lambda s, f: searches.append(len(s.data)) or deepen(s, f)
    )
    study = ax_mice.emulate(simulate, AB, 25, tolerance=1e-6, **QUIET)
    assert not searches
    place = float(re.search(r"front near a = ([.\d]+)", study.describe())[1])
    assert place == pytest.approx(0.5, abs=0.03) and study.error["y"] > 0
    assert searches == [25, *[20] * 5]
    brief, quick = (
        ax_mice.emulate(simulate, AB, 25, emulator_options={"search": search}, **QUIET)
        for search in ("fronts", "quick")
    )
    pd.testing.assert_frame_equal(brief.runs, study.runs)
    assert brief.error["y"] > 0
    assert "front" not in quick.describe() and len(searches) == 6


def test_a_stop_is_confirmed_by_the_emulator_that_answers():
    study = ax_mice.emulate(spill, AB, 80, tolerance=0.1, **QUIET)
    assert len(study.runs) < 80 and study.error["y"] < 0.1
    assert f"{study.error['y']:.3g}" in study.stop_reason
