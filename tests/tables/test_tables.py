import csv
import io
import math
import random
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_mice.reading import files
from ax_mice.tables import Table, read_table, write_table

NAMES = ["depth", "T, inlet (°C)", "matériau", "thrust"]
ROWS = [
    [2.5, 10.125, "steel", 19305.28],
    [3.75, -4.5, "mild steel", 1204.5],
    [8.125, 22.0, "café", 0.000157],
    [6.5, 17.75, "steel", math.nan],
]
CLEAN = pd.DataFrame(ROWS, columns=NAMES)


def text(delimiter=",", number=repr, missing="", newline="\n"):
    def cell(value):
        if isinstance(value, str):
            return value
        return missing if math.isnan(value) else number(value)

    out = io.StringIO()
    rows = [NAMES, *([cell(value) for value in row] for row in ROWS)]
    csv.writer(out, delimiter=delimiter, lineterminator=newline).writerows(rows)
    return out.getvalue()


def comma(value):
    return repr(value).replace(".", ",")


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def save(tmp_path):
    def save(content, name="runs.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


SAME = {
    "plain": text(),
    "tabs": text("\t"),
    "spaces": text(" ", missing="NaN"),
    "bars": text("|"),
    "windows lines": text(newline="\r\n"),
    "old mac lines": text(newline="\r"),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "decimal commas": text(";", comma),
    "quoted decimal commas": text(",", comma),
    "decimal commas and tabs": text("\t", comma),
    "points for thousands": text(";", german),
    "commas for thousands": text(",", "{:,}".format),
    "spaces for thousands": text(";", lambda value: german(value).replace(".", "\u202f")),
    "fortran": text(" ", lambda value: f"{value:.9E}".replace("E", "D"), missing="*****"),
    "title": "Engine runs\n\n" + text(),
    "title with commas": "Runs, May, final, checked\nversion,3\n" + text(),
    "padded title": "Engine runs;;;\n;;;\n" + text(";", comma),
    "title over spaces": "Engine runs of May 2020\n" + text(" ", missing="nan"),
    "comments": "# made by a solver\n" + text().replace("\n3.75", "\n# restarted\n3.75"),
    "header as a comment": "# " + text(" ", missing="nan"),
    "empty rows": text().replace("\n", "\n\n,,,\n"),
    "empty columns": text().replace("\n", ",,\n"),
    "units row": text().replace("\n", "\n[m],[°C],-,[N]\n", 1),
    "declared delimiter": "sep=;\n" + text(";"),
    "header repeated": text().replace("\n8.125", "\n" + text().splitlines()[0] + "\n8.125"),
    "spreadsheet error": text(missing="#DIV/0!"),
    "minus sign": text().replace("-4.5", "\u22124.5"),
    "pandas index": CLEAN.to_csv(),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_saved_table_reads_as_the_clean_one(save, content):
    pd.testing.assert_frame_equal(read_table(save(content)), CLEAN, check_exact=True)


def test_code_pages(save):
    with pytest.warns(UserWarning, match="Windows-1252"):
        pd.testing.assert_frame_equal(read_table(save(text().encode("cp1252"))), CLEAN)
    russian = save("глубина,тяга\n1,2\n".encode("cp1251"))
    with pytest.raises(ValueError, match="row 1: not UTF-8.*encoding"):
        read_table(russian)
    assert list(read_table(russian, encoding="cp1251")) == ["глубина", "тяга"]


REFUSED = {
    "a,b\n1,2\n3,4x\n5,6\n": r"row 3, column 'b': '4x' is not a number",
    "a,b\n1x,2\n3,4\n5,6\n": r"row 2, column 'a': '1x' is not a number",
    "a,b\nsteel,1x\niron,4\ntin,6\n": r"row 2, column 'b': '1x' is not a number",
    "a,b\n5%,2\n7%,4\n": r"row 2, column 'a': '5%' is not a number",
    "a;b\n1,5;1.234\n2,5;3\n": r"row 2, column 'b': '1.234' could be 1.234 or 1234",
    "a\tb\n1\t1,234\n2\t3\n": r"row 2, column 'b': '1,234' could be 1.234 or 1234",
    "a,b\n1,2\n3,4,5\n6,7\n8,9\n": r"row 3: 3 cells under the 2 names",
    "a b c\n1 2 3\n4 5\n6 7 8\n": r"row 3: 2 cells under the 3 names",
    "inlet wind speed drag\n1 2\n3 4\n": r"row 2: 2 cells under the 4 names.*quote names",
    "a,b,a\n1,2,3\n": r"column 3: 'a' names two columns",
    "a,,c\n1,2,3\n": r"column 2: the column has values but no name",
    "1,2\n3,4\n": r"row 1: there is no header",
    'a,b\n1,2\n"3,4\n5,6\n7,8\n': r"row 3: a quotation mark is never closed",
    "\n\n": "is empty",
    b"a,\xc3\xa9\n1,\xff\n": "row 2: not UTF-8",
    b"\x7fELF\x02\x01\x00\x00\xff" * 9: "not a text file|not utf-16",
    b"\xd0\xcf\x11\xe0\xa1\xb1": r"\.xls",
    b"PK\x03\x04 cut short": "not a readable .xlsx",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items())
def test_an_unclear_table_is_refused_with_its_place(save, content, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(content))


def test_the_decimal_mark_can_be_given(save):
    path = save("a\tb\n1\t1,234\n")
    assert read_table(path, decimal=",").b[0] == 1.234
    assert read_table(path, decimal=".").b[0] == 1234


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}),
        ("inlet speed\n1\n2\n", {"inlet speed": [1, 2]}),
        ("wall type\nrough\nsmooth\n", {"wall type": ["rough", "smooth"]}),
        ("x y\n0.5-100 1\n", {"x": [0.5e-100], "y": [1]}),
        ("x,0.1,0.2\n1,2,3\n4,5,6\n", {"x": [1, 4], "0.1": [2, 5], "0.2": [3, 6]}),
        ("wall,fin\nnone,TRUE\nslip,false\n", {"wall": ["none", "slip"], "fin": [True, False]}),
        ('size,x\n3" pipe,1\n4" pipe,2\n', {"size": ['3" pipe', '4" pipe'], "x": [1, 2]}),
        ('w,x\n"a ""b"" 1",1\nc 2,2\n', {"w": ['a "b" 1', "c 2"], "x": [1, 2]}),
        ("grade,x\n#2a,1\nb,2\n", {"grade": ["#2a", "b"], "x": [1, 2]}),
    ],
)
def test_unusual_shapes(save, content, expected):
    assert read_table(save(content)).to_dict("list") == expected


