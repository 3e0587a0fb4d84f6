"""Curves and fields, as functions return them and as programs write them."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

from ax_mice import Command, emulate
from ax_mice.errors import InputError
from ax_mice.runners.outputs import read_written
from ax_mice.runners.result import Result
from ax_mice.tables import Table

T, Y = [0.0, 0.5, 2.0], [3.0, 1.0, 4.0]


@pytest.mark.parametrize(
    ("returned", "name", "axis"),
    [
        (Y, "y", None),
        (tuple(Y), "y", None),
        (torch.tensor(Y, requires_grad=True), "y", None),
        ({"v": pd.Series(Y, T)}, "v", T),
        ({"v": pd.Series(Y, pd.to_timedelta(T, "s"))}, "v", T),
        ({"time": np.array(T), "v": np.array(Y)}, "v", T),
        (pd.DataFrame({"t": T, "v": Y}), "v", T),
        ({"cell": pd.DataFrame({"v": Y}, T)}, "cell_v", T),
        (xr.DataArray(Y, {"t": T}), "y", T),
        (xr.Dataset({"v": ("t", Y)}, {"t": T}), "v", T),
    ],
)
def test_what_a_function_may_return(returned, name, axis):
    result = Result.of(returned)
    assert (result.outputs, result.rejected) == ({name: pytest.approx(8 / 3)}, {})
    (found,) = result.fields[name].axes
    assert result.fields[name].values.tolist() == Y and axis == (
        found if axis is None else list(found)
    )


def test_what_was_a_number_stays_one():
    entries = {
        "a": np.array([2.0]),
        "b": [2.0],
        "c": (2.0, 0.1),
        "d": pd.Series({"x": 2.0, "z": 3}),
    }
    result = Result.of(entries)
    assert (
        result.outputs == {"a": 2, "b": 2, "c": (2, 0.1), "d_x": 2, "d_z": 3} and not result.fields
    )
    assert Result.of(pd.Series(Y, T)).outputs == {"0.0": 3, "0.5": 1, "2.0": 4}


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (np.array([1j, 2]), "magnitude and its phase"),
        ([[1, 2], [3]], "rows differ in length"),
        (["1", "2"], "no array of numbers"),
        ([], "no array of numbers"),
        ((np.array(T), np.array(Y)), "give a Series"),
        (np.full(3, np.inf), "nan"),
        (np.zeros(250_001), "past the limit of 250,000"),
    ],
)
def test_what_is_no_field_is_said(entry, cause):
    assert cause in Result.of({"v": entry}).failure()


def test_an_array_is_copied_and_its_mask_kept(tmp_path):
    array = np.ma.array([1.0, 2.0, np.inf], mask=[True, False, False])
    result = Result.of(array)
    array[1] = 7
    result.write(tmp_path)
    for copy in (Result.read(tmp_path), pickle.loads(pickle.dumps(result))):
        assert copy == result and np.array_equal(copy.fields["y"].values, [np.nan, 2, np.nan], True)


def test_a_stored_result_opens():
    field = Result.read(Path(__file__).parent / "samples" / "format-2").fields["v"]
    assert (field.values.tolist(), field.axes[0].tolist(), field.dims) == (Y, T, ("time",))


def written(tmp_path, file, content, key="results", single=None):
    source = tmp_path / f"source-{file}"
    source.write_text(content) if isinstance(content, str) else content(source)
    return Command(["cp", source, file], **{key: file}).run({}, tmp_path / "run", single)


@pytest.mark.parametrize(
    ("file", "content", "key", "names"),
    [
        ("gain.txt", " 0 3\n 0.5 1\n 2 4\n", "results", ["gain"]),
        ("gain.txt", "0 3 0 3\n0.5 1 0.5 1\n2 4 2 4\n", "results", ["gain_1", "gain_2"]),
        ("gain.csv", "0,3\n0.5,1\n2,4\n", "results", ["gain"]),
        ("ac.txt", "frequency vdb(out)\n0 3\n0.5 1\n2 4\n", "results", ["vdb(out)"]),
        ("out.csv", "time;v\n0;3\n0,5;1\n2;4\n", "curves", ["v"]),
        ("out.dat", "# Probes\n# Time U\n0 (3 3)\n0.5 (1 1)\n2 (4 4)\n", "curves", ["U_0", "U_1"]),
        ("out.json", '{"t": [0, 0.5, 2], "v": [3, 1, 4]}', "results", ["v"]),
    ],
)
def test_curves_in_files(tmp_path, file, content, key, names):
    result = written(tmp_path, file, content, key)
    assert list(result.outputs) == list(result.fields) == names
    assert all((f.values.tolist(), f.axes[0].tolist()) == (Y, T) for f in result.fields.values())


@pytest.mark.parametrize(
    ("file", "content"),
    [
        ("stress.npy", lambda path: np.save(path, [[3, 1], [9, 5], [2, 6]])),
        ("all.npz", lambda path: np.savez(path, stress=[[3, 1], [9, 5], [2, 6]])),
        ("stress.json", "[[3, 1], [9, 5], [2, 6]]"),
        ("stress.txt", "3 1\n9 5\n2 6\n"),
    ],
)
def test_fields_in_files(tmp_path, file, content):
    assert written(tmp_path, file, content).fields["stress"].values.tolist() == [
        [3, 1],
        [9, 5],
        [2, 6],
    ]


def test_the_one_named_output_names_an_array_and_a_json_pair_stays(tmp_path):
    assert list(written(tmp_path, "a.json", "[3, 1, 4]", single="y").fields) == ["y"]
    result = written(tmp_path / "run", "b.json", '{"p": [2, 0.1], "q": [[1, 2], [3, 4]]}')
    assert result.outputs == {"p": (2, 0.1), "q": 2.5}


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("v.txt", "t v w\n0 3 1\n1 1 1\n2 4\n", "wrote 2 of 3 cells to v.txt, row 4"),
        ("v.txt", "t v\n0 3\n2 1\n1 4\n", "rise or fall throughout"),
        ("v.txt", "f v v\n0 3 1\n1 1 2\n2 4 3\n", "two columns called 'v'"),
        ("v.txt", "", "no rows of numbers"),
        ("v.npy", "\x93NUMPY", "no whole array"),
        ("v.npy", lambda path: np.save(path, np.array([{}, {}])), "no whole array"),
    ],
)
def test_a_bad_file_fails_the_run_with_its_cause(tmp_path, file, content, cause):
    assert cause in written(tmp_path, file, content, "curves").error


def test_a_history_gives_its_last_row_and_its_curve_when_asked(tmp_path):
    rows = "open('h.csv', 'w').write('t,v' + ''.join(f'\\n{t},{t * {{x}}}' for t in range(5)))"
    command = Command([sys.executable, "-c", rows], results="h.csv")
    study = emulate(command, {"x": (0, 1)}, 6, outputs="v", folder=tmp_path, progress=False, seed=0)
    assert not study.fields and study.runs["v"].tolist() == (4 * study.runs["x"]).tolist()
    assert np.allclose(study.predict_field("v", {"x": 0.5})["mean"], np.arange(5) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("returned", "name", "axis"),
    [
        ({"T": [300, 310, 330], "t": T, "v": Y}, "T", T),
        ({"T (K)": [300, 310, 330], "v": Y}, "T (K)", [0, 1, 2]),
        ({"t [°C]": [20, 30, 50], "v": Y}, "t [°C]", [0, 1, 2]),
        (pd.DataFrame({"T": [3, 4, 6], "v": Y}).rename_axis("time"), "T", [0, 1, 2]),
    ],
)
def test_a_rising_temperature_is_no_time(returned, name, axis):
    fields = Result.of(returned).fields
    assert set(fields) == {name, "v"}
    assert all(field.dimensions[0].coordinates.tolist() == axis for field in fields.values())


@pytest.mark.parametrize("read", [read_written, Table.open, lambda path: Table.open(path, ["0"])])
def test_the_zero_over_an_unnamed_series_is_no_name(read, tmp_path):
    pd.Series([1.5, 2.5]).to_csv(path := tmp_path / "out.csv")
    with pytest.raises(InputError, match=r"no header|no name"):
        read(path)


@pytest.mark.parametrize("name", ["heat", None])
@pytest.mark.parametrize(("above", "end"), [("", ""), ("", ","), ("Run 4\n", ""), ("Run 4,\n", "")])
def test_a_series_that_pandas_wrote_is_a_curve(name, above, end, tmp_path):
    text = pd.Series(Y, T, name=name).to_csv(lineterminator=end + "\n")
    (path := tmp_path / "out.csv").write_text(above + text)
    ((found, curve),) = read_written(path).items()
    assert found == (name or "y") and curve.values.tolist() == Y
    assert curve.dimensions[0].axis.tolist() == T
