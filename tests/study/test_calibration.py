"""The posterior of the inputs, against quadrature and by simulation-based calibration."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.special import logsumexp, softmax

import ax_mice
from ax_mice import CalibrationWarning, InputError
from ax_mice.acquisition import PosteriorInformation
from ax_mice.acquisition.calibration.measurements import Measurement
from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.acquisition.calibration.prior import UnitPrior
from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.answers import calibration
from ax_mice.space.measurements import calibration_options
from ax_mice.uq import sampling

SQUARE = {"a": (0, 1), "b": (0, 1)}
TIMES = np.linspace(0, 1, 25)
A, B = (axis.ravel() for axis in np.meshgrid(*[(np.arange(400) + 0.5) / 400] * 2))
QUICK = {"search": "quick"}
emulate = partial(ax_mice.emulate, seed=0, progress=False, emulator_options=QUICK)
pytestmark = pytest.mark.filterwarnings("error::ax_mice.CalibrationWarning")


def numbers(a, b):
    return {"u": a + b**2, "v": np.cos(7 * a) + b, "w": (a - 0.5) ** 2}


def curve(a, b):
    return np.exp(-np.multiply.outer(1 + 3 * a, TIMES)) * np.cos(
        np.multiply.outer(3 + 4 * b, TIMES)
    )


def filled(simulate, runs, inputs=SQUARE, **options):
    return emulate(simulate, inputs, runs, initial_runs=runs, **options)


@pytest.fixture(scope="module")
def study():
    return filled(lambda p: numbers(**p) | {"c": pd.Series(curve(**p), TIMES)}, 40)


def posterior_of(study, observed, discrepancies=None, noise=False):
    placed = calibration_options({"observed": observed}, study._snapshot().space, study.outputs)
    given = placed["observed"], placed["distributions"], discrepancies or {}, noise
    return Posterior(study.emulator, *given)


def distance(samples, weights):
    """The largest gap between the draws' distribution functions and those on the grid."""
    cuts = np.linspace(0, 1, 101)
    return max(
        abs(np.mean(samples[name] <= cut) - weights[grid <= cut].sum())
        for name, grid in (("a", A), ("b", B))
        for cut in cuts
    )


def log_likelihood(observed):
    found = numbers(A, B)
    return sum(stats.norm.logpdf(value, found[name], sd) for name, (value, sd) in observed.items())


def test_a_posterior_under_a_prior_matches_quadrature(study):
    observed, prior = {"u": (0.8, 0.05), "v": (0.1, 0.2)}, stats.beta(2, 5)
    found = study.calibrate(observed, {"a": prior})
    logs = log_likelihood(observed) + prior.logpdf(A)
    assert list(found.samples) == ["a", "b"] and distance(found.samples, softmax(logs)) < 0.035
    assert found.log_evidence == pytest.approx(logsumexp(logs) - np.log(len(A)), abs=0.08)
    assert found.converged and found.ess > 3000 and found.emulator_share < 0.05
    assert (found.fit["5%"] < found.fit["observed"]).all() and list(found.fit.output) == ["u", "v"]


def test_two_narrow_peaks_get_their_own_weights(study):
    observed, prior = {"w": (0.09, 0.003), "u": (1.0, 0.01)}, stats.beta(2, 1)
    found = study.calibrate(observed, {"a": prior}, seed=1, count=2000)
    weights = softmax(log_likelihood(observed) + prior.logpdf(A))
    assert 0.05 < weights[A < 0.5].sum() < 0.2 and distance(found.samples, weights) < 0.05


def test_a_curve_measured_off_the_grid_matches_quadrature(study):
    rows = np.arange(1, 24, 2)
    y = curve(0.3, 0.6)[rows] + np.random.default_rng(0).normal(0, 0.03, len(rows))
    found = study.calibrate({"c": (pd.Series(y, TIMES[rows] + 1e-4), 0.03)}, count=2000)
    logs = stats.norm.logpdf(y, curve(A, B)[:, rows], 0.03).sum(1)
    assert distance(found.samples, softmax(logs)) < 0.05
    np.testing.assert_allclose(found.fit.place, TIMES[rows] + 1e-4)


