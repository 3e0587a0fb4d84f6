"""Names, dates, meshes and fill values, through a whole study."""

import json
import warnings
from pathlib import Path

import arviz
import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ax_mice
from ax_mice import InputError, StudyWarning
from ax_mice.analysis import CalibrationPlot, EffectsPlot, FieldPlot
from ax_mice.answers.field_arrays import long_table
from ax_mice.cli import main
from ax_mice.reading.field import Field
from ax_mice.runners.result import Result
from ax_mice.strategy.settings import Settings

SQUARE, TRUE = {"a": (0, 1), "b": (0, 1)}, {"a": 0.3, "b": 0.7}
QUICK = {"kernel": "matern52", "mean": "linear", "search": "quick"}
WELLS = ["north", "<b>mid", "101"]
DATES = {
    "days": pd.date_range("2021-06-01", periods=6, name="date"),
    "zoned": pd.date_range("2021-06-01", periods=6, name="date", tz="Asia/Tokyo")[::-1],
    "months": pd.period_range("2021-06", periods=6, freq="M", name="date"),
    "model": xr.date_range("2021-02-27", periods=6, calendar="360_day", name="date"),
}
NODES = np.array([[0, 0, 0], [1, 0, 0], [1, 2, 0], [0, 2, 0], [0.5, 3, 0]], float)
CELLS = [("quad", np.array([[0, 1, 2, 3]])), ("triangle", np.array([[2, 4, 3]]))]
SAMPLES = Path(__file__).parent / "samples"


def plate(p, order=range(5)):
    order = np.array(order)
    nodes, cells = NODES[order], [(kind, order.argsort()[c]) for kind, c in CELLS]
    heat = {"T": p["a"] * nodes[:, 0] + p["b"] * nodes[:, 1]}
    return meshio.Mesh(nodes, cells, heat, {"stress": [[p["a"]], [p["b"]]]})


def simulate(p):
    a, b = p["a"], p["b"]
    heads = xr.DataArray([2 * a, a + b, 2 * b], {"well": WELLS})[:: 1 if a < 0.5 else -1]
    curves = {name: pd.Series(a + b * np.arange(6), index) for name, index in DATES.items()}
    order = np.random.default_rng(int(1e6 * a)).permutation(5)
    return {"head": heads, **curves, **Result.of(plate(p, order)).fields}


