"""Results in the layouts of particular solvers, and in binary files that real libraries wrote."""

import h5py
import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from ax_mice import Command, InputError, read_table
from ax_mice.answers.field_arrays import as_given
from ax_mice.runners import binary
from ax_mice.runners.outputs import read_written
from ax_mice.runners.result import Result


def read(path, text=None, as_curves=False):
    if text is not None:
        path.write_text(text)
    return Result.of(read_written(path, "y", as_curves))


HEAD = 'TITLE = "a = 1"\nVARIABLES = "Time"\n"C L", CD\n'
ROWS = [[1, 0.5, 7], [2, 0.5, 8], [3, 1.5, 9], [4, 2.5, 10]]


@pytest.mark.parametrize(
    "zone",
    [
        'ZONE T="F=POINT", I=4, DATAPACKING=BLOCK\n1 2 3\n4 0.5 0.5\n1.5 2.5 7\n8 9 10\n',
        "zone i=4\n  f=block\n DT=(BYTE SINGLE SINGLE)\n1,2,3,4\n# lift\n2*0.5 1.5 2.5 7 8 9 10\n",
        "ZONE I=4, F=POINT\n1 0.5\n7 2 0.5 8 3\n1.5 9 4 2.5 1.0D1\n",
        'ZONE\nAUXDATA Re="1e6"\n1, 0.5, 7\n2, 0.5, 8\nZONE I=2 F=BLOCK\n3 4 1.5 2.5 9 10\n',
        "1 0.5 7\n2 0.5 8\n3 1.5 9\n4 2.5 10\n",
    ],
)
def test_tecplot(tmp_path, zone):
    assert read(tmp_path / "z.dat", HEAD + zone).outputs == {"Time": 4, "C L": 2.5, "CD": 10}
    assert read(tmp_path / "z.dat", as_curves=True).fields["CD"].values.tolist() == [7, 8, 9, 10]
    assert read_table(tmp_path / "z.dat").to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HEAD + "ZONE I=3, F=BLOCK\n1 2 3\n4 5 6\n", "6 values for 3 variables"),
        (HEAD + "ZONE F=BLOCK\n1 2 3\n4 5 6\n", "give I and DATAPACKING"),
        (HEAD + "ZONE I=2\n1 2\n3 4\n5 6\n", "give I and DATAPACKING"),
        (HEAD + "ZONE N=3, E=1, F=FEPOINT\n0 0 1\n1 0 2\n0 1 3\n1 2 3\n", "as VTK"),
        (HEAD + "ZONE I=2, VARLOCATION=([3]=CELLCENTERED)\n1 2 3\n4 5\n", "CELLCENTERED"),
        (HEAD + "ZONE I=2, J=2\n0 0 1\n1 0 2\n0 1 3\n1 1 4\n", "no last row"),
        ("$DATA1 SOURCE='HSPICE'\n a b\n temper alter#\n 1 2\n 25\n", "no whole rows"),
        ("# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time 0 1\n1 2 3\n2 4\n", "and 2 probes"),
        ("# x y z\n0 0 1\n0 1 2\n\n1 0 3\n1 1 4\n", "keeps repeating"),
        ("Title: x\nDate: Mon\nPlotname: AC\nValues:\n 0\t0.0\n\t1.5\n", "raw waveforms"),
        (".step r=1\r\nMeasurement: top\r\n  step\tMAX(v)\r\n 1\t1.5\r\n", "for each .step"),
        ("\1\0\0\0binary", "binary format"),
    ],
)
def test_what_is_not_understood_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path / "z.dat", text)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
@pytest.mark.parametrize("layout", ["# Time {}\n", "#  Probe {}\n#  Time\n", None])
def test_openfoams_probes(tmp_path, count, layout):
    numbers = " ".join(map(str, range(count)))
    listed = "".join(f"# Probe {k} (0.0{k} 0.25 0)\n" for k in range(count))
    early = "".join(f"#  {axis} {numbers}\n" for axis in "xyz") + "#  Time\n"
    head = early if layout is None else listed + layout.format(numbers)
    for form, end in (("{}", ""), ("(0 {} 0)", "_y")):
        rows = ([str(t), *(form.format(10 * k + t) for k in range(count))] for t in (1, 2, 3))
        found = read(tmp_path / "p", head + "".join("  ".join(row) + "\n" for row in rows))
        assert [found.outputs[f"{k}{end}"] for k in range(count)] == list(range(3, 10 * count, 10))


@pytest.mark.parametrize(
    ("text", "outputs", "rejected"),
    [
        (
            "# Probe 0 (0 0 0)  # Not Found\n# Probe 1 (1 0 0)\n# Time 0 1\n1 -1e+300 3\n",
            {"Time": 1, "1": 3},
            ["0"],
        ),
        (
            "# CofR : (0 0 0)\n# Time\tforces(pressure viscous)\n1\t((1 2 3) (4 5 6))\n",
            {"forces_pressure_z": 3, "forces_viscous_x": 4},
            [],
        ),
        ("# Time (total_x total_y total_z)\n1 (4 5 6)\n", {"total_y": 5}, []),
        (
            "$DATA1 SOURCE='HSPICE'\n.TITLE '* x'\n tphl tplh\n pavg temper\n alter#\n"
            " 1e-11 failed\n 5e-6 25.0\n 1\n",
            {"tphl": 1e-11, "pavg": 5e-6},
            ["tplh"],
        ),
        (
            " ****** transient analysis tnom=  25.000 temp=  25.000 ******\n tpd=  17.5000p\n"
            " gain= 1.5000x\n v= 987.6500m\n late= failed\n",
            {"tpd": 17.5e-12, "gain": 1.5e6, "v": 0.98765},
            ["late"],
        ),
        ("Variables = u v w\n1 2 3\nsolving\nlift = 2\nlength = 1.5m\n", {"lift": 2}, []),
    ],
)
def test_other_layouts(tmp_path, text, outputs, rejected):
    found = read(tmp_path / "out", text)
    assert outputs.items() <= found.outputs.items() and list(found.rejected) == rejected
    assert not found.outputs.keys() & {"temper", "alter#", "length"}


