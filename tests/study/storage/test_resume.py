import logging
import math
import shutil
import sqlite3
import traceback
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sql
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig

from ax_mice import InputError, SimulatorError, emulate
from ax_mice.study.storage import StorageError, load_study, storage_config
from ax_mice.study.storage.store import Store

SQUARE = {"a": (0, 1), "b": (0, 1)}
MIXED = [
    RangeParameterConfig("z", (1e-9, 5e-9), "float", scaling="log"),
    RangeParameterConfig("a", (0.1, 0.7), "float"),
    RangeParameterConfig("b", (0, 1), "float"),
    RangeParameterConfig("n", (1, 9), "int"),
    RangeParameterConfig("grid", (0.0, 1.0), "float", step_size=0.25),
    ChoiceParameterConfig("wall, type", ["rough", "it's; smooth", "é"], "str", is_ordered=False),
    ChoiceParameterConfig("fixed", [3], "int"),
    DerivedParameterConfig("twice", "2 * a", "float"),
]


def wave(p):
    return math.sin(5 * p["a"]) + p["b"]


def run(storage, budget, simulate=wave, inputs=SQUARE, **options):
    options = {"seed": 0, "initial_runs": 4, "criterion": "alm", "progress": False} | options
    return emulate(simulate, inputs, budget, storage=storage, **options)


@pytest.mark.manual
def test_a_resumed_study_is_the_unbroken_one(storage):
    calls = []

    def simulate(p):
        calls.append(p)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return {"T, max (°C)": 1e-12 * wave(p), "lambda": (1e9 + wave(p), 0.01)}

    with pytest.raises(KeyboardInterrupt):
        run(storage, 7, simulate)
    assert list(load_study(storage).runs.status) == ["COMPLETED"] * 5 + ["RUNNING"]
    assert len(run(storage, 7, simulate).runs) == 7
    assert calls[5] == calls[6] and len(calls) == 8
    run(storage, 7, simulate)
    assert len(calls) == 8
    extended = run(storage, 9, simulate, seed=None)
    assert len(calls) == 10
    unbroken = run(None, 9, simulate)
    for study in (extended, load_study(storage)):
        pd.testing.assert_frame_equal(study.runs, unbroken.runs, check_exact=True)
        point = [{"a": 0.3, "b": 0.4}]
        pd.testing.assert_frame_equal(study.predict(point), unbroken.predict(point))


def test_ax_itself_loads_the_study(storage):
    study = run(storage, 5, lambda p: {"thrust, kN": wave(p), "sfc": p["a"]})
    client = Client.load_from_database("study", storage_config(storage))
    point = [{"a": 0.3, "b": 0.4}]
    assert client.predict(point) == study.client.predict(point)
    assert client.get_next_trials(1) == study.client.get_next_trials(1)
    assert list(run(storage, 6, lambda p: {"sfc": 1.0}).runs.status) == ["COMPLETED"] * 6


def test_every_kind_of_input_resumes_and_a_changed_space_is_refused(storage):
    constraints = ["0.1 * a + 3 * b <= 2.7", "a >= b - 0.9"]
    first = run(storage, 2, inputs=MIXED, constraints=constraints).runs
    second = run(storage, 3, inputs=MIXED, constraints=constraints[::-1]).runs
    pd.testing.assert_frame_equal(second[:2], first, check_exact=True)
    wider = [*MIXED[:2], RangeParameterConfig("b", (0, 2), "float"), *MIXED[3:]]
    for inputs, given, reason in [
        (wider, constraints, r"range=\[0.0, 1.0\]\) has become .*range=\[0.0, 2.0\]"),
        (
            [RangeParameterConfig("z", (2e-9, 5e-9), "float", scaling="log"), *MIXED[1:]],
            constraints,
            "2e-09",
        ),
        (MIXED[1:], constraints, "'z' is missing"),
        (MIXED, constraints[:1], "the constraints"),
    ]:
        with pytest.raises(InputError, match=f"another search space: .*{reason}"):
            run(storage, 4, inputs=inputs, constraints=given)
    assert len(load_study(storage).runs) == 3


def test_a_second_driver_is_refused_but_a_reader_and_another_study_are_not(storage):
    seen = []

    def meddle(p):
        with pytest.raises(StorageError, match="Another driver is running the study 'study'"):
            run(storage, 2)
        seen.append(list(load_study(storage).runs.status))
        seen.append(len(run(storage, 2, name="x'; DROP TABLE trial_v2; --").runs))
        return 1.0

    run(storage, 1, meddle)
    assert seen == [["RUNNING"], 2]
    with pytest.raises(InputError, match=r"no study 'other'.*It holds \['study', "):
        load_study(storage, "other")


