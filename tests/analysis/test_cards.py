import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.analysis_card import NotApplicableStateAnalysisCard
from markdown import markdown
from sklearn.gaussian_process.kernels import Matern

import ax_mice
from ax_mice import InputError
from ax_mice.analysis import BudgetPlot, ConvergencePlot, DesignPlot, ThresholdPlot, TrustPlot
from ax_mice.analysis.forecast import exponents, forecast
from ax_mice.analysis.text import escape, number
from ax_mice.analysis.trust import verdict


def card_of(client, analysis):
    (card,) = getattr(client, "client", client).compute_analyses([analysis], display=False)
    assert isinstance(card, PlotlyAnalysisCard), card.blob
    return card


def refusal(client, analysis):
    (card,) = client.compute_analyses([analysis], display=False)
    assert isinstance(card, NotApplicableStateAnalysisCard)
    return card.blob


@pytest.mark.manual
def test_every_card_draws_for_a_stored_study(studies, kind):
    study = studies(kind, loaded=True)
    output = study.outputs[-1]
    analyses = [TrustPlot(), ConvergencePlot(), DesignPlot()]
    analyses += [ThresholdPlot(study.runs[output].median(), output)]
    for analysis in analyses + [BudgetPlot()] * (kind == "fidelity"):
        card = card_of(study, analysis)
        assert len(card.df) and json.loads(card.blob)["data"]
        assert not re.search(r"\b(nan|inf|None)\b", card.subtitle)


def test_loading_changes_no_answer(studies):
    live, loaded = (card_of(studies("global", flag), ConvergencePlot()) for flag in (False, True))
    pd.testing.assert_frame_equal(live.df, loaded.df)


def test_left_out_predictions_are_those_of_kriging_without_the_run(make_client, advance):
    options = {"kernel": "matern52", "form": "radial", "lengthscales": 0.5, "mean": "zero"}
    client = make_client(emulator_options=options | {"transform": "none"}, initial_runs=12)
    X = pd.DataFrame(advance(client, lambda p: np.sin(4 * p["a"]) + p["b"], 12)).to_numpy()
    y, K = np.sin(4 * X[:, 0]) + X[:, 1], Matern(0.5, nu=2.5)(X)
    means, variances = np.zeros((2, 12))
    for i, rest in enumerate(~np.eye(12, dtype=bool)):
        weights = np.linalg.solve(K[rest][:, rest], K[rest, i])
        means[i], variances[i] = weights @ y[rest], 1 - weights @ K[rest, i]
    card = card_of(client, TrustPlot())
    np.testing.assert_allclose(card.df["predicted"], means, atol=1e-4)
    scales = card.df["residual"] / ((y - means) / np.sqrt(variances))
    np.testing.assert_allclose(scales, 1 / np.sqrt(y @ np.linalg.solve(K, y) / 12), rtol=0.15)
    assert np.ptp(scales) < 0.01 * scales.mean()
    assert card.df["inside"].equals(card.df["simulated"].between(card.df.lower, card.df.upper))
    study = ax_mice.Study(client)
    errors = [number(100 * error, 2) for error in (study.error["y"], *study.error_range["y"])]
    figures = re.findall(r"([\d.]+)\s%", card.subtitle)
    assert figures == [*errors, "95"]  # one error with its range, and no other


@pytest.mark.parametrize(
    ("runs", "inside", "error", "words"),
    [
        (40, 38, 0.01, "Yes"),
        (40, 30, 0.01, "Its values, but not its error bars"),
        (40, 38, 0.1, "For trends"),
        (40, 38, 0.5, "Not yet"),
        (8, 8, 0.001, "Too early"),
    ],
)
def test_the_verdict_follows_error_and_coverage(studies, runs, inside, error, words):
    table = pd.DataFrame({"simulated": np.arange(runs), "inside": np.arange(runs) < inside})
    assert verdict(studies("global")._snapshot(), "y", table, error).startswith(words)


def test_noise_is_not_trusted_and_a_constant_is_named(make_client, advance):
    rng, client = np.random.default_rng(0), make_client(outputs=["y", "c"], initial_runs=14)
    advance(client, lambda p: {"y": rng.normal(), "c": 2.5}, 14, batch=14)
    worst = card_of(client, TrustPlot()).subtitle
    assert worst.startswith("Not yet") and "y is known least well" in worst
    assert "Every run gave c = 2.5" in card_of(client, TrustPlot("c")).subtitle


