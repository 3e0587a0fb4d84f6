"""Propagation, Sobol indices, history matching and validation, against exact answers."""

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_sampling
from scipy import stats
from scipy.spatial.distance import pdist

import ax_mice
from ax_mice.acquisition import HistoryMatching

CUBE = dict.fromkeys("abc", (-np.pi, np.pi))
SQUARE = dict.fromkeys("ab", (0.0, 1.0))
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225
FIRST, TOTAL = np.array([[V1, V2, 0], [V1 + V13, V2, V13]]) / (V1 + V2 + V13)


def ishigami(p):
    return np.sin(p["a"]) * (1 + 0.1 * p["c"] ** 4) + 7 * np.sin(p["b"]) ** 2


def from_runs(simulate, inputs, count, seed=0, **options):
    low, high = np.transpose(list(inputs.values()))
    runs = pd.DataFrame(
        stats.qmc.LatinHypercube(len(low), seed=seed).random(count) * (high - low) + low,
        columns=list(inputs),
    )
    result = simulate(runs)
    runs = runs.assign(**(result if isinstance(result, dict) else {"y": result}))
    return ax_mice.emulate(simulate, inputs, 1, runs=runs, seed=seed, progress=False, **options)


@pytest.fixture(scope="module")
def accurate():
    return from_runs(ishigami, CUBE, 110)


@pytest.fixture(scope="module")
def rough():
    return [from_runs(ishigami, CUBE, 45, seed) for seed in range(4)]


def test_sobol_indices_are_ishigamis_and_salibs(accurate):
    found = accurate.sobol_indices().loc["y"]
    np.testing.assert_allclose(found[["first", "total"]].T, [FIRST, TOTAL], atol=0.015)
    assert (found.total_upper - found.total_lower).max() < 0.06
    problem = {"num_vars": 3, "names": list(CUBE), "bounds": list(map(list, CUBE.values()))}
    points = salib_sampling.sample(problem, 4096, calc_second_order=False, seed=1)
    predicted = accurate.predict(points).y.to_numpy()
    theirs = salib_analysis.analyze(problem, predicted, calc_second_order=False, num_resamples=2)
    np.testing.assert_allclose(found[["first", "total"]].T, [theirs["S1"], theirs["ST"]], atol=0.02)


@pytest.mark.manual
def test_intervals_of_a_rough_emulator_are_wide_and_hold(accurate, rough):
    hits = []
    for study in rough:
        found, moments = (
            study.sobol_indices(count=4096),
            study.propagate(count=4096).summary.loc["y"],
        )
        hits += [*found.first_lower.le(FIRST) & found.first_upper.ge(FIRST)]
        hits += [*found.total_lower.le(TOTAL) & found.total_upper.ge(TOTAL)]
        exact = [3.5, (V1 + V2 + V13) ** 0.5]
        hits += [*moments[:2].lower.le(exact) & moments[:2].upper.ge(exact)]
    assert np.mean(hits) >= 0.85
    narrow = accurate.propagate(count=4096).summary.loc["y"]
    assert ((moments.upper - moments.lower) > (narrow.upper - narrow.lower))[:2].all()


@pytest.fixture(scope="module")
def pair():
    def simulate(p):
        return {"sum": 3 * p["a"] + 4 * p["b"], "growth": np.exp(4 * p["a"])}

    return from_runs(simulate, SQUARE, 14)


NORMALS = dict.fromkeys("ab", stats.norm(0.5, 0.1))


def test_propagation_gives_the_normal_and_the_lognormal(pair):
    summary, samples = pair.propagate(NORMALS)
    for name, exact in {
        "sum": stats.norm(3.5, 0.5),
        "growth": stats.lognorm(0.4, scale=np.e**2),
    }.items():
        truth, ours = (
            [exact.mean(), exact.std(), *exact.ppf([0.025, 0.25, 0.5, 0.75, 0.975])],
            summary.loc[name],
        )
        np.testing.assert_allclose(ours.value, truth, 0.005)
        assert (ours.lower.le(truth) & ours.upper.ge(truth)).sum() >= 6 and (
            ours.upper < 1.03 * ours.lower
        ).all()
    np.testing.assert_allclose(samples["sum"], 3 * samples.a + 4 * samples.b, atol=1e-3)


