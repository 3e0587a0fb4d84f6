"""Studies of simulators whose runs differ: repeats, seeds, and answers that count the noise."""

import json
import pickle
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from scipy import stats

import ax_mice
from ax_mice import Command, InputError, NoiseWarning, StudyWarning
from ax_mice.design import Domain, Planner
from ax_mice.design.planner import Runs
from ax_mice.runners.seeds import PRIME, run_seed, takes_seed
from ax_mice.strategy.configure import node_of

X = {"x": (0, 1)}
NOISY = {"noise": "estimate"}
emulate = partial(ax_mice.emulate, seed=0, progress=False)


def sd(x):
    return 0.05 + 0.45 * x


def simulate(p, seed):
    return 2 * p["x"] - 1 + sd(p["x"]) * np.random.default_rng(seed).normal()


@pytest.fixture(scope="module")
def study():
    x, rng = np.repeat(np.linspace(0, 1, 20), 20), np.random.default_rng(0)
    runs = pd.DataFrame({"x": x, "y": 2 * x - 1 + sd(x) * rng.normal(size=len(x))})
    return emulate(simulate, X, 1, runs=runs)


@pytest.fixture(scope="module")
def new_runs():
    rng = np.random.default_rng(1)
    x = rng.random(1_000_000)
    return 2 * x - 1 + sd(x) * rng.normal(size=len(x))


def test_a_prediction_is_of_the_mean_or_of_one_run_and_says_which(study, tmp_path):
    table = {"x": np.array([0.1, 0.5, 0.9])}
    mean, run = study.predict(table), study.predict(table, noise=True)
    np.testing.assert_allclose(run.y_sd, sd(table["x"]), rtol=0.2)
    np.testing.assert_allclose(run.y, mean.y)
    assert (mean.y_sd < run.y_sd / 4).all() and run.attrs["noise"] and not mean.attrs["noise"]
    study.save_emulator(tmp_path / "e.npz")
    loaded = ax_mice.load_emulator(tmp_path / "e.npz")
    pd.testing.assert_frame_equal(loaded.predict(table, noise=True), run)
    with pytest.raises(InputError, match="noise must be True or False"):
        study.predict(table, noise="estimate")


def test_an_exact_simulator_has_no_noise_to_count():
    study = emulate(lambda p: p["x"] ** 2, X, 8)
    pd.testing.assert_frame_equal(study.predict({"x": 0.3}, noise=True), study.predict({"x": 0.3}))
    assert not study.failure_probability(0.5, noise=True).noise and "run_seed" not in study.runs


@pytest.mark.manual
@pytest.mark.parametrize("level, below", [(1.5, False), (0.2, False), (-0.9, True)])
def test_a_probability_with_noise_matches_monte_carlo(study, new_runs, level, below):
    truth = np.mean(new_runs < level if below else new_runs > level)
    value, lower, upper = found = study.failure_probability(level, below=below, noise=True)
    assert lower < truth < upper < 3 * truth and lower < value < upper
    assert found.noise and pickle.loads(pickle.dumps(found)).noise and "Noise" in repr(found)
    assert not study.failure_probability(level, below=below).noise


@pytest.mark.manual
@pytest.mark.parametrize("p", [0.02, 0.5, 0.99])
def test_a_quantile_with_noise_matches_monte_carlo(study, new_runs, p):
    found, truth = study.quantile(p, noise=True), np.quantile(new_runs, p)
    assert found.noise and found.lower < truth < found.upper < found.lower + 0.7
    assert found.value == pytest.approx(truth, abs=0.1)


def test_the_chance_that_one_run_passes_a_level_is_the_normal_one(study):
    x = np.array([0.6, 0.75, 0.9])
    found, truth = study.exceedance({"x": x}, 0.5, noise=True), stats.norm.sf(0.5, 2 * x - 1, sd(x))
    assert found.attrs["noise"] and ((found.lower < truth) & (truth < found.upper)).all()
    np.testing.assert_allclose(found.value, truth, atol=0.05)


def test_propagation_with_noise_matches_monte_carlo(study, new_runs):
    found, plain = study.propagate(noise=True), study.propagate()
    truth = [
        new_runs.mean(),
        new_runs.std(),
        *np.quantile(new_runs, [0.025, 0.25, 0.5, 0.75, 0.975]),
    ]
    assert ((found.summary.lower < truth) & (truth < found.summary.upper)).all()
    assert (found.summary.upper - found.summary.lower).max() < 0.5
    assert found.noise and not plain.noise
    assert plain.summary.loc[("y", "sd"), "upper"] < new_runs.std()


@pytest.mark.manual
def test_a_noisy_design_repeats_runs_and_spends_more_where_it_is_loud():
    runs = emulate(simulate, X, 90).runs.iloc[10:]
    assert 10 < runs.x.duplicated().sum() < 75 and (runs.x > 0.5).mean() > 0.55
    assert runs.run_seed.is_unique and runs.y.is_unique


