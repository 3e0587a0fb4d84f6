import argparse
import math

import numpy as np
import pytest

from ax_mice.benchmark.__main__ import _commands, main
from ax_mice.benchmark.harness import Run, geometric_mean, table
from ax_mice.benchmark.peers import Peer
from ax_mice.benchmark.problems import PROBLEMS


@pytest.fixture
def start(tmp_path):
    defaults = dict.fromkeys(["quick", "seeds", "problems", "methods", "seconds", "redo"])
    return lambda **given: Run(argparse.Namespace(name="x", results=tmp_path, **defaults | given))


def never():
    raise AssertionError("measured again")


def test_a_second_run_reads_what_the_first_measured(start):
    first = start().cell(lambda: {"values": np.arange(2.0)}, seed=0, method="a")
    assert first["values"] == [0, 1]
    assert start().cell(never, method="a", seed=0) == first
    assert start(quick=True).stored(method="a", seed=0) is None


def test_a_line_cut_short_loses_only_its_own_cell(start, tmp_path):
    for seed in range(2):
        start().cell(lambda: {"value": 1}, seed=seed)
    path = tmp_path / "x.jsonl"
    path.write_text(path.read_text()[:-5])
    start().cell(lambda: {"value": 2}, seed=1)
    assert [start().cell(never, seed=seed)["value"] for seed in range(2)] == [1, 2]


def test_redo_discards_our_cells_even_when_out_of_time_and_keeps_the_peers(start):
    for method in ("ours", "theirs"):
        start().cell(lambda: {"value": 1}, method=method)
    run = start(redo=True, seconds=0)
    assert run.cell(never, method="ours") is None
    assert run.cell(never, peer=True, method="theirs")["value"] == 1
    assert run.left == 1
    assert start().cell(lambda: {"value": 2}, method="ours")["value"] == 2


def test_problems_are_chosen_by_name_or_suite(start):
    problems = list(PROBLEMS.values())
    assert len(start(problems=["yardstick", "currin"]).problems(problems)) == 10
    assert start(quick=True).problems(problems, quick=2) == problems[:2]


def test_a_missing_figure_leaves_no_mean():
    assert math.isnan(geometric_mean([1.0, math.nan]))
    assert geometric_mean([1.0, 4.0]) == pytest.approx(2)


@pytest.mark.parametrize("name", sorted(_commands(None).keys() - {"scoreboard"}))
def test_a_report_alone_measures_nothing_and_starts_no_peer(name, tmp_path, monkeypatch):
    monkeypatch.setattr(Peer, "start", lambda *_: pytest.fail("A peer was started."))
    assert main([name, "--seconds", "0", "--results", str(tmp_path)]) == 3
    assert not list(tmp_path.iterdir())


def test_table():
    text = table(["a", "b"], [[0.012345, None], [12345.6, math.nan]])
    assert text == "| a | b |\n| --- | --- |\n| 0.0123 | – |\n| 12,346 | – |\n"


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["harness"], "accuracy"),
        (["accuracy", "--problems", "pistn"], "piston"),
        (["speed", "--methods", "gpy"], "emukit"),
        (["accuracy", "--seeds", "0"], "positive"),
    ],
)
def test_a_wrong_argument_gets_the_valid_ones(arguments, hint, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([*arguments, "--results", str(tmp_path)])
    assert hint in capsys.readouterr().err
