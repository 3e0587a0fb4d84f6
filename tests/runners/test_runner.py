import sqlite3

import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from ax_mice import Study, configure
from ax_mice.runners import Command, SimulatorMetric, SimulatorRunner
from ax_mice.study.storage import storage_config


def make_client(runner, **options):
    client = Client(**options)
    parameters = [RangeParameterConfig(name="x", bounds=(0.0, 1.0), parameter_type="float")]
    client.configure_experiment(parameters, name="plain")
    client.configure_optimization("height")
    client.configure_generation_strategy(method="random_search", initialization_random_seed=0)
    client.configure_runner(runner)
    client.configure_metrics([SimulatorMetric("height")])
    return client


def test_run_trials_with_a_function_that_sometimes_fails(tmp_path):
    def simulate(parameters):
        if parameters["x"] == 0.5:  # Ax starts at the centre.
            raise RuntimeError("diverged")
        return 2 * parameters["x"]

    client = make_client(SimulatorRunner(simulate, outputs=["height"]))
    client.run_trials(3, parallelism=3, initial_seconds_between_polls=1)
    runs = client.summarize()
    assert list(runs.trial_status) == ["FAILED", "COMPLETED", "COMPLETED"]
    assert runs.status_reason[0] == "RuntimeError: diverged"
    assert list(runs.height[1:]) == list(2 * runs.x[1:])

    client.save_to_json_file(tmp_path / "client.json")
    loaded = Client.load_from_json_file(tmp_path / "client.json")
    assert list(loaded.summarize().trial_status) == list(runs.trial_status)
    with pytest.raises(ValueError, match="configure_runner"):
        loaded.run_trials(1)


def test_run_trials_with_a_command_a_database_and_this_strategy(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTENV", "1")  # Ax then raises where it would warn of a faulty save.
    outputs, path = ["h, max (m)", "v"], tmp_path / "study.db"
    command = Command(["printf", "h, max (m) = {{x}}e-12\\nv = 2\\n"])
    runner = SimulatorRunner(command, folder=tmp_path / "runs")
    client = Client(storage_config=storage_config(path))
    client.configure_experiment([RangeParameterConfig("x", (0.1, 1.0), "float")], name="plain")
    configure(client, outputs, seed=0)
    client.configure_runner(runner)
    client.configure_metrics([SimulatorMetric(name) for name in outputs])
    client.run_trials(2, parallelism=2)
    assert sqlite3.connect(path).execute("SELECT count(*) FROM runner").fetchall() == [(1,)]

    loaded = Client.load_from_database("plain", storage_config(path))
    loaded.configure_runner(runner.clone())
    loaded.run_trials(1)
    runs = Study(Client.load_from_database("plain", storage_config(path))).runs
    assert list(runs[outputs[0]]) == [float(f"{x}e-12") for x in runs.x]
    assert list(runs.v) == [2] * len(list((tmp_path / "runs").iterdir())) == [2, 2, 2]