def emulate(simulate, budget, inputs=SQUARE, **options):
    options = {"initial_runs": budget, "emulator_options": QUICK, "seed": 0} | options
    return ax_mice.emulate(simulate, inputs, budget, progress=False, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")
    emulate(simulate, 8, storage=folder / "s.db").save_emulator(folder / "s.npz")
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return ax_mice.load_study(folder / "s.db")


def check_predictions(source):
    for name, index in DATES.items():
        found = source.predict_field(name, TRUE)["mean"][0].to_series()
        np.testing.assert_allclose(found[list(index)], 0.3 + 0.7 * np.arange(6), atol=0.01)
    heads, heat = (source.predict_field(name, TRUE)["mean"][0] for name in ("head", "T"))
    np.testing.assert_allclose(heads.sel(well=WELLS), [0.6, 1, 1.4], atol=0.01)
    np.testing.assert_allclose(heat, 0.3 * heat.x + 0.7 * heat.y, atol=0.01)


def test_predictions_keep_the_labels_through_storage_and_a_file(study, folder):
    check_predictions(study)
    check_predictions(ax_mice.load_emulator(folder / "s.npz"))
    drawn = study.sample(TRUE, 2)
    assert all(set(drawn[k].indexes[drawn[k].dims[2]]) == set(DATES[k]) for k in DATES)
    assert set(long_table("T", study.runs["T"])) == {"trial", "node", "x", "y", "z", "T"}


def test_the_stored_samples_open():
    check_predictions(ax_mice.load_emulator(SAMPLES / "emulator-labels-format-4.npz"))
    stored = Result.read(SAMPLES.parents[1] / "runners" / "samples" / "format-3").fields
    assert stored == Result.of(simulate(TRUE)).fields
    text = (SAMPLES.parents[1] / "strategy" / "samples" / "settings-format-3.json").read_text()
    seen = Settings.from_json(text).criterion_options["observed"]["head"][0]["labelled_field"]
    assert Field.from_json(seen) == stored["head"] and json.loads(text)["format"] == 3


def test_test_runs_are_matched_too(study):
    runs = pd.DataFrame([p | simulate(p) for p in (TRUE, {"a": 0.8, "b": 0.2})])
    assert (study.validate(runs)["largest_error"] < 0.02).all()
    assert (study.validate(study.runs)["runs"] == 8).all()
    runs.at[1, "head"] = runs["head"][1].assign_coords(well=["north", "mid", "101"])
    with pytest.raises(InputError, match="row 1.*'mid', which cannot be matched"):
        study.validate(runs)


@pytest.mark.parametrize(
    ("table", "places"),
    [
        ("well,head,sd\n101,1.4,0.01\nnorth,0.6,0.01\n", {"101", "north"}),
        ("date,days,sd\n2021-06-05,3.1,0.01\n2021-06-01,0.3,0.01\n", set(DATES["days"][[0, 4]])),
        ("x,y,T,sd\n1,0,0.3,0.01\n0,2,1.4,0.01\n", None),
    ],
)
def test_a_table_of_measurements(study, tmp_path, table, places):
    (tmp_path / "seen.csv").write_text(table)
    with warnings.catch_warnings(action="ignore", category=ax_mice.CalibrationWarning):
        found = study.calibrate(tmp_path / "seen.csv", count=200)
    assert found.samples.mean().to_dict() == pytest.approx(TRUE, abs=0.02)
    assert places is None or set(found.fit["place"]) == places
    CalibrationPlot(found).compute(*parts(study))


def parts(study):
    return study._experiment, study.client._generation_strategy


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("months", "2021-06-01T00:00:00"),
        ("model", "2021-03-01T00:00:00"),
        ("head", "&#60;b&#62;mid"),
    ],
)
def test_plots_show_dates_and_names(study, name, place):
    for plot in (FieldPlot, EffectsPlot)[: 1 + (name != "head")]:
        assert place in plot(name).compute(*parts(study)).get_figure().data[0].x


def test_a_mesh_is_drawn_and_written_on_its_nodes(study, folder, tmp_path):
    nodes = FieldPlot("T").compute(*parts(study)).df
    np.testing.assert_allclose(nodes["mean"], (nodes["across"] + nodes["up"]) / 2, atol=0.01)
    (path,) = ax_mice.write_vtk(study.predict_field("T", TRUE), tmp_path / "T.vtu")
    found = meshio.read(path)
    np.testing.assert_allclose(found.point_data["mean"], found.points @ [0.3, 0.7, 0], atol=0.01)
    for block, (kind, corners) in zip(found.cells, CELLS, strict=True):
        assert block.type == kind and (found.points[block.data] == NODES[corners]).all()
    (tmp_path / "at.csv").write_text("a,b\n0.3,0.7\n0.6,0.2\n")
    asked = [
        folder / "s.npz",
        tmp_path / "at.csv",
        "--output",
        "stress",
        "--vtk",
        tmp_path / "s.vtu",
    ]
    assert main(["predict", *map(str, asked)]) == 0
    second = meshio.read(tmp_path / "s_1.vtu").cell_data["mean"]
    np.testing.assert_allclose(np.ravel(second), [0.6, 0.2], atol=0.01)
    with pytest.raises(InputError, match="place of a mesh"):
        ax_mice.write_vtk(study.predict_field("days", TRUE), tmp_path / "no.vtu")


def test_a_criterion_keeps_the_labels_of_what_it_observes(tmp_path):
    def heads(p):
        return {"head": simulate(p)["head"]}

    options = {"observed": {"head": (heads(TRUE)["head"][::-1], 0.02)}}
    emulate(heads, 6, criterion="history", criterion_options=options, storage=tmp_path / "s.db")
    found = ax_mice.load_study(tmp_path / "s.db").calibrate(count=2000).samples.mean()
    assert found.to_dict() == pytest.approx(TRUE, abs=0.02)


