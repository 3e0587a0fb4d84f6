import json

import numpy as np
import pandas as pd
import pytest

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.classes import _scored
from ax_mice.benchmark.gradients import slopes_at
from ax_mice.benchmark.problems import Problem


def test_differences_give_the_slopes_on_a_bound_too():
    problem = Problem("p", lambda X: np.sqrt(1 + X[:, 0]) * X[:, 1], np.array([[0, 0], [8.0, 1e3]]))
    assert slopes_at(problem, np.array([0.0, 500])) == pytest.approx([250, 1], rel=1e-3)


def test_a_class_that_no_run_gave_counts_against_the_score():
    chances = pd.DataFrame({"a": [0.8, 1.0], "b": [0.2, 0.0]})
    found = _scored(chances, np.array(["a", "c"]))
    assert found["loss"] == pytest.approx(-np.log(0.8 * 1e-3) / 2)
    assert (found["wrong"], found["sure_and_wrong"]) == (0.5, 1)


@pytest.mark.manual
@pytest.mark.parametrize(("name", "cells"), [("gradients", 2), ("related", 3), ("classes", 2)])
def test_the_quick_version_runs_a_real_simulator(name, cells, tmp_path, capsys):
    assert main([name, "--quick", "--results", str(tmp_path)]) == 0
    lines = (tmp_path / f"{name}-quick.jsonl").read_text().strip().splitlines()
    assert [0 < json.loads(line)["result"]["error"] < 5 for line in lines] == [True] * cells
    assert "Development:" in capsys.readouterr().out
