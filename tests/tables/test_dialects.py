"""Tables of runs as other programs save them."""

import numpy as np
import pytest

import ax_mice

ROWS = [(2.5, 10.0), (7.25, 22.5), (4.0, 3.5)]
INPUTS, QUIET = {"depth": (2.0, 9.0)}, {"seed": 0, "progress": False}


def body(form):
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(ROWS, 1))


FILES = {
    "comsol": ("% Model:  a.mph\n% depth (m)     wave height (m)\n" + body("{}    {}"), True),
    "comsol csv": (
        '% Model,a.mph\n% Date,"May 1, 9:00"\n% depth (m),wave height (m)\n' + body("{},{}"),
        True,
    ),
    "gnuplot": ('# depth [m] "wave height" [m / s]\n' + body("{} {}"), True),
    "r": ('"depth" "wave height"\n' + body('"run {n}" {} {}'), False),
    "r without quotes": ("depth\twave height\n" + body("{n}\t{}\t{}"), False),
}


@pytest.mark.parametrize("program", FILES)
def test_it_is_read(tmp_path, program):
    text, has_units = FILES[program]
    (tmp_path / "runs").write_text(text)
    table = ax_mice.read_table(tmp_path / "runs")
    np.testing.assert_array_equal(table, ROWS)
    assert table.columns[0].startswith("depth " if has_units else "depth")
    assert table.columns[1].startswith("wave height")


def test_a_row_that_is_too_long_is_not_taken_to_start_with_its_name(tmp_path):
    (tmp_path / "runs").write_text("depth,height\n2,5,10\n7,25,22\n4,1,3\n")
    with pytest.raises(ax_mice.InputError, match="3 cells under the 2 names"):
        ax_mice.read_table(tmp_path / "runs")


@pytest.mark.parametrize("gap", [",", " ", "\t"])
@pytest.mark.parametrize("others", ["fine", "#3"])
def test_a_choice_that_starts_with_a_mark_is_data(tmp_path, gap, others):
    rows = [("mesh", "y"), (others, "1"), ("#2", "2"), (others, "3")]
    (tmp_path / "runs").write_text("\n".join(map(gap.join, rows)))
    assert ax_mice.read_table(tmp_path / "runs").mesh.tolist() == [others, "#2", others]


@pytest.mark.parametrize("line", ["#4,5", "# 4,5", "%4,5"])
def test_a_run_that_is_commented_out_is_left_out_with_a_word(tmp_path, line):
    (tmp_path / "runs").write_text(f"% water,y\n1,2\n{line}\n# a remark\n3,4\n6,7\n")
    with pytest.warns(UserWarning, match=r"in row 3 \(1 in all\)"):
        assert ax_mice.read_table(tmp_path / "runs")["% water"].tolist() == [1, 3, 6]


@pytest.mark.parametrize(
    "text",
    [
        "%eval_id interface depth height\n" + body("{n} NO_ID {} {}"),
        "Run No.,depth,height\n" + body("{n},{},{}"),
        "trial_index,arm_name,trial_status,depth,height\n" + body("{n},{n}_0,COMPLETED,{},{}"),
    ],
)
def test_counters_are_no_outputs(tmp_path, text):
    (tmp_path / "runs").write_text(text)
    with pytest.warns(UserWarning, match="count or label the runs"):
        study = ax_mice.emulate(lambda p: 1.0, INPUTS, 1, runs=tmp_path / "runs", **QUIET)
    assert study.outputs == ["height"]


def test_a_refractive_index_is_no_counter_and_an_abandoned_trial_no_run(tmp_path):
    (tmp_path / "runs").write_text(
        "depth,index,trial_status\n3,1.5,COMPLETED\n4,1.25,COMPLETED\n5,9,ABANDONED\n"
    )
    with pytest.warns(UserWarning) as caught:
        study = ax_mice.emulate(lambda p: 1.0, INPUTS, 1, runs=tmp_path / "runs", **QUIET)
    assert study.runs["index"].tolist() == [1.5, 1.25, 1.0]
    assert any("unfinished or withdrawn" in str(warning.message) for warning in caught)
