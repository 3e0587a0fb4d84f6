import copy
import random

import numpy as np
import pandas as pd
import pytest
import torch
from ax.adapter.cross_validation import cross_validate
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.analysis.plotly.sensitivity import SensitivityAnalysisPlot
from ax.analysis.plotly.surface.contour import ContourPlot
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard
from ax.core.parameter_constraint import ParameterConstraint
from ax.exceptions.core import OptimizationShouldStop, SearchSpaceExhausted
from botorch.acquisition import PosteriorStandardDeviation, qNegIntegratedPosteriorVariance
from scipy.spatial.distance import cdist, pdist

import ax_mice
from ax_mice.strategy.ax_private import experiment_of, strategy_of


def wave(p):
    return np.sin(4 * p["a"]) + p["b"] ** 2 + np.cos(3 * p["a"] * p["b"])


def test_a_latin_hypercube_and_then_the_criterion(make_client, advance):
    client = make_client(criterion="mice", initial_runs=7)
    made = pd.DataFrame(advance(client, wave, 9))
    for name in "ab":
        assert sorted((made[name][:7] * 7).astype(int)) == list(range(7))
    used = [t.generation_method_str for t in experiment_of(client).trials.values()]
    assert used == ["LatinHypercube"] * 7 + ["MICE"] * 2


def test_a_seed_fixes_the_design_and_global_random_state_is_left_alone(make_client, advance):
    def state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before = state()
    designs = [advance(make_client(seed=seed), wave, 11) for seed in (3, 3, 4, None)]
    assert state() == before
    assert designs[0] == designs[1] != designs[2] != designs[3]


def test_predictions_and_the_way_of_asking_do_not_change_the_design(make_client, advance):
    quiet, curious = make_client(), make_client()
    expected = advance(quiet, wave, 12) + list(quiet.get_next_trials(3).values())
    made = []
    for _ in range(12):
        made += advance(curious, wave, 1)
        curious.predict([{"a": 0.5, "b": 0.5}])
    made += [p for _ in range(3) for p in curious.get_next_trials(1).values()]
    assert made == expected


def test_earlier_runs_count_towards_the_start(make_client, advance):
    client = make_client(initial_runs=8)
    earlier = pd.DataFrame(np.random.default_rng(0).random((6, 2)) / 2, columns=["a", "b"])
    for point in earlier.to_dict("records"):
        client.complete_trial(client.attach_trial(point), {"y": float(wave(point))})
    made = pd.DataFrame(advance(client, wave, 3))
    assert cdist(made[:2], earlier).min() > 0.3
    assert experiment_of(client).trials[8].generation_method_str == "WeightedALC"


def test_known_noise_comes_from_the_sem(make_client, advance):
    rng = np.random.default_rng(0)
    client = make_client({"a": (0, 1)}, initial_runs=30)
    made = advance(client, lambda p: {"y": (2 * p["a"] + rng.normal(0, 0.2), 0.2)}, 32)
    means, sds = np.transpose([row["y"] for row in client.predict(made)])
    assert np.std(means - [2 * p["a"] for p in made]) < 0.1 and 0.02 < sds.mean() < 0.15


def test_fixed_parameters_and_an_equality(make_client, advance):
    client = make_client(dict.fromkeys("abc", (0, 1)), initial_runs=6)
    experiment_of(client).search_space.set_parameter_constraints(
        [ParameterConstraint(equality="a + b + c == 1")]
    )
    made = advance(client, wave, 9) + list(client.get_next_trials(2, {"c": 0.25}).values())
    np.testing.assert_allclose(pd.DataFrame(made).sum(axis=1), 1, atol=1e-9)
    assert [p["c"] for p in made[-2:]] == [0.25, 0.25] and pdist(pd.DataFrame(made)).min() > 0.02


