"""Inputs that break similar tools, for every criterion."""

import json
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.exceptions.core import SearchSpaceExhausted
from scipy.spatial.distance import cdist, pdist
from scipy.stats import beta, qmc

import ax_mice
from ax_mice.design import Domain, Planner, Runs, run_design

CRITERIA = ["auto", "mice", "alc", "alm", "eigf", "ese_loo", "mi", "entropy", "xvpe", "vigf"]
every_criterion = pytest.mark.parametrize("criterion", CRITERIA)
both_models = pytest.mark.parametrize(
    "options", [{}, {"kernel": "matern52"}], ids=["learned", "plain"]
)
LINE = np.linspace(0, 1, 201)[:, None]


def wave(p):
    return np.sin(4 * p["a"]) + p["b"] ** 2 + np.cos(3 * p["a"] * p["b"])


def next_point(X, Y, criterion, **options):
    planner = Planner(Domain.box([[0] * X.shape[1], [1] * X.shape[1]]), criterion, {}, options, 2)
    runs = Runs.finished(X, Y.reshape(len(X), -1))
    model = planner.fit(runs)
    return model, planner.propose(runs, model).point


@pytest.mark.manual
@every_criterion
@both_models
@pytest.mark.parametrize("even", [True, False])
def test_the_scale_and_offset_of_the_output_change_nothing(criterion, options, even):
    X = np.linspace(0, 1, 12)[:, None] if even else qmc.LatinHypercube(1, seed=1).random(12)
    found = []
    for scale, shift in [(1, 0), (1e-10, 0), (1e12, 0), (1, 1e9)]:
        model, point = next_point(X, np.sin(6 * X) * scale + shift, criterion, **options)
        error = (model.predict(LINE).mean.numpy() - shift) / scale - np.sin(6 * LINE)
        found.append((np.sqrt(np.mean(error**2)), point[0]))
    errors, points = np.transpose(found)
    assert errors[0] < 0.01
    np.testing.assert_allclose(errors, errors[0], rtol=0.1, atol=1e-6)  # 1e9 + y has 7 decimals
    np.testing.assert_allclose(points, points[0], atol=1e-9)


@pytest.mark.manual
@every_criterion
def test_the_scale_of_the_inputs_changes_nothing(criterion):
    def design(inputs):
        low, high = np.transpose(list(inputs.values()))

        def simulate(p):
            return wave(
                dict(zip("ab", (np.array([p["a"], p["b"]]) - low) / (high - low), strict=True))
            )

        study = ax_mice.emulate(simulate, inputs, 10, criterion=criterion, seed=0, progress=False)
        return (study.runs[["a", "b"]].to_numpy() - low) / (high - low)

    unit = design({"a": (0, 1), "b": (0, 1)})
    np.testing.assert_allclose(design({"a": (1e-9, 5e-9), "b": (1e6, 9e6)}), unit, atol=1e-9)


@every_criterion
def test_repeated_runs(criterion):
    X = np.linspace(0, 1, 8)[:, None]
    X = np.vstack([X, X[[3]], X[[3]] + 1e-15])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model, point = next_point(X, np.sin(6 * X), criterion)
    assert abs(model.predict(LINE).mean.numpy() - np.sin(6 * LINE)).max() < 0.05
    assert abs(X - point).min() > 0.01


@pytest.mark.manual
@every_criterion
def test_a_contradiction_is_noise_and_is_said_once(criterion, make_client, advance):
    client = make_client({"a": (0, 1)}, criterion=criterion, initial_runs=5)
    for a, y in [(0.1, 0.2), (0.5, 1.0), (0.5, 1.3), (0.9, 2.0), (0.3, 0.7)]:
        client.complete_trial(client.attach_trial({"a": a}), {"y": y})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        client.predict([{"a": 0.5}])
        advance(client, lambda p: 2.3 * p["a"], 3)
        mean, sd = client.predict([{"a": 0.5}])[0]["y"]
    assert [w.category for w in caught].count(ax_mice.NoiseWarning) == 1
    assert 1.0 < mean < 1.3 and sd > 0.005


@every_criterion
def test_a_constant_output(criterion):
    inputs = {"a": (0, 1), "b": (0, 1)}
    study = ax_mice.emulate(lambda p: 4.2, inputs, 14, criterion=criterion, seed=0, progress=False)
    found = study.predict({"a": [0.3, 1.0], "b": [0.6, 0.0]})
    np.testing.assert_allclose(found[["y", "y_lower", "y_upper"]], 4.2, rtol=1e-9)
    assert pdist(study.runs[["a", "b"]]).min() > 0.15


@every_criterion
@both_models
@pytest.mark.parametrize("even", [True, False])
def test_a_step(criterion, options, even):
    X = np.linspace(0, 1, 8)[:, None] if even else qmc.LatinHypercube(1, seed=0).random(8)
    y = (X > 0.4) * 1.0
    model, point = next_point(X, y, criterion, **options)
    sides = LINE[
        ((X.min() <= LINE) & (X[y == 0].max() >= LINE))
        | ((X[y == 1].min() <= LINE) & (X.max() >= LINE))
    ][:, None]
    assert abs(model.predict(sides).mean.numpy() - (sides > 0.4)).max() < 0.2
    assert abs(X - point).min() > 1e-3