def test_known_conditions_differ_between_measurements_and_the_same_seed_gives_the_same(study):
    observed = [{"b": b, "v": (np.cos(2.1) + b, 0.1), "u": (0.3 + b**2, 0.2)} for b in (0.1, 0.9)]
    found, again = (study.calibrate(observed, count=1000) for _ in range(2))
    a = A[:400]
    logs = 2 * (stats.norm.logpdf(np.cos(2.1), np.cos(7 * a), 0.1) + stats.norm.logpdf(0.3, a, 0.2))
    gaps = [
        abs(np.mean(found.samples.a <= cut) - softmax(logs)[a <= cut].sum()) for cut in a + 1 / 800
    ]
    assert list(found.samples) == ["a"] and max(gaps) < 0.06
    pd.testing.assert_frame_equal(found.samples, again.samples)


@pytest.mark.parametrize("noise", [False, True])
def test_the_likelihood_is_the_joint_normal_of_the_emulator_over_the_conditions(noise):
    rng = np.random.default_rng(0)
    X, conditions, values = rng.random((12, 2)), np.array([0.2, 0.3, 0.3, 0.9]), rng.normal(size=4)
    y = np.sin(9 * X[:, 0]) * np.cos(5 * X[:, 1]) + 0.1 * rng.normal(size=12)
    model = ax_mice.fit_emulator(X, y, [[0, 0], [1, 1]], kernel="matern52", Yvar=np.full(12, 0.01))
    measurements = [
        Measurement({0: (z, 0.05)}, {1: c}) for z, c in zip(values, conditions, strict=True)
    ]
    inputs = InputDistribution.within(model.bounds.numpy(), None)
    settings = rng.random((5, 2))
    found = Posterior(model, measurements, inputs, {0: 0.2}, noise).log_likelihood(settings)
    smooth = 0.04 * np.exp(-(np.subtract.outer(conditions, conditions) ** 2) / 2 / 0.3**2)
    for (a, _), log in zip(settings, found, strict=True):
        points = torch.tensor([[a, c] for c in conditions])
        covariance = model.covariance(points, points)[0].numpy() + smooth
        covariance += (0.05**2 + 0.01 * noise) * np.eye(4)
        expected = stats.multivariate_normal.logpdf(
            values, model.predict_mean(points)[:, 0], covariance
        )
        assert log == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("kind", ["numbers", "curve", "many numbers"])
@pytest.mark.manual
def test_ninety_percent_intervals_hold_the_truth_though_the_emulator_is_rough(kind):
    """By simulation-based calibration. Without the emulator's error they do not."""

    def outputs(a, b):
        if kind == "numbers":
            return {"u": np.sin(5 * a) + b**2, "v": np.cos(4 * b) * (1 + a)}
        y = curve(a, b)
        return {"c": y} if kind == "curve" else {f"c{k}": y[..., k] for k in range(len(TIMES))}

    grid = np.column_stack(
        [axis.ravel() for axis in np.meshgrid(*[(np.arange(48) + 0.5) / 48] * 2)]
    )
    rng, held, error = np.random.default_rng(0), [], 0.06 if kind == "numbers" else 0.02
    for seed in range(4):
        study = filled(lambda p: outputs(**p), 14, seed=seed)
        for truth in rng.random((30, 2)):
            observed = {k: (rng.normal(y, error), error) for k, y in outputs(*truth).items()}
            weights = softmax(posterior_of(study, observed).log_likelihood(grid))
            ranks = weights @ ((truth - grid) * 48 + 0.5).clip(0, 1)
            held += ((ranks > 0.05) & (ranks < 0.95)).tolist()
    assert 0.85 <= np.mean(held) <= 0.95


