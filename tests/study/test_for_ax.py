"""Files that Ax must open in a process that never imports this package."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.core import ChoiceParameter, Experiment, ParameterType, RangeParameter, SearchSpace
from ax.storage.json_store.encoder import object_to_json
from ax.storage.json_store.encoders import experiment_to_dict
from ax.storage.json_store.registry import CORE_ENCODER_REGISTRY

import ax_mice
from ax_mice.strategy.ax_private import experiment_of

STOCK = """
import json, sys
from ax.api.client import Client
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.storage.json_store.load import load_experiment
load_experiment("other.json")
clients = [Client.load_from_json_file(f"{name}.json") for name in ("plain", "levels")]
tables = [client.summarize().to_dict("list") for client in clients]
(card,) = clients[0].compute_analyses([CrossValidationPlot()], display=False)
assert "Error" not in type(card).__name__, card.blob
assert clients[0].get_next_trials(1) and "ax_mice" not in sys.modules
print(json.dumps(tables))
"""


def unrelated():
    marks = {"is_ordered": True, "is_fidelity": True, "target_value": 3, "backfill_value": 3}
    level = ChoiceParameter("n", ParameterType.INT, [1, 2, 3], sort_values=True, **marks)
    client = Client()
    client.set_experiment(Experiment(SearchSpace([level]), name="other"))
    client.complete_trial(client.attach_trial({"n": 2}), {"y": 1 / 3})
    return experiment_of(client)


def test_an_unrelated_experiment_is_written_as_ax_writes_it():
    experiment, stock = unrelated(), CORE_ENCODER_REGISTRY | {Experiment: experiment_to_dict}
    assert all(
        f.__module__.startswith("ax.")
        for kind, f in stock.items()
        if kind.__module__.startswith("ax.")
    )
    assert object_to_json(experiment) == object_to_json(experiment, stock)
    narrow = Experiment(SearchSpace([RangeParameter("gap", ParameterType.FLOAT, 1e-9, 5e-9)]))
    with pytest.warns(ax_mice.StudyWarning, match="'gap'.*needs ax_mice"):
        object_to_json(narrow)


@pytest.mark.manual
def test_stock_ax_opens_a_study_and_goes_on_with_it(make_client, advance, tmp_path):
    def simulate(p):
        return {"thrust, kN": p["gap"] * 1e9 + p["a"], "tiny": p["a"] * 1e-12}

    inputs = [
        RangeParameterConfig("gap", (1e-9, 5e-9), "float"),
        RangeParameterConfig("a", (0, 1), "float"),
        DerivedParameterConfig("both", "a + 1e8 * gap", "float"),
        ChoiceParameterConfig("metal", ["tin", "iron", "lead"], "str", False),
    ]
    client = make_client(inputs, outputs=["thrust, kN", "tiny"], failure_values=-999)
    advance(client, simulate, 10)
    advance(client, lambda p: simulate(p) | {"tiny": -999.0}, 1)
    mesh = ChoiceParameter(
        "mesh", ParameterType.STRING, ["a", "b"], True, sort_values=False, backfill_value="b"
    )
    experiment_of(client).add_parameters_to_search_space([mesh])
    client.configure_runner(ax_mice.SimulatorRunner(simulate))
    client.configure_metrics([ax_mice.SimulatorMetric("tiny")])
    study = ax_mice.Study(client)
    with pytest.warns(ax_mice.StudyWarning, match="'gap_times_1e9'"):
        study.save_for_ax(tmp_path / "plain.json")
    fidelity = ax_mice.Fidelity("grid", {"coarse": 1, "fine": 3})
    levels = ax_mice.emulate(lambda p: p["x"], {"x": (0, 1)}, 12, fidelity=fidelity, seed=0)
    levels.save_for_ax(tmp_path / "levels.json")
    (tmp_path / "other.json").write_text(json.dumps(object_to_json(unrelated())))

    done = subprocess.run(
        [sys.executable, "-c", STOCK], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    plain, with_levels = map(pd.DataFrame, json.loads(done.stdout.splitlines()[-1]))
    runs = study.runs
    assert list(plain.trial_status) == list(runs.status) and set(plain.mesh) == {"b"}
    assert list(plain.gap_times_1e9) == pytest.approx(list(runs.gap * 1e9))
    assert list(plain.tiny) == pytest.approx(list(runs.tiny), rel=1e-9, abs=0)
    assert list(with_levels.grid) == list(levels.runs.grid)


def test_a_path_that_cannot_be_written_is_named(make_client, tmp_path):
    with pytest.raises(ax_mice.InputError, match="Cannot write"):
        ax_mice.Study(make_client()).save_for_ax(tmp_path / "none" / "plain.json")
