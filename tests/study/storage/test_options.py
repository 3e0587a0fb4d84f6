import json
from dataclasses import fields

import pandas as pd
import pytest

import ax_mice
from ax_mice.cli.main import main
from ax_mice.strategy.configure import node_of
from ax_mice.strategy.settings import Settings

SQUARE = {"a": (0, 1), "b": (0, 1)}
GIVEN = {
    "criterion": "mice",
    "criterion_options": {"num_candidates": 50},
    "emulator_options": {"limits": [0, None], "kernel": "matern52"},
    "initial_runs": 3,
    "pool": pd.DataFrame({"a": [i / 20 for i in range(20)], "b": [i % 7 / 7 for i in range(20)]}),
    "seed": 5,
    "batch_size": 1,
    "outputs": ["sum"],
    "derived": {"half": "sum / 2"},
    "related": pd.DataFrame({"a": [0.1, 0.5, 0.9], "sum": [0.7, 1.0, 1.3]}),
    "tolerance": 0.01,
    "failure_values": [-1],
    "valid_range": [None, 50],
}


def both(p):
    return {"sum": p["a"] + p["b"], "product": p["a"] * p["b"]}


def run(storage, budget, inputs=SQUARE, **options):
    return ax_mice.emulate(both, inputs, budget, storage=storage, progress=False, **options)


def stored(storage):
    settings = json.loads(node_of(ax_mice.load_study(storage).client).settings.to_json())
    return {name: value for name, value in settings.items() if name not in ("budget", "format")}


@pytest.mark.filterwarnings("error::ax_mice.StudyWarning")
def test_every_option_that_is_left_out_is_kept(storage):
    assert {f.name for f in fields(Settings)} - GIVEN.keys() == {
        "budget",
        "fidelity",
        "constraints",
        "distributions",
    }
    run(storage, 2, **GIVEN)
    before = stored(storage)
    run(storage, 4)
    assert run(storage, 5).runs.equals(run(None, 5, **GIVEN).runs) and stored(storage) == before


def test_levels_are_kept_and_constraints_are_not_dropped(tmp_path):
    levels = {"fidelity": ax_mice.Fidelity("mesh", {0: 0.5, 1: 1.0}), "initial_runs": 3, "seed": 0}
    run(tmp_path / "s.db", 4.5, **levels)
    assert run(tmp_path / "s.db", 5.5).runs.equals(run(None, 5.5, **levels).runs)
    run(tmp_path / "t.db", 1, constraints=["a * b <= 0.2"])
    with pytest.raises(ax_mice.InputError, match="the constraints"):
        run(tmp_path / "t.db", 2)


@pytest.mark.filterwarnings("error::ax_mice.StudyWarning")
def test_options_are_replaced_or_taken_back(tmp_path):
    run(path := tmp_path / "s.db", 1, **GIVEN)
    with pytest.warns(ax_mice.StudyWarning, match="emulator_options .* also had 'limits'"):
        run(path, 1, emulator_options={"kernel": "matern32"}, criterion="mice")
    assert stored(path)["emulator_options"] == {"kernel": "matern32"}
    assert stored(path)["criterion_options"] == GIVEN["criterion_options"]
    cleared = dict.fromkeys(["tolerance", "pool", "initial_runs", "batch_size", "related"], False)
    run(path, 1, criterion="auto", emulator_options={}, derived={}, **cleared)
    others = {name: GIVEN[name] for name in ("seed", "outputs", "failure_values", "valid_range")}
    run(tmp_path / "plain.db", 1, **others)
    assert stored(path) == stored(tmp_path / "plain.db")


def test_outputs_that_were_never_named_may_still_grow(tmp_path):
    ax_mice.emulate(lambda p: {"sum": 1.0}, SQUARE, 1, storage=tmp_path / "s.db", progress=False)
    assert run(tmp_path / "s.db", 2).outputs == ["sum", "product"]


def test_a_stored_tolerance_that_stops_a_call_is_told(tmp_path):
    count = len(run(path := tmp_path / "s.db", 30, tolerance=0.5, initial_runs=12, seed=0).runs)
    with pytest.warns(ax_mice.StudyWarning, match="stored tolerance of 0.5"):
        assert len(run(path, count + 1).runs) == count < 30
    assert len(run(path, count + 1, tolerance=False).runs) == count + 1


def test_a_study_file_keeps_options_and_takes_them_back(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "kept_options.py").write_text("def f(p):\n    return p['a']\n")
    rest = 'budget = 1\n[inputs]\na = [0.0, 1.0]\n[simulator]\nfunction = "kept_options:f"\n'
    found = []
    for keys in ('tolerance = 0.1\ncriterion = "alm"\n', "", "tolerance = false\n"):
        (tmp_path / "s.toml").write_text(keys + rest)
        assert not main(["run", str(tmp_path / "s.toml"), "--quiet"])
        found.append([stored(tmp_path / "s.db").get(name) for name in ("criterion", "tolerance")])
    assert found == [["alm", 0.1], ["alm", 0.1], ["alm", None]]


def test_distributions_are_kept_until_taken_back(tmp_path):
    beta = {"a": {"distribution": "beta", "a": 2, "b": 5}}
    run(path := tmp_path / "s.db", 1, distributions=beta)
    run(path, 2)
    assert stored(path)["distributions"] == beta
    run(path, 3, distributions=False)
    assert "distributions" not in stored(path)