def aquifer(p):
    head = 20 + 3 * p["a"] * np.linspace(0, 1, 10) + p["b"]
    return {"head": np.where(head > 23, -1e30, np.append(1e30, head[1:]))}


def test_fill_values_are_missing_cells_unless_declared_to_mean_failure():
    with pytest.warns(StudyWarning, match=r"holds -1e\+30 in \d+ of"):
        study = emulate(aquifer, 12, valid_range=(0, 100))
    found = study.predict_field("head", TRUE)["mean"][0]
    np.testing.assert_allclose(found, np.append(np.nan, aquifer(TRUE)["head"][1:]), atol=0.02)
    is_dry = study.runs["head"].map(min) < 0
    assert is_dry.any() and (study.runs["status"] == "COMPLETED").all()
    with pytest.warns(StudyWarning):
        strict = emulate(aquifer, 12, failure_values=[-1e30]).runs
    assert ((strict["status"] == "FAILED") == (3 * strict["a"] + strict["b"] > 3)).all()


def test_an_unreadable_cell_is_told_of(tmp_path):
    (tmp_path / "c.csv").write_text("time,flux\n0,1\n1,3.5-\n2,n/a\n3,4\n")
    solver = ax_mice.Command(["cp", tmp_path / "c.csv", "."], curves="c.csv")
    with pytest.warns(StudyWarning, match=r"missing: '3.5-' in c.csv, row 3\. "):
        emulate(solver, 1, folder=tmp_path)


@pytest.mark.parametrize("column", ["y_sd", "Y SEM"])
def test_earlier_runs_bring_their_standard_errors(tmp_path, capsys, column):
    runs = pd.DataFrame({"a": [0.1, 0.5, 0.9], "b": [0.2, 0.9, 0.4], "y": [1, 2, 3.0]})
    runs[column] = [0.1, 0.3, None]
    study = emulate(lambda p: (2.0, 0.2), 1, runs=runs)
    sems = study._experiment.lookup_data().df["sem"]
    np.testing.assert_array_equal(sems, [0.1, 0.3, np.nan, 0.2])
    assert study.outputs == ["y"]
    runs.to_csv(tmp_path / "runs.csv", index=False)
    assert main(["suggest", str(tmp_path / "runs.csv"), "--output", "y"]) == 0
    assert capsys.readouterr().out.startswith("a,b\n")
    with pytest.raises(InputError, match="row 0.*-1 is no standard error"):
        emulate(lambda p: 2.0, 1, runs=runs.assign(**{column: -1}))


@pytest.mark.parametrize("sums", [("{} <= 1", "2 * ({}) >= 2"), ("({})**3 <= 1", "({})**3 >= 1")])
def test_a_rounded_mixture_meets_two_inequalities(sums):
    pool = pd.DataFrame(np.random.default_rng(0).dirichlet(np.ones(5), 8), columns=[*"abcde"])
    pool, texts = pool.round(3), [text.format("a + b + c + d + e") for text in sums]
    assert (abs(pool.sum(axis=1) - 1) > 5e-4).any()
    inputs = dict.fromkeys(pool, (0, 1))
    assert len(emulate(lambda p: p["a"], 8, inputs, pool=pool, constraints=texts).runs) == 8


def test_arviz_takes_any_names_and_choices(tmp_path):
    inputs = {"draw": (0, 1), "bed/type": ["sand", "rock"], "wet": [False, True]}
    study = emulate(lambda p: {"L/D": p["draw"]}, 8, inputs)
    with warnings.catch_warnings(action="ignore", category=ax_mice.CalibrationWarning):
        found = study.calibrate({"L/D": (0.5, 0.2)}, count=200)
    data = found.to_arviz()
    means, bed = arviz.summary(data.posterior)["mean"], data.posterior["bed_type"]
    assert means["draw_"] == pytest.approx(found.samples["draw"].mean(), abs=0.01)
    assert np.take(bed.choices, bed.values.ravel()).tolist() == found.samples["bed/type"].tolist()
    data.to_netcdf(tmp_path / "posterior.nc")
    assert arviz.from_netcdf(tmp_path / "posterior.nc").observed_data["L_D"].long_name == "L/D"
