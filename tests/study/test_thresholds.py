"""Thresholds and extremes through Ax: answers, stopping, storage, bad and hard inputs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import SearchSpaceExhausted
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import ax_mice
from ax_mice import InputError, Study
from ax_mice.design import Domain, Planner, Runs
from ax_mice.strategy.settings import Settings

norm = stats.norm
SQUARE, PLAIN = {"a": (0, 1), "b": (0, 1)}, {"kernel": "matern52"}
NORMALS = {"a": norm(0.5, 0.1), "b": norm(loc=0.5, scale=0.1)}
OPTIONS = {
    "contour": {"levels": [1.0]},
    "auto": {"level": 1.0},
    "failure": {"level": 1.0},
    "percentile": {"percentile": 0.7},
    "ei": {},
    "robust": {"distributions": {"b": stats.uniform(0, 0.1)}},
}
every_criterion = pytest.mark.parametrize("criterion", OPTIONS)
both_kinds = pytest.mark.parametrize("criterion", ["contour", "failure"])


def wave(p):
    return np.sin(4 * p["a"]) + p["b"] ** 2


def growth(p):
    return np.exp(3 * (p["a"] + p["b"]))


GROWTH = stats.lognorm(0.3 * 2**0.5, scale=np.exp(3))  # of `growth` under `NORMALS`


def quick(criterion, **more):
    """Options that make a step cheap."""
    options = {"num_candidates": 100, **OPTIONS[criterion], **more}
    return {"criterion": criterion, "criterion_options": options, "emulator_options": PLAIN}


def emulate(simulate, budget, inputs=SQUARE, **options):
    return ax_mice.emulate(simulate, inputs, budget, seed=0, progress=False, **options)


@pytest.fixture(scope="module")
def study():
    options = {"level": GROWTH.isf(1e-4), "distributions": NORMALS}
    return emulate(growth, 24, criterion="failure", criterion_options=options, tolerance=0.1)


def test_a_rare_failure_is_found_and_the_study_stops(study):
    found = study.failure_probability()
    assert found.lower <= 1e-4 <= found.upper and found.value == pytest.approx(1e-4, rel=0.05)
    assert len(study.runs) < 24 and "probability's interval" in study.stop_reason


def test_other_questions_of_the_same_study(study):
    found = study.quantile(0.99)
    assert found.lower <= GROWTH.ppf(0.99) <= found.upper < 1.1 * found.lower
    assert study.failure_probability(20.0, below=True).value == pytest.approx(GROWTH.cdf(20), 0.02)
    assert study.failure_probability(levels=[np.exp(4.5)], distributions={}).value == pytest.approx(
        0.125, 0.02
    )
    mixed = {"a": NORMALS["a"].rvs(2000, random_state=0), "b": NORMALS["b"]}
    found = study.failure_probability(GROWTH.isf(0.01), mixed)
    assert found.lower <= 0.01 <= found.upper < 0.015


def test_exceedance_at_given_inputs_and_with_some_random(study):
    table = pd.DataFrame({"a": [0.2, 0.9], "b": [0.2, 0.9]}, index=["low", "high"])
    np.testing.assert_allclose(
        study.exceedance(table, 20.0).loc[["low", "high"]], [[0] * 3, [1] * 3], atol=1e-6
    )
    curve = study.exceedance({"a": [0.4, 0.6]}, np.exp(3.3))
    np.testing.assert_allclose(curve.value, norm.sf([2, 0]), rtol=0.05)


def test_the_contour_as_a_table(study):
    found = study.contour([np.exp(2.4), np.exp(4.5), 1e9], count=30)
    assert (
        list(found) == ["a", "b", "level", "y", "y_sd", "y_lower", "y_upper"] and len(found) == 60
    )
    np.testing.assert_allclose(found.y, found.level, rtol=1e-6)
    np.testing.assert_allclose(growth(found), found.level, rtol=0.02)
    assert np.ptp(found.a[:30]) > 0.6 and study.contour(1e9).empty


@pytest.mark.parametrize(
    "criterion, more, reason",
    [
        ("contour", {}, "misclassified"),
        ("auto", {"stop": "criterion"}, "gain"),
        ("percentile", {}, "quantile"),
        ("ei", {}, "gain"),
    ],
)
def test_stopping_means_the_answer_is_good(criterion, more, reason):
    found = emulate(wave, 30, tolerance=0.01, **quick(criterion, **more))
    assert len(found.runs) < 30 and reason in found.stop_reason
    test = pd.DataFrame(stats.qmc.Sobol(2, seed=0).random(4096), columns=["a", "b"])
    if criterion == "ei":
        assert found.runs.y.min() < np.sin(4) + 0.02
    elif criterion == "percentile":
        assert found.quantile().value == pytest.approx(wave(test).quantile(0.7), abs=0.01)
    else:
        assert ((found.predict(test).y > 1) != (wave(test) > 1)).mean() < 0.03


def test_a_level_never_crossed_explores_and_never_stops():
    runs = emulate(wave, 14, tolerance=0.5, **quick("contour", levels=[40.0])).runs
    assert len(runs) == 14 and pdist(runs[["a", "b"]]).min() > 0.1


def test_a_constrained_maximum_of_a_named_output():
    def simulate(p):
        return {"cost": p["a"] ** 2 + p["b"] ** 2, "gain": p["a"] + p["b"]}

    options = quick("ei", maximize=True, constraints={"cost": (None, 0.5)})
    runs = emulate(simulate, 16, **options).runs
    assert runs.gain[runs.cost <= 0.5].max() > 0.98


@pytest.mark.manual
@pytest.mark.parametrize(
    "aim, best", [({}, 0.3), ({"limit": 0.2}, 0.5), ({"objective": "sd", "limit": 0.09}, 0.6)]
)
def test_robust_designs(aim, best):
    def simulate(p):  # mean (a − 0.3)², deviation 0.4 (1 − a)
        return (p["a"] - 0.3) ** 2 + 4 * (1 - p["a"]) * (p["b"] - 0.5)

    options = {"distributions": {"b": NORMALS["b"]}, **aim}
    found = emulate(
        simulate, 13, criterion="robust", criterion_options=options, initial_runs=9
    ).robust_design()
    a = found["setting"]["a"]
    assert found["feasible"] and list(found["setting"]) == ["a"] and abs(a - best) < 0.03
    assert found["mean"].lower <= (a - 0.3) ** 2 <= found["mean"].upper
    assert found["sd"].lower <= 0.4 * (1 - a) <= found["sd"].upper


@pytest.mark.parametrize(
    "criterion, options, message",
    [
        ("contour", {}, "level is missing"),
        ("failure", {"distributions": NORMALS}, "level is missing"),
        ("contour", {"levels": []}, "from 1 to"),
        ("contour", {"levels": [1.0, np.nan]}, "finite number"),
        ("auto", {"level": np.inf}, "finite number"),
        ("contour", {"level": "high"}, "finite number"),
        ("contour", {"level": 1, "levels": [2]}, "two names"),
        ("contour", {"level": 1, "alpha": 0}, "alpha"),
        ("contour", {"level": 1, "g": -1}, "g must"),
        ("contour", {"level": 1, "output": "z"}, "Unknown output 'z'"),
        ("contour", {"level": 1, "stop": "never"}, "stop"),
        ("percentile", {}, "needs 'percentile'"),
        ("percentile", {"percentile": 95}, "between 0 and 1"),
        ("percentile", {"percentile": 0}, "between 0 and 1"),
        ("ei", {"weight": 2}, "weight"),
        ("ei", {"constraints": ["y <= 1"]}, "by name"),
        ("ei", {"constraints": {"y": (2, 1)}}, "low below high"),
        ("robust", {"distributions": NORMALS}, "both kinds"),
        *[
            ("failure", {"level": 1, "distributions": given}, message)
            for given, message in [
                ({"a": norm(0.5, 0.3)}, "9.6% of the distribution of 'a' lies outside"),
                ({"a": [0.5, 2.0]}, "50.0% of the distribution of 'a'"),
                ({"a": norm(0.5, -1)}, "invalid parameters"),
                ({"a": [0.5, np.nan]}, "Sample 1 of 'a'"),
                ({"a": [0.5], "b": [0.1, 0.2]}, "one length"),
                ({"c": norm()}, "Unknown input"),
                ({"a": {"distribution": "describe"}}, "family of scipy.stats"),
                ({"a": stats.multivariate_normal([0, 0])}, "table of samples"),
                ([norm(), norm()], "by the inputs' names"),
            ]
        ],
    ],
)
def test_bad_options_are_refused_before_any_run(criterion, options, message):
    calls = []
    with pytest.raises(InputError, match=message):
        emulate(calls.append, 9, outputs="y", criterion=criterion, criterion_options=options)
    assert not calls


def test_a_distribution_that_breaks_a_constraint_is_refused(make_client):
    with pytest.raises(InputError, match="breaks a constraint"):
        make_client(None, ["a + b <= 1"], **quick("failure", distributions=NORMALS))


def test_the_stored_form_of_distributions(make_client):
    stored = (Path(__file__).parent / "samples" / "failure-settings.json").read_text()
    given = {"a": stats.beta(2, b=5), "b": pd.Series([0.25, 0.5]), "c": 0.75}
    options = {"criterion": "failure", "criterion_options": {"level": 1.0, "distributions": given}}
    now = json.loads(Settings.parse(seed=0, **options).to_json())
    assert now["criterion_options"] == json.loads(stored)["criterion_options"]
    old = Settings.from_json(stored)
    client = make_client(
        dict.fromkeys("abc", (0, 1)),
        criterion=old.criterion,
        criterion_options=old.criterion_options,
    )
    for index, p in client.get_next_trials(8).items():
        client.complete_trial(index, {"y": p["a"] + p["c"]})
    assert Study(client).failure_probability().value == pytest.approx(
        stats.beta(2, 5).sf(0.25), 0.02
    )


@every_criterion
def test_batches_spread_out_and_a_loaded_study_goes_on_alike(
    criterion, make_client, advance, tmp_path
):
    table = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["a", "b"])
    more = {
        "failure": {"distributions": {"a": stats.beta(2, 2)}},
        "percentile": {"distributions": table},
    }
    client = make_client(initial_runs=7, **quick(criterion, **more.get(criterion, {})))
    before = pd.DataFrame(advance(client, wave, 7))
    new = pd.DataFrame(client.get_next_trials(2) | client.get_next_trials(2)).T
    assert min(pdist(new).min(), cdist(new, before).min()) > (
        0.005 if criterion in ("ei", "robust") else 0.04
    )
    client.save_to_json_file(tmp_path / "study.json")
    loaded = Client.load_from_json_file(tmp_path / "study.json")
    assert loaded.get_next_trials(1) == client.get_next_trials(1)


@pytest.mark.parametrize("criterion", ["contour", "targeted", "failure", "percentile", "ei"])
def test_scales_offsets_repeats_and_steps(criterion):
    X = stats.qmc.LatinHypercube(1, seed=1).random(12)

    def next_point(X, y, level):
        options = OPTIONS[criterion] if criterion in ("percentile", "ei") else {"level": level}
        planner = Planner(Domain.box([[0], [1]]), criterion, options, PLAIN, 2)
        runs = Runs.finished(X, y)
        return planner.propose(runs, planner.fit(runs)).point[0]

    scales = [(1, 0), (1e-10, 0), (1e12, 0), (1, 1e9)]
    points = [next_point(X, np.sin(6 * X) * a + b, 0.3 * a + b) for a, b in scales]
    np.testing.assert_allclose(points, points[0], atol=1e-4)
    twice = np.vstack([X, X[[3]], X[[3]] + 1e-15])
    again = next_point(twice, np.sin(6 * twice), 0.3)
    assert np.sin(6 * again) == pytest.approx(np.sin(6 * points[0]), abs=0.1)
    step = next_point(X, (X > 0.4) * 1.0, 0.5)
    assert abs(X - step).min() > 1e-3
    assert criterion not in ("targeted", "failure") or X[X < 0.4].max() < step < X[X > 0.4].min()


@every_criterion
def test_a_constant_output(criterion):
    found = emulate(lambda p: 4.2, 12, tolerance=0.1, **quick(criterion))
    assert len(found.runs) == 12 and pdist(found.runs[["a", "b"]]).min() > 0.1
    if criterion == "auto":
        assert found.failure_probability().value == 1 and found.contour().empty
        assert found.quantile(0.9) == pytest.approx((4.2, 4.2, 4.2))


@every_criterion
def test_every_kind_of_parameter_under_a_constraint(criterion, make_client, advance):
    inputs = [
        RangeParameterConfig("a", (0, 1), "float"),
        RangeParameterConfig("b", (0, 1), "float"),
        RangeParameterConfig("c", (0, 1), "float"),
        RangeParameterConfig("rate", (1e-4, 1.0), "float", scaling="log"),
        RangeParameterConfig("depth", (0, 5), "int"),
        ChoiceParameterConfig("metal", ["tin", "iron", "lead"], "str", is_ordered=False),
    ]

    def simulate(p):
        return 4 * p["a"] + p["b"] + 0.1 * p["depth"] + 0.3 * (p["metal"] == "iron")

    client = make_client(inputs, ["a + c <= 0.2"], initial_runs=10, **quick(criterion))
    made = pd.DataFrame(advance(client, simulate, 12, batch=2))
    assert not made.duplicated().any() and (made.a + made.c <= 0.2 + 1e-9).all()
    if criterion == "contour":
        found = Study(client).contour(count=20)
        assert len(found) == 20 and (found.a + found.c <= 0.2 + 1e-9).all()
        np.testing.assert_allclose(Study(client).predict(found).y, 1.0, atol=1e-6)
        given = {"metal": ["iron", "tin"] * 50, "depth": stats.binom(5, 0.5), "rate": 0.1}
        assert 0.2 < Study(client).failure_probability(1.0, given).value < 0.9


@both_kinds
def test_a_small_grid_is_used_up_and_a_pool_is_kept_to(criterion, make_client, advance):
    client = make_client(
        [RangeParameterConfig(n, (0, 2), "int") for n in "ab"], initial_runs=5, **quick(criterion)
    )
    assert len({(p["a"], p["b"]) for p in advance(client, wave, 9)}) == 9
    with pytest.raises(SearchSpaceExhausted):
        client.get_next_trials(1)
    pool = pd.DataFrame(np.random.default_rng(0).random((33_000, 2)), columns=["a", "b"])
    made = advance(make_client(pool=pool, initial_runs=6, **quick(criterion)), wave, 8)
    assert len(pd.DataFrame(made).drop_duplicates().merge(pool)) == 8


@both_kinds
def test_failed_runs_and_a_missing_output(criterion):
    def simulate(p):
        if p["a"] + p["b"] > 1.5:
            raise RuntimeError("the solver diverged")
        return {"u": p["a"], "v": wave(p)} if p["a"] > 0.1 else {"u": p["a"]}

    options = quick(criterion, output="v", **{next(iter(OPTIONS[criterion])): 0.6})
    options |= {"outputs": ["u", "v"], "progress": False}
    studies = [ax_mice.emulate(simulate, SQUARE, 18, seed=k, **options).runs for k in range(3)]
    assert np.median([(runs.status == "FAILED").sum() for runs in studies]) <= 4
    assert (pd.concat(runs.v.tail(8) for runs in studies) - 0.6).abs().median() < 0.15
    assert all(len(runs) == 18 for runs in studies)


@pytest.mark.manual
@pytest.mark.parametrize("criterion", ["failure", "mlasce"])
def test_answers_about_the_top_of_several_levels(criterion):
    def simulate(p):
        return wave(p) + 0.2 * p["a"] * (1 - p["mesh"])

    fidelity = ax_mice.Fidelity("mesh", costs={0: 1, 1: 4})
    options = {"criterion": criterion, "criterion_options": OPTIONS.get(criterion)}
    found = emulate(simulate, 60, fidelity=fidelity, tolerance=0.05, **options)
    test = pd.DataFrame(stats.qmc.Sobol(2, seed=0).random(4096), columns=["a", "b"])
    assert found.failure_probability(1.0).value == pytest.approx((wave(test) > 1).mean(), abs=0.04)
    np.testing.assert_allclose(wave(found.contour(1.0, 5)), 1.0, atol=0.25)


@every_criterion
def test_hardly_any_run_is_back_and_then_two_contradict(criterion, make_client):
    client = make_client(initial_runs=3, **quick(criterion))
    trials = client.get_next_trials(4)
    client.complete_trial(0, {"y": float(wave(trials[0]))})
    trials |= client.get_next_trials(2)
    assert pdist(pd.DataFrame(trials).T).min() > 0.25
    for index in range(1, 6):
        client.complete_trial(index, {"y": float(wave(trials[index]))})
    client.complete_trial(client.attach_trial(trials[0]), {"y": float(wave(trials[0])) + 0.3})
    with pytest.warns(ax_mice.NoiseWarning):
        (point,) = client.get_next_trials(1).values()
    assert point not in trials.values()


def test_the_scale_of_the_inputs_changes_nothing():
    def design(low, span):
        def simulate(p):
            return wave({name: (p[name] - low[name]) / span[name] for name in "ab"})

        inputs = {name: (low[name], low[name] + span[name]) for name in "ab"}
        given = {name: norm(low[name] + span[name] / 2, span[name] / 10) for name in "ab"}
        options = quick("failure", distributions=given)
        runs = emulate(simulate, 9, inputs, initial_runs=7, **options).runs
        return (runs[["a", "b"]] - pd.Series(low)) / pd.Series(span)

    unit = design({"a": 0, "b": 0}, {"a": 1, "b": 1})
    np.testing.assert_allclose(
        design({"a": 1e-9, "b": 1e6}, {"a": 4e-9, "b": 8e6}), unit, atol=1e-6
    )
