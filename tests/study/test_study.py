import logging

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

import ax_mice

INPUTS = {"depth": (2.0, 9.0), "angle": (0.0, 30.0)}
TEST = pd.DataFrame(np.random.default_rng(0).uniform([2, 0], [9, 30], (300, 2)), columns=[*INPUTS])


def simulate(p):
    return {
        "height": np.exp(p["angle"] / 10) / p["depth"],
        "delay": np.sin(p["depth"] + p["angle"] / 9),
    }


def error(study, name):
    truth = simulate(TEST)[name]
    return np.sqrt(np.mean((study.predict(TEST)[name] - truth) ** 2)) / np.std(truth)


@pytest.fixture(scope="module")
def study():
    return ax_mice.emulate(simulate, INPUTS, 25, seed=0, progress=False)


def test_the_final_emulator_passes_where_the_first_fails(study):
    first = ax_mice.emulate(simulate, INPUTS, 6, seed=0, progress=False)
    assert error(first, "delay") > 0.1 and max(error(study, n) for n in study.outputs) < 0.005


def test_the_tables(study):
    assert list(study.runs) == ["depth", "angle", "height", "delay", "status", "reason"]
    assert len(study.runs) == 25 and set(study.runs.status) == {"COMPLETED"}
    found = study.predict(TEST[::-1].assign(note="x"))
    assert list(found) == [
        n + s for n in ("height", "delay") for s in ("", "_sd", "_lower", "_upper")
    ]
    assert found.index.equals(TEST.index[::-1]) and study.predict(TEST[:0]).shape == (0, 8)
    assert (found.height_lower < found.height).all() and (found.height < found.height_upper).all()
    for form in (TEST.to_numpy(), TEST.to_dict("list"), TEST.to_dict("records")):
        np.testing.assert_allclose(study.predict(form).delay, found.delay[::-1], atol=1e-6)
    mean, sd = study.client.predict([TEST.iloc[0].to_dict()])[0]["height"]
    assert (mean, sd) == pytest.approx((found.height[0], found.height_sd[0]), rel=1e-2)


def test_bad_points_are_named(study):
    with pytest.raises(ax_mice.InputError, match="lacks the inputs \\['angle'\\]"):
        study.predict(TEST[["depth"]])
    with pytest.raises(ax_mice.InputError, match="Row 1 of the table has depth = 'deep'"):
        study.predict({"depth": [3, "deep"], "angle": [1, 2]})


def test_it_says_what_it_learned(study):
    text = study.describe()
    assert "height: 25 runs" in text and "logarithm" in text and "angle" in text


def test_a_tolerance_ends_the_study():
    study = ax_mice.emulate(simulate, INPUTS, 60, tolerance=0.02, seed=0, progress=False)
    assert len(study.runs) < 30 and "tolerance" in study.stop_reason
    assert max(error(study, name) for name in study.outputs) < 0.03


def test_a_progress_bar_and_no_log_of_each_trial(capfd, caplog):
    logger = logging.getLogger("ax.api.client")
    logger.setLevel(logging.INFO)
    logger.addHandler(caplog.handler)
    try:
        ax_mice.emulate(simulate, INPUTS, 10, seed=0)
    finally:
        logger.removeHandler(caplog.handler)
    assert "leave-one-out error" in capfd.readouterr().err
    assert not caplog.records and logger.level == logging.INFO


def test_a_client_of_another_strategy_gets_the_default_emulator():
    client = Client()
    client.configure_experiment([RangeParameterConfig(n, b, "float") for n, b in INPUTS.items()])
    client.configure_optimization("height")
    study = ax_mice.Study(client)
    assert study.runs.empty
    with pytest.raises(ax_mice.InputError, match="no trial has completed"):
        study.predict(TEST)
    for point in TEST[:20].to_dict("records"):
        client.complete_trial(client.attach_trial(point), {"height": simulate(point)["height"]})
    assert error(study, "height") < 0.01


@pytest.mark.manual
def test_a_pool_of_real_engine_runs(shared_data):
    table = pd.read_csv(shared_data / "b777_engine.csv")
    names = ["mach", "altitude_km", "throttle"]
    lookup = table.drop_duplicates(names).set_index(names)
    study = ax_mice.emulate(
        lambda p: lookup.loc[tuple(p[name] for name in names)].to_dict(),
        {name: (table[name].min(), table[name].max()) for name in names},
        budget=45,
        pool=table,
        seed=0,
        progress=False,
    )
    assert set(study.runs.status) == {"COMPLETED"} and not study.runs.duplicated(names).any()
    found = study.predict(table)
    assert np.std(found.thrust - table.thrust) < 0.05 * table.thrust.std()
    assert np.std(found.sfc - table.sfc) < 0.4 * table.sfc.std()