@both_models
def test_many_runs_of_a_smooth_function_have_no_floor(options):
    X, T = qmc.Sobol(2, seed=0).random(256), qmc.Sobol(2, seed=1).random(256)
    errors = []
    for n in (25, 70, 200):
        y = wave({"a": X[:n, 0], "b": X[:n, 1]})
        model = ax_mice.fit_emulator(X[:n], y, [[0, 0], [1, 1]], **options)
        errors.append(
            np.std(model.predict(T).mean[:, 0].numpy() - wave({"a": T[:, 0], "b": T[:, 1]}))
        )
    np.testing.assert_allclose(model.predict(X[:200]).mean[:, 0], y, atol=2e-5)
    assert errors[0] > 2 * errors[1] > 4 * errors[2] and errors[2] < (1e-4 if options else 3e-6)


@every_criterion
@pytest.mark.parametrize("completed", [0, 1, 2])
def test_hardly_any_run_is_back(criterion, completed, make_client):
    client = make_client(criterion=criterion, initial_runs=3)
    trials = client.get_next_trials(4)
    for index in range(completed):
        client.complete_trial(index, {"y": float(wave(trials[index]))})
    trials |= client.get_next_trials(2)
    assert pdist(pd.DataFrame(trials).T).min() > 0.25


@pytest.mark.parametrize("criterion", CRITERIA[:6])
def test_three_inputs_of_twenty_five_matter(criterion):
    def simulate(X):
        return np.sin(4 * X[:, 2]) + 2 * X[:, 11] * X[:, 20] + X[:, 20] ** 2

    planner = Planner(Domain.box([[0] * 25, [1] * 25]), criterion, {"num_candidates": 200}, {}, 56)
    *_, (_, model) = run_design(simulate, planner, 60)
    T = np.random.default_rng(0).random((200, 25))
    assert np.std(model.predict_mean(T)[:, 0].numpy() - simulate(T)) < 0.01
    line = next(line for line in model.describe().splitlines() if "matter" in line)
    assert sorted(word for word in line.split() if word[0] == "x") == ["x12", "x21", "x3"]


@pytest.mark.manual
@every_criterion
def test_a_small_integer_grid_is_used_up(criterion, make_client, advance):
    grid = [RangeParameterConfig(name, (0, 3), "int") for name in "ab"]
    client = make_client(grid, criterion=criterion)
    made = advance(client, wave, 16)
    assert len({(p["a"], p["b"]) for p in made}) == 16
    for _ in range(4):
        with pytest.raises(SearchSpaceExhausted):
            client.get_next_trials(1)
    assert len(make_client(grid, criterion=criterion).get_next_trials(20)) == 16


@pytest.mark.manual
@every_criterion
def test_every_kind_of_parameter(criterion, make_client, advance):
    inputs = [
        RangeParameterConfig("rate", (1e-4, 1.0), "float", scaling="log"),
        RangeParameterConfig("cells", (1, 1000), "int", scaling="log"),
        RangeParameterConfig("depth", (0, 5), "int"),
        RangeParameterConfig("angle", (0.0, 1.0), "float", step_size=0.25),
        ChoiceParameterConfig("size", ["small", "medium", "large"], "str", is_ordered=True),
        ChoiceParameterConfig("metal", ["tin", "iron", "lead"], "str", is_ordered=False),
        ChoiceParameterConfig("wet", [False, True], "bool"),
        ChoiceParameterConfig("gravity", [9.8], "float"),
        DerivedParameterConfig("twice", "2 * depth + 1", "int"),
    ]

    def simulate(p):
        return np.log(p["rate"]) + p["twice"] * len(p["size"]) + (p["metal"] == "iron") + p["wet"]

    client = make_client(inputs, criterion=criterion, initial_runs=10)
    made = advance(client, simulate, 14, batch=2)
    assert len({json.dumps(p) for p in made}) == 14
    assert all(p["twice"] == 2 * p["depth"] + 1 and p["gravity"] == 9.8 for p in made)
    found = [row["y"][0] for row in client.predict(made)]  # which refuses an invalid point
    truth = list(map(simulate, made))
    np.testing.assert_allclose(found, truth, atol=2e-4 * np.std(truth))  # the nugget of few runs


@pytest.mark.manual
@every_criterion
def test_a_sliver_of_the_cube(criterion):
    def simulate(p):
        return np.sin(12 * p["a"]) + 10 * p["b"] * p["c"] + p["c"]

    inputs, limit = dict.fromkeys("abc", (0, 1)), ["a + b + c <= 0.3"]
    study = ax_mice.emulate(
        simulate, inputs, 20, constraints=limit, criterion=criterion, seed=0, progress=False
    )
    assert (study.runs[list("abc")].sum(axis=1) <= 0.3 + 1e-12).all()
    test = pd.DataFrame(
        0.3 * np.random.default_rng(0).dirichlet([1] * 4, 300)[:, :3], columns=list("abc")
    )
    assert np.std(study.predict(test)["y"] - simulate(test)) < 0.08 * np.std(simulate(test))
    assert study.error["y"] < 0.3


