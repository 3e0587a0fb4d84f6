"""Correlated and weighted inputs, groups, Shapley effects and small matches, by closed forms."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ax_mice
from ax_mice import CalibrationWarning, Correlated, InputError
from ax_mice.cli.study_file import StudyFile

LINEAR = {"kernel": "matern52", "mean": "linear", "search": "quick"}
WEIGHTS = np.array([1.0, 2.0, 0.5])
R, SDS = np.array([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]]), np.array([1, 0.5, 1.5])
COVARIANCE = R * np.outer(SDS, SDS)
JOINT = Correlated({name: stats.norm(0, sd) for name, sd in zip("abc", SDS, strict=True)}, R)
SD = (WEIGHTS @ COVARIANCE @ WEIGHTS) ** 0.5
BOX = dict.fromkeys("abc", (-9, 9))


def line(p):
    return WEIGHTS @ [p["a"], p["b"], p["c"]]


def emulate(simulate, inputs, runs=10, **options):
    options = {"emulator_options": LINEAR, "initial_runs": runs, "seed": 0} | options
    return ax_mice.emulate(simulate, inputs, runs, progress=False, **options)


@pytest.fixture(scope="module")
def study():
    return emulate(line, BOX)


@pytest.mark.parametrize(
    "joint",
    [
        JOINT,
        stats.multivariate_normal([0, 0, 0], COVARIANCE),
        {("c", "b", "a"): stats.multivariate_normal([0, 0, 0], COVARIANCE[::-1, ::-1])},
        {("a", "b", "c"): stats.multivariate_t([0, 0, 0], COVARIANCE, df=500)},
        Correlated(
            {"c": stats.Normal(mu=0, sigma=1.5), "a": stats.Normal(), "b": stats.norm(0, 0.5)},
            pd.DataFrame(R, [*"abc"], [*"abc"]),
        ),
    ],
)
def test_each_form_of_a_joint_distribution(study, joint):
    found = study.propagate(joint, count=4096).samples
    np.testing.assert_allclose(found[[*"abc"]].corr(), R, atol=0.05)
    assert found["y"].std() == pytest.approx(SD, rel=0.04)


def test_a_rare_event_and_a_posterior(study):
    assert study.failure_probability(4 * SD, JOINT).value == pytest.approx(
        stats.norm.sf(4), rel=0.05
    )
    found = study.calibrate({"y": (2, 0.5)}, JOINT, count=2000).samples.mean()
    np.testing.assert_allclose(found, COVARIANCE @ WEIGHTS * 2 / (SD**2 + 0.25), atol=0.15)


def test_they_are_stored_and_written_in_a_study_file(tmp_path):
    options = {"level": 2 * SD, "distributions": {**JOINT, "c": stats.Normal(mu=0, sigma=1.5)}}
    emulate(line, BOX, criterion="failure", criterion_options=options, storage=tmp_path / "s.db")
    (tmp_path / "s.toml").write_text(
        'budget = 10\n[inputs]\na = [0, 1]\n[simulator]\ncommand = ["true"]\n'
        "[criterion_options.distributions]\n"
        'a = { distribution = "norm", correlation = { b = 0.6 } }\n'
        'b = { distribution = "norm", scale = 0.5, correlation = { c = -0.3 } }\n'
        'c = { distribution = "norm", scale = 1.5 }\n'
    )
    written = StudyFile(tmp_path / "s.toml").arguments()["criterion_options"]["distributions"]
    study = ax_mice.load_study(tmp_path / "s.db")
    for found in (study.failure_probability(), study.failure_probability(None, written)):
        assert found.value == pytest.approx(stats.norm.sf(2), rel=0.03)


@pytest.mark.parametrize(
    ("matrix", "said"),
    [
        (np.eye(2), "3 x 3 numbers"),
        (COVARIANCE, "'b' with itself is 0.25.*covariance"),
        (np.triu(R), "'a' and 'b' is given as 0.6 and 0. It must be symmetric"),
        (np.where(R == 0.6, 1.2, R), "between -1 and 1"),
        (np.where(R == 0.6, np.nan, R), "given as nan"),
        (1.9 * np.eye(3) - 0.9, "not positive definite"),
        (pd.DataFrame(R), "Label"),
    ],
)
def test_what_is_no_correlation_matrix_is_refused(matrix, said):
    with pytest.raises(InputError, match=said):
        Correlated(dict.fromkeys("abc", stats.norm()), matrix)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"a": (0.2, 0.6)}, "pair .0.2, 0.6. of 'a' could be a range"),
        ({**JOINT, "b": 0.0}, "'a' is correlated with 'b', which has no distribution"),
        ({("a", "b"): stats.multivariate_normal([0, 0, 0])}, "of 2 variables"),
        ({"a": {1: -1, 2: 1}}, "0 or more"),
    ],
)
def test_other_refusals(study, given, said):
    with pytest.raises(InputError, match=said):
        study.propagate(given)


def test_a_list_of_two_is_warned_of(study):
    with pytest.warns(ax_mice.StudyWarning, match="of 'a' is taken for two samples"):
        study.propagate({"a": [0.2, 0.6]}, count=64)


def explained(covariance, weights, known):
    """Var E[y | known], of a linear model of normal inputs."""
    shared = covariance[list(known)] @ weights
    return shared @ np.linalg.solve(covariance[np.ix_(known, known)], shared) if known else 0.0


def shapley(covariance, weights):
    effects = np.zeros(3)
    for order in permutations(range(3)):
        effects[list(order)] += np.diff(
            [explained(covariance, weights, order[:k]) for k in range(4)]
        )
    return effects / effects.sum()


@pytest.mark.parametrize("as_table", [False, True])
def test_shapley_effects(study, as_table):
    samples = stats.multivariate_normal(cov=COVARIANCE).rvs(8000, 0)
    found = study.shapley_effects(pd.DataFrame(samples) if as_table else JOINT)
    np.testing.assert_allclose(found["effect"], shapley(COVARIANCE, WEIGHTS), atol=0.03)
    assert found["effect"].sum() == pytest.approx(1)
    assert (found["effect_upper"] - found["effect_lower"]).between(1e-4, 0.1).all()


def test_shapley_effects_of_a_mixture():
    """Given another of its three parts, a quarter of a part's variance is known."""
    mixture = emulate(
        lambda p: p["a"], dict.fromkeys("abc", (0, 1)), constraints=["a + b + c == 1"]
    )
    np.testing.assert_allclose(
        mixture.shapley_effects()["effect"], [7 / 12, 5 / 24, 5 / 24], atol=0.03
    )


