from pathlib import Path

import numpy as np
import pytest
from ax.adapter.registry import GENERATOR_KEY_TO_GENERATOR_SETUP

import ax_mice
from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.speed import client, ours, report
from ax_mice.benchmark.speed.steps import Course


def test_each_step_sees_the_last_choice_and_new_candidates():
    seen = []

    def step(X, y, candidates, reference):
        seen.append((X, candidates))
        return candidates[7], 0.5

    assert Course(runs=20, steps=3).time(step) == {"seconds": [0.5] * 3}
    assert [len(X) for X, _ in seen] == [19, 20, 21]
    (_, first), (X, second), _ = seen
    np.testing.assert_array_equal(X[-1], first[7])
    assert first.shape == (1000, 7) and not np.array_equal(first, second)


def test_the_command_times_each_criterion_and_claims_nothing_about_absent_peers(tmp_path, capsys):
    assert main(["speed", "--quick", "--methods", "plain", "--results", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    assert text.count("| ax_mice, plain |") == 6
    assert "BoTorch" not in text


def test_client_steps_run_and_leave_the_registry_as_it_was():
    before, course = dict(GENERATOR_KEY_TO_GENERATOR_SETUP), Course(runs=25, steps=2)
    assert len(client.bookkeeping_steps(course)["seconds"]) == 2
    assert before == GENERATOR_KEY_TO_GENERATOR_SETUP
    assert len(client.our_steps("alm", "plain", course)["seconds"]) == 2


def test_our_mean_step_is_set_against_each_peers_median():
    def cell(*seconds):
        return {"seconds": seconds, "fits": [0.0]}

    cells = {
        ("learned", "learned", "alc", 150): cell(0.01, 0.01, 0.58),
        ("plain", "plain", "alc", 150): cell(0.01),
        ("botorch", "botorch", "alc", 150): cell(30.0),
        ("emukit", "emukit", "alc", 150): cell(90.0, 1.0, 1.0),
        ("emukit", "emukit", "alc", 50): cell(0.5),
        ("emukit", "emukit", "alc", 500): cell(9.0),
    }
    text = report.tables(cells, sizes=[150], headline=150)
    assert "| `alc` | BoTorch | 150 | 150 | 3,000 |" in text
    assert "| `alc` | Emukit | 150 | 5 | 100 |" in text


def test_peak_memory_is_in_bytes():
    block = np.ones(10_000_000)
    assert block.nbytes < ours._peak_memory() < 1e11


@pytest.mark.manual
def test_the_answers_are_timed_beside_another_checkout(tmp_path, capsys):
    release = Path(ax_mice.__file__).parents[1]
    assert main(["answers", "--quick", "--release", str(release), "--results", str(tmp_path)]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:-1]]
    assert [row[0] for row in rows] == ["| fit", "| predict", "| scikit-learn"]
    assert all(float(row[3]) == pytest.approx(float(row[2]) / float(row[1]), 0.02) for row in rows)


def test_a_size_is_refused_for_a_table_that_is_given(capsys):
    with pytest.raises(SystemExit):
        main(["answers", "--table", "runs.csv", "--outputs", "y", "--runs", "50"])
    assert "Give --runs or --table, not both" in capsys.readouterr().err
