import json
import sys
import time

import psutil
import pytest

from ax_mice.runners import Command
from ax_mice.runners.outputs import read_printed, read_written
from ax_mice.runners.result import Result


def python(code, *arguments, **options):
    return Command([sys.executable, "-S", "-c", code, *arguments], **options)


def gone(pid):
    for _ in range(500):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_templates_are_filled_and_otherwise_kept_byte_for_byte(tmp_path):
    (tmp_path / "deck.in").write_bytes(b"caf\xe9 {{x}}\r\n{{ x:.2e }} {a} {{1, 2}} {{T, in}}")
    (tmp_path / "mesh").write_text("2")
    (tmp_path / "sim.py").write_text("print(open('mesh').read())")
    command = Command(
        [sys.executable, "sim.py"], templates={"in/deck": "deck.in"}, files=["mesh"], base=tmp_path
    )
    inputs = {"x": 0.1 + 0.2, "T, in": 3}
    assert command.run(inputs, tmp_path / "run").outputs == {"y": 2.0}
    place = tmp_path / "run" / "attempt-1"
    filled = b"caf\xe9 0.30000000000000004\r\n3.00e-01 {a} {{1, 2}} 3"
    assert (place / "in" / "deck").read_bytes() == filled
    assert json.loads((place / "parameters.json").read_text()) == inputs


def test_a_value_stays_one_argument(tmp_path):
    value = "a b; touch made $(touch made) {{other}} *"
    command = python("import sys; print(sys.argv[1:], file=sys.stderr); print(1)", "{{name}}")
    command.run({"name": value, "other": 1}, tmp_path)
    assert (tmp_path / "attempt-1" / "stderr.log").read_text().strip() == repr([value])
    assert not list(tmp_path.rglob("made"))


def test_a_time_out_ends_children_and_daemons(tmp_path):
    (tmp_path / "tree.sh").write_text(
        "sleep 300 & echo $!\n"
        "(setsid sleep 300 & echo $!)\n"  # No parent, and a group of its own.
        "(env -i sleep 300 & echo $!)\n"  # No parent, and no environment.
        "echo $$; wait\n"
    )
    result = Command(["sh", "tree.sh"], timeout=1.5, base=tmp_path).run({}, tmp_path / "run-x7")
    assert "timed out after 1.5 s" in result.error
    pids = (tmp_path / "run-x7" / "attempt-1" / "stdout.log").read_text().split()
    assert [gone(int(pid)) for pid in pids] == [True] * 4


def test_retries_start_clean_and_keep_every_log(tmp_path):
    code = (
        "import os, sys\n"
        "if os.getcwd().endswith('1'): open('out.json', 'w').write('1'); sys.exit('no licence')\n"
        "if os.getcwd().endswith('3'): open('out.json', 'w').write('3')"
    )
    failed = python(code, results="out.json").run({}, tmp_path / "a")
    assert "exited with code 1: no licence" in failed.error
    stale = python(code, results="out.json", retries=1).run({}, tmp_path / "b")
    assert "did not write out.json" in stale.error
    assert python(code, results="out.json", retries=5).run({}, tmp_path / "c").outputs == {"y": 3}
    assert (tmp_path / "c" / "attempt-1" / "stderr.log").read_text() == "no licence\n"
    assert len(list((tmp_path / "c").iterdir())) == 3


@pytest.mark.parametrize(("signal", "attempts"), [("KILL", 4), ("TERM", 4), ("SEGV", 1)])
def test_a_killed_program_starts_again_but_a_crashed_one_fails(tmp_path, signal, attempts):
    result = Command(["sh", "-c", f"ulimit -c 0; kill -{signal} $$"]).run({}, tmp_path)
    assert "was ended by signal" in result.error
    assert len(list(tmp_path.iterdir())) == attempts


@pytest.mark.parametrize(
    ("name", "content", "outputs"),
    [
        ("log", "starting\n 1.5D+03\n", {"y": 1500}),
        ("log", "h = 1\nh = 2.5 m\nwave speed: 3\nmesh = fine\ndone", {"h": 2.5, "wave speed": 3}),
        ("log", "h = 1\nv = 2\nh = *****\n", {"v": 2}),
        ("log", 'step 1\n{\n "h": [1, 0.1],\n "v": NaN}\nbye\n', {"h": (1, 0.1)}),
        ("out.json", '\ufeff{"h": 2, "solver": "cg", "v": null}', {"h": 2}),
        ("out.csv", 't,"h, max"\n0,1\n1,2\n', {"t": 1, "h, max": 2}),
        ("out.csv", "h;v\r\n1,5;\r\n", {"h": 1.5}),
        ("out.csv", "h,1\nv,2\n", {"h": 1, "v": 2}),
        ("out.csv", "name,value\nh,1\nv,2\n", {"h": 1, "v": 2}),
    ],
)
def test_outputs_are_read(tmp_path, name, content, outputs):
    (tmp_path / name).write_text(content, encoding="utf-8")
    assert Result.of(read_written(tmp_path / name)).outputs == outputs


def test_unreadable_outputs_say_what_is_wanted(tmp_path):
    (tmp_path / "log").write_text("all done\n")
    with pytest.raises(ValueError, match="printed no outputs"):
        read_printed(tmp_path / "log")
    (tmp_path / "out.csv").write_text("a,b,c\n1,2")
    with pytest.raises(ValueError, match="whole row"):
        read_written(tmp_path / "out.csv")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ("echo 1", {}, "as a list"),
        (["no-such-solver"], {}, "neither on PATH nor in"),
        (["./plain"], {}, "not executable"),
        (["echo"], {"templates": {"a": "absent"}}, "template .* does not exist"),
        (["echo"], {"templates": {"../a": "plain"}}, "inside the run's folder"),
        (["echo"], {"files": ["plain"], "results": "plain"}, "written by each run"),
        (["echo"], {"timeout": 0}, "positive"),
        (["echo", "{{dept}}"], {}, "Did you mean 'depth'"),
        (["echo", "{{depth:d}}"], {}, "format"),
        (["echo", "--depth={depth}"], {}, "two braces"),
    ],
)
def test_mistakes_are_found_before_any_run(tmp_path, arguments, options, message):
    (tmp_path / "plain").touch()
    with pytest.raises((ValueError, OSError), match=message):
        Command(arguments, base=tmp_path, **options).check({"depth": 1.5})
