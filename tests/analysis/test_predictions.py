"""The cards that show what the emulator says, against the formulas behind it."""

import numpy as np
import pytest
import torch

from ax_mice.analysis import EffectsPlot, FieldPlot, SensitivityPlot, SurfacePlot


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
    refusal = SensitivityPlot().validate_applicable_state(
        study._experiment, study.client._generation_strategy
    )
    assert ("independent inputs" in (refusal or "")) == (kind in ("mixed", "pool"))
