"""Pairs, each value of a field, and what can be fixed: against closed forms and SALib."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from SALib.analyze import sobol as salib
from SALib.sample import sobol as salib_points
from scipy import stats
from scipy.stats import qmc

import ax_mice
from ax_mice import InputError
from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.uq import variance_shares
from ax_mice.uq.sobol import sobol_indices

NAMES, TIMES = list("abcd"), pd.Index(np.linspace(0, 2, 9), name="time")


def product(a, b, c, d):
    """On inputs of variance 1/3, a term of k of them has a variance of its square over 3ᵏ."""
    return a + 2 * a * b + 3 * a * b * c + 0.1 * d


def simulate(p):
    a, b, c, d = (p[name] for name in NAMES)
    curve = pd.Series(5 + TIMES * a + TIMES**2 * b, TIMES)
    plate = xr.DataArray([[a, b], [a + b, np.nan]], {"y": ["low", "high"], "x": [0.5, 1.5]})
    return {"y": product(a, b, c, d), "line": a + 0.3 * d, "curve": curve, "plate": plate}


@pytest.fixture(scope="module")
def study():
    inputs, options = dict.fromkeys(NAMES, (-1, 1)), {"search": "quick"}
    return ax_mice.emulate(
        simulate, inputs, 60, initial_runs=60, emulator_options=options, seed=0, progress=False
    )


def test_pairs_against_the_closed_form_and_salib(study):
    found = study.sobol_indices(outputs="y", pairs=True).loc["y"]
    whole = 1 / 3 + 4 / 9 + 9 / 27 + 0.01 / 3
    expected = {"a:b": (4 / 9, 4 / 9 + 1 / 3), "a:c": (0, 1 / 3), "b:c": (0, 1 / 3), "a:d": (0, 0)}
    assert len(found) == 10
    for pair, parts in expected.items():
        np.testing.assert_allclose(
            found.loc[pair, ["first", "total"]], np.divide(parts, whole), 0, 0.03
        )
    problem = {"num_vars": 4, "names": NAMES, "bounds": [[-1, 1]] * 4}
    y = product(*salib_points.sample(problem, 8192, seed=0).T)
    second = salib.analyze(problem, y, num_resamples=2, seed=0)["S2"][np.triu_indices(4, 1)]
    np.testing.assert_allclose(found["first"][4:], second, atol=0.03)
    named = study.sobol_indices(outputs="y", groups={"ab": ["a", "b"]}, pairs=[("c", "ab")])
    assert named.loc[("y", "c:ab"), "first"] == pytest.approx(1 / 3 / whole, abs=0.03)


def test_of_many_inputs_those_that_interact_are_paired(study, monkeypatch):
    monkeypatch.setattr("ax_mice.answers.sobol_indices.MAX_PAIRED", 3)
    found = study.sobol_indices(outputs="y", pairs=True, count=512).loc["y"]
    assert list(found.index[4:]) == ["a:b", "a:c", "b:c"]


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ("ab", "as a list"),
        (("a", "b"), "as a list"),
        ([("a", "e")], "'e'"),
        ([("a", "a")], "twice"),
    ],
)
def test_bad_pairs(study, pairs, words):
    with pytest.raises(InputError, match=words):
        study.sobol_indices(pairs=pairs)


def test_indices_at_each_time_and_cell(study):
    found, t = study.sobol_field("curve", count=4096), TIMES.to_numpy()
    assert found["first"].dims == ("input", "time") and not found["total"].sel(time=0).any()
    own = found.sel(input="a").isel(time=slice(1, None))
    for kind in ("first", "total"):
        np.testing.assert_allclose(own[kind], 1 / (1 + t[1:] ** 2), atol=0.01)
        assert (own[kind + "_upper"] - own[kind + "_lower"]).max() < 0.05
    plate = study.sobol_field("plate", count=2048, groups={"rest": ["b", "c", "d"]})["total"]
    np.testing.assert_allclose(plate.sel(input="rest"), [[0, 1], [0.5, np.nan]], atol=0.01)
    assert plate["y"].values.tolist() == ["low", "high"]


def test_the_distribution_at_each_time(study):
    normal, t = stats.norm(0.1, 0.2), TIMES.to_numpy()
    found = study.propagate_field("curve", {"a": normal, "b": normal})
    mean, sd = 5 + 0.1 * (t + t**2), 0.2 * np.hypot(t, t**2)
    for key, expected in {"mean": mean, "sd": sd, "2.5%": mean - 1.96 * sd, "50%": mean}.items():
        np.testing.assert_allclose(found["value"].sel(statistic=key), expected, atol=0.02)
    assert ((found["lower"] <= found["value"]) & (found["value"] <= found["upper"])).all()
    rows = pd.DataFrame(0.0, range(3), NAMES).assign(a=[-0.5, 0.0, 0.2])
    table = study.propagate_field("plate", rows)["value"].sel(statistic="mean")
    np.testing.assert_allclose(table, [[-0.1, 0], [-0.1, np.nan]], atol=0.01)
    with pytest.raises(InputError, match="propagate_field"):
        study.propagate(outputs="curve")
    with pytest.raises(InputError, match="one number"):
        study.propagate_field("y")


@pytest.mark.manual
def test_the_intervals_of_a_poorly_known_curve_hold_the_truth():
    def curves(X):
        return np.sin(3 * X[:, :1] * TIMES.to_numpy()[1:] + 2 * X[:, 1:2]) + X[:, 2:] * X[:, :1]

    A, B = np.hsplit(qmc.Sobol(6, seed=0).random(2**15), 2)
    y, held = curves(A), []
    moved = [curves(np.where(np.arange(3) == j, B, A)) for j in range(3)]
    totals, quartile = ((y - moved) ** 2).mean(1) / 2 / y.var(0), np.quantile(y, 0.25, axis=0)
    for seed in range(3):
        study = ax_mice.emulate(
            lambda p: curves(np.array([[p[name] for name in "abc"]]))[0],
            dict.fromkeys("abc", (0, 1)),
            14,
            seed=seed,
            progress=False,
        )
        found, spread = study.sobol_field("y"), study.propagate_field("y").sel(statistic="25%")
        held += [
            float(((found["total_lower"] <= totals) & (totals <= found["total_upper"])).mean()),
            float(((spread["lower"] <= quartile) & (quartile <= spread["upper"])).mean()),
        ]
        assert float((found["total_upper"] - found["total_lower"]).mean()) < 0.4
    assert np.mean(held) > 0.85


def test_an_input_can_be_fixed_only_if_every_output_allows_it(study):
    alone = study.screen(outputs="y")
    assert alone.index[alone["can_fix"]].tolist() == ["d"] and alone.index[1] == "c"
    np.testing.assert_allclose(alone["lost"][:2], [0.003, 0.302], atol=0.02)
    both = study.screen(outputs=["y", "line"])
    assert not both["can_fix"].any() and both["output"].iloc[0] == "line"
    assert both["lost"].iloc[0] == pytest.approx(0.09 / 1.09, abs=0.01)
    with pytest.raises(InputError, match="fraction"):
        study.screen(tolerance=5)


def test_a_poor_emulator_lets_nothing_be_fixed():
    inputs = dict.fromkeys(NAMES, (-1, 1))
    few = ax_mice.emulate(lambda p: product(**p), inputs, 8, seed=0, progress=False)
    assert not few.screen(count=1024)["can_fix"].any()


def test_the_control_variate_changes_the_indices_by_less_than_their_intervals(monkeypatch):
    X, cube = qmc.Sobol(8, seed=0).random(32), np.array([[0.0] * 8, [1.0] * 8])
    model = ax_mice.fit_emulator(X, np.sin(3 * X[:, 0] + 2 * X[:, 1]) + X[:, 2:].mean(1), cube)
    inputs = InputDistribution.within(cube, None)
    value, lower, upper = sobol_indices(model, inputs, 4096).T
    monkeypatch.setattr(variance_shares, "WHOLE_BLOCKS", 10)
    whole = sobol_indices(model, inputs, 4096).T[0]
    assert (whole != value).any() and (abs(whole - value) < (upper - lower) / 2).all()