@pytest.mark.parametrize("is_curve", [True, False])
def test_errors_that_many_values_share_are_widened_lest_they_average_out(is_curve):
    def outputs(a, b):
        y = np.cos(5 * a) * TIMES + np.sin(7 * a * b) * (1 - TIMES**2)
        return {"c": y} if is_curve else {f"c{k}": value for k, value in enumerate(y)}

    study, U = filled(lambda p: outputs(**p), 10), np.random.default_rng(0).random((5, 2))
    posterior = posterior_of(study, {name: (y, 1e-3) for name, y in outputs(0.5, 0.5).items()})
    (found,) = next(posterior.predictions(U))[2]
    table = {"a": U[:, 0], "b": U[:, 1]}
    if is_curve:
        sd = study.predict_field("c", table)["sd"].to_numpy()
    else:
        sd = study.predict(table)[[f"c{k}_sd" for k in range(len(TIMES))]].to_numpy()
    total = np.sqrt(sum(error.effect**2 for error in found.errors))
    assert np.median(total / sd) == pytest.approx(1.6, rel=0.05)


def test_a_rough_emulator_widens_the_posterior_and_says_so():
    study = filled(lambda p: np.sin(5 * p["x"]) + 6 * p["x"], 4, {"x": (0, 1)})
    found = study.calibrate({"y": (np.sin(1.25) + 1.5, 0.001)}, count=1000)
    assert found.emulator_share > 0.9 and found.summary.loc["x", "sd"] > 0.01
    assert found.samples.x.min() < 0.25 < found.samples.x.max()


@pytest.mark.manual
def test_a_discrepancy_is_estimated_and_keeps_the_truth_inside(study):
    y = curve(0.3, 0.6) + 0.08 * np.sin(9 * TIMES) + np.random.default_rng(0).normal(0, 0.005, 25)
    with pytest.warns(CalibrationWarning, match="No inputs explain the measurements"):
        sure = study.calibrate({"c": (y, 0.005)}, count=1000)
    found = study.calibrate({"c": (y, 0.005)}, discrepancy="estimate", count=1000)
    for result, holds in ((sure, False), (found, True)):
        low, high = result.samples.quantile([0.01, 0.99]).to_numpy()
        assert ((low < [0.3, 0.6]) & (high > [0.3, 0.6])).all() == holds
    assert 0.03 < found.summary.loc["c_discrepancy", "50%"] < 0.12 and sure.p_value < 1e-6


def test_a_value_that_nothing_reaches_is_named(study):
    with pytest.warns(CalibrationWarning, match=r"No inputs explain.*'u' is 3 ± 0.1, and 1\.9"):
        study.calibrate({"u": (3.0, 0.1)}, count=1000)


def test_a_sampler_that_is_cut_short_says_so(study, monkeypatch):
    monkeypatch.setattr(sampling, "MAX_CALLS", 1000)
    with pytest.warns(CalibrationWarning, match="did not finish.*effective samples"):
        found = study.calibrate({"u": (1.0, 0.005), "v": (0.3, 0.005)})
    assert not found.converged and found.ess < 400 and len(found.samples) == 4000


def test_measurements_that_tell_nothing_leave_the_prior(study):
    found = study.calibrate({"u": (1.0, 1e9)}, count=2000)
    assert distance(found.samples, np.full(len(A), 1 / len(A))) < 0.05


def test_arviz_takes_the_chains_and_agrees_on_r_hat(study):
    arviz = pytest.importorskip("arviz")
    found = study.calibrate({"u": (0.8, 0.1)}, count=1000)
    data = found.to_arviz()
    assert data.posterior["a"].shape == (2, 500) and data.observed_data["u"].item() == 0.8
    assert float(arviz.summary(data).loc["a", "mean"]) == pytest.approx(
        found.samples.a.mean(), abs=0.01
    )
    apart = np.random.default_rng(0).normal([[0], [0.6]], 1, (2, 2000))
    halves = apart.reshape(4, -1)  # ArviZ splits each chain
    assert sampling.r_hat(halves) == pytest.approx(float(arviz.rhat(apart)), abs=1e-3)
    assert sampling.r_hat(apart) > 1.05


