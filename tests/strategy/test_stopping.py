import numpy as np
import pytest

import ax_mice
from ax_mice.strategy.configure import node_of
from ax_mice.strategy.stopping import reached_tolerance
from ax_mice.strategy.stopping_measure import stopping_measure


def test_a_threshold_is_settled_only_if_the_answering_fit_agrees():
    study = ax_mice.emulate(
        lambda p: np.sin(7 * p["a"]) + 3 * abs(p["a"] - p["b"]),
        {"a": (0, 1), "b": (0, 1)},
        20,
        initial_runs=20,
        criterion="contour",
        criterion_options={"level": 1.0},
        seed=0,
        progress=False,
    )
    node = node_of(study.client)
    snapshot = node.snapshot(node.experiment)
    quick, answering = (stopping_measure(view, 0.1).size for view in (snapshot.quick, snapshot))
    assert quick != pytest.approx(answering, rel=0.01)
    assert reached_tolerance(snapshot, (quick + answering) / 2) is None
    assert f"{answering:.3g}, is below" in reached_tolerance(snapshot, 1.1 * max(quick, answering))