def test_the_error_curve_ends_on_the_error_of_the_thorough_fit(make_client, advance):
    client = make_client(initial_runs=16)
    advance(client, lambda p: abs(p["a"] - 0.7 * p["b"]), 16, batch=16)
    table = card_of(client, ConvergencePlot()).df
    assert table[table["kind"] == "estimate"]["error"].iloc[-1] == ax_mice.Study(client).error["y"]


def test_the_error_curve_is_what_the_designs_fit_said_at_the_time(make_client, advance):
    client, said = make_client(initial_runs=5, emulator_options={"search": "quick"}), {}
    for count in range(1, 17):
        advance(client, lambda p: np.sin(3 * p["a"]) * p["b"], 1)
        now = ax_mice.Study(client)._snapshot()
        said[count] = (now if count == 16 else now.quick).errors.value[0] if count >= 8 else None
    card = card_of(client, ConvergencePlot(tolerance=said[16] / 2))
    past = card.df[card.df["kind"] == "estimate"]
    assert len(past) > 5
    np.testing.assert_allclose(past["error"], past["spent"].map(said), rtol=1e-9)
    ahead = card.df.set_index("kind")["spent"]
    assert 16 < ahead["least"] < ahead["likely"] < ahead["most"]
    assert f"about {np.ceil(ahead['likely'] - 16):.0f} more run" in card.subtitle
    assert card_of(client, ConvergencePlot(2 * said[16])).subtitle.startswith("Not for")


def test_a_forecast_brackets_a_power_law_and_refuses_a_plateau():
    runs = np.array([10.0, 20, 25, 32, 40])
    ahead = forecast(40, 1 / 40**2, exponents(runs, 1 / runs**2), tolerance=1 / 80**2)
    assert ahead.least < 80 < ahead.likely < ahead.most
    assert forecast(40, 1.0, exponents(runs, 40 / runs), 1e-6).least == np.inf
    assert exponents(runs, np.full(5, 0.1)) is None and exponents(runs[:2], 1 / runs[:2]) is None


def test_a_threshold_study_follows_its_own_doubt(studies):
    study = studies("threshold")
    assert "misclassified" in card_of(study, ConvergencePlot()).subtitle
    overall = card_of(study, ConvergencePlot(output="y")).df.query("kind == 'estimate'")
    assert overall["error"].iloc[-1] == study.error["y"]


def test_the_design_marks_failures_and_finds_the_least_known_place(studies, odd_names):
    study, (first, second, output) = studies("odd"), odd_names
    card, runs = card_of(study, DesignPlot(output)), study.runs
    assert card.df[first].tolist() == runs[first].tolist()
    failed = runs["status"] == "FAILED"
    assert failed.any() and (card.df["kind"] == "failed").tolist() == failed.tolist()
    assert "Failed" in [trace.name for trace in card.get_figure().data]
    steps = np.linspace(0, 1, 21)
    grid = pd.DataFrame({first: steps.repeat(21), second: np.tile(steps, 21)})
    largest = study.predict(grid)[f"{output}_sd"].max()
    assert f"standard deviation of {number(largest, 2)}." in card.subtitle


def test_maps_are_over_the_inputs_that_matter_or_those_named(make_client, advance):
    client = make_client(dict.fromkeys("abcd", (0, 1)), initial_runs=14)
    advance(client, lambda p: np.sin(3 * p["b"]) + p["d"], 14, batch=14)
    client.get_next_trials(1)
    card = card_of(client, DesignPlot(criterion=False))
    assert list(card.df)[:2] == ["b", "d"] and card.df["kind"].iloc[-1] == "unfinished"
    card = card_of(client, ThresholdPlot(1.2, inputs="d"))
    held = float(re.search(r"b = ([\d.]+)", card.subtitle)[1])
    np.testing.assert_allclose(card.df["predicted"], np.sin(3 * held) + card.df["d"], atol=0.03)


def test_choices_and_constraints_are_respected(studies):
    study = studies("mixed")
    table = card_of(study, ThresholdPlot(1.0, inputs=["a", "b"])).df
    assert 0.98 < (table["a"] + table["b"]).max() <= 1 + 1e-9
    for analysis in (ThresholdPlot(1.0, None, ["rate", "material"]), DesignPlot(None, "material")):
        card = card_of(study, analysis)
        assert set(card.df["material"]) == {"steel", "oak", "<b>"} and "&#60;b" in card.blob