@pytest.mark.manual
@pytest.mark.parametrize(
    "constraint, allowed",
    [
        ("a + b <= 1", A + B <= 1),
        ("a * b <= 0.2", A * B <= 0.2),
        ("a + b == 1", abs(A + B - 1) < 1e-9),
    ],
)
def test_the_prior_is_uniform_over_what_the_constraints_allow(constraint, allowed):
    study = filled(lambda p: numbers(**p), 25, constraints=[constraint])
    observed = {"u": (0.8, 0.1)}
    found = study.calibrate(observed, count=2000)
    assert (
        distance(found.samples, softmax(np.where(allowed, log_likelihood(observed), -np.inf)))
        < 0.05
    )


def test_a_choice_and_an_integer_are_calibrated_in_their_own_values():
    inputs = {"kind": {"values": ["low", "mid", "top"]}, "n": {"bounds": [1, 6], "type": "int"}}
    level = {"low": 0.0, "mid": 2.0, "top": 20.0}
    study = emulate(lambda p: level[p["kind"]] + p["n"], inputs, 18)
    found = study.calibrate({"y": (5.0, 0.1)}, count=1000).samples.value_counts(normalize=True)
    assert found.to_dict() == pytest.approx({("low", 5): 0.5, ("mid", 3): 0.5}, abs=0.07)


@pytest.mark.parametrize("rows, columns", [(2, 1), (7, 2), (100, 3)])
def test_every_row_of_a_prior_sample_is_equally_likely(rows, columns):
    table = np.random.default_rng(0).random((rows, columns))
    prior = UnitPrior(InputDistribution.within(np.array([[0] * columns, [1] * columns]), table))
    counts = np.bincount(prior.rows(stats.qmc.Sobol(columns, seed=0).random(2**16)))
    np.testing.assert_allclose(counts * rows / 2**16, 1, atol=0.05)


def test_a_prior_sample_with_few_rows_under_the_peak_is_warned_of(study):
    prior = pd.DataFrame(np.random.default_rng(0).random((2000, 2)), columns=["a", "b"])
    with pytest.warns(CalibrationWarning, match="effective samples"):
        study.calibrate({"u": (0.8, 0.03), "v": (0.1, 0.1)}, prior, count=1000)


def test_a_simulators_noise_is_counted_if_asked_and_else_pointed_out():
    x, rng = np.repeat(np.linspace(0, 1, 12), 15), np.random.default_rng(0)
    runs = pd.DataFrame({"x": x, "y": x - 0.5 + 0.1 * rng.normal(size=len(x))})
    study = emulate(lambda p, seed: p["x"] - 0.5, {"x": (0, 1)}, 1, runs=runs)
    with pytest.warns(CalibrationWarning, match="noise in 'y' is larger"):
        assert study.calibrate({"y": (0.0, 0.01)}, count=1000).samples.x.std() < 0.03
    found = study.calibrate({"y": (0.0, 0.01)}, noise=True, count=1000)
    assert found.noise and found.samples.x.std() == pytest.approx(0.1, rel=0.2)


