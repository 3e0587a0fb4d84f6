"""Measurements whose errors go together, against generalised least squares."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ax_mice
from ax_mice import InputError
from ax_mice.acquisition.calibration.measurements import measurements_of
from ax_mice.emulator.fields.observed import ObservedField
from ax_mice.strategy.settings import Settings

TIMES = pd.Index([0.0, 1, 2, 3, 5, 6], name="time")
LINE = np.column_stack([np.ones(6), TIMES / 6])
SEEN = pd.Series(LINE @ [0.2, -0.3] + [0.05, 0.1, 0.02, -0.04, -0.1, -0.03], TIMES)
FADING = 0.7 ** abs(TIMES.to_numpy()[:, None] - TIMES.to_numpy())


@pytest.fixture(scope="module")
def study():
    def simulate(p):
        a, b = p["a"], p["b"]
        return {"u": a + b, "v": a - 2 * b, "curve": pd.Series(LINE @ [a, b], TIMES)}

    return ax_mice.emulate(simulate, dict.fromkeys("ab", (-1, 1)), 10, seed=0, progress=False)


def check(found, A, y, C):
    covariance = np.linalg.inv(A.T @ np.linalg.solve(C, A))
    mean = covariance @ A.T @ np.linalg.solve(C, y)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (found.samples - mean).T)
    np.testing.assert_allclose(white.mean(1), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(white), np.eye(2), atol=0.12)
    peak = stats.multivariate_normal(A @ mean, C).logpdf(y)
    evidence = peak + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2 - np.log(4)
    assert found.log_evidence == pytest.approx(evidence, abs=0.1)


def test_along_a_curve_with_a_gap(study):
    kept = [0, 1, 3, 4, 5]
    found = study.calibrate({"curve": (SEEN.where(TIMES != 2), 0.1, 0.7)})
    check(found, LINE[kept], SEEN.to_numpy()[kept], 0.01 * FADING[np.ix_(kept, kept)])


def test_between_outputs_of_one_experiment(study):
    observed = [{"v": (0.1, 0.2, {"u": -0.8}), "u": (0.3, 0.1)}, {"u": (0.2, 0.3)}]
    C = np.array([[0.04, -0.016, 0], [-0.016, 0.01, 0], [0, 0, 0.09]])
    check(study.calibrate(observed), np.array([[1, -2], [1, 1], [1, 1.0]]), [0.1, 0.3, 0.2], C)
    plain = {"v": (0.1, 0.2), "u": (0.3, 0.1)}
    assert (
        study.history_match(observed[0], count=512)[0] == study.history_match(plain, count=512)[0]
    )


def test_a_matrix_goes_by_its_labels_and_is_stored():
    shuffled = pd.DataFrame(FADING, TIMES, TIMES).iloc[::-1, [2, 0, 1, 5, 4, 3]]
    np.testing.assert_array_equal(ObservedField.of("y", SEEN, 0.1, shuffled).correlations, FADING)
    observed = {"curve": (SEEN, 0.1, shuffled), "u": (0, 1, {"v": 0.5}), "v": (0, 1)}
    for part in (["curve"], ["u", "v"]):
        options = {"observed": {name: observed[name] for name in part}}
        stored = json.loads(
            Settings.parse(criterion="calibration", criterion_options=options).to_json()
        )
        last = stored["criterion_options"]["observed"][part[-1]][2]
        assert stored["format"] == 3 and last in (FADING.tolist(), {"u": 0.5, "v": 1.0})


def test_the_stored_sample_opens_whole():
    path = Path(__file__).parents[1] / "strategy" / "samples" / "settings-waves-format-3.json"
    settings = Settings.from_json(path.read_text())
    (measurement,) = measurements_of(settings.criterion_options["observed"])
    np.testing.assert_array_equal(measurement.correlation, [[1, 0.5], [0.5, 1]])
    assert measurement.observed["curve"].correlations[0].tolist() == [1, 0.5, 0.25]
    assert settings.batch_size == 60 and settings.distributions["a"]["correlation"] == {"b": 0.7}
    assert json.loads(settings.to_json()) == json.loads(path.read_text())


def test_the_cells_of_a_map_are_correlated_along_both_axes():
    found = ObservedField.of("y", np.zeros((2, 2)), 1, 0.5).correlations
    np.testing.assert_array_equal(found, np.kron(*[[[1, 0.5], [0.5, 1]]] * 2))


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        ({"curve": (SEEN, 0.1, 1.0)}, "from 0 to below 1"),
        ({"curve": (SEEN, 0.1, FADING[:3, :3])}, "6 x 6"),
        ({"curve": (SEEN, 0.1, pd.DataFrame(FADING, TIMES + 10, TIMES))}, "labels"),
        ({"curve": (SEEN, 0.1, 0.01 * FADING)}, "If this is a covariance"),
        ({"curve": (SEEN, 0.1, np.ones((6, 6)))}, "not positive definite"),
        ({"curve": (pd.Series({"p": 1.0, "q": 2}), 0.1, 0.5)}, "in no order"),
        ({"u": (0, 1, 0.5)}, "by output"),
        ({"u": (0, 1, {"curve": 0.5}), "curve": (SEEN, 0.1)}, "'curve'"),
        ({"u": (0, 1, {"v": 0.5}), "v": (0, 1, {"u": 0.2})}, "symmetric"),
    ],
)
def test_what_is_no_correlation_is_refused(study, observed, words):
    with pytest.raises(InputError, match=words):
        study.calibrate(observed)
