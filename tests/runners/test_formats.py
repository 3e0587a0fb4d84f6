"""Small files in the layouts that particular programs write."""

import numpy as np
import pytest

from ax_mice import InputError, read_table
from ax_mice.runners.outputs import read_written
from ax_mice.runners.result import Result

COMSOL = "% Model:    a.mph\n% Version:  COMSOL 6.1\n"
SAMPLED = COMSOL + "% Nodes:    3\n% Length unit:  m\n"
FOAM = "# Force coefficients\n# magUInf : 20\n# Time    \tCd\tCl\n"
TECPLOT = 'VARIABLES = "t" "a"\n'
XY = '(title "Speed")\n(labels "Position" "Speed")\n\n((xy/key/label "a")\n0\t1\n1\t2\n2\t4\n)\n'
GNUPLOT = '\n# Curve {} of 2, 3 points\n# Curve title: "f"\n# x y type\n0 0  {}\n1 2  i\n2 4  o\n'
SWEEP = "$DATA1 SOURCE='HSPICE'\n.TITLE 'x'\n vdd tpd temper alter#\n1 5.0p 25 1\n2 4.0p 25 1\n"
LTSPICE = (
    "Circuit: * r=5\n\nGmin = 10\nvernier = 0.5\ngain: mag(v(o))=(-3dB,0°) at 1000\n"
    't-half: V(o)=top/2  AT 0.002\nlate: V(o) =0.5 at 0.001\nMeasurement "x" FAIL\'ed\n'
    "tnom = 27\ntemp = 27\nmatrix size = 3\nMatrix Compiler1:  3 opcodes\n"
)


def read(tmp_path, text, name="out", encoding="utf-8", as_curves=False):
    (tmp_path / name).write_text(text, encoding=encoding)
    return Result.of(read_written(tmp_path / name, "y", as_curves))