def test_names_match_whatever_their_case_spacing_or_unit(save):
    table = Table.open(save(" Inlet Speed ,THRUST (kN),T,t\n1,2,3,4\n"))
    wanted = ["inlet_speed", "thrust", "t"]
    assert table.require(wanted) == ["Inlet Speed", "THRUST (kN)", "t"]
    with pytest.raises(ValueError, match="Did you mean 'Inlet Speed'"):
        table.require(["inlet sped"])
    with pytest.raises(ValueError, match="could be any of"):
        table.require([" T"])


def test_a_column_that_is_not_used_is_not_judged(save):
    assert Table.open(save("x,note\n1,3\n2,ask Monday\n3,4\n")).numbers("x") == [1, 2, 3]


def test_workbooks(tmp_path):
    path, book = tmp_path / "runs.xlsx", openpyxl.Workbook()
    book.active.append(["Read the next sheet"])
    page = book.create_sheet("May")
    for row in [
        ["Engine runs"],
        [],
        NAMES,
        *CLEAN.astype(object).where(CLEAN.notna(), None).values,
    ]:
        page.append([None, *row])
    book.save(path)
    pd.testing.assert_frame_equal(read_table(path), CLEAN, check_exact=True)

    book.copy_worksheet(page)["B4"] = "=1+1"
    book.save(path)
    with pytest.raises(ValueError, match=r"sheets \['May', 'May Copy'\]"):
        read_table(path)
    with pytest.raises(ValueError, match=r"row 4, column 'depth': '=1\+1' is not a number"):
        read_table(path, sheet="May Copy")


def test_files_past_the_limit_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="larger than 64 MB"):
        read_table(tmp_path / "large.csv")
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    with pytest.raises(ValueError, match="the limit for a workbook"):
        read_table(tmp_path / "packed.xlsx")


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_is_never_written_as_a_formula(tmp_path, suffix):
    table = pd.DataFrame({"=name": ["=1+1", "@SUM(A1)", "+x", "-x"], "y": [-1.5, 2.0, 3.0, 4.0]})
    path = tmp_path / f"out{suffix}"
    write_table(table, path)
    if suffix == ".xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(path).active["A"]} == {"s"}
    else:
        assert {line[0] for line in path.read_text().splitlines()} == {"'"}
    pd.testing.assert_frame_equal(read_table(path), table)


def test_a_semicolon_cannot_start_a_formula_either():
    out = io.StringIO()
    write_table(pd.DataFrame({"note": ["a;=1+1"]}), out)
    assert out.getvalue() == "note\na;'=1+1\n"


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ".")]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks):
    path, table = tmp_path_factory.mktemp("t") / "t.csv", pd.DataFrame(rows, columns=["a", "b"])
    table.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)


def test_random_layouts_read_as_they_were_meant(save):
    names = ["x", "Depth (m)", "T, inlet", "flow rate", "é", "p [bar]", "y2", "wave height, max"]
    titles = ["", "Runs\n", "Runs of May 2020\n\n", "Runs, May\n", "# version 3\nby: the lab\n"]
    for seed in range(600):
        rng = random.Random(seed)
        table = pd.DataFrame(index=range(rng.choice([1, 2, 3, 8])))
        for i, name in enumerate(rng.sample(names, rng.randint(2, 5))):
            texts = rng.choices(["steel", "mild steel", "a, b", "type 2"], k=len(table))
            numbers = [round(rng.uniform(-50, 50), rng.choice([0, 2])) for _ in table.index]
            table[name] = texts if i and rng.random() < 0.25 else numbers
        table = table[rng.sample(list(table), table.shape[1])]
        delimiter, decimal = rng.choice([",.", ";,", ";.", "\t.", "\t,", " .", " ,"])
        content = rng.choice(titles) + table.to_csv(sep=delimiter, decimal=decimal, index=False)
        expected = [name.split(" (")[0].upper() for name in table][: rng.randint(0, 3)]
        found = Table.open(save(content), expected)
        assert {name: found.values(name) for name in found.columns} == table.to_dict("list"), (
            content
        )