def test_a_repeat_is_chosen_only_if_it_lowers_the_variance_about_as_much_as_a_new_point():
    rng, planner = np.random.default_rng(0), Planner(Domain.box([[0], [1]]), "alc", {}, NOISY, 5)
    for end, is_repeat in ((1.0, True), (0.5, False)):  # in the second, half has never been run
        x = np.repeat(np.linspace(0, end, 25), 2)[:, None]
        runs = Runs.finished(x, np.sin(9 * x) + 0.3 * rng.normal(size=x.shape))
        assert (planner.propose(runs, planner.fit(runs)).point in x) == is_repeat


@pytest.mark.parametrize("criterion", ["auto", "mice"])
def test_a_finite_space_is_run_again_if_it_is_noisy(criterion):
    study = emulate(simulate, {"x": {"values": [0.0, 0.5, 1.0]}}, 30, criterion=criterion)
    counts = study.runs.x.value_counts()
    assert counts.sum() == 30 and counts[1.0] > counts[0.0]


def test_without_repeats_a_finite_space_is_used_up():
    study = emulate(
        simulate, {"x": {"values": [0.0, 0.5, 1.0]}}, 9, criterion_options={"repeats": False}
    )
    assert len(study.runs) == 3 and "Every allowed point" in study.stop_reason


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(3))
def test_reported_standard_errors_allow_repeats_and_draw_the_runs_to_the_loud_end(seed):
    rng = np.random.default_rng(seed)
    study = emulate(lambda p: (np.sin(6 * p["x"]) + rng.normal(0, sd(p["x"])), sd(p["x"])), X, 60)
    assert study.runs.x.duplicated().any() and (study.runs.x[10:] > 0.5).mean() > 0.5


def test_a_batch_may_repeat_a_point_but_one_trial_never_has_it_twice():
    study = emulate(simulate, {"x": {"values": [0.0, 0.25, 0.5, 1.0]}}, 12)
    assert len(study.client.get_next_trials(max_trials=7)) == 7
    node = node_of(study.client)
    run = node.gen(experiment=node.experiment, pending_observations=None, n=3)
    assert len({arm.parameters["x"] for arm in run.arms}) == 3


def test_a_point_that_worked_once_and_then_keeps_failing_is_given_up():
    seen = []

    def fragile(p, seed):
        seen.append(p["x"])
        return np.nan if p["x"] == 1 and seen.count(1.0) > 1 else simulate(p, seed)

    emulate(fragile, {"x": {"values": [0.0, 0.5, 1.0]}}, 30)
    assert len(seen) == 30 and seen.count(1.0) == 3


def test_a_fixed_seed_is_noticed_and_its_runs_are_not_repeated_for_ever():
    def frozen(p):
        return simulate(p, int(p["x"] * 1e9))

    with pytest.warns(StudyWarning, match="every repeated run gave the same outputs"):
        study = emulate(frozen, X, 70, emulator_options=NOISY)
    assert study.runs.x.duplicated().sum() == 5


@pytest.mark.manual
def test_a_user_who_has_not_said_so_is_told_once_that_the_runs_look_noisy(tmp_path):
    rng = np.random.default_rng(0)
    with pytest.warns(NoiseWarning, match="scatter as if they were noisy") as told:
        study = emulate(lambda p: np.sin(4 * p["x"]) + 0.1 * rng.normal(), X, 40)
        study.predict({"x": 0.5})
    assert sum(each.category is NoiseWarning for each in told) == 1
    assert "scatter as if they were noisy" in study.report(tmp_path / "r.html").read_text()


def test_seeds_are_distinct_and_differ_between_studies():
    seeds = [run_seed(study, index) for study in (0, 1) for index in range(5000)]
    assert len(set(seeds)) == len(seeds) and min(seeds) > 0 and max(seeds) < PRIME


@pytest.mark.parametrize(
    "simulator, takes",
    [
        (simulate, True),
        (lambda p, *, seed: 0, True),
        (lambda p, seed=0: 0, False),
        (partial(simulate, seed=3), False),
        (lambda seed: 0, False),
        (lambda p, **more: 0, False),
        (max, False),
        (Command(["echo", "{{ seed:08d }}"]), True),
        (Command(["echo", "{{x}}", "seed"]), False),
    ],
)
def test_only_a_simulator_that_cannot_run_without_a_seed_gets_one(simulator, takes):
    assert takes_seed(simulator, ["x"]) == takes


@pytest.mark.parametrize("workers", [1, 2])
def test_a_function_gets_the_seed_that_is_stored_and_a_resumed_study_new_ones(tmp_path, workers):
    for budget in (4, 7):
        emulate(lambda p, seed: seed, X, budget, storage=tmp_path / "s.db", workers=workers)
    runs = ax_mice.load_study(tmp_path / "s.db").runs
    assert runs.run_seed.tolist() == runs.y.tolist() == [run_seed(0, k) for k in range(7)]