GOOD = {"u": (1.0, 0.1)}
BAD = [
    ({"observed": {"uu": (1.0, 0.1)}}, "Unknown output 'uu'. Did you mean 'u'"),
    ({"observed": {"u": (1.0, 0.0)}}, "standard deviation of the observed 'u' must be"),
    ({"observed": {"u": (1.0, -1.0)}}, "standard deviation of the observed 'u' must be"),
    ({"observed": {"u": (np.nan, 1.0)}}, "must be a finite number"),
    ({"observed": {"u": 1.0}}, "a pair"),
    ({"observed": {"u": 1.0, "v": (1.0, 0.1)}}, "Give the output 'u' a pair"),
    ({"observed": GOOD | {"a": (0.5, 0.1)}}, "'a'"),
    ({"observed": GOOD | {"aa": 0.5}}, "Unknown input or output 'aa'"),
    ({"observed": GOOD | {"a": 1.5}}, "a = 1.5, which is not a value"),
    ({"observed": GOOD | {"a": 0.5, "b": 0.5}}, "none to calibrate"),
    ({"observed": [GOOD | {"a": 0.5}, GOOD]}, "only one gives 'a'"),
    ({"observed": []}, "from 1 to 500 measurements"),
    ({"observed": GOOD, "distributions": {"a": stats.norm(2, 0.1)}}, "outside its bounds"),
    ({"observed": GOOD, "distributions": {"z": stats.norm(0.5, 0.1)}}, "Unknown input"),
    ({"observed": GOOD | {"a": 0.5}, "distributions": {"a": 0.3}}, "has a prior too"),
    ({"observed": GOOD, "discrepancy": {"v": 0.1}}, "Unknown observed output in discrepancy"),
    ({"observed": GOOD, "discrepancy": 0}, "must be a finite number above zero"),
    ({"observed": GOOD, "discrepancy": "learn"}, "Unknown discrepancy"),
    ({"observed": GOOD, "noise": "yes"}, "noise must be True or False"),
]


@pytest.mark.parametrize(
    "arguments, message",
    [
        *BAD,
        ({}, "Say what was measured"),
        ({"observed": {"c": (np.zeros(25), 0.0)}}, "must be above zero"),
        ({"observed": {"c": (np.zeros(7), 0.1)}}, "has the shape"),
        ({"observed": {"c": (1.0, 0.1)}}, "observes a curve"),
        ({"observed": GOOD, "seed": -1}, "seed must be"),
        ({"observed": GOOD, "count": 10**7}, "past the limit"),
    ],
)
def test_bad_input_is_refused_before_any_sampling(study, arguments, message, monkeypatch):
    monkeypatch.setattr(calibration, "chains", lambda *_: pytest.fail("It began to sample."))
    with pytest.raises(InputError, match=message):
        study.calibrate(**arguments)


@pytest.mark.parametrize("options, message", BAD)
def test_the_criterion_refuses_the_same_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        given = {"criterion": "calibration", "criterion_options": options}
        emulate(lambda p: pytest.fail("It ran."), SQUARE, 9, outputs=["u", "v"], **given)


def test_the_criterion_is_the_information_that_a_run_gives_at_the_posterior():
    rng = np.random.default_rng(0)
    X, points = rng.random((9, 2)), torch.from_numpy(rng.random((6, 2)))
    model = ax_mice.fit_emulator(
        X, 50 * np.sin(5 * X[:, 0]) * X[:, 1], [[0, 0], [1, 1]], kernel="matern52"
    )
    criterion = PosteriorInformation(model, {0: (20.0, 2.0)})
    before = model.predict(criterion.reference).sd ** 2
    for x, score in zip(points, criterion(points[:, None]), strict=True):
        after = (
            model.condition_on_observations(x[None], [[0.0]]).predict(criterion.reference).sd ** 2
        )
        assert float(score) == pytest.approx(
            float(((before + 4) / (after + 4)).log().mean() / 2), rel=1e-4
        )


@pytest.mark.manual
def test_its_runs_give_a_truer_posterior_than_as_many_spread_out_and_resume(tmp_path):
    def simulate(p):
        return {
            "y": np.sin(7 * p["a"]) * np.cos(6 * p["b"]) + 3 * p["a"],
            "z": p["a"] - p["b"] ** 2,
        }

    observed = {name: (y, 0.01) for name, y in simulate({"a": 0.62, "b": 0.3}).items()}
    options = {"criterion": "calibration", "criterion_options": {"observed": observed}}
    for budget in (12, 18):
        designed = emulate(simulate, SQUARE, budget, storage=tmp_path / "s.db", **options)
    true = sum(
        stats.norm.logpdf(y, simulate({"a": A, "b": B})[k], 0.01) for k, (y, _) in observed.items()
    )
    near, far = (
        abs(
            softmax(posterior_of(s, observed).log_likelihood(np.column_stack([A, B])))
            - softmax(true)
        ).sum()
        / 2
        for s in (designed, filled(simulate, 36))
    )
    assert near < 0.1 and near < far
    with warnings.catch_warnings(action="error", category=CalibrationWarning):
        assert (
            distance(ax_mice.load_study(tmp_path / "s.db").calibrate().samples, softmax(true)) < 0.1
        )


