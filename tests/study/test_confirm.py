"""`confirm` predicts first, runs with the study's own simulator and storage, and keeps the runs."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

import ax_mice
from ax_mice import InputError, StorageError, StudyWarning
from ax_mice.analysis import TrustPlot
from ax_mice.strategy.checks import checks_of
from ax_mice.study.storage.store import Store

SQUARE = {"a": (0, 1), "b": (0, 1)}
POINTS = pd.DataFrame({"a": [0.15, 0.6, 0.85], "b": [0.7, 0.35, 0.9]}, index=["p", "q", "r"])
TIMES = pd.Index(np.linspace(0, 1, 9), name="time")
emulate = partial(ax_mice.emulate, seed=0, progress=False, emulator_options={"kernel": "matern52"})


def wave(p):
    return {"y": np.sin(5 * p["a"]) + p["b"] ** 2, "z": p["a"] * p["b"]}


def checks(study):
    snapshot = study._snapshot()
    return checks_of(snapshot.experiment, snapshot.observations)


def test_it_gives_the_prediction_from_before_and_keeps_the_runs(storage, monkeypatch, tmp_path):
    study = emulate(wave, SQUARE, 8, storage=storage)
    before, reason = study.predict(POINTS), study.stop_reason
    (tmp_path / "elsewhere").mkdir()
    with monkeypatch.context() as moved:
        moved.chdir("elsewhere")
        found = study.confirm(POINTS)
    assert list(found) == [n + end for n in "yz" for end in ("", "_sd", "_lower", "_upper", "_run")]
    pd.testing.assert_frame_equal(found[list(before)], before)
    np.testing.assert_allclose(found.y_run, wave(POINTS)["y"], rtol=1e-14)
    np.testing.assert_allclose(study.predict(POINTS).y, found.y_run, atol=1e-6)

    loaded = ax_mice.load_study(storage)
    assert len(loaded.runs) == 11 and loaded.runs.equals(study.runs)
    assert loaded.stop_reason == reason and not list((tmp_path / "elsewhere").iterdir())
    check = next(check for check in checks(loaded) if check.output == "y")
    np.testing.assert_allclose(check.errors, abs(found.y - found.y_run))
    assert check.held.tolist() == found.y_run.between(found.y_lower, found.y_upper).tolist()
    assert check.is_current
    resumed = emulate(wave, SQUARE, 12, storage=storage)
    assert len(resumed.runs) == 12 and not any(check.is_current for check in checks(resumed))


def test_a_loaded_study_needs_its_simulator_and_stores_its_own_changes_too(storage):
    emulate(wave, SQUARE, 6, storage=storage, outputs=["y"])
    loaded = ax_mice.load_study(storage)
    with pytest.raises(InputError, match="simulate="):
        loaded.confirm(POINTS)
    loaded.withdraw(0)
    loaded.complete_trial(loaded.client.attach_trial({"a": 0.3, "b": 0.3}), {"y": 1.09})
    loaded.confirm(POINTS, simulate=wave, progress=False)
    assert len(loaded.runs) == 10 and ax_mice.load_study(storage).runs.equals(loaded.runs)
    assert emulate(wave, SQUARE, 11, storage=storage).outputs == ["y"]


def test_a_copy_that_is_behind_or_a_study_that_is_running_is_refused(storage):
    old = emulate(wave, SQUARE, 5, storage=storage)
    new = emulate(wave, SQUARE, 6, storage=storage)
    with pytest.raises(InputError, match="runs that this copy lacks"):
        old.confirm(POINTS)
    with closing(Store(storage, "study")) as other, pytest.raises(StorageError):
        other.claim()
        new.confirm(POINTS)
    assert len(old.runs) == 5 and ax_mice.load_study(storage).runs.equals(new.runs)


def test_an_interrupted_check_is_finished_by_the_next_driver(tmp_path):
    def interrupted(p):
        if p["a"] == 0.6:
            raise KeyboardInterrupt
        return wave(p)

    study = emulate(wave, SQUARE, 6, storage=tmp_path / "s.db")
    before = study.predict(POINTS[:2])
    with pytest.raises(KeyboardInterrupt):
        study.confirm(POINTS, interrupted)
    resumed = emulate(wave, SQUARE, 6, storage=tmp_path / "s.db")
    assert list(resumed.runs.status) == ["COMPLETED"] * 8
    np.testing.assert_allclose(checks(resumed)[0].errors, abs(before.y - wave(POINTS[:2])["y"]))


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"a": [0.1, 1.2]}, "Row 1 .* a = 1.2"),
        ({"a": [0.1, np.nan]}, "Row 1 .* a = nan"),
        ({"a": [0.1, "high"]}, "Row 1 .* a = 'high'"),
        ({"a": None}, r"lacks the inputs \['a'\]"),
        ({"n": [1, 2.5]}, "Row 1 .* n = 2.5"),
        ({"wall": ["thin", "thinn"]}, "'thinn'"),
        ({"a": [0.1, 0.9], "b": [0.1, 0.9]}, "row 1 breaks the constraint on a, b"),
        ({"cells": [64, 32]}, "fixed at 64"),
        ({"mesh": ["fine", "finer"]}, "'finer'"),
        ({"a": [], "b": [], "n": [], "wall": []}, "no rows"),
    ],
)
def test_a_bad_table_is_refused_before_any_run(mixed, change, cause):
    table = {"a": [0.1, 0.2], "b": [0.3, 0.4], "n": [1, 2], "wall": ["thin", "thick"]} | change
    count = len(mixed.runs)
    with pytest.raises(InputError, match=cause):
        mixed.confirm({name: cells for name, cells in table.items() if cells is not None})
    assert len(mixed.runs) == count


@pytest.fixture(scope="module")
def mixed():
    def simulate(p):
        return p["a"] * p["n"] + p["b"] + (p["wall"] == "thin") + 0.5 * (p["mesh"] == "coarse")

    inputs = SQUARE | {"n": {"bounds": (1, 3), "type": "int"}, "wall": ["thin", "thick"]}
    fidelity = ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 2})
    options = {"constraints": ["a + b <= 1.5"], "fidelity": fidelity, "initial_runs": [12, 6]}
    return emulate(simulate, inputs | {"cells": 64}, 24, **options)


def test_a_row_runs_at_the_level_that_it_names_and_else_at_the_top(mixed):
    table = {"a": 0.5, "b": 0.25, "n": 2.0, "wall": "thin", "cells": 64, "mesh": ["coarse", None]}
    found = mixed.confirm(table)
    assert list(found.y_run) == [2.75, 2.25] and list(mixed.runs.mesh[-2:]) == ["coarse", "fine"]
    np.testing.assert_allclose(found.y, found.y_run, atol=0.2)


def test_a_run_that_fails_is_kept_and_said():
    def simulate(p):
        return wave(p) if p["a"] != 0.6 else 1 / 0

    study = emulate(simulate, SQUARE, 6)
    with pytest.warns(StudyWarning, match="1 of 3 runs failed. Trial 7: .*division"):
        found = study.confirm(POINTS)
    assert list(found.y_run.isna()) == [False, True, False] and len(checks(study)[0].held) == 2


def test_a_noisy_run_gets_a_seed_and_the_interval_of_one_run():
    def simulate(p, seed):
        return p["a"] + 0.2 * np.random.default_rng(seed).normal()

    study, table = emulate(simulate, {"a": (0, 1)}, 20, initial_runs=20), {"a": [0.5] * 3}
    before = study.predict(table, noise=True)
    found = study.confirm(table)
    pd.testing.assert_frame_equal(found[list(before)], before)
    assert found.attrs["noise"] and found.y_run.is_unique and study.runs.run_seed.is_unique


def test_a_curve_is_checked_value_by_value(tmp_path):
    def curve(p):
        return pd.Series(np.sin(4 * p["a"] + 3 * p["b"] * TIMES), TIMES)

    study = emulate(lambda p: {"y": curve(p)}, SQUARE, 8, storage=tmp_path / "s.db")
    before, found = study.predict_field("y", POINTS), study.confirm(POINTS)
    truth = np.array([curve(row) for _, row in POINTS.iterrows()])
    np.testing.assert_allclose(np.stack(found.y_run), truth)
    (check,) = checks(ax_mice.load_study(tmp_path / "s.db"))
    np.testing.assert_allclose(check.errors, ((before["mean"] - truth) ** 2).mean("time") ** 0.5)
    held = (before["lower"] <= truth) & (truth <= before["upper"])
    np.testing.assert_allclose(check.held, held.mean("time"))


def test_it_runs_where_the_study_did_and_a_pickle_leaves_that_out():
    class Counting(ThreadPoolExecutor):
        count = 0

        def submit(self, *args, **more):
            self.count += 1
            return super().submit(*args, **more)

    with Counting(2) as pool:
        study = emulate(lambda p: wave(p), SQUARE, 5, executor=pool, workers=2)
        assert study.confirm(POINTS).z_run.tolist() == (POINTS.a * POINTS.b).tolist()
    assert pool.count == 8
    with pytest.raises(InputError, match="simulate="):
        pickle.loads(pickle.dumps(study)).confirm(POINTS)


def test_a_loaded_study_is_checked_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    emulate(wave, SQUARE, 5, storage=tmp_path / "s.db")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as c,
    ):
        found = ax_mice.load_study(tmp_path / "s.db").confirm(POINTS, wave, executor=c)
    assert found.z_run.tolist() == (POINTS.a * POINTS.b).tolist()
    assert len(ax_mice.load_study(tmp_path / "s.db").runs) == 8


def test_a_client_uses_its_runner_and_database_and_keeps_its_running_trials(tmp_path):
    storage = ax_mice.storage_config(tmp_path / "ax.db")
    client = Client(storage_config=storage)
    client.configure_experiment(
        [RangeParameterConfig(name, (0, 1), "float") for name in "ab"], name="own"
    )
    ax_mice.configure(client, "y", seed=0)
    *done, waiting = client.get_next_trials(max_trials=6).items()
    for index, point in done:
        client.complete_trial(index, {"y": wave(point)["y"]})
    with ThreadPoolExecutor(1) as pool:
        client.configure_runner(ax_mice.SimulatorRunner(wave, "y", pool, tmp_path))
        study = ax_mice.Study(client)
        np.testing.assert_allclose(study.confirm(POINTS, progress=False).y_run, wave(POINTS)["y"])
    assert study.runs.status[waiting[0]] == "RUNNING"
    loaded = ax_mice.Study(Client.load_from_database("own", storage))
    assert loaded.runs.equals(study.runs) and len(checks(loaded)[0].held) == 3


@pytest.mark.manual
@pytest.mark.parametrize(
    "count, offset, verdict, finding",
    [
        (0, 0, "Yes", "These same runs set the error bars"),
        (3, 0, "Yes", "held 3 of 3: too few to tell"),
        (20, 0, "Yes", "held 20 of 20: the error bars hold"),
        (
            4,
            1e-3,
            "Its values, but not its error bars",
            "held 0 of 4: the error bars are too narrow",
        ),
    ],
)
def test_only_new_runs_can_show_that_the_error_bars_hold(count, offset, verdict, finding, tmp_path):
    def simulate(p, offset=0):
        return {"<y>": np.sin(2 * p["a"]) + offset}

    study = emulate(simulate, {"a": (0, 1)}, 40, initial_runs=40)
    if count:
        study.confirm({"a": np.linspace(0.11, 0.87, count)}, partial(simulate, offset=offset))
    words = TrustPlot().answer(study._snapshot()).words
    assert words.startswith(verdict) and finding in words
    assert (": the error bars hold" in words) == (count == 20)
    if count == 4:
        page = study.report(tmp_path / "r.html").read_text()
        row = re.search(r"Checks on new runs.*?<tr>(<td>.*?)</tr>", page, re.S)[1]
        cells = re.findall("<td>(.*?)</td>", row)
        assert cells[:3] == ["40", "&#60;y&#62;", "4"] and cells[5] == "0 of 4"
        assert float(cells[3]) == pytest.approx(offset, rel=0.01)
