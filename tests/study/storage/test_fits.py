import json
import math
import pickle
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sql

import ax_mice
from ax_mice.answers import fitted
from ax_mice.emulator import archive
from ax_mice.strategy import tracker
from ax_mice.study.storage.database import Database, parse
from ax_mice.study.storage.fits import FITS

SQUARE, POINTS = {"a": (0, 1), "b": (0, 1)}, {"a": [0.3, 0.8], "b": [0.4, 0.1]}


def wave(p):
    return math.sin(5 * p["a"]) + p["b"]


def run(storage, budget, simulate=wave, **options):
    options = {"seed": 0, "initial_runs": 5, "progress": False} | options
    return ax_mice.emulate(simulate, SQUARE, budget, storage=storage, **options)


def execute(storage, statement):
    with closing(Database(storage)) as database:
        return database.transact(
            lambda session: (
                (found := session.connection().execute(statement)).returns_rows and found.all()
            )
        )


@pytest.fixture
def work(monkeypatch):
    """The names of the costly functions that have been called."""
    calls = []

    def counted(name, function):
        return lambda *args, **more: calls.append(name) or function(*args, **more)

    for name in ("fit_runs", "fit_level_runs", "errors_at"):
        monkeypatch.setattr(tracker, name, counted(name, getattr(tracker, name)))
    monkeypatch.setattr(fitted, "errors_at", tracker.errors_at)
    return calls


def ask(storage, work):
    """A new reader's prediction and error, and whether they took any fitting."""
    work.clear()
    study = ax_mice.load_study(storage)
    return (study.predict(POINTS).to_dict(), study.error, study.describe()), bool(work)


@pytest.mark.manual
def test_a_fit_is_made_once_until_the_runs_the_options_or_the_model_change(
    storage, work, monkeypatch
):
    run(storage, 5)
    seen = []
    for change in (
        lambda: None,
        lambda: run(storage, 7),
        lambda: run(storage, 7, emulator_options={"kernel": "matern32"}),
        lambda: monkeypatch.setattr(archive, "MODEL_VERSION", archive.MODEL_VERSION + 1),
    ):
        change()
        answer, is_fitted = ask(storage, work)
        assert is_fitted and ask(storage, work) == (answer, False)
        seen.append(answer)
    assert seen[0] != seen[1] != seen[2] == seen[3]
    run(storage, 7, criterion="alm")
    run(storage, 5, name="other").predict(POINTS)
    assert ask(storage, work) == (answer, False)
    assert len(execute(storage, FITS.select().filter_by(kind="fit"))) == 2


def test_levels_and_curves_are_stored_too(tmp_path, work):
    def simulate(p):
        return {"y": wave(p) + 0.1 * p["mesh"], "curve": np.sin(p["a"] * np.arange(9) / 4)}

    fidelity = ax_mice.Fidelity("mesh", {0: 1, 1: 2})
    study = run(tmp_path / "s.db", 15, simulate, fidelity=fidelity)
    curves, numbers = study.predict_field("curve", POINTS), study.predict(POINTS)
    work.clear()
    loaded = ax_mice.load_study(tmp_path / "s.db")
    np.testing.assert_allclose(loaded.predict_field("curve", POINTS).sd, curves.sd, atol=1e-8)
    pd.testing.assert_frame_equal(loaded.predict(POINTS), numbers, atol=1e-8)
    assert not work


def test_the_warnings_of_a_fit_are_given_again(tmp_path, work):
    run(tmp_path / "s.db", 5, emulator_options={"limits": (None, 0.5)})
    with warnings.catch_warnings(action="ignore"):
        ask(tmp_path / "s.db", work)
    with pytest.warns(ax_mice.StudyWarning, match="limit"):
        assert not ask(tmp_path / "s.db", work)[1]


