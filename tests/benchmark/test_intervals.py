import numpy as np
import pytest

from ax_mice.benchmark import intervals
from ax_mice.benchmark.problems import PROBLEMS


def test_the_truth_is_ishigamis_own_and_a_wrong_one_is_not_held(monkeypatch):
    monkeypatch.setattr(intervals, "TRUE_POINTS", 2**13)
    truth = intervals._truth(problem := PROBLEMS["ishigami"])
    exact = [[0.3139, 0.4424, 0.0], [0.5576, 0.4424, 0.2437]]
    assert truth["indices"] == pytest.approx(np.array(exact), abs=0.01)
    assert truth["chances"] == pytest.approx([0.9, 0.5, 0.05], abs=1e-3)
    found = intervals._study(problem, truth | {"levels": truth["levels"] + [0, 0, 1e3]}, 12, 0)
    assert found["quantile"][1:] == found["probability"][1:] == [True, False]