def test_a_group_may_hold_what_is_correlated(study):
    pair = Correlated({"a": stats.norm(), "b": stats.norm(0, 0.5)}, R[:2, :2])
    given = {**pair, "c": stats.norm(0, 1.5)}
    found = study.sobol_indices(given, groups={"both": ["a", "b"]}, count=2048).loc["y"]
    assert found["total"].to_dict() == pytest.approx({"both": 0.85, "c": 0.15}, abs=0.01)
    for groups, said in [(None, "shapley_effects"), ({"c": ["a"]}, "both"), ({"g": ["z"]}, "'z'")]:
        with pytest.raises(InputError, match=said):
            study.sobol_indices(given, groups=groups)


def test_samples_count_apart_unless_they_go_together(study):
    a, b = np.random.default_rng(0).standard_normal((2, 3000))
    found = study.sobol_indices({"a": a, "b": b[:2000], "c": 0}, count=2048)["first"]
    np.testing.assert_allclose(found, [0.2, 0.8, 0], atol=0.03)
    for tied in (a + b, abs(a)):
        with pytest.raises(InputError, match="go together"):
            study.sobol_indices({"a": a, "b": tied, "c": 0})


def test_a_choice_takes_weights():
    inputs = {"soil": ["sand", "rock"], "wet": [False, True], "x": (0, 1)}
    study = emulate(lambda p: 3 * (p["soil"] == "rock") + 2 * p["wet"] + p["x"], inputs)
    weights = {"soil": {"rock": 1, "sand": 3}, "wet": {"true": 0.2, False: 0.8}, "x": 0.5}
    assert study.sobol_indices(weights, count=4096)["first"].iloc[0] == pytest.approx(
        0.725, abs=0.01
    )
    with pytest.raises(InputError, match="'clay'"):
        study.propagate({"soil": {"clay": 1}})


@pytest.mark.parametrize("constraints", [None, "a + b <= 1.5"])
def test_a_match_of_one_in_ten_billion_is_found_and_measured(constraints):
    study = emulate(
        lambda p: {f"of_{k}": x for k, x in p.items()},
        dict.fromkeys("abcde", (0, 1)),
        constraints=constraints,
    )
    observed = dict.fromkeys(study.outputs, (0.4, 0.01 / 6))
    share, _, points = study.history_match(observed, count=4096)
    assert 0.5 < share / (1e-10 / (0.875 if constraints else 1)) < 2
    assert stats.kstest(points["c"], stats.uniform(0.395, 0.01).cdf).statistic < 0.1
    with pytest.warns(CalibrationWarning, match="No match .* sought down to .* was 6[0-9]"):
        assert study.history_match(observed | {"of_a": (1.1, 0.01 / 6)}, count=4096).share == 0


def test_a_match_under_a_prior_with_several_experiments_and_one_that_cannot_be_met(study):
    prior = {"a": stats.norm(0, 1), "b": 0}
    seen = [{"c": 0, "y": (1, 0.1)}, {"c": 2, "y": (2.2, 0.1)}]  # a from 0.7 to 1.3; 0.9 to 1.5
    share, _, points = study.history_match(seen, distributions=prior, count=4096)
    assert share == pytest.approx(stats.norm.cdf(1.3) - stats.norm.cdf(0.9), abs=0.002)
    assert points["a"].between(0.89, 1.31).all() and "c" not in points
    seen.append({"c": 0, "y": (50, 0.1)})
    assert study.history_match(seen, distributions=prior, count=4096, nth=2).share == share
    with pytest.raises(InputError, match="only 3 outputs"):
        study.history_match(seen, nth=4)
