import json

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.calibration import Reference
from ax_mice.benchmark.calibration.cases import CASES, TIMES
from ax_mice.benchmark.stochastic import COVERAGES, FLOOR, SCORES
from ax_mice.benchmark.stochastic.cases import Case
from ax_mice.benchmark.stochastic.studies import short_by_chance


def test_the_true_intervals_cover_and_score_as_theory_says(tmp_path):
    def call(name, U, seeds):
        return np.random.default_rng(0).normal(U[:, 0], 0.1 + U[:, 1])

    case = Case("outbreak", call, tmp_path)
    mean, sd = case.points[:, 0], 0.1 + case.points[:, 1]
    found = case.scored(mean + 0.1, (mean, mean), (mean - 1.96 * sd, mean + 1.96 * sd))
    assert found["error"] * mean.std() == pytest.approx(0.1, rel=0.15)
    assert (
        found["run_coverage_loud"] == pytest.approx(0.95, abs=0.015) and not found["mean_coverage"]
    )
    expected = 4 * stats.norm.pdf(1.96) / 0.05 * sd.mean() / mean.std()
    assert found["run_score"] == pytest.approx(expected, rel=0.04)
    assert case.best_run_score() < found["run_score"]


def test_exact_intervals_fall_short_more_often_if_their_errors_go_together():
    assert short_by_chance(np.eye(64)) == pytest.approx(stats.binom.cdf(56, 64, 0.95), abs=0.005)
    assert short_by_chance(np.ones((64, 64))) == pytest.approx(0.05, abs=0.01)


def test_the_report_has_the_estimated_error_and_the_worst_study(tmp_path, capsys):
    scores = dict.fromkeys([*SCORES, *COVERAGES, "points"], 1.0) | {"short_by_chance": 0.25}
    ours = [("gene", 0, 0.5), ("gene", 1, 0.25), ("toggle", 0, 2.0)]
    cells = [("auto", name, seed, {"estimate": estimate}) for name, seed, estimate in ours]
    cells[1][-1]["run_coverage"] = 0.25
    records = [
        {"key": {"method": method, "problem": name, "seed": seed}, "result": scores | own}
        for method, name, seed, own in [*cells, ("hetgpy_replicated", "gene", 0, {})]
    ]
    (tmp_path / "stochastic.jsonl").write_text("\n".join(map(json.dumps, records)))
    main(["stochastic", "--seconds", "0", "--results", str(tmp_path)])
    spans, single = capsys.readouterr().out.split("In single studies:")
    auto, peer = spans.strip().splitlines()[-2:]
    assert "| auto | 3 | 3 | 2.25 | 1 | 2 | 0.25 |" in single
    assert auto.endswith("| 1 to 1 | 0.5 to 3 |") and peer.endswith("| 1 to 1 | – |")


def test_the_epidemic_is_integrated_as_scipy_does_it():
    def rates(_, y):
        return [-0.7 * y[0] * y[1], (0.7 * y[0] - 0.1) * y[1]]

    expected = solve_ivp(rates, (0, 40), [0.99, 0.01], t_eval=40 * TIMES, rtol=1e-9, atol=1e-12)
    found = CASES[1].simulate({"contact": 0.7, "recovery": 0.1, "seeded": -2})
    np.testing.assert_allclose(found["infectious"], expected.y[1], atol=1e-4)


def test_the_thinned_reference_has_the_moments_of_the_whole_grid():
    case, U = CASES[0], np.random.default_rng(0).random((400_000, 2))
    reference = Reference(case, 0, 16)
    weights = np.exp(case.log_likelihood(case.settings(U), reference.observed))
    np.testing.assert_allclose(
        reference.weights @ reference.U, weights @ U / weights.sum(), atol=0.02
    )


@pytest.mark.manual
@pytest.mark.parametrize(
    "name, field", [("stochastic", "run_coverage"), ("calibration", "cpu"), ("repeats", "repeated")]
)
def test_the_quick_version_runs(name, field, tmp_path):
    assert main([name, "--quick", "--results", str(tmp_path)]) == 0
    lines = (tmp_path / f"{name}-quick.jsonl").read_text().split("\n")[1:]
    assert len(lines) > 1
    for record in map(json.loads, lines):
        assert record["result"]["run_score" if record["key"]["method"] == FLOOR else field] > 0