def test_an_interrupted_run_is_made_again_with_its_own_seed(tmp_path):
    seen = []

    def interrupted(p, seed):
        seen.append(seed)
        if len(seen) == 3:
            raise KeyboardInterrupt
        return simulate(p, seed)

    with pytest.raises(KeyboardInterrupt):
        emulate(interrupted, X, 5, storage=tmp_path / "s.db")
    study = emulate(interrupted, X, 5, storage=tmp_path / "s.db", seed=9)
    assert seen[3] == seen[2] and study.runs.run_seed.tolist() == seen[:3] + seen[4:]


def test_a_template_gets_the_seed_and_an_input_of_that_name_keeps_its_place(tmp_path):
    (tmp_path / "in.txt").write_text("seed = {{seed}}\ny = {{seed}}\n")
    command = Command(["cat", "deck"], templates={"deck": tmp_path / "in.txt"})
    runs = emulate(command, X, 3, folder=tmp_path / "a").runs
    assert runs.y.tolist() == runs.run_seed.tolist() and "seed" not in runs
    given = json.loads(next((tmp_path / "a").glob("trial-0000*/*/parameters.json")).read_text())
    assert given["seed"] == runs.run_seed[0]
    runs = emulate(command, {"seed": (0.0, 1.0)}, 3, outputs="y", folder=tmp_path / "b").runs
    assert runs.y.tolist() == runs.seed.tolist() and "run_seed" not in runs


def test_a_table_of_seeded_runs_comes_back_without_a_new_output():
    runs = emulate(simulate, X, 6).runs
    with warnings.catch_warnings(action="error", category=StudyWarning):
        assert emulate(simulate, X, 1, runs=runs, seed=1).outputs == ["y"]


def test_a_second_study_does_not_replay_the_seeds_of_the_runs_that_it_starts_from():
    first = emulate(simulate, X, 6).runs
    second = emulate(simulate, X, 6, runs=first).runs
    assert not set(second.run_seed.dropna()) & set(first.run_seed)


def test_the_runner_gives_seeds_too(tmp_path):
    client = Client()
    client.configure_experiment([RangeParameterConfig("x", (0, 1), "float")])
    ax_mice.configure(client, ["y"], emulator_options=NOISY, seed=0)
    command = Command([sys.executable, "-c", "print({{seed}})"])
    client.configure_runner(ax_mice.SimulatorRunner(command, ["y"], folder=tmp_path))
    client.configure_metrics([ax_mice.SimulatorMetric("y")])
    client.run_trials(max_trials=2, parallelism=2, initial_seconds_between_polls=0)
    runs = ax_mice.Study(client).runs
    assert runs.y.tolist() == runs.run_seed.tolist() and runs.y.is_unique


@pytest.mark.manual
def test_noisy_levels_answer_about_one_run_at_any_level():
    def levels(p, seed):
        return simulate(p, seed) + (p["mesh"] == "coarse")

    study = emulate(levels, X, 70, fidelity=ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 3}))
    table = {"x": [0.5, 0.5], "mesh": ["coarse", "fine"]}
    assert (study.predict(table, noise=True).y_sd > study.predict(table).y_sd).all()
    coarse, fine = study.exceedance(table, 0.5, noise=True).value
    assert 0.7 < coarse < 1 and 0 < fine < 0.3


@pytest.mark.parametrize("criterion", ["auto", "mice"])
def test_noisy_levels_of_a_finite_space_are_repeated_until_the_budget_is_spent(criterion):
    def levels(p, seed):
        return simulate(p, seed) + (p["mesh"] == "coarse")

    costs, inputs = {"coarse": 1, "fine": 3}, {"x": {"values": [0.0, 0.5, 1.0]}}
    fidelity = ax_mice.Fidelity("mesh", costs)
    runs = emulate(levels, inputs, 40, fidelity=fidelity, criterion=criterion).runs
    assert 37 < runs.mesh.map(costs).sum() <= 40 and runs.x[runs.mesh == "fine"].duplicated().any()


@pytest.mark.manual
def test_a_noisy_curve_has_a_band_for_one_run():
    t = np.linspace(0, 1, 20)

    def curve(p, seed):
        return {"c": pd.Series((p["x"] + 0.1 * np.random.default_rng(seed).normal()) * t, t)}

    study = emulate(curve, X, 50)
    mean, run = (study.predict_field("c", {"x": 0.5}, noise=flag) for flag in (False, True))
    assert run["sd"][0, -1] == pytest.approx(0.1, rel=0.3) and mean["sd"][0, -1] < 0.04
    assert run.attrs["noise"] and not mean.attrs["noise"]


def test_a_noisy_study_stops_when_its_mean_is_known_though_a_run_never_is():
    study = emulate(simulate, X, 200, tolerance=0.25)
    x = np.linspace(0, 1, 101)
    error = np.sqrt(np.mean((study.predict({"x": x}).y - 2 * x + 1) ** 2)) / np.std(2 * x)
    assert "below the tolerance" in study.stop_reason and error < 0.25
