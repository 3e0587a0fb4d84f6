import math
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

from ax_mice import Command, InputError, SimulatorError, emulate
from ax_mice.strategy.ax_private import experiment_of

LINE = {"x": (0, 1)}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(simulate, budget, inputs=LINE, **options):
    return emulate(simulate, inputs, budget, **{"seed": 0, "progress": False} | options)


def test_a_free_worker_does_not_wait_for_a_slow_one():
    order, last, lock = [], threading.Event(), threading.Lock()
    flying, most = 0, 0

    def simulate(p):
        nonlocal flying, most
        with lock:
            order.append(p["x"])
            number, flying = len(order), flying + 1
            most = max(most, flying)
        if number == 1:
            assert last.wait(120)
        elif number == 7:
            last.set()
        with lock:
            flying -= 1
        return math.sin(6 * p["x"])

    runs = run(simulate, 7, workers=2, executor=ThreadPoolExecutor(8)).runs
    assert list(runs.status) == ["COMPLETED"] * 7
    assert most == 2 and runs.x.nunique() == 7


def test_workers_are_processes_and_leave_no_files():
    study = run(lambda p: {"y": p["x"], "pid": os.getpid()}, 4, workers=2)
    assert list(study.runs.y) == list(study.runs.x)
    assert os.getpid() not in set(study.runs.pid) and study.runs.pid.nunique() <= 2
    assert all(t.run_metadata["seconds"] > 0 for t in experiment_of(study.client).trials.values())
    assert not os.listdir()


def test_a_dask_cluster_sets_the_number_of_workers():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 3, "dashboard_address": None}

    def simulate(p):  # Ends only once three runs have started.
        open(f"{folder}/{p['x']}.started", "w").close()
        for _ in range(6000):
            if sum(name.endswith("started") for name in os.listdir(folder)) >= 3:
                return p["x"]
            time.sleep(0.02)

    folder = os.getcwd()
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as c,
    ):
        runs = run(simulate, 4, executor=c, storage="study.db").runs
        assert not c.list_datasets()
    assert list(runs.y) == list(runs.x)


def test_a_command_through_submitit():
    executor = pytest.importorskip("submitit").LocalExecutor("logs")
    command = Command(["printf", "x = {{x}}\\nheight = {{x}}\\n"])
    runs = run(command, 2, executor=executor, workers=2).runs
    assert list(runs) == ["x", "height", "status", "reason"]
    assert list(runs.height) == list(runs.x)
    assert len(os.listdir("ax-mice-runs")) == 2


def test_inputs_that_are_given_back_are_no_outputs():
    plane = {"x": (0, 1), "y": (0, 1)}
    assert run(lambda p: p | {"z": 1.0}, 2, plane).outputs == ["z"]
    with pytest.raises(InputError, match="'x' names both an input and an output"):
        run(lambda p: {"x": p["x"] + 1, "z": 1.0}, 2, plane)


def test_first_failures_show_the_simulator_s_own_error():
    with pytest.raises(SimulatorError, match="first 5 runs") as caught:
        run(lambda p: 1 / 0, 9)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(SimulatorError, match="ls exited with code .*no-mesh") as caught:
        run(Command(["ls", "no-mesh"]), 20, workers=2)
    assert 5 <= len(caught.value.study.runs) <= 6


def test_quick_failures_do_not_condemn_a_slow_success():
    calls, failed = [], threading.Event()

    def simulate(p):
        calls.append(p)
        if p is calls[0]:
            assert failed.wait(120)
            time.sleep(0.3)
        elif len(calls) <= 6:
            if len(calls) == 6:
                failed.set()
            raise RuntimeError
        return 1.0

    runs = run(simulate, 8, workers=2, executor=ThreadPoolExecutor(2)).runs
    assert runs.status.value_counts().to_dict() == {"FAILED": 5, "COMPLETED": 3}


def test_ctrl_c_without_storage_hands_over_the_runs():
    answers = [1.0, 2.0]

    def simulate(p):
        if not answers:
            raise KeyboardInterrupt
        return answers.pop(0)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(simulate, 5)
    assert list(caught.value.study.runs.y.dropna()) == [1.0, 2.0]


def test_a_study_that_reached_its_tolerance_runs_no_more():
    first = run(lambda p: p["x"] ** 2, 40, tolerance=0.05, storage="s.db")
    again = run(pytest.fail, 40, tolerance=0.05, storage="s.db")
    assert len(again.runs) == len(first.runs) < 40
    assert "tolerance" in again.stop_reason


INPUTS = [
    RangeParameterConfig("inlet_speed", (0, 10), "float"),
    ChoiceParameterConfig("wall", ["rough", "smooth"], "str", is_ordered=True),
    ChoiceParameterConfig("cells", [64], "int"),
]
EARLIER = "May\n\nInlet Speed;WALL;Drag (N);note\n1,5;Rough;3,0D+00;ok\n12;smooth;24;\n4;rough;;x\n"


def drag(p):
    return 2 * p["inlet_speed"]


def test_earlier_runs_cost_no_budget_and_are_attached_once(tmp_path):
    path = tmp_path / "earlier.csv"
    for rows, count in [(EARLIER, 5), (EARLIER, 5), (EARLIER + "7;rough;14;\n", 6)]:
        path.write_text(rows)
        with pytest.warns(UserWarning, match="failed run, in row 6"):
            runs = run(drag, 2, INPUTS, runs=path, storage="s.db").runs
        assert len(runs) == count
    assert runs.iloc[0, :4].to_dict() == {
        "inlet_speed": 1.5,
        "wall": "rough",
        "cells": 64,
        "Drag (N)": 3.0,
    }
    assert list(runs.status[:3]) == ["COMPLETED", "COMPLETED", "FAILED"]
    path.write_text(EARLIER.replace("24", "25"))
    with pytest.raises(InputError, match="no longer in the table"), pytest.warns(UserWarning):
        run(drag, 2, INPUTS, runs=path, storage="s.db")


def test_one_study_s_runs_start_another():
    first = run(drag, 3, INPUTS).runs
    second = run(drag, 1, INPUTS, runs=first).runs
    pd.testing.assert_frame_equal(second[:3], first, check_exact=True)


def test_a_pool_is_read_from_a_file(tmp_path):
    (tmp_path / "pool.txt").write_text("WALL inlet-speed\nrough 0.1\nSmooth 2.5D0\nrough 7\n")
    study = run(drag, 9, INPUTS, pool=tmp_path / "pool.txt")
    assert sorted(study.runs.inlet_speed) == [0.1, 2.5, 7]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,ruogh,64,2", "row 3, column 'wall': 'ruogh' is not a choice. Did you mean 'rough'"),
        (",rough,64,2", "row 3, column 'inlet_speed': an input has no value"),
        ("1,rough,32,2", "row 3, column 'cells': this input is fixed at 64"),
        ("1,rough,64,2 N", "row 3, column 'y': '2 N' is not a number"),
    ],
)
def test_a_bad_earlier_run_is_refused_before_any_run(tmp_path, row, message):
    (tmp_path / "runs.csv").write_text(f"inlet_speed,wall,cells,y\n1,rough,64,2\n{row}\n")
    with pytest.raises(ValueError, match=message):
        run(pytest.fail, 1, INPUTS, runs="runs.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be"),
        ({"executor": "dask"}, "distributed.Client"),
        ({"name": ""}, "name must be"),
        ({"folder": __file__}, "Give another `folder`"),
        ({"storage": 3}, "a path or a URL"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(pytest.fail, 1, **options)
