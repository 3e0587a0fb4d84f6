"""A program that has finished is never run again, and none outlives its worker."""

import os
import pickle
import signal
import subprocess
import sys
import time

import psutil
import pytest

from ax_mice import Command, emulate
from ax_mice.runners.dispatcher import Dispatcher
from ax_mice.runners.job import Job
from ax_mice.runners.result import Result
from ax_mice.runners.slurm import node
from tests.runners.waiting import until

# It notes its parent and its child, and ends when it may. To SIGTERM it answers with half a result.
PROGRAM = """trap 'echo 4; exit 0' TERM; sleep 100 & echo $PPID $$ $! >> "$1/starts"
until [ -e "$1/go" ]; do sleep 0.01; done; kill $!; echo 42; echo end >> "$1/ends" """


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def program(tmp_path):
    (tmp_path / "starts").touch()
    yield Command(["sh", "-c", PROGRAM, "sh", tmp_path])
    (tmp_path / "go").touch()


def started(folder):
    return list(map(int, until((folder / "starts").read_text).split()))


WORKER = """import pickle, subprocess, sys, time
class Starved(subprocess.Popen):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        time.sleep(float(sys.argv[1]) if "cwd" in options else 0)
subprocess.Popen = Starved
program, folder = pickle.load(sys.stdin.buffer)
program.run({}, folder)"""


@pytest.mark.parametrize("delay", ["0", "100"], ids=["waiting", "just as it starts them"])
def test_a_program_and_its_children_die_with_their_worker(program, tmp_path, delay):
    with subprocess.Popen([sys.executable, "-c", WORKER, delay], stdin=subprocess.PIPE) as worker:
        pickle.dump((program, tmp_path / "run"), worker.stdin)
        worker.stdin.flush()
        _, *processes = started(tmp_path)
        worker.kill()
    until(lambda: all(map(is_gone, processes)))


def test_outputs_that_were_never_saved_are_collected(program, tmp_path, monkeypatch):
    (tmp_path / "go").touch()
    first, again = (program.run({}, tmp_path / "run") for _ in range(2))
    assert first.outputs == again.outputs == {"y": 42} and again.seconds > 0
    assert (tmp_path / "ends").read_text() == "end\n"
    assert not program.collected({"x": 1}, tmp_path / "run", None)
    monkeypatch.setattr(psutil, "boot_time", time.time)  # the disk may have lost some of them
    program.run({}, tmp_path / "run")
    assert (tmp_path / "ends").read_text() == "end\n" * 2


def test_ctrl_c_leaves_a_starved_worker_to_save(program, tmp_path):
    first = Dispatcher(program, folder=tmp_path / "runs")
    first.poll(ticket := first.ticket(0), {})
    worker, shell, _ = started(tmp_path)
    until(lambda: psutil.Process(worker).status() == psutil.STATUS_SLEEPING)
    os.kill(worker, signal.SIGSTOP)
    (tmp_path / "go").touch()
    until(lambda: is_gone(shell))
    first.cancel(ticket)
    os.kill(worker, signal.SIGCONT)
    assert until(lambda: Result.read(first.place(ticket))).outputs == {"y": 42}


JOB = """import pickle, sys, time
from ax_mice.runners import result
from ax_mice.runners.slurm import ending, node
write = result.Result.write
def slowly(self, folder):
    result.Result.write = write
    (folder / "saving").touch()
    time.sleep(100)
result.Result.write = slowly if sys.argv[1] == "slow" else write
if sys.argv[1] == "unsettled":
    ending.SETTLING = ending.LOOK = 100
node.execute(*pickle.load(sys.stdin.buffer))"""


def job_of(simulator, folder, mode):
    pytest.importorskip("submitit")
    environment = os.environ | {"SLURM_JOB_ID": "7"}
    job = subprocess.Popen(
        [sys.executable, "-c", JOB, mode], stdin=subprocess.PIPE, env=environment
    )
    with job.stdin:
        pickle.dump((pickle.dumps(simulator), Job({}, folder), node.TimeLimit(99, 90)), job.stdin)
    return job


@pytest.mark.parametrize("is_command", [True, False])
def test_slurms_signal_does_not_discard_a_result_that_had_come(program, tmp_path, is_command):
    (tmp_path / "go").touch()
    job = job_of(program if is_command else len, tmp_path / "run", "slow")
    until((tmp_path / "run" / "saving").exists)
    job.terminate()
    job.wait()
    assert Result.read(tmp_path / "run").outputs == {"y": 42 * is_command}


def test_nor_one_that_came_at_the_last_moment_and_cannot_be_an_answer(tmp_path):
    script = (
        f"import os; open({str(tmp_path / 'starts')!r}, 'w').write(str(os.getpid())); print(42)"
    )
    (tmp_path / "starts").touch()
    job = job_of(Command([sys.executable, "-S", "-c", script]), tmp_path / "run", "unsettled")
    until(lambda: is_gone(started(tmp_path)[0]))
    job.terminate()
    job.wait()
    assert Result.read(tmp_path / "run").outputs == {"y": 42}


@pytest.mark.parametrize("signalled", [1, 2])
def test_but_one_that_answers_it_or_lost_a_child_to_it(program, tmp_path, signalled):
    if signalled == 2:
        script = 'sleep 100 & echo $PPID $$ $! >> "$1/starts"; wait; echo 4'
        program = Command(["sh", "-c", script, "sh", tmp_path])
    job = job_of(program, tmp_path / "run", "unsettled")
    os.kill(started(tmp_path)[signalled], signal.SIGTERM)
    shell = started(tmp_path)[1]
    until(lambda: is_gone(shell))
    job.terminate()
    job.wait()
    assert not Result.read(tmp_path / "run") and not program.collected({}, tmp_path / "run", None)


def test_under_slurm_a_killed_program_is_left_to_its_verdict(tmp_path):
    job_of(Command(["sh", "-c", "kill -9 $$"]), tmp_path, "").wait()
    assert node.phase_of(tmp_path, "7") == node.KILLED and not Result.read(tmp_path)
    assert [path.name for path in tmp_path.glob("attempt-*")] == ["attempt-1"]


def test_progress_in_a_file_is_plain_lines(capsys):
    emulate(lambda p: p["x"], {"x": (0, 1)}, 5, initial_runs=3)
    said = capsys.readouterr().err
    assert "\r" not in said and said.isascii() and said.startswith("[00:00] 0/5 runs\n")
    assert "] 5/5 runs, leave-one-out error" in said.splitlines()[-1]