READ = {
    "xyce's log": (
        " ***** Measure Functions *****\nPP = 2.0 with max at time= 1e-4 and min at time= 2e-4\n"
        "Measure Start Time= 0\tMeasure End Time= 1\nV = 3.0 for AT = 1e-4\nA = -1.0 FAILED\n"
        "B = 0.0 FAILED with targ = not found and trig = 1\n"
        "C = 5.0 FAILED: Measure exceeds failure value of 4\n***** Total Run Time: 0.1 seconds\n",
        {"PP": 2, "V": 3, "C": 5},
        ["A", "B"],
    ),
    "xyce's file": ("A = 1.5e+00\nB = FAILED\n", {"A": 1.5}, ["B"]),
    "ngspice": (
        "Doing analysis at TEMP = 27 and TNOM = 27\nNote: v1: not the transient time=0 value.\n"
        "temp   =  6e-01\nv(out) = 7e-01,-4e-01\npeak gain: 2\n"
        "  No. Harmonics: 10, THD: 7 %, Interpolation Degree: 1\nStack = 0 bytes.\n",
        {"temp": 0.6, "peak gain": 2},
        ["v(out)"],
    ),
    "ltspice": (LTSPICE, {"t-half": 0.002, "late": 0.5}, ["gain", "x"]),
    "ltspice with CR": (LTSPICE.replace("\n", "\r"), {"t-half": 0.002, "late": 0.5}, ["gain", "x"]),
    "hspice's listing": (
        "  Opening plot unit= 15\n ****** transient analysis tnom= 25.0 temp= 25.0 ******\n"
        " i=  -5.5u  from=   0.   to=  10.0n\n cpu MHz\t: 3500.3\n CPU(s)\t: 16\n",
        {"i": -5.5e-6},
        [],
    ),
    "hspice's scales": (SWEEP.rpartition("2 4")[0], {"vdd": 1, "tpd": 5e-12}, []),
    "no spice": ("tnom = 27\nerror = 0.5 FAILED\nlift: 2\n", dict(tnom=27, error=0.5, lift=2), []),
    "a lost probe with no flag": (
        "# Probe 0 (0 0 0)\n# Probe 1 (9 0 0)\n# Time 0 1\n1 -2e+05 -1.79769e+307\n",
        {"Time": 1, "0": -2e5},
        ["1"],
    ),
    "a vector that diverged": (
        "# Probe 0 (0 0 0)\n# Time 0\n1 (nan -nan 3)\n",
        {"Time": 1, "0_z": 3},
        ["0_x", "0_y"],
    ),
    "forces with commas": (
        "# Time\tf(p, v)\n1\t(((1 2 3) (4 5 6)))\n",
        dict(Time=1, f_p_x=1, f_p_y=2, f_p_z=3, f_v_x=4, f_v_y=5, f_v_z=6),
        [],
    ),
    "forces about a moving centre": (
        "# Forces\n# Time   C\tf(p v)\t\n1\t(7 8 9)\t((1 2 3) (4 5 6))\n",
        dict(Time=1, C_x=7, C_y=8, C_z=9, f_p_x=1, f_p_y=2, f_p_z=3, f_v_x=4, f_v_y=5, f_v_z=6),
        [],
    ),
    "one patch": (
        "# y+ ()\n# Time  \tpatch\tmax\n1\twall\t2\n2\twall\t3\n",
        {"Time": 2, "max": 3},
        ["patch"],
    ),
    "a name for each location": ("# Location 0 1\n# Time h h\n1 2 3\n", {"Time": 1}, ["h"]),
    "comsol's names one space apart": (
        COMSOL + "% Time (s)  T (K), Point: 1 T (K), Point: 2\n2           300             310\n",
        {"Time (s)": 2, "T (K), Point: 1": 300, "T (K), Point: 2": 310},
        [],
    ),
    "comsol at one point": (
        SAMPLED + "% X     T (K) @ t=1\n0.5     300\n",
        {"X": 0.5, "T (K) @ t=1": 300},
        [],
    ),
    "comsol's one number": (COMSOL + "% Stress (MPa), Point: (1, 0)\n-49.5\n", {"y": -49.5}, []),
    "dakota's nan": ("nan lift\n0.25 drag\n", {"drag": 0.25}, ["lift"]),
    "tecplot on one line": (
        "TITLE=\"a # b\" VARIABLES='t','a' ZONE I=2 F=BLOCK\n1 2 # times\n3 4\n",
        {"t": 2, "a": 4},
        [],
    ),
    "tecplot's auxiliary data": (
        TECPLOT + 'ZONE I=2 F=BLOCK\nAUXDATA E="2e11"\nDATASETAUXDATA a="b"\n1 2\n3 4\n',
        {"t": 2, "a": 4},
        [],
    ),
    "su2": (
        'VARIABLES = \\\n"Iter",  "CL"  \n  0,  0.5\n  1,  0.75\n',
        {"Iter": 1, "CL": 0.75},
        [],
    ),
}


@pytest.mark.parametrize("case", READ)
def test_it_is_read(tmp_path, case):
    text, outputs, rejected = READ[case]
    found = read(tmp_path, text)
    assert (found.outputs, list(found.rejected)) == (outputs, rejected)


def test_ltspices_log_in_utf16_with_no_mark(tmp_path):
    assert read(tmp_path, LTSPICE, encoding="utf-16-le").outputs == READ["ltspice"][1]


@pytest.mark.parametrize(
    "text",
    [
        '"","lift","drag"\n"1",1.5,0.25\n',
        ",lift,drag\n0,1.5,0.25\n",
        '"","x"\n"lift",1.5\n"drag",0.25\n',
        ",0\nlift,1.5\ndrag,0.25\n",
        '% Model,a.mph\n% Date,"May 1, 9:00"\n% lift,drag\n9,9\n1.5,0.25\n',
    ],
)
def test_the_csv_of_r_pandas_and_comsol(tmp_path, text):
    assert read(tmp_path, text, "out.csv").outputs == {"lift": 1.5, "drag": 0.25}


