"""Answers of a simulator that crashes where a > 0.7, and otherwise gives a + b."""

import re

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from scipy import stats

import ax_mice
from ax_mice import CalibrationWarning, ExtrapolationWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::ax_mice.ExtrapolationWarning")
SAFE = {"a": stats.uniform(0, 0.5)}


def study_of(fails, points=64, repeats=1):
    client = Client()
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in "ab"])
    ax_mice.configure(client, ["y"], seed=0)
    design = stats.qmc.Sobol(2, seed=0).random(points).repeat(repeats, axis=0)
    runs = pd.DataFrame(design, columns=["a", "b"])
    for point, has_failed in zip(runs.to_dict("records"), fails(runs), strict=True):
        trial = client.attach_trial(point)
        if has_failed:
            client.mark_trial_failed(trial)
        else:
            client.complete_trial(trial, {"y": point["a"] + point["b"]})
    return ax_mice.Study(client)


@pytest.fixture(scope="module")
def study():
    return study_of(lambda runs: runs.a > 0.7)


def shares(ask, category=ExtrapolationWarning):
    """The answer, and the percentages in its warning."""
    with pytest.warns(category, match="runs fail") as caught:
        found = ask()
    (warning,) = (w for w in caught if "runs fail" in str(w.message))
    assert warning.filename == __file__
    return found, [int(number) for number in re.findall(r"(\d+)%", str(warning.message))]


def test_the_probability_of_a_result_is_learned_and_saved(study, tmp_path):
    table = pd.DataFrame({"a": [0.1, 0.5, 0.9], "b": 0.5}, list("xyz"))
    found = study.success_probability(table)
    assert found["x"] > 0.9 and found["y"] > 0.9 and found["z"] < 0.1
    study.save_emulator(tmp_path / "e.npz")
    loaded = ax_mice.load_emulator(tmp_path / "e.npz")
    pd.testing.assert_series_equal(loaded.success_probability(table), found)
    assert shares(lambda: loaded.predict(table))[1] == [33]


@pytest.mark.parametrize(
    "ask, wanted",
    [
        (lambda s: s.predict({"a": [0.1, 0.9], "b": 0.5}), [50]),
        (lambda s: s.implausibility({"a": [0.1, 0.9], "b": 0.5}, {"y": (1, 0.1)}), [50]),
        (lambda s: s.exceedance({"a": [0.1, 0.9], "b": 0.5}, 1.0), [50]),
        (lambda s: s.exceedance({"b": [0.1, 0.9]}, 1.0, {"a": stats.uniform()}), [30]),
        (lambda s: s.propagate(count=256), [30]),
        (lambda s: s.propagate({"a": [0.1, 0.2, 0.3, 0.9], "b": 0.5}), [25]),
        (lambda s: s.sobol_indices(count=256), [30]),
        (lambda s: s.failure_probability(1.5), [30, 84]),  # 1 − 0.2² / 0.5²
        (lambda s: s.failure_probability(0.5, below=True), [30, 1]),
        (lambda s: s.quantile(0.875), [30, 84]),
    ],
)
def test_an_answer_gives_the_share_of_it_that_rests_on_the_region(study, ask, wanted):
    assert shares(lambda: ask(study))[1] == pytest.approx(wanted, abs=7)


def test_a_rare_event_within_the_region_is_noticed(study):
    inputs = {"a": stats.norm(0.4, 0.1), "b": 0.5}
    found, (whole, tail) = shares(lambda: study.failure_probability(1.3, inputs))
    assert found.value < 1e-3 and whole == 1 and tail == 100


def test_an_answer_that_keeps_clear_is_silent(study):
    study.predict({"a": 0.3, "b": 0.9})
    study.propagate(SAFE, count=256)
    study.failure_probability(1.2, SAFE)
    assert len(study.contour(0.5)) and study.history_match({"y": (0.3, 0.01)}).share


def test_contours_and_matches_keep_out(study):
    points, (lost,) = shares(lambda: study.contour(1.0))
    assert 0.65 < points.a.max() < 0.75 and lost == pytest.approx(30, abs=7)
    match, (lost,) = shares(lambda: study.history_match({"y": (1.4, 0.01)}))
    assert 0.65 < match.points.a.max() < 0.75 and lost == pytest.approx(50, abs=8)
    assert [match.share, match.settled] == pytest.approx([0.06 * 0.3] * 2, rel=0.2)


def test_a_posterior_keeps_out(study):
    """On a + b = 1.4 it would be uniform in a from 0.4 to 1."""
    observed = {"y": (1.4, 0.02)}
    found, (lost,) = shares(lambda: study.calibrate(observed, count=800), CalibrationWarning)
    assert found.samples.a.max() < 0.75 and lost == pytest.approx(50, abs=10)
    assert found.samples.a.mean() == pytest.approx(0.55, abs=0.03)
    assert "runs fail" in found.warnings[0]
    with pytest.raises(InputError, match="Every setting under the prior lies where"):
        study.calibrate(observed, {"a": 0.9}, count=100)


def test_a_recommended_setting_keeps_out(study):
    found, lost = shares(lambda: study.robust_design({"b": stats.uniform()}, maximize=True))
    assert found["feasible"] and 0.6 < found["setting"]["a"] < 0.75 and lost == [100]
    found, (lost,) = shares(lambda: study.robust_design({"a": stats.uniform()}))
    assert not found["feasible"] and lost == pytest.approx(30, abs=7)


@pytest.mark.parametrize("rate", [0.0, 0.6])
def test_crashes_that_fall_anywhere_make_no_region(rate):
    study = study_of(lambda runs: runs.index % 5 < 5 * rate, points=16, repeats=5)
    points = np.random.default_rng(0).random((200, 2))
    assert study.success_probability(points).mean() == pytest.approx(1 - rate, abs=rate / 6)
    assert study.history_match({"y": (1.0, 0.01)}).share == pytest.approx(0.06, rel=0.1)