@pytest.mark.manual
def test_a_fit_that_cannot_be_read_is_replaced(storage, work, monkeypatch):
    run(storage, 5)
    answer, _ = ask(storage, work)
    for kind in ("fit", "error"):
        ((content,),) = execute(storage, sql.select(FITS.c.content).filter_by(kind=kind))
        for damaged in (b"", content[:-8], content[:-1] + bytes([content[-1] ^ 1])):
            execute(storage, FITS.update().filter_by(kind=kind).values(content=damaged))
            assert [ask(storage, work) for _ in "12"] == [(answer, True), (answer, False)]
    with monkeypatch.context() as newer:
        newer.setattr(archive, "FORMAT", archive.FORMAT + 1)
        ask(storage, work)
    assert [ask(storage, work) for _ in "12"] == [(answer, True), (answer, False)]


def test_a_locked_database_holds_up_no_question(storage, work):
    expected = run(storage, 5).predict(POINTS)
    execute(storage, FITS.delete())
    study, url = ax_mice.load_study(storage), parse(storage)
    lock = "BEGIN EXCLUSIVE" if storage == "study.db" else f"LOCK TABLE {FITS.name}"
    with sql.create_engine(url, poolclass=sql.NullPool).connect() as other:
        other.execute(sql.text(lock))
        pd.testing.assert_frame_equal(study.predict(POINTS), expected)
    assert not execute(storage, FITS.select())


def test_a_database_that_is_read_only_or_gone_holds_up_no_question(tmp_path, work):
    def read_only(connection, _):  # A file's own mode does not bind root.
        connection.execute("PRAGMA query_only = ON")

    study = run(path := tmp_path / "s.db", 5)
    sql.event.listen(sql.Engine, "connect", read_only)
    try:
        answer, _ = ask(path, work)
        assert ask(path, work) == (answer, True)
    finally:
        sql.event.remove(sql.Engine, "connect", read_only)
    path.unlink()
    assert study.predict(POINTS).to_dict() == answer[0] and not path.exists()


@pytest.mark.manual
def test_a_reader_stores_its_fit_while_a_driver_runs(storage, work):
    fitted = []

    def simulate(p):
        if len(ax_mice.load_study(storage).runs) > 5:
            fitted.extend(ask(storage, work)[1] for _ in "12")
        return wave(p)

    study = run(storage, 7, simulate)
    assert fitted == [True, False] * 2 and study.runs.equals(run(None, 7).runs)


def test_a_pickle_does_not_say_where_the_fit_is_stored(tmp_path):
    study = run(tmp_path / "secret.db", 5)
    assert b"secret.db" not in pickle.dumps(study._tracker)


def warm_starts(storage):
    rows = execute(storage, sql.text("SELECT gen_metadata FROM generator_run_v2 ORDER BY id"))
    kept = [json.loads(text or "{}").get("ax_mice") for (text,) in rows]
    return [json.loads(each["state"]) is not None for each in kept if each]


@pytest.mark.manual
def test_two_warm_starts_are_kept_and_they_are_enough(storage):
    def simulate(p):  # After a failure, two steps have seen the same runs.
        return math.nan if 0.75 < p["a"] < 0.85 or p["b"] > 0.97 else wave(p)

    for budget in (8, 9, 10, 13):
        resumed = run(storage, budget, simulate)
    unbroken = run(None, 13, simulate)
    assert (unbroken.runs.status[5:] == "FAILED").any()
    pd.testing.assert_frame_equal(resumed.runs, unbroken.runs, check_exact=True)
    pd.testing.assert_frame_equal(resumed.predict(POINTS), unbroken.predict(POINTS), rtol=1e-12)
    assert sum(kept := warm_starts(storage)) == 2 < len(kept) and kept[-1]


def test_a_study_with_every_warm_start_resumes_and_sheds_them(tmp_path, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr("ax_mice.study.storage.store.drop_spent_warm_starts", lambda _: [])
        run(path := tmp_path / "s.db", 9)
    assert warm_starts(path) == [True] * 4
    assert run(path, 10).runs.equals(run(None, 10).runs)
    assert warm_starts(path) == [False] * 3 + [True] * 2