def test_curves(tmp_path):
    numbered = read(tmp_path, ",lift\n0,9\n1,8\n2,1.5\n", "out.csv")
    assert numbered.fields["lift"].values.tolist() == [9, 8, 1.5]
    assert read(tmp_path, XY).fields["Speed"].values.tolist() == [1, 2, 4]
    assert read(tmp_path, GNUPLOT.format(0, "i")).fields["y"].values.tolist() == [0, 2, 4]
    assert read(tmp_path, SWEEP, as_curves=True).fields["tpd"].values.tolist() == [5e-12, 4e-12]


@pytest.mark.parametrize(
    ("name", "text", "rows"),
    [
        ("out", SWEEP, 2),
        ("out", "# y+ ()\n# Time  \tpatch\tmax\n1\ttop\t2\n1\tfloor\t3\n", 2),
        ("out", "# p  POINT_DATA 3\n# x y z  p\n0 0 0 1\n1 0 0 2\n0 1 0 3\n", 3),
        ("out", "nodenumber, x-coordinate, p\n1, 0, 5\n2, 1, 6\n3, 0, 7\n", 3),
        ("out", SAMPLED + "% X    Y    T (K) @ t=1\n0 0 1\n1 0 2\n0 1 3\n", 3),
        ("out.csv", "% Model,a.mph\n% Nodes,3\n% X,Y,T (K)\n0,0,1\n1,0,2\n0,1,3\n", 3),
        ("out", GNUPLOT.format(0, "i") + GNUPLOT.format(1, "i"), 6),
        ("out", 'VARIABLES = "x" "cp"\nZONE I=3\n1 2\n0 3\n1 4\n', 3),
    ],
)
def test_a_table_whose_last_row_is_no_result(tmp_path, name, text, rows):
    with pytest.raises(InputError, match="no last row"):
        read(tmp_path, text, name)
    assert len(read_table(tmp_path / name)) == rows


def test_gnuplots_undefined_point_is_no_zero(tmp_path):
    (tmp_path / "out").write_text(GNUPLOT.format(0, "u"))
    np.testing.assert_array_equal(read_table(tmp_path / "out").y, [np.nan, 2, 4])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (FOAM, "no rows under the header"),
        (FOAM + "1\t2\t3\n2\t4", "row 5 .* cut short"),
        (FOAM + "1\t2\t3\n2", "row 5 .* cut short"),
        ("# Probe 0 (0 0 0)\n# Time 0\n1 (1 2 3)\n2 (4 5", "row 4 .* cut short"),
        (COMSOL, "no line of names"),
        (SAMPLED + "0 300\n1 301\n", "no line of names"),
        (SAMPLED + "% Coordinates\n0 0\n1 0\n% Data (T)\n300\n301\n", "Export a spreadsheet"),
        (SAMPLED + "% Grid\n0 1\n0 1\n% Data\n% T\n1 2\n3 4\n", "Export a spreadsheet"),
        (COMSOL + "% Time Heat flux Mean heat flux\n1 2 3\n", "Export a CSV"),
        (XY + '((xy/key/label "b")\n3\t1\n)\n', "several curves"),
        (XY[:-2], "not closed"),
        (TECPLOT + "ZONE I=3, F=POINT\n1 2\n2 3\n", "at 3 points"),
        (TECPLOT + "ZONE I=1, F=POINT\n1 2\nZONE I=1, F=POINT\n", "0 values"),
        (TECPLOT + 'ZONE\n1 2\nVARIABLES = "a" "t"\nZONE\n3 4\n', "VARIABLES once"),
        ("ZONE I=3 F=BLOCK\n1 2 3\n4 5 6\n", "VARIABLES once"),
    ],
)
def test_it_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)
    with pytest.raises(InputError, match=said):
        read_table(tmp_path / "out")