def test_a_hierarchical_space(make_client, advance):
    shapes = {"rod": ["a"], "disc": ["b"]}
    inputs = [ChoiceParameterConfig("shape", ["rod", "disc"], "str", dependent_parameters=shapes)]
    inputs += [RangeParameterConfig(name, (0, 1), "float") for name in "ab"]
    client = make_client(inputs)
    made = advance(client, lambda p: p["a"] ** 2 if "a" in p else 2 - p["b"], 14)
    assert all(list(p) == ["shape", *shapes[p["shape"]]] for p in made)
    found = client.predict([{"shape": "rod", "a": 0.5}, {"shape": "disc", "b": 0.3}])
    np.testing.assert_allclose([row["y"][0] for row in found], [0.25, 1.7], atol=0.02)


def test_a_pool_is_used_up(make_client, advance):
    pool = pd.DataFrame({"a": [0.1, 0.2, 0.2, 0.9, 0.7], "b": [0.3, 0.5, 0.5, 0.9, 0.1], "id": "x"})
    client = make_client(constraints=["a + b <= 1.5"], pool=pool)
    made = advance(client, wave, 3)
    assert sorted(p["a"] for p in made) == [0.1, 0.2, 0.7]
    with pytest.raises(SearchSpaceExhausted):
        client.get_next_trials(1)


def test_any_botorch_acquisition_class(make_client, advance, tmp_path):
    client = make_client(criterion=PosteriorStandardDeviation)
    made = advance(client, wave, 12, batch=4)
    assert experiment_of(client).trials[11].generation_method_str == "PosteriorStandardDeviation"
    assert pdist(pd.DataFrame(made)).min() > 0.05
    client.save_to_json_file(tmp_path / "c.json")
    assert Client.load_from_json_file(tmp_path / "c.json").get_next_trials(
        1
    ) == client.get_next_trials(1)


@pytest.mark.parametrize(
    "name", ["thrust, kN (net)", "gamma", "débit", "a-b", "__import__('os')", "null"]
)
def test_any_name_can_be_an_output(name, make_client, advance, tmp_path):
    client = make_client(outputs=[name])
    (point, *_) = advance(client, lambda p: {name: float(wave(p))}, 3)
    for _ in range(2):
        client.save_to_json_file(tmp_path / "c.json")
        client = Client.load_from_json_file(tmp_path / "c.json")
    assert client.predict([point])[0][name][0] == pytest.approx(wave(point))


@pytest.mark.manual
def test_ax_analyses_use_this_emulator(make_client, advance):
    client = make_client(outputs=["z", "y"])
    advance(client, lambda p: {"z": float(wave(p)), "y": 3 * p["b"], "extra": p["a"]}, 12)
    analyses = [
        CrossValidationPlot(),
        SlicePlot("a", "z"),
        ContourPlot("a", "b", "y"),
        SensitivityAnalysisPlot("y"),
    ]
    cards = [
        c for group in client.compute_analyses(analyses, display=False) for c in group.flatten()
    ]
    assert not [card.blob for card in cards if isinstance(card, ErrorAnalysisCard)]
    shares = cards[-1].df.set_index("parameter_name")["sensitivity"]
    assert shares["b"] == pytest.approx(1, abs=0.05) and abs(shares["a"]) < 0.05

    adapter = strategy_of(client).adapter
    folds = {r.observed.arm_name: r.predicted.means_dict["z"] for r in cross_validate(adapter)}
    left_out = ax_mice.Study(client).emulator.leave_one_out().mean[:, 0]
    np.testing.assert_allclose([folds[f"{i}_0"] for i in range(12)], left_out)
    errors = [
        r.predicted.means_dict["y"] - r.observed.data.means_dict["y"]
        for r in cross_validate(adapter, 3)
    ]
    assert 0 < np.std(errors) < 0.1
    assert client.get_best_parameterization()[1]["z"][0] == pytest.approx(
        ax_mice.Study(client).runs.z.max(), abs=1e-3
    )


def test_a_strategy_can_be_copied(make_client, advance):
    client = make_client()
    advance(client, wave, 9)
    client.predict([{"a": 0.5, "b": 0.5}])
    twin = copy.deepcopy(client)
    twin.set_generation_strategy(strategy_of(client).clone_reset())
    assert twin.get_next_trials(1) == client.get_next_trials(1)