@pytest.mark.manual
@pytest.mark.parametrize("criterion", CRITERIA[:6])
def test_a_large_pool(criterion, make_client, advance):
    names = [f"x{j}" for j in range(10)]
    pool = pd.DataFrame(np.random.default_rng(0).random((33_000, 10)), columns=names)
    client = make_client(
        dict.fromkeys(names, (0, 1)), criterion=criterion, pool=pool, initial_runs=12
    )
    made = advance(client, lambda p: p["x0"] * np.sin(3 * p["x1"]), 14)
    tracemalloc.start()
    made += advance(client, lambda p: p["x0"] * np.sin(3 * p["x1"]), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(pd.DataFrame(made).drop_duplicates().merge(pool)) == 15
    assert peak < 200e6


@every_criterion
def test_two_batches_completed_out_of_order(criterion, make_client, advance):
    client = make_client(criterion=criterion, initial_runs=8)
    before = pd.DataFrame(advance(client, wave, 8))
    trials = client.get_next_trials(4) | client.get_next_trials(4)
    for index in sorted(trials, key=lambda index: index * 5 % 8):
        client.complete_trial(index, {"y": float(wave(trials[index]))})
    new = pd.DataFrame(trials).T
    assert len(new) == 8 and min(pdist(new).min(), cdist(new, before).min()) > 0.04


@pytest.mark.manual
@every_criterion
def test_a_region_where_the_simulator_fails(criterion):
    def simulate(p):
        if p["a"] + p["b"] <= 1.5:
            return wave(p)
        if p["a"] > 0.9:
            raise RuntimeError("the solver diverged")
        return np.nan if p["b"] > 0.9 else np.inf

    inputs = {"a": (0, 1), "b": (0, 1)}
    runs = ax_mice.emulate(simulate, inputs, 32, criterion=criterion, seed=1, progress=False).runs
    failed = runs[runs.status == "FAILED"]
    assert len(runs) == 32 and failed.index.equals(runs.index[runs.a + runs.b > 1.5])
    assert failed.reason.str.contains("diverged|nan|inf", case=False).all()
    assert 1 <= len(failed) <= 5


@pytest.mark.manual
@every_criterion
def test_an_output_that_is_sometimes_missing(criterion):
    def simulate(p):
        return {"u": wave(p), "v": p["a"] * p["b"]} if p["a"] < 0.7 else {"u": wave(p)}

    inputs = {"a": (0, 1), "b": (0, 1)}
    study = ax_mice.emulate(simulate, inputs, 16, criterion=criterion, seed=0, progress=False)
    runs = study.runs
    assert (runs.status == "COMPLETED").all() and runs.v.isna().any()
    np.testing.assert_allclose(study.predict(runs)["u"], runs.u, atol=1e-4)
    assert pdist(runs[["a", "b"]]).min() > 0.01


def test_the_first_five_runs_fail():
    calls = []

    def simulate(p):
        calls.append(p)
        raise OSError("licence server is down")

    with pytest.raises(ax_mice.SimulatorError, match="licence server is down"):
        ax_mice.emulate(simulate, {"a": (0, 1)}, 30, progress=False)
    assert len(calls) == 5


@pytest.mark.manual
def test_a_new_process_goes_on_as_if_there_were_no_break(make_client, advance, tmp_path):
    expected, random = {}, {"distributions": {"a": beta(2, 2)}}
    options = dict.fromkeys([*CRITERIA, "ei"]) | {
        "contour": {"level": 1.5e-10},
        "failure": {"level": 1.5e-10, **random},
        "percentile": {"percentile": 0.9, **random},
        "robust": random,
        "history": {"observed": {"y": (1.5e-10, 1e-12)}},
    }
    for criterion, given in options.items():
        client = make_client(criterion=criterion, criterion_options=given, seed=7, initial_runs=6)
        advance(client, lambda p: 1e-10 * wave(p), 11)
        client.get_next_trials(1)
        client.save_to_json_file(tmp_path / f"{criterion}.json")
        prediction = client.predict([{"a": 0.3, "b": 0.4}])[0]["y"]
        expected[criterion] = [list(prediction), client.get_next_trials(1)[12]]
    script = f"""
import json, ax_mice
from ax import Client
found = {{}}
for name in {list(options)}:
    client = Client.load_from_json_file(name + ".json")
    found[name] = [client.predict([{{"a": 0.3, "b": 0.4}}])[0]["y"], client.get_next_trials(1)[12]]
print(json.dumps(found))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == expected


@pytest.mark.manual
@every_criterion
def test_a_prediction_includes_the_last_trial(criterion, make_client, advance):
    client = make_client(criterion=criterion, initial_runs=6)
    advance(client, wave, 8)
    ((index, point),) = client.get_next_trials(1).items()
    assert client.predict([point])[0]["y"][0] < 10
    client.complete_trial(index, {"y": 100.0})
    assert client.predict([point])[0]["y"][0] == pytest.approx(100, abs=1e-3)
