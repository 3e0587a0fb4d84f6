"""Emulators saved to a file, and files saved by every released format."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig

import ax_mice

SAMPLES = Path(__file__).parent / "samples"
MOVED = 0.25  # of its sd: how far a stored prediction may be from the predictive distribution's
MIXED = [
    RangeParameterConfig("rate", (1e-3, 1.0), "float", scaling="log"),
    RangeParameterConfig("cells", (1, 40), "int"),
    ChoiceParameterConfig("metal", ["tin", "iron", "lead"], "str", is_ordered=False),
    ChoiceParameterConfig("gravity", [9.8], "float"),
    DerivedParameterConfig("twice", "2 * cells", "int"),
]
POINTS = pd.DataFrame(
    {
        "rate": [0.02, 0.5],
        "cells": [7, 31],
        "metal": ["iron", "tin"],
        "a": [0.2, 0.9],
        "mesh": ["fine", "coarse"],
    }
)


def mixed(p):
    return {
        "heat, kJ": p["rate"] ** 0.3 * p["twice"] * len(p["metal"]),
        "drift": np.sin(p["cells"] / 9),
    }


def field(p):
    return {f"h{k}": np.sin(5 * p["a"] + k / 9) for k in range(30)}


def levels(p):
    return np.sin(6 * p["a"]) + (p["mesh"] == "coarse") * 0.3 * p["a"]


def make(kind):
    options = {"seed": 0, "progress": False}
    if kind == "mixed":
        return ax_mice.emulate(mixed, MIXED, 14, **options)
    if kind == "field":
        return ax_mice.emulate(field, {"a": (0, 1)}, 7, **options)
    fidelity = ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 4})
    return ax_mice.emulate(levels, {"a": (0, 1)}, 30, fidelity=fidelity, criterion=kind, **options)


KINDS = ["mixed", "field", "auto", "mlasce"]


@pytest.mark.manual
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_emulator_predicts_as_its_study(kind, tmp_path):
    study = make(kind)
    study.save_emulator(tmp_path / "e")
    loaded = ax_mice.load_emulator(tmp_path / "e")
    pd.testing.assert_frame_equal(loaded.predict(POINTS), study.predict(POINTS), atol=1e-7)
    assert loaded.describe() == study.describe() and [p.name for p in tmp_path.iterdir()] == ["e"]
    with np.load(tmp_path / "e", allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} <= set("fiu")


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_of_an_emulator_opens(kind):
    expected = pd.DataFrame(json.loads((SAMPLES / "emulators-format-1.json").read_text())[kind])
    found = ax_mice.load_emulator(SAMPLES / f"emulator-{kind}-format-1.npz").predict(POINTS)
    if kind == "mixed":  # under its transform, the medians that were stored lie below the means
        moved = ["heat, kJ" + end for end in ("", "_sd", "_lower", "_upper")]
        gaps = (found[moved] - expected[moved]).abs().div(expected["heat, kJ_sd"], axis=0)
        assert (gaps < [MOVED, MOVED, 0.02, 0.02]).all().all()
        expected = expected.drop(columns=moved)
    pd.testing.assert_frame_equal(found[expected.columns], expected, atol=1e-4, rtol=1e-4)


def assert_moved_little(found, stored):
    gaps, sd = abs(np.array(found) - stored), np.array(stored[1])
    assert (gaps < 1e-4 + MOVED * sd).all()


@pytest.mark.parametrize("kind", ["floor", "front", "pieces"])
def test_format_2_of_an_emulator_opens(kind):
    expected = json.loads((SAMPLES / "emulators-format-2.json").read_text())
    model = ax_mice.Emulator.load(SAMPLES / f"emulator-{kind}-format-2.npz")
    assert_moved_little(model.predict(expected["points"]), expected[kind])
    assert kind in model.describe()


@pytest.mark.parametrize("link", ["curve", "moved"])
def test_format_2_of_linked_levels_opens(link):
    expected = json.loads((SAMPLES / "links-format-2.json").read_text())
    model = ax_mice.Emulator.load(SAMPLES / f"emulator-{link}-format-2.npz")
    assert_moved_little(model.predict(expected["points"]), expected[link])
    assert link in model.describe()


def test_format_3_of_pooled_runs_with_varying_noise_opens():
    expected = json.loads((SAMPLES / "emulator-noisy-format-3.json").read_text())
    model = ax_mice.Emulator.load(SAMPLES / "emulator-noisy-format-3.npz")
    for kind, noise in (("mean", False), ("run", True)):
        np.testing.assert_allclose(
            model.predict(expected["points"], noise), expected[kind], atol=1e-4
        )
    assert "60 runs at 12 points" in model.describe() and "with the inputs" in model.describe()


def test_format_4_of_joined_arrays_opens():
    model = ax_mice.Emulator.load(SAMPLES / "emulator-joined-format-4.npz")
    X = np.random.default_rng(0).random((20, 2))
    truth = np.column_stack([np.sin(3 * X[:, 0]) + X[:, 1], X.prod(1)])
    np.testing.assert_allclose(model.predict(X).mean, truth, atol=0.01)


def test_format_4_with_folds_opens():
    model = ax_mice.Emulator.load(SAMPLES / "emulator-folds-format-4.npz")
    expected = json.loads((SAMPLES / "emulator-folds-format-4.json").read_text())
    np.testing.assert_allclose(model.predict(expected["points"]), expected["found"], rtol=1e-4)
    np.testing.assert_allclose(model.cross_validated_error(), expected["error"], rtol=1e-6)


def test_format_1_of_a_client_opens_and_goes_on():
    client = Client.load_from_json_file(SAMPLES / "client-format-1.json")
    study = ax_mice.Study(client)
    runs = study.runs
    assert len(runs) == 14 and study.outputs == ["heat, kJ", "drift"]
    assert runs[study.outputs].to_dict("records") == list(map(mixed, runs.to_dict("records")))
    np.testing.assert_allclose(study.predict(runs).drift, runs.drift, atol=1e-3)
    assert list(client.get_next_trials(1)) == [14]


def test_a_model_without_a_study(tmp_path):
    X = np.random.default_rng(0).random((12, 2)) * 50
    model = ax_mice.fit_emulator(X[:10], np.exp(np.sin(X[:10] / 9)), noise="estimate")
    model = model.condition_on_observations(X[10:], np.exp(np.sin(X[10:] / 9)))
    model.save(tmp_path / "e.npz")
    np.testing.assert_allclose(
        ax_mice.Emulator.load(tmp_path / "e.npz").predict(X + 1), model.predict(X + 1), 1e-5
    )
    with pytest.raises(ax_mice.InputError, match="Emulator.load"):
        ax_mice.load_emulator(tmp_path / "e.npz")
    with pytest.raises(ax_mice.InputError, match="Cannot write"):
        model.save(tmp_path / "absent" / "e.npz")


def with_header(change):
    with np.load(SAMPLES / "emulator-mixed-format-1.npz") as arrays:
        arrays, file = dict(arrays), io.BytesIO()
    header = change(arrays["header"].tobytes())
    np.savez(file, **arrays | {"header": np.frombuffer(header, np.uint8)})
    return file.getvalue()


def pickled():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as zipped, zipped.open("header.npy", "w") as entry:
        np.save(entry, np.array([{}], object))
    return file.getvalue()


@pytest.mark.parametrize(
    "content, message",
    [
        (
            lambda: with_header(lambda h: h.replace(b'emulator": 1', b'emulator": 99')),
            "newer ax_mice",
        ),
        (lambda: with_header(lambda h: h.replace(b'"affine"', b'"os.system"')), "not a whole"),
        (lambda: with_header(lambda h: h)[:2000], "not a whole"),
        (lambda: pickle.dumps([1]), "not a whole"),
        (pickled, "allow_pickle"),
        (bytes, "not a whole"),
    ],
)
def test_other_files_are_refused(content, message, tmp_path):
    (tmp_path / "e").write_bytes(content())
    with pytest.raises(ax_mice.InputError, match=message):
        ax_mice.load_emulator(tmp_path / "e")
