"""Results as solvers write them."""

import pickle
import sys
from collections import namedtuple
from dataclasses import dataclass

import pytest

from ax_mice import Command, InputError
from ax_mice.runners.outputs import read_written
from ax_mice.runners.result import Result

LOGS = {
    "hspice": (" peak=  1.25E+00  at=  2.0E-04\n rise= 304.5u  targ= 1.2m  trig= 7.4u\n", 304.5e-6),
    "xyce": (
        "peak = 1.25e+00 at time = 2e-04\nrise = 3e-4 with targ = 4e-4 and trig = 1e-4\n",
        3e-4,
    ),
    "ltspice": (
        "Circuit: rc\npeak: MAX(v(o))=1.25 FROM 0 TO 0.1\nrise: v(o)=0.9 AT 0.002\ntnom = 27\n",
        0.002,
    ),
}
TABLES = {
    "openfoam": "# Forces\n# rho : 1.2\n#\n# Time \tlift \tdrag\n1  \t9 \t9\n2  \t1.5e+00\t0.25\n",
    "comsol": "% Model:   a.mph\n% Nodes:   2\n% t    lift    drag\n1  9  9\n2  1.5  0.25\n",
    "dakota": "%eval_id interface lift drag\n1 NO_ID 9 9\n2 NO_ID 1.5 0.25\n",
    "dakota's driver": "1.5 lift\n0.25 drag\n",
    "r": '"lift" "drag"\n"a" 9 9\n"b" 1.5 0.25\n',
    "fluent": '"monitors"\n("Time Step" "lift" "drag")\n1 9 9\n2 1.5 0.25\n',
    "tecplot": 'TITLE = "run"\nVARIABLES = "lift", "drag"\nZONE I=2\n9 9\n1.5 0.25\n',
    "names and values": "lift 1.5\ndrag 0.25\n",
    "a rule and a last comment": "lift | drag\n-----|-----\n1.5 | 0.25\n# done\n",
}


def read(tmp_path, text, name="out.dat"):
    (tmp_path / name).write_text(text)
    return Result.of(read_written(tmp_path / name))


def writing(files, printed="", **options):
    code = f"[open(n, 'w').write(t) for n, t in {files!r}.items()]; print({printed!r})"
    return Command([sys.executable, "-c", code], **options)


@pytest.mark.parametrize("program", LOGS)
def test_measurements_are_read_without_where_they_were_taken(tmp_path, program):
    assert read(tmp_path, LOGS[program][0]).outputs == {"peak": 1.25, "rise": LOGS[program][1]}


@pytest.mark.parametrize("program", TABLES)
def test_the_last_row_of_a_solvers_table_is_read(tmp_path, program):
    outputs = read(tmp_path, TABLES[program]).outputs
    assert (outputs.pop("lift"), outputs.pop("drag")) == (1.5, 0.25)
    assert set(outputs) <= {"Time", "t", "eval_id", "Time Step"}


@pytest.mark.parametrize("gap", ["\t", "  "])
def test_a_vector_has_an_output_for_each_component(tmp_path, gap):
    found = read(tmp_path, f"# Time{gap}U\n1{gap}(9 9 9)\n2{gap}(1 -2 3e-1)\n").outputs
    assert found == {"Time": 2, "U_x": 1, "U_y": -2, "U_z": 0.3}


def test_a_row_cut_short_is_no_result(tmp_path):
    with pytest.raises(InputError):
        read(tmp_path, "t lift drag\n1 9 9\n2 9 9\n3 1.5")


def test_several_files_and_patterns_give_one_result(tmp_path):
    files = {"a.csv": "t,lift\n2,1.5\n", "b.dat": "t drag\n2 0.25\n", "mass": "7\n"}
    printed = "stress (max) was 1.0D+02, at node 4\nstress (max) was 2.0D+02, at node 5\nnoise = 3"
    patterns = {"stress": r"\(max\) was (\S+)", "life": r"cycles (\S+)"}
    result = writing(files, printed, results=list(files), patterns=patterns).run({}, tmp_path)
    assert result.outputs == {"stress": 200, "t": 2, "lift": 1.5, "drag": 0.25, "mass": 7}
    assert result.rejected == {"life": "no match for its pattern"}


def test_a_name_on_which_files_disagree_is_not_used(tmp_path):
    result = writing({"a": "t = 1", "b": "t = 2\ny = 3"}, results=["a", "b"]).run({}, tmp_path)
    assert (result.outputs, result.rejected) == ({"y": 3}, {"t": "not the same in a and b"})


@pytest.mark.parametrize(
    "text", ["temp = 1.5\ntime 3 4", "temp: 1.5\n3 4", "Circuit: A\ntemp = 1.5"]
)
def test_a_log_is_not_mistaken_for_a_table_or_for_a_spice(tmp_path, text):
    assert read(tmp_path, text).outputs == {"temp": 1.5}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patterns": {"y": "y = ("}}, "no regular expression"),
        ({"patterns": {"y": r"y = \S+"}}, "needs one group"),
        ({"patterns": r"(\S+)"}, "must be a dict"),
        ({"results": ["a", 1]}, "a list of those"),
        ({"results": ["a", "../b"]}, "inside the run's folder"),
    ],
)
def test_bad_results_and_patterns_are_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        Command(["true"], **options)


def test_a_command_that_the_last_release_queued_still_runs(tmp_path):
    command = writing({"out.json": "4"}, results="out.json")
    del command._patterns
    command._results = "out.json"
    assert pickle.loads(pickle.dumps(command)).run({}, tmp_path).outputs == {"y": 4}


def test_a_record_is_several_outputs_unless_it_is_an_estimate():
    forces, estimate = namedtuple("F", "lift drag"), namedtuple("E", "mean sem")

    @dataclass
    class Flow:
        speed: float
        force: tuple

    assert Result.of(forces(1, 2)).outputs == {"lift": 1, "drag": 2}
    assert Result.of(estimate(1, 2)).outputs == Result.of((1, 2)).outputs == {"y": (1, 2)}
    assert Result.of(Flow(3, forces(1, 2))).outputs == {
        "speed": 3,
        "force_lift": 1,
        "force_drag": 2,
    }
