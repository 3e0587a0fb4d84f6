"""The solver gets what the study records."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_mice import Command, InputError, StudyWarning, emulate
from ax_mice.cli import main
from ax_mice.design import Domain
from ax_mice.design.axis import Axis
from ax_mice.design.decimals import shortened
from ax_mice.runners.placeholders import fill
from ax_mice.runners.seeds import takes_seed

INPUTS = {"load": 1.0, "n": 4, "kind": "shell", "wall thickness": 0.1}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{-load/9}} {{ -load / 9 :.2f}}", "-0.111111111111 -0.11"),
        ("{{n+1}} {{n/8}} {{2*n:03d}} {{3 * wall thickness}}", "5 0.5 008 0.3"),
        ("{{max(load, n)^2}} {{(load)}}", "16.0 1.0"),
        ("{{1, 2}} {{0, load}} {{1e3}} {{-1/9}} {{#if}}", None),
    ],
)
def test_formulas_are_filled_in_and_other_braces_kept(text, filled):
    assert fill(text, INPUTS) == (filled or text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("{{-lod/9}}", "Did you mean 'load'"),
        ("{{2*kind}}", "no number"),
        ("{{2 load}}", "not an input"),
        ("{{-load//9}}", "may hold only"),
        ("{{load/2:d}}", "format"),
    ],
)
def test_any_other_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        Command(["echo", text]).check(INPUTS)


def test_a_formula_with_no_value_fails_its_run_before_the_program(tmp_path):
    result = Command(["echo", "{{log(load - 2)}}"]).run(INPUTS, tmp_path)
    assert "is nan at" in result.error and not list(tmp_path.rglob("stdout.log"))


@settings(derandomize=True, max_examples=200)
@given(st.floats(-20, 20), st.floats(-3, 6), st.floats(0, 1), st.sampled_from(["linear", "log"]))
def test_a_value_is_shortened_and_hardly_moved(power, width, u, scale):
    axis = Axis(float(f"{10**power:.3e}"), float(f"{10**power * (2 + 10**width):.3e}"), scale)
    point = axis.draw(np.array([u]))
    short = shortened(Domain((axis,)), point, np.empty((0, 1)))
    assert len(f"{short[0]:.14e}".partition("e")[0].rstrip("0")) <= 13
    assert abs(axis.quantile(short) - u) < 3e-10
    assert shortened(Domain((axis,)), point, point[None]) == point


@pytest.mark.parametrize("constraints", [None, "a + b + 1e8 * rho == 1", "a * b >= 0.7"])
def test_a_solver_that_reads_twenty_characters_gets_every_run(constraints):
    inputs = {"a": (0, 1), "b": (0, 1), "rho": (2.7e-9, 7.85e-9)}
    options = {"constraints": constraints, "initial_runs": 5, "progress": False, "seed": 0}
    options["emulator_options"] = {"kernel": "matern52"}
    runs = emulate(lambda p: p["a"], inputs, 7, **options).runs
    assert runs[list(inputs)].map(lambda x: len(repr(-x))).max().max() <= 20


@pytest.mark.parametrize(
    ("placeholder", "gap", "said"),
    [
        ("{{gap:8.3f}}", (0.001, 0.004), r"rounds 0.00\d+ to 0.00\d,"),
        ("{{gap:.4e}}", (1000, 1001), "rounds 1000"),
        ("{{gap:.6f}}", {"bounds": [1e-6, 1], "log": True}, "rounds"),
        ("{{gap:6.3f}}", (-200, 200), "wider than 6 columns"),
        ("{{sqrt(gap)}}", (-1e-1, 1), "no finite value"),
        ("{{gap}}", {"values": [6.305000000000001e-09, 1.0]}, "only 20 characters"),
        ("{{gap:.4e}}", (2, 9), None),
        ("{{gap:.3f}}", {"bounds": [0.001, 0.009], "step": 0.001}, None),
    ],
)
def test_what_a_solver_may_misread_is_told_once(tmp_path, placeholder, gap, said):
    solver = Command(["sh", "-c", "echo 1", placeholder])
    with warnings.catch_warnings(record=True, action="always") as told:
        emulate(solver, {"gap": gap}, 2, folder=tmp_path, progress=False, seed=0, initial_runs=2)
    told = [warning for warning in told if warning.category is StudyWarning]
    assert len(told) == (said is not None)
    for warning in told:
        with pytest.warns(StudyWarning, match=said):
            warnings.warn(warning.message, stacklevel=1)


def test_check_shows_all_three(tmp_path, capsys):
    (tmp_path / "s.toml").write_text(
        'budget = 5\nseed = 0\n[inputs]\nrho = [2.7e-9, 7.85e-9]\n[simulator]\ncommand = ["sh", '
        '"-c", "echo 1", "{{rho}}", "{{-rho*1e9}}", "{{rho:.1e}}"]\n'
    )
    assert main(["check", str(tmp_path / "s.toml")]) == 0
    out, err = capsys.readouterr()
    bare, formula, _ = out.partition("'echo 1' ")[2].split()[:3]
    assert len(bare) <= 17 and float(formula) == pytest.approx(-1e9 * float(bare))
    assert "{{rho:.1e}} rounds" in err


@pytest.mark.parametrize(
    ("text", "takes"),
    [
        ("{{seed:5d}}", True),
        ("{{seed + n}}", True),
        ("{{seed rate}}", False),
        ("{{0, seed}}", False),
    ],
)
def test_which_placeholders_ask_for_a_seed(text, takes):
    assert takes_seed(Command(["echo", text]), ["n", "seed rate"]) == takes
