import json
import math

import numpy as np
import pytest

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.accuracy import report
from ax_mice.benchmark.accuracy.datasets import DATASETS
from ax_mice.benchmark.problems import sobol


def study(errors, estimates=None, coverage=0.95):
    curve = list(zip((10, 20, 30), errors, estimates or errors, strict=True))
    return {"error": errors[-1], "coverage": coverage, "curve": curve}


def test_a_lucky_dip_does_not_count_as_reaching_an_error():
    assert report.runs_to_reach([study([0.1, 0.3, 0.1])], 0.2) == 30
    assert report.runs_to_reach([study([0.3, 0.2, 0.1])], 0.2) == 20
    assert report.runs_to_reach([study([0.3, 0.2, 0.1])], 0.01) == math.inf


def test_a_stop_is_judged_by_the_true_error_at_the_first_low_estimate():
    studies = [study([0.5, 0.4, 0.01], [0.5, 0.05, 0.01]), study([0.5, 0.4, 0.3])]
    assert report.stops(studies, 0.1) == [pytest.approx(4)]


def test_the_lead_is_over_the_nearest_peer_even_if_it_ran_in_part():
    cells = {
        ("auto", "branin"): [study([0.05, 0.01, 0.001])],
        ("auto", "franke"): [study([0.5, 0.3, 0.2], coverage=0.7)],
        ("stock", "branin"): [{"error": 0.1}],
        ("stock", "franke"): [{"error": 0.1}],
        ("smt", "branin"): [{"error": 0.004}],
        ("smt", "franke"): [{"error": 0.05}],
        ("emukit", "branin"): [{"error": 0.01}],
        ("emukit", "franke"): [],
    }
    text = report.tables(cells, runs_per_input=15)
    assert "than stock Ax, geometric mean | 7.07 |" in text
    assert "nearest peer, geometric mean | 1 (SMT) |" in text
    assert "where it gains least | 0.5 (franke) |" in text
    assert "on the worst | 0.7 (franke) |" in text
    assert "10 of 30" in text and "over 30" in text
    cells["emukit", "branin"] = [{"error": 0.0005}]
    assert "0.5 (Emukit, on 1 of 2)" in report.tables(cells, runs_per_input=15)


def test_a_study_that_a_median_hides_is_counted_and_named():
    studies = [study([0.5, 0.4, 0.1], coverage=share) for share in (0.95, 0.4, 0.9)]
    text = report.tables({("auto", "branin"): studies, ("stock", "branin"): []}, 15)
    assert "on the worst | 0.9 (branin) |" in text and "≥ 0.88 | 2 of 3 |" in text
    assert "in the worst study | 0.4 (branin) |" in text


def test_the_designs_last_fit_stands_beside_the_one_that_answers():
    cells = {("auto", "branin"): [study([0.5, 0.4, 0.2]) | {"error": 0.3}], ("stock", "branin"): []}
    assert "| branin | 2 | 0.3 | 0.2 |" in report.tables(cells, 15)


def test_stops_are_counted_at_every_tolerance():
    checked = study([0.5, 0.4, 0.1]) | {"checks": [[20, 0.4, 0.2], [30, 0.1, 0.02]]}
    text = report.tables({("auto", "branin"): [checked], ("stock", "branin"): []}, 15)
    assert "| stops | 3 |" in text and "within the tolerance | 1 |" in text
    assert "1.5 times the tolerance | 2 |" in text and "over the tolerance | 3.33 |" in text


@pytest.mark.manual
def test_the_command_measures_once_and_we_beat_stock_ax_on_branin(tmp_path, capsys):
    command = ["accuracy", "--quick", "--problems", "branin", "--results", str(tmp_path)]
    assert main([*command, "--seconds", "0"]) == 3
    capsys.readouterr()
    assert main(command) == 0
    first = capsys.readouterr().out
    assert main([*command, "--seconds", "0"]) == 0
    assert capsys.readouterr().out == first
    lines = (tmp_path / "accuracy-quick.jsonl").read_text().strip().splitlines()
    ours, theirs = (json.loads(line)["result"] for line in lines)
    runs, of_the_design, _ = ours["curve"][-1]
    assert runs == 30 and max(ours["error"], of_the_design) < theirs["error"] / 10
    quick = {runs: estimate for runs, _, estimate in ours["curve"]}
    assert ours["checks"] and all(quick[runs] <= both for runs, _, both in ours["checks"])


def test_absent_data_is_skipped_with_a_word(tmp_path, capsys):
    main(["accuracy", "--problems", "b777", "--data", str(tmp_path), "--results", str(tmp_path)])
    assert "no b777_engine.csv" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["auto", "stock"])
@pytest.mark.parametrize("dataset", DATASETS, ids=lambda dataset: dataset.name)
def test_table_studies_learn_a_smooth_response(dataset, method):
    X = sobol(42, 1, seed=0)
    cell = dataset.studies[method](X, np.hstack([np.sin(3 * X), X**2]), 0)
    assert cell["error"] <= cell["worst"] < 0.1