def test_a_driver_that_was_overtaken_cannot_write(storage):
    client, stale = run(storage, 1).client, Store(storage, "study")
    stale.save(client)
    run(storage, 2)
    with pytest.raises(StorageError, match="Another driver"):
        stale.save(client)
    stale.close()


def test_a_study_goes_on_once_its_simulator_is_repaired(storage):
    def broken(p):
        raise OSError("no licence\0 \udcff " + "x" * 500)

    with pytest.raises(SimulatorError, match="first 5 runs all failed: OSError: no licence"):
        run(storage, 8, broken)
    runs = run(storage, 8).runs
    assert list(runs.status) == ["FAILED"] * 5 + ["COMPLETED"] * 3
    assert runs.reason[0].endswith("x" * 500)


def test_a_misnamed_output_costs_no_run(tmp_path):
    calls = []

    def simulate(p):
        calls.append(p)
        return {"height": 1.0}

    with pytest.raises(InputError, match="Did you mean 'height'"):
        run(tmp_path / "s.db", 1, simulate, outputs=["hieght"])
    shutil.move(tmp_path / "s.db", tmp_path / "moved.db")
    shutil.move(tmp_path / "s.runs", tmp_path / "moved.runs")
    runs = run(tmp_path / "moved.db", 1, simulate, outputs=["height"]).runs
    assert list(runs) == ["a", "b", "height", "status", "reason"]
    assert list(runs.height) == [1.0] and len(calls) == 1


def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    path, calls = tmp_path / "study.db", []
    run(path, 1)

    def simulate(p):
        calls.append(p["a"])
        return {f"y{i}": wave(p) for i in range(20)} | {"y": wave(p)}

    def fill(connection, _):  # SQLite's own cap gives the error that a full disk does.
        connection.execute(f"PRAGMA max_page_count = {path.stat().st_size // 4096 + 6}")

    sql.event.listen(sql.Engine, "connect", fill)
    try:
        with pytest.raises(StorageError, match="disk is full"):
            run(path, 12, simulate, initial_runs=12)
    finally:
        sql.event.remove(sql.Engine, "connect", fill)
    assert sqlite3.connect(path).execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert 1 < len(load_study(path).runs) < 12
    assert list(run(path, 12, simulate, initial_runs=12).runs.a[1:]) == calls


def test_passwords_are_never_shown(postgres, tmp_path, caplog, capsys):
    url = sql.make_url(postgres)
    caplog.set_level(logging.DEBUG)
    study = run(postgres, 2, folder=tmp_path, progress=True)
    study.client.save_to_json_file(tmp_path / "client.json")
    shown = [repr(storage_config(postgres)), (tmp_path / "client.json").read_text()]
    place = f"{url.host}:{url.port}/{url.database}"
    for wrong in [
        f"postgresql://nobody:{url.password}@{place}",
        f"postgresql://{place}?user=nobody&password={url.password}",
        f"postgresql://nobody:x@{url.password}@{place}",
        f"postgresql://nobody:{url.password}/{url.database}",
        f"postgresql:/nobody:{url.password}@{place}",
        f"mysql://nobody:{url.password}@{place}",
    ]:
        with pytest.raises((StorageError, ValueError)) as caught:
            run(wrong, 1, folder=tmp_path)
        shown += traceback.format_exception(caught.value)
    assert "password authentication failed" in "".join(shown)
    assert url.password not in "".join([*shown, caplog.text, *capsys.readouterr()])


def test_storage_that_cannot_work_is_refused(tmp_path):
    (tmp_path / "runs.csv").write_text("a,b\n" * 100)
    for storage, message in [
        (tmp_path / "runs.csv", "not a SQLite database"),
        (tmp_path, "Cannot use"),
        (":memory:", "would keep nothing"),
    ]:
        with pytest.raises((StorageError, ValueError), match=message):
            run(storage, 1, pytest.fail)
    assert (tmp_path / "runs.csv").read_text() == "a,b\n" * 100


def test_a_database_of_format_1_resumes(tmp_path):
    with sqlite3.connect(tmp_path / "study.db") as connection:
        connection.executescript((Path(__file__).parent / "format-1.sql").read_text())
    stored = load_study(tmp_path / "study.db").runs
    assert list(stored.status) == ["COMPLETED", "COMPLETED", "FAILED", "RUNNING"]
    runs = run(tmp_path / "study.db", 5).runs.drop(2)
    assert list(runs.y) == pytest.approx([wave(row) for _, row in runs.iterrows()], rel=1e-14)
    assert len(runs) == 4