def test_ax_client_with_stopping_and_storage(tmp_path):
    module = pytest.importorskip("ax.service.ax_client", reason="This Ax has no AxClient.")
    stopping = ax_mice.ToleranceStopping(0.02)
    strategy = ax_mice.generation_strategy("alc", seed=0)
    client = module.AxClient(strategy, global_stopping_strategy=stopping, verbose_logging=False)
    client.create_experiment(
        [{"name": name, "type": "range", "bounds": [0.0, 1.0]} for name in "ab"],
        objectives={"y": module.ObjectiveProperties(minimize=True)},
    )
    with pytest.raises(OptimizationShouldStop, match="tolerance"):
        for _ in range(40):
            point, index = client.get_next_trial()
            client.complete_trial(index, {"y": float(wave(point))})
    client.save_to_json_file(str(tmp_path / "c.json"))
    loaded = module.AxClient.load_from_json_file(str(tmp_path / "c.json"), verbose_logging=False)
    assert loaded.get_next_trial(force=True) == client.get_next_trial(force=True)
    test = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["a", "b"])
    assert np.std(ax_mice.Study(loaded).predict(test).y - wave(test)) < 0.03 * np.std(wave(test))
    mean, _ = loaded.get_model_predictions(parameterizations={0: point})[0]["y"]
    assert mean == pytest.approx(wave(point), abs=1e-4)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"criterion": "mouse"}, "Unknown criterion 'mouse'.*'mice', 'alc'"),
        ({"criterium": "mice"}, "Did you mean 'criterion'"),
        ({"criterion": "mice", "criterion_options": {"tau": 1}}, "Valid: 'nugget'"),
        ({"criterion": "mice", "criterion_options": {"nugget": -1}}, "above zero"),
        ({"criterion": "xvpe", "criterion_options": {"summary": "mean"}}, "'harmonic'"),
        ({"criterion_options": {"num_candidates": 10**7}}, "limit"),
        ({"emulator_options": {"kernal": "cubic"}}, "Did you mean 'kernel'"),
        ({"emulator_options": {"kernel": "rbf"}}, "'squared_exponential'"),
        (
            {"emulator_options": {"kernel": "cubic", "lengthscales": [1, 2, 3]}},
            "3 lengthscales for 2",
        ),
        (
            {"criterion": qNegIntegratedPosteriorVariance, "criterion_options": {"mc_points": []}},
            "cannot score points",
        ),
        ({"initial_runs": 0}, "at least 1"),
        ({"budget": 5001}, "limit of 5,000"),
        ({"seed": 1.5}, "whole number"),
        ({"outputs": ["y", "y"]}, "twice"),
        ({"outputs": ["a"]}, "both an input and an output"),
        ({"outputs": [f"y{j}" for j in range(10_001)]}, "limit of 10,000"),
        ({"inputs": {f"x{j}": (0, 1) for j in range(201)}}, "limit of 200"),
        ({"pool": pd.DataFrame({"a": np.zeros(1_000_001), "b": 0.0})}, "limit of 1,000,000"),
        ({"pool": pd.DataFrame({"a": [0.5]})}, r"lacks the inputs \['b'\]"),
        ({"pool": pd.DataFrame({"a": [0.5, 2.0], "b": 0.0})}, "Row 1 of the pool has a = 2.0"),
        ({"pool": pd.DataFrame({"a": [0.5, np.nan], "b": 0.0})}, "Row 1 of the pool"),
        ({"constraints": ["a + b <= -1"]}, "meets all the constraints"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, message, make_client):
    with pytest.raises(ax_mice.InputError, match=message):
        make_client(**options)


def test_a_misspelt_output_lists_those_that_came(make_client, advance):
    client = make_client(outputs=["heigth"])
    with pytest.raises(ax_mice.InputError, match="Did you mean 'height'"):
        advance(client, lambda p: {"height": 1.0}, 2)