def test_a_space_that_is_used_up_needs_no_more_runs(make_client, advance):
    inputs = [
        RangeParameterConfig("n", (1, 3), "int"),
        ChoiceParameterConfig("m", ["p", "qq", "rrr"], "str", is_ordered=False),
    ]
    client = make_client(inputs, initial_runs=9)
    advance(client, lambda p: p["n"] ** 2 + len(p["m"]), 9, batch=9)
    assert card_of(client, ConvergencePlot()).subtitle.startswith("No: ")
    assert len(card_of(client, DesignPlot()).df) == 9


def test_the_band_holds_the_true_contour(studies):
    card = card_of(studies("threshold"), ThresholdPlot())
    a, b = card.df["a"], card.df["b"]
    above = a**2 + b**2 + 0.05 * np.sin(7 * a * b) > 0.5
    sure = (card.df["lower"] > 0.5) | (card.df["upper"] < 0.5)
    assert sure.mean() > 0.9 and (above == (card.df["predicted"] > 0.5))[sure].mean() > 0.999
    _, low, high = map(float, re.findall(r"([\d.]+)\xa0%", card.subtitle)[:3])
    assert low - 0.5 < 100 * above.mean() < high + 0.5


def test_the_budget_adds_up_and_levels_differ_as_they_should(studies):
    study = studies("fidelity")
    table = card_of(study, BudgetPlot()).df.set_index("level")
    counts = study.runs["mesh"].value_counts()
    assert table["cost"].to_dict() == {"coarse": counts["coarse"], "fine": 8 * counts["fine"]}
    a, b = np.random.default_rng(0).random((2, 20_000))
    top = np.sin(6 * a) * (1 + b) + np.cos(4 * b)
    assert table["difference"]["coarse"] == pytest.approx(0.6 / 3**0.5 / top.std(), rel=0.25)
    curve = card_of(study, ConvergencePlot()).df.query("kind == 'estimate'")
    assert curve["spent"].iloc[-1] == table["cost"].sum()


def test_measured_costs_are_the_runs_own_seconds(make_client, advance):
    client = make_client(fidelity=ax_mice.Fidelity("level", levels=[0, 1]), initial_runs=[4, 3])
    advance(client, lambda p: p["a"] ** 2 + p["b"] * p["level"], 7)
    for trial in client._experiment.trials.values():
        trial.update_run_metadata({"seconds": 1.0 + trial.index})
    card = card_of(client, BudgetPlot())
    assert card.df["cost"].sum() == 28 and card.subtitle.startswith("28 seconds")


def test_a_client_with_another_strategy_gets_the_default_emulator():
    client = Client()
    client.configure_experiment([RangeParameterConfig("a", (0.0, 1.0), "float")])
    client.configure_optimization("y")
    client.configure_generation_strategy(method="random_search")
    for a in np.linspace(0, 1, 13).tolist():
        client.complete_trial(client.attach_trial({"a": a}), {"y": a**2})
    assert card_of(client, TrustPlot()).subtitle.startswith("Yes")
    assert len(card_of(client, DesignPlot()).df) == 13


def test_what_cannot_be_answered_says_why(studies, make_client):
    assert "needs 3 finished runs" in refusal(make_client(), TrustPlot())
    client = studies("odd").client
    assert "one level" in refusal(client, BudgetPlot())
    assert "ThresholdPlot(level=" in refusal(client, ThresholdPlot())
    assert "which output" in refusal(client, ThresholdPlot(1.0))
    for analysis in (TrustPlot("thrust"), DesignPlot(inputs=["<i>"])):
        text = refusal(client, analysis)
        assert "Unknown" in text and "<" not in text
    with pytest.raises(InputError, match="Did you mean 'thrust, kN'"):
        TrustPlot("thrust").compute(client._experiment, client._generation_strategy)


@pytest.mark.parametrize(
    "make",
    [
        lambda: TrustPlot(["a", "b"]),
        lambda: ConvergencePlot(0),
        lambda: DesignPlot(inputs=["a", "a"]),
        lambda: DesignPlot(inputs=["a", "b", "c"]),
        lambda: DesignPlot(criterion="mice"),
        lambda: ThresholdPlot(float("nan")),
        lambda: TrustPlot().compute(),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize("name", ["<b>&amp;", "[a](b) *c* _d_ `e`", "wave_height", "%{x} $y$ \\("])
def test_a_name_survives_html_and_markdown(name):
    assert html.unescape(markdown(escape(name))) == f"<p>{name}</p>"
    assert not re.search(r"[<$%{]", escape(name))
