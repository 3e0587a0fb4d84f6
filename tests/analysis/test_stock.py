"""Ax's own analyses, on every kind of study."""

import numpy as np
import pytest
from ax.analysis.insights import InsightsAnalysis
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.analysis.plotly.sensitivity import SensitivityAnalysisPlot
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.api.client import Client
from ax.core.analysis_card import ErrorAnalysisCard, NotApplicableStateAnalysisCard

from ax_mice import Fidelity

OVERVIEW = {"Summary", "CrossValidationPlot", "SensitivityAnalysisPlot", "SlicePlot"}


def cards_of(client, analyses=None):
    cards = [
        c for group in client.compute_analyses(analyses, display=False) for c in group.flatten()
    ]
    refusals = ErrorAnalysisCard | NotApplicableStateAnalysisCard
    assert not [card.title + card.blob for card in cards if isinstance(card, refusals)]
    return cards


@pytest.mark.manual
def test_the_overview_of_a_stored_study_has_no_error_card(studies, kind, ax_failures):
    names = {card.name for card in cards_of(studies(kind, loaded=True).client)}
    assert names >= OVERVIEW
    assert "ContourPlot" in names or kind in ("line", "mixed")
    assert not ax_failures()  # the overview drops surfaces that fail, and only logs them


def test_a_slice_shows_the_emulator_live_and_from_json(studies, tmp_path):
    study = studies("line")
    study.client.save_to_json_file(str(tmp_path / "study.json"))
    for client in (study.client, Client.load_from_json_file(str(tmp_path / "study.json"))):
        (card,) = cards_of(client, [SlicePlot("a")])
        np.testing.assert_allclose(card.df["y_mean"], study.predict(card.df)["y"], rtol=1e-6)


def test_an_output_that_is_not_the_objective_has_its_own_cards(studies, odd_names):
    analyses = [
        CrossValidationPlot(metric_names=["thrust, kN"]),
        SlicePlot(odd_names[0], "thrust, kN"),
        SensitivityAnalysisPlot("thrust, kN", order="first"),
    ]
    *_, sensitivity = cards_of(studies("odd").client, analyses)
    assert sensitivity.df["sensitivity"].tolist() == pytest.approx([0.5, 0.5], abs=0.05)


def test_sensitivity_is_that_of_the_top_level(make_client, advance):
    client = make_client(fidelity=Fidelity("level", {0: 1, 1: 2}), initial_runs=[6, 8])
    advance(client, lambda p: p["a"] + p["b"] * (0.5 if p["level"] else 4), 14)
    (card,) = cards_of(client, [SensitivityAnalysisPlot("y", order="first")])
    found = card.df.set_index("parameter_name")["sensitivity"].to_dict()
    assert found == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.04)


def test_an_ampersand_in_a_name_is_no_interaction(make_client, advance):
    client = make_client({"R&D": (0, 1)}, initial_runs=4)
    advance(client, lambda p: p["R&D"] ** 2, 4)
    cards_of(client, [InsightsAnalysis(), CrossValidationPlot(), SlicePlot("R&D")])
