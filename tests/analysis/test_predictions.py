"""The cards that show what the emulator says, against the formulas behind it."""

import numpy as np
import pytest
import torch
from scipy import stats

from ax_mice import Correlated
from ax_mice.analysis import (
    EffectsPlot,
    FieldPlot,
    FieldSensitivityPlot,
    ScreeningPlot,
    SensitivityPlot,
    SpreadPlot,
    SurfacePlot,
)


def card(study, analysis):
    return study.client.compute_analyses([analysis], display=False)[0]


def test_effects_indices_and_surface_of_a_plane(studies):
    study = studies("arrays")
    effects = card(study, EffectsPlot("sum")).df
    expected = np.where(effects["input"] == "a", 2 * effects["value"] + 0.5, 1 + effects["value"])
    assert np.allclose(effects["mean"], expected, atol=0.01) and len(effects) == 42
    bars = card(study, SensitivityPlot("sum")).df
    assert bars["input"].tolist() == ["a", "b"] and np.allclose(
        bars["total"], [0.8, 0.2], atol=0.02
    )
    surface = card(study, SurfacePlot("sum")).df
    assert np.allclose(surface["mean"], 2 * surface["a"] + surface["b"], atol=1e-3)


def test_the_band_of_an_effect_against_draws_of_the_emulator(studies):
    study = studies("global")
    row = card(study, EffectsPlot()).df.query("input == 'a'").iloc[0]
    X = np.column_stack([np.full(100, row["value"]), (np.arange(100) + 0.5) / 100])
    torch.manual_seed(0)
    draws = study.emulator.posterior(X).rsample(torch.Size([4000])).mean((1, 2))
    assert (row["upper"] - row["lower"]) / 3.92 == pytest.approx(float(draws.std()), rel=0.1)


def test_the_worst_run_of_a_field_is_drawn_as_simulated(studies):
    study = studies("arrays")
    found = card(study, FieldPlot("plate"))
    trial = int(found.subtitle.partition("Trial ")[2].split()[0])
    assert found.df["simulated"].tolist() == study.runs["plate"][trial].ravel().tolist()
    assert (
        "is one number"
        in card(study, FieldPlot("sum")).subtitle + card(study, FieldPlot("sum")).blob
    )


@pytest.mark.manual
@pytest.mark.parametrize("kind", ["mixed", "pool", "line", "fidelity"])
def test_they_suit_every_kind_of_space(studies, kind):
    study = studies(kind)
    for analysis in (EffectsPlot(), SurfacePlot()):
        table = card(study, analysis).df
        assert ((table["lower"] <= table["mean"]) & (table["mean"] <= table["upper"])).all()
    assert ("effect" in card(study, SensitivityPlot()).df) == (kind in ("mixed", "pool"))


def test_the_cards_of_sensitivity_and_spread_show_the_answers(studies):
    study = studies("arrays")  # the plate is the outer product of (1, 2a, 3) and (b, 1, 0, 2)
    joint = Correlated({"a": stats.uniform(), "b": stats.uniform()}, [[1, 0.5], [0.5, 1]])
    assert card(study, SensitivityPlot("sum", joint)).df["effect"].sum() == pytest.approx(1)
    assert card(study, SensitivityPlot("sum", pairs=True)).df["input"].tolist() == ["a", "b", "a:b"]
    cells = card(study, FieldSensitivityPlot("plate")).df.set_index(["down", "across"])
    assert cells.loc[(1, 1), "total_a"] > 0.95 > 0.05 > cells.loc[(0, 0), "total_a"]
    screened = card(study, ScreeningPlot("sum", tolerance=0.3))
    assert screened.subtitle.startswith("b.") and screened.df["can_fix"].tolist() == [True, False]
    spread = card(study, SpreadPlot("sum", {"a": 0.5})).df.set_index("statistic")["value"]
    np.testing.assert_allclose(spread[["2.5%", "50%"]], [1.025, 1.5], atol=0.01)
    cells = card(study, SpreadPlot("plate")).df.set_index(["down", "across"])
    assert cells.loc[(2, 0), "97.5%"] == pytest.approx(3 * 0.975, abs=0.05)


def test_their_curves_keep_names_as_text(studies, odd_names):
    study, name = studies("arrays"), odd_names[0]
    for analysis in (FieldSensitivityPlot(name), SpreadPlot(name)):
        found = card(study, analysis)
        assert len(found.df) and name not in found.subtitle and "<img" not in found.blob
    at_start = found.df[found.df["axis"] == 0]
    np.testing.assert_allclose(at_start["value"], 1, atol=0.02)