@pytest.mark.manual
def test_the_criterion_keeps_conditions_and_a_curve_through_storage(tmp_path):
    observed = [{"b": b, "c": (pd.Series(curve(0.3, b), TIMES).iloc[2:], 0.01)} for b in (0.2, 0.7)]
    options = {"criterion": "calibration", "criterion_options": {"observed": observed}}
    emulate(
        lambda p: {"c": pd.Series(curve(**p), TIMES)},
        SQUARE,
        12,
        storage=tmp_path / "s.db",
        **options,
    )
    study = ax_mice.load_study(tmp_path / "s.db")
    assert (
        set(study.runs.b[-3:].round(1)) <= {0.2, 0.7} and (abs(study.runs.a[-3:] - 0.3) < 0.1).all()
    )
    assert study.calibrate(count=1000).samples.a.mean() == pytest.approx(0.3, abs=0.02)


def test_a_study_with_levels_is_calibrated_at_the_top_one():
    def simulate(p):
        return p["x"] ** 2 + 0.3 * p["x"] * (p["mesh"] == "coarse")

    options = {"criterion": "calibration", "criterion_options": {"observed": {"y": (0.36, 0.02)}}}
    fidelity = ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 4})
    study = emulate(simulate, {"x": (0, 1)}, 34, fidelity=fidelity, **options)
    assert study.calibrate(count=1000).samples.x.mean() == pytest.approx(0.6, abs=0.02)


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::ax_mice.CalibrationWarning")
@pytest.mark.parametrize(
    "dim, idle, squares", [(1, 0, 2.0), (3, 0, 12.0), (2, 2, 6.0), (8, 0, 5.0)]
)
def test_the_p_value_is_that_of_least_squares(dim, idle, squares):
    """Two values more than the inputs that matter, whose best fit leaves these `squares`."""
    rng, names = np.random.default_rng(dim), [f"x{k}" for k in range(dim + idle)]
    basis = np.linalg.qr(rng.normal(size=(dim + 2, dim + 2)))[0]
    slopes, outputs = basis[:, :dim], "abcdefghij"[: dim + 2]

    def simulate(p):
        return dict(zip(outputs, slopes @ [p[name] for name in names[:dim]], strict=True))

    linear = {"kernel": "matern52", "mean": "linear"}
    study = filled(simulate, 4 * len(names), dict.fromkeys(names, (-1, 1)), emulator_options=linear)
    values = 0.1 * squares**0.5 * basis[:, -1]
    found = study.calibrate({n: (y, 0.1) for n, y in zip(outputs, values, strict=True)}, count=2000)
    assert np.log(found.p_value) == pytest.approx(stats.chi2.logsf(squares, 2), abs=0.5)


@pytest.mark.parametrize("constraint", ["a + b <= 0.4", "a * b >= 0.5"])
def test_the_evidence_is_under_the_prior_that_the_constraints_leave(constraint):
    study = filled(lambda p: p["a"] - 2 * p["b"], 10, constraints=[constraint])
    is_allowed = pd.eval(constraint, local_dict={"a": A, "b": B})
    right = stats.norm.pdf(-0.5, A - 2 * B, 0.3)[is_allowed].mean()
    found = study.calibrate({"y": (-0.5, 0.3)}, count=1000)
    assert found.log_evidence == pytest.approx(np.log(right), abs=0.1)