STAMPS = ["2020-01-03 06:00:00.5", "2020-01-02 06:00:00.5", "2020-01-01 06:00:00.5"]


@pytest.mark.parametrize(
    ("name", "head", "row"),
    [
        ("q.csv", "date,flow\n", "{},{}\n"),
        ("q.txt", "date time flow\n", "{} {}\n"),
        ("q.txt", "date flow\n", "{} {}\n"),
        ("q.csv", "", "{};{}\n"),
    ],
)
def test_curves_along_dates(tmp_path, name, head, row):
    text = head + "".join(row.format(stamp, k + 0.5) for k, stamp in enumerate(STAMPS))
    (field,) = read(tmp_path / name, text, as_curves=True).fields.values()
    assert as_given(field).to_dict() == {pd.Timestamp(t): k + 0.5 for k, t in enumerate(STAMPS)}
    assert list(read(tmp_path / name).fields.values())[0].labels == field.labels
    listed = Result.of({"date": STAMPS, "flow": [0.5, 1.5, 2.5]})
    assert as_given(listed.fields["flow"]).equals(as_given(field)) and not listed.rejected


T, V = np.array([0.0, 0.5, 2.0]), np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf(tmp_path, form):
    time = xr.date_range("2000-02-29", periods=2, calendar="360_day")
    variables = {"v": (("time", "x"), np.where(V == 4, np.nan, V)), "peak": 2.5}
    data = xr.Dataset(variables | {"x_bnds": (("x", "end"), V.T)}, {"time": time, "x": T})
    data.x.attrs["bounds"] = "x_bnds"
    packed = {"v": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -7}}
    data.to_netcdf(tmp_path / "out.e", format=form, encoding=packed)
    found = read(tmp_path / "out.e")
    assert set(found.outputs) == {"v", "peak"} and found.outputs["peak"] == 2.5
    assert as_given(found.fields["v"]).equals(data["v"])


def test_hdf5(tmp_path):
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file["peak"], file["title"], file["x"], file["v"] = 2.5, "run", T, V
        file["v"].attrs["_FillValue"] = 4
        file["x"].make_scale()
        file["v"].dims[1].attach_scale(file["x"])
        file["log"] = np.rec.fromarrays([T, V[1]], names=["time", "lift"])
        file.create_dataset("vast", (10**6, 10**6), "f8", chunks=(10, 10))
    found = read(tmp_path / "out.h5")
    assert found.outputs == {"log/lift": 4, "peak": 2.5, "v": pytest.approx(2.2)}
    assert (
        found.fields["v"].axes[1].tolist() == found.fields["log/lift"].axes[0].tolist() == list(T)
    )
    assert set(found.rejected) == {"title", "vast"}


def test_matlab(tmp_path):
    savemat(tmp_path / "5.mat", {"t": T, "u": V[1][:, None], "out": {"peak": 2.5, "v": V}})
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:  # columns come first
        for name, value in {"t": T[:, None], "u": V[1:], "out/peak": [[2.5]], "out/v": V.T}.items():
            file[name] = value
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "7.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for found in (read(tmp_path / "5.mat"), read(tmp_path / "7.mat")):
        assert found.outputs == {"u": 4, "out/peak": 2.5, "out/v": 2.5} and not found.rejected
        assert (found.fields["out/v"].values == V).all() and (found.fields["u"].axes[0] == T).all()


@pytest.mark.parametrize("name", ["out.vtu", "out.vtk"])
def test_vtk(tmp_path, name):
    nodes, cells = np.eye(4, 3), [("triangle", [[0, 1, 2], [1, 2, 3]])]
    data = {"p": np.arange(4.0), "U": 2 * nodes}
    meshio.Mesh(nodes, cells, data, {"p": [[5.0, 7.0]]}).write(tmp_path / name)
    found = read(tmp_path / name)
    assert found.outputs == {"p": 1.5, "U_x": 0.5, "U_y": 0.5, "U_z": 0.5, "p_cells": 6}
    assert (as_given(found.fields["U_y"]) == 2 * as_given(found.fields["U_y"]).y).all()
    assert as_given(found.fields["p_cells"]).x.values.tolist() == [1 / 3, 0]


@pytest.mark.parametrize("kind", binary.FORMATS, ids=lambda kind: kind.extra)
def test_a_damaged_file_fails_its_run_and_a_missing_extra_the_command(tmp_path, monkeypatch, kind):
    name = f"out{kind.suffixes[0]}"
    result = Command(["touch", name], results=name).run({}, tmp_path)
    assert f"wrote no {kind.name} that can be read" in result.error
    monkeypatch.setattr(binary, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=rf"pip install 'ax_mice\[{kind.extra}\]'"):
        Command(["true"], results=name)
