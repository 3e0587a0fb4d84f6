"""Every public method of Ax's `Client`, under every kind of optimisation config."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard
from ax.exceptions.core import DataRequiredError, UnsupportedError

import ax_mice
from ax_mice.strategy.ax_private import experiment_of, strategy_of

BASELINE = {"a": 0.5, "b": 0.5}


def simulate(p):
    return {"y": 2 + np.sin(4 * p["a"]) + p["b"] ** 2, "z": 1 + p["a"] + p["b"]}


# The objective, the outcome constraints, and the same in terms of a table of runs.
SINGLE = {
    "greatest": ("y", [], lambda r: r.y),
    "least": ("-y", [], lambda r: -r.y),
    "weighted": ("y - 3 * z", [], lambda r: r.y - 3 * r.z),
    "constrained": ("y", ["z <= 1.9"], lambda r: r.y[r.z <= 1.9]),
    "relative": ("y", ["z <= 0.95 * baseline"], lambda r: r.y[r.z <= 1.9]),
}
SEVERAL = {
    "two": ("y, -z", [], lambda r: r),
    "thresholds": ("y, -z", ["y >= 2.6", "z <= 2.4"], lambda r: r[(r.y >= 2.6) & (r.z <= 2.4)]),
    "relative thresholds": (
        "y, -z",
        ["y >= 0.8 * baseline", "z <= 1.2 * baseline"],
        lambda r: r[(r.y >= 0.8 * simulate(BASELINE)["y"]) & (r.z <= 2.4)],
    ),
}


def configured(objective, constraints, advance, inputs=(), **options):
    client = Client()
    ranges = [RangeParameterConfig(name, (0, 1), "float") for name in "ab"]
    client.configure_experiment([*ranges, *inputs])
    client.configure_optimization(objective, constraints)
    before = experiment_of(client).optimization_config.clone()
    ax_mice.configure(client, outputs=["y"], seed=0, **options)
    assert experiment_of(client).optimization_config == before
    if not inputs:
        client.complete_trial(client.attach_baseline(BASELINE), simulate(BASELINE))
    advance(client, simulate, 15)
    return client, ax_mice.Study(client).runs


@pytest.mark.manual
@pytest.mark.parametrize("predicted", [True, False])
@pytest.mark.parametrize("kind", SINGLE)
def test_the_best_run_is_the_best_of_the_table(kind, predicted, advance):
    objective, constraints, worth = SINGLE[kind]
    client, runs = configured(objective, constraints, advance)
    parameters, _, index, _ = client.get_best_parameterization(predicted)
    assert index == worth(runs).idxmax() and parameters == runs.loc[index, ["a", "b"]].to_dict()
    with pytest.raises(UnsupportedError, match="get_best_parameterization"):
        client.get_pareto_frontier()


@pytest.mark.manual
@pytest.mark.parametrize("predicted", [True, False])
@pytest.mark.parametrize("kind", SEVERAL)
def test_the_frontier_is_that_of_the_table(kind, predicted, advance):
    objective, constraints, eligible = SEVERAL[kind]
    client, runs = configured(objective, constraints, advance)
    runs = eligible(runs)
    expected = {i for i, r in runs.iterrows() if not ((runs.y > r.y) & (runs.z <= r.z)).any()}
    # Runs of the start tie in z, and a prediction's last digit may part them either way.
    tied = {i for i, r in runs.iterrows() if predicted and (runs.z[list(expected)] == r.z).any()}
    frontier = client.get_pareto_frontier(predicted)
    assert len(expected) > 1 and expected <= {row[2] for row in frontier} <= expected | tied
    for parameters, _, index, _ in frontier:
        assert parameters == runs.loc[index, ["a", "b"]].to_dict()
    with pytest.raises(UnsupportedError, match="get_pareto_frontier"):
        client.get_best_parameterization()


def test_answers_in_a_space_with_dependent_and_added_inputs(advance):
    shapes = ChoiceParameterConfig(
        "shape", ["rod", "disc", "cone"], "str", False, dependent_parameters={"rod": ["length"]}
    )
    inputs = [shapes, RangeParameterConfig("length", (1, 100), "float", scaling="log")]
    client, runs = configured("y, -z", [], advance, inputs)
    arms = [trial.arm.parameters for trial in experiment_of(client).trials.values()]
    frontier = client.get_pareto_frontier()
    assert frontier and all(parameters == arms[index] for parameters, _, index, _ in frontier)
    client.configure_optimization("-y")
    assert client.get_best_parameterization()[2] == runs.y.idxmin()


@pytest.mark.manual
@pytest.mark.parametrize("kind", ["constrained", "weighted", "relative", "two"])
def test_the_other_methods(kind, advance, tmp_path):
    client, _ = configured(*(SINGLE | SEVERAL)[kind][:2], advance)
    client.configure_tracking_metrics(["v"])
    failed, abandoned, stopped, partial = client.get_next_trials(4)
    client.mark_trial_failed(failed, "crashed")
    client.mark_trial_abandoned(abandoned)
    client.attach_data(stopped, {"y": 99.0, "z": 99.0}, progression=1)
    assert client.should_stop_trial_early(stopped) is False
    client.mark_trial_early_stopped(stopped)
    point = experiment_of(client).trials[partial].arm.parameters
    client.complete_trial(partial, {"y": simulate(point)["y"]})
    assert len(client.summarize()) == 20 and len(client.summarize(trial_statuses=["failed"])) == 1
    client.save_to_json_file(tmp_path / "c.json")
    loaded = Client.load_from_json_file(tmp_path / "c.json")
    found = loaded.predict([{"a": 0.3, "b": 0.6}])[0]
    assert {k: v[0] for k, v in found.items()} == pytest.approx(
        simulate({"a": 0.3, "b": 0.6}), abs=0.01
    )
    assert loaded.get_next_trials(1) == client.get_next_trials(1)


@pytest.mark.parametrize("kind", ["constrained", "thresholds"])
@pytest.mark.manual
def test_the_overview_has_no_error(kind, advance):
    client, _ = configured(*(SINGLE | SEVERAL)[kind][:2], advance)
    cards = [card for group in client.compute_analyses(display=False) for card in group.flatten()]
    errors = [card.blob[-300:] for card in cards if isinstance(card, ErrorAnalysisCard)]
    assert len(cards) > 10 and [text for text in errors if "pymoo" not in text] == []


@pytest.mark.manual
def test_the_adapter_optimises_within_the_constraints(make_client, advance):
    client = make_client({"a": (1, 3), "b": (10, 20)}, ["5 * a + b <= 24"])
    advance(client, lambda p: p["a"] + p["b"], 9)
    (arm,) = strategy_of(client).adapter.gen(1).arms
    assert 5 * arm.parameters["a"] + arm.parameters["b"] == pytest.approx(24, abs=0.05)


def test_no_public_method_is_forgotten():
    elsewhere = {  # those for runners, metrics and databases are tried in tests/runners and /study
        *("configure_runner", "configure_metrics", "run_trials", "load_from_database"),
        *("configure_generation_strategy", "set_early_stopping_strategy", "attach_trial"),
        *("set_experiment", "set_optimization_config", "set_generation_strategy"),
    }
    text = Path(__file__).read_text()
    public = {name for name, _ in inspect.getmembers(Client, callable) if name[0] != "_"}
    assert {name for name in public - elsewhere if f".{name}(" not in text} == set()


@pytest.mark.parametrize("name", ["y", "thrust, kN"])
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.manual
def test_after_ei_the_best_run_is_the_one_sought(name, maximize, tmp_path):
    def named(p):
        return {"first": p["a"], name: simulate(p)["y"], "z": simulate(p)["z"]}

    options = {"output": name, "maximize": maximize, "constraints": {"z": (1.3, 2.1)}}
    storage, inputs = tmp_path / "s.db", {"a": (0, 1), "b": (0, 1)}
    study = ax_mice.emulate(
        named, inputs, 14, criterion="ei", criterion_options=options, seed=0, storage=storage
    )
    study.client.save_to_json_file(tmp_path / "c.json")
    runs = study.runs[study.runs["z"].between(1.3, 2.1)]
    expected = runs[name].max() if maximize else runs[name].min()
    copies = ax_mice.load_study(storage).client, Client.load_from_json_file(tmp_path / "c.json")
    for client in (study.client, *copies):
        assert study.runs[name][client.get_best_parameterization(False)[2]] == expected
        assert client.get_best_parameterization()[1][name][0] == pytest.approx(expected, abs=0.03)


def test_limits_that_ax_cannot_be_told_of_are_named(make_client, advance):
    options = {"constraints": {"z, m": (None, 2.0)}}
    client = make_client(outputs=["y", "z, m"], criterion="ei", criterion_options=options)
    with pytest.warns(ax_mice.StudyWarning, match="'z, m', but get_best_parameterization"):
        advance(client, lambda p: {"y": p["a"], "z, m": p["b"]}, 2)


def test_a_new_criterion_replaces_an_implied_objective_but_not_the_users(make_client, advance):
    client = make_client()
    advance(client, simulate, 9)
    ax_mice.configure(client, ["y"], "ei", seed=0)
    assert client.get_best_parameterization()[2] == ax_mice.Study(client).runs.y.idxmin()
    client.configure_optimization("y")
    ax_mice.configure(client, ["y"], "ei", seed=0)
    with pytest.warns(ax_mice.StudyWarning, match="seeks the least 'y'.*opposite"):
        client.get_next_trials(1)


def test_an_objective_without_data_is_named(make_client, advance):
    client = make_client(outputs=None)
    advance(client, lambda p: {"height": p["a"]}, 9)
    with pytest.raises(DataRequiredError, match="metric y not found"):
        client.get_best_parameterization()


def test_a_request_past_the_limit_is_refused_at_once(make_client):
    client = make_client()
    with pytest.raises(ax_mice.InputError, match="limit of 5,000"):
        client.get_next_trials(5001)
    assert not experiment_of(client).trials
    few = make_client(pool=pd.DataFrame({"a": [0.1, 0.9], "b": 0.5}))
    assert len(few.get_next_trials(10**6)) == 2
    earlier = pd.DataFrame({"a": [0.1, 0.9], "y": 1.0})
    with pytest.raises(ax_mice.InputError, match="5,001 runs"):
        ax_mice.emulate(lambda p: 1 / 0, {"a": (0, 1)}, 4999, runs=earlier)