def test_a_table_of_samples_and_a_fixed_input(pair):
    table = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["a", "b"])
    mean = pair.propagate(table, outputs="sum").summary.loc["sum", "mean"]
    y = 3 * table.a + 4 * table.b
    assert mean.value == pytest.approx(y.mean(), rel=1e-4)
    assert mean.upper - mean.value == pytest.approx(2 * y.sem(), rel=0.4)
    np.testing.assert_allclose(
        pair.sobol_indices(NORMALS).loc["sum"].total, [0.36, 0.64], atol=0.005
    )
    np.testing.assert_allclose(
        pair.sobol_indices({"a": 0.3}, outputs=["sum"])["first"], [0, 1], atol=0.005
    )
    with pytest.raises(ax_mice.InputError, match="independent inputs"):
        pair.sobol_indices(table)
    with pytest.raises(ax_mice.InputError, match="Unknown output 'total'"):
        pair.propagate(outputs="total")


def test_history_matching_keeps_the_exact_strip(pair):
    observed = {"sum": (3.5, 0.1), "growth": (np.e**2, 2.0)}
    match = pair.history_match(observed)
    # |3a + 4b − 3.5| ≤ 0.3 is a strip 0.15 high, and e⁴ᵃ within 6 of e² bounds a.
    assert match.share == pytest.approx(0.15 * np.log((np.e**2 + 6) / (np.e**2 - 6)) / 4, rel=0.01)
    assert match.settled == pytest.approx(match.share, rel=0.01)
    np.testing.assert_allclose(
        pair.implausibility(match.points[:9], observed), match.points.implausibility[:9], atol=1e-4
    )
    assert pair.history_match({"sum": (50, 0.1)}).points.empty
    with pytest.raises(ax_mice.InputError, match=r"\(value, sd\)"):
        pair.history_match({"sum": 3.5})


def test_the_wave_criterion_is_its_formula():
    rng = np.random.default_rng(0)
    X, points = rng.random((9, 2)), ax_mice.emulator.model.as_tensor(rng.random((20, 2)))
    model = ax_mice.fit_emulator(X, np.sin(6 * X), kernel="matern52")
    mean, sd = (field.numpy() for field in model.predict(points)[:2])
    misfit = (mean - [0.3, -0.2]) ** 2 / (sd**2 + [0.01, 0.04])
    expected = np.log((sd**2 / [0.01, 0.04]).sum(1)) - misfit.max(1) / 2
    criterion = HistoryMatching(model, {0: (0.3, 0.1), 1: (-0.2, 0.2)})
    np.testing.assert_allclose(criterion(points[:, None]), expected, 1e-6)


def test_waves_go_where_the_truth_may_be_and_rule_out_more(make_client, advance):
    def simulate(p):
        return {
            "u": np.sin(9 * p["a"] * p["b"]) + 3 * p["a"],
            "v": abs(np.cos(5 * p["b"])) - p["a"],
        }

    truth = {"a": 0.6, "b": 0.45}
    observed = {name: (value, 0.01) for name, value in simulate(truth).items()}
    client = make_client(
        outputs=["u", "v"], criterion="history", criterion_options={"observed": observed}
    )
    study = ax_mice.Study(client)
    advance(client, simulate, 10)
    before = study.history_match(count=8192).share
    assert pdist(pd.DataFrame(advance(client, simulate, 16, batch=4))[:4]).min() > 0.01
    assert study.history_match(count=8192).share < before / 5 and study.implausibility(truth)[0] < 3
    with pytest.raises(ax_mice.InputError, match="Unknown output 'w'"):
        make_client(
            outputs=["u"], criterion="history", criterion_options={"observed": {"w": (1, 1)}}
        )


def test_validation(rough, tmp_path):
    test = pd.DataFrame(np.random.default_rng(0).uniform(-3, 3, (60, 3)), columns=list(CUBE))
    test["y"] = ishigami(test).mask(test.index == 4)
    found, predicted = rough[0].validate(test).loc["y"], rough[0].predict(test).drop(4)
    y = test.y.drop(4)
    assert found.runs == 59 and found.largest_error == pytest.approx(abs(predicted.y - y).max())
    assert found.relative_error == pytest.approx(
        ((predicted.y - y) ** 2).mean() ** 0.5 / y.std(ddof=0)
    )
    assert found.coverage == y.between(predicted.y_lower, predicted.y_upper).mean()
    test.rename(columns=str.upper).to_csv(tmp_path / "test.csv", sep=";", decimal=",", index=False)
    np.testing.assert_allclose(rough[0].validate(tmp_path / "test.csv").loc["y"], found)
    with pytest.raises(ax_mice.InputError, match="no value of any output"):
        rough[0].validate(test[list(CUBE)])
