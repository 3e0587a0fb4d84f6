import math
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import ax_mice
from ax_mice.cli import main
from ax_mice.study.storage import load_study

LINE = {"x": (0, 1)}
COSTS = {0: 0.5, 1: 2}


def simulate(p):
    return math.sin(6 * p["x"]) + 0.3 * p["x"] * p["level"]


def run(budget, costs=COSTS, **options):
    fidelity = ax_mice.Fidelity("level", costs, levels=[0, 1])
    return ax_mice.emulate(simulate, LINE, budget, fidelity=fidelity, seed=0, **options)


@pytest.mark.manual
def test_a_budget_of_costs_is_kept_across_calls(storage):
    first = run(10.5, storage=storage).runs
    assert 8.5 < first.level.map(COSTS).sum() <= 10.5
    assert run(10.5, storage=storage).runs.equals(first)
    study = run(15, storage=storage, workers=2, executor=ThreadPoolExecutor(2))
    assert 13 < study.runs.level.map(COSTS).sum() <= 15
    assert "budget of 15 is spent" in study.stop_reason
    pd.testing.assert_frame_equal(load_study(storage).runs, study.runs)


def test_workers_wait_while_costs_are_measured():
    def slow(p):
        time.sleep(0.05 + 0.1 * p["level"])
        return simulate(p)

    fidelity, executor = ax_mice.Fidelity("level", levels=[0, 1]), ThreadPoolExecutor(8)
    study = ax_mice.emulate(slow, LINE, 1.5, fidelity=fidelity, workers=8, executor=executor)
    assert set(study.runs.status) == {"COMPLETED"} and "is spent" in study.stop_reason


def test_tables_may_name_levels(tmp_path):
    (tmp_path / "pool.csv").write_text("X,Level\n0.1,0\n0.5,0\n0.9,0\n0.1,1\n0.9,1\n")
    earlier = pd.DataFrame({"x": [0.3], "y": [simulate({"x": 0.3, "level": 1})]})
    runs = run(50, pool=tmp_path / "pool.csv", runs=earlier).runs
    assert (runs.x[0], runs.level[0]) == (0.3, 1)
    assert set(runs.x[runs.level == 1]) == {0.3, 0.1, 0.9}


@pytest.mark.parametrize(
    ("costs", "levels"),
    [("{ 16 = 1, 64 = 3 }", {16, 64}), ("{ coarse = 1, fine = 3 }", {"coarse", "fine"})],
)
def test_a_study_file_gives_levels(tmp_path, costs, levels):
    (tmp_path / "s.toml").write_text(
        f'budget = 12\ninputs.x = [0, 1]\nfidelity = {{ name = "mesh", costs = {costs} }}\n'
        'simulator.command = ["printf", "mesh = {{mesh}}\\ny = {{x}}\\n"]'
    )
    assert main(["run", os.fspath(tmp_path / "s.toml"), "--quiet"]) == 0
    assert set(load_study(tmp_path / "s.db").runs.mesh) == levels
