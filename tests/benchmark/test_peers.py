import sys

import numpy as np
import pytest
import torch
from ax.adapter.registry import Generators
from ax.core import Experiment, ParameterType, RangeParameter, SearchSpace

from ax_mice.benchmark.peers import PeerError, PeerProcess, stock

SCRIPT = """
import os

def double(x):
    print("progress")
    os.write(1, b"more progress")
    return 2 * x

def fail():
    raise ValueError("singular")

def die():
    os._exit(7)
"""


def test_a_peer_answers_despite_its_chatter_and_reports_its_failures(tmp_path):
    script = tmp_path / "peer.py"
    script.write_text(SCRIPT)
    with PeerProcess(sys.executable, script) as peer:
        with pytest.raises(PeerError, match="ValueError: singular"):
            peer.call("fail")
        assert peer.call("double", x=np.array([[0.1, 2.0]])) == [[0.2, 4.0]]
        for _ in range(2):
            with pytest.raises(PeerError, match="status 7"):
                peer.call("die")


def test_the_stock_design_is_the_one_that_ax_makes():
    space = SearchSpace([RangeParameter(name, ParameterType.FLOAT, 0, 1) for name in "ab"])
    arms = Generators.SOBOL(experiment=Experiment(space), seed=3).gen(5).arms
    points = [[arm.parameters[name] for name in "ab"] for arm in arms]
    np.testing.assert_allclose(stock.sobol(5, 2, seed=3), points, atol=1e-6)


def test_botorch_fills_the_gap_and_leaves_the_random_state_alone():
    X, grid = np.array([[0], [0.1], [0.2], [0.8], [0.9], [1]]), np.linspace(0, 1, 11)[:, None]
    before = torch.get_rng_state()
    with stock.seeded(0):
        model = stock.fit(X, np.sin(6 * X[:, 0]), np.array([[0.0], [1.0]]))
    assert torch.equal(before, torch.get_rng_state())
    assert stock.most_uncertain(model, grid) == pytest.approx([0.5])
    assert stock.least_integrated_variance(model, grid, grid) == pytest.approx([0.5])
