"""What Slurm's states mean, and, through a stand-in, what a real cluster cannot be made to do."""

import os
import re
import time

import pytest

from ax_mice import InputError, StudyWarning
from ax_mice.runners import backend as backends
from ax_mice.runners.dispatcher import Dispatcher
from ax_mice.runners.result import Result
from ax_mice.runners.slurm import backend, queue
from ax_mice.runners.slurm.states import FATES, Fate, fate_of

submitit = pytest.importorskip("submitit")

# Every state and flag of https://slurm.schedmd.com/job_state_codes.html
WAITED_FOR = """PENDING RUNNING SUSPENDED COMPLETING CONFIGURING EXPEDITING POWER_UP_NODE REQUEUED
REQUEUE_FED REQUEUE_HOLD RESIZING RESV_DEL_HOLD SIGNALING SPECIAL_EXIT STAGE_OUT STOPPED
UPDATE_DB"""
STARTED_AGAIN = """BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL PREEMPTED LAUNCH_FAILED
RECONFIG_FAIL REVOKED"""
FAILED = {"TIMEOUT": "time limit of 5 min", "OUT_OF_MEMORY": "limit on memory"}
COMMANDS = {
    "srun": "",
    "sbatch": """n=$(($(cat count) + 1))
if [ -e refusal ] && ! [ -e queued_anyway ]; then cat refusal >&2; exit 1; fi
echo $n > count; echo "$n PENDING $(sed -n 's/^#SBATCH --job-name=//p' "$1")" >> queue
if [ -e refusal ]; then cat refusal >&2; rm refusal; exit 1; fi; echo Submitted batch job $n""",
    "squeue": "cat queue",
    "sacct": "cat accounts",
    "scancel": 'sed -i "s/^$1 [A-Z_]*/$1 CANCELLED/" queue',
}


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A folder whose files `queue` and `accounts` are what Slurm says; `calls`, what it heard."""
    for name, text in COMMANDS.items():
        script = f'#!/bin/sh\ncd "{tmp_path}"; echo {name} "$1" >> calls\n{text}\n'
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "count").write_text("0")
    (tmp_path / "queue").touch()
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for module, name in [
        (backend, "POLL_SECONDS"),
        (backend, "FIRST_BACKOFF"),
        (queue, "SHORTEST_WAIT"),
        (queue, "LONGEST_WAIT"),
    ]:
        monkeypatch.setattr(module, name, 0.0)
    return tmp_path


def started(slurm):
    """A function that polls a new run some times, and the run's ticket."""
    dispatcher = Dispatcher(abs, submitit.SlurmExecutor(slurm / "logs"), slurm / "runs")
    ticket = dispatcher.ticket(0)

    def poll(times=4):
        return next(filter(None, (dispatcher.poll(ticket, {}) for _ in range(times))), None)

    poll(1)
    return poll, dispatcher.place(ticket)


def changes(slurm):
    return re.findall(r"^(sbatch|scancel \d+)", (slurm / "calls").read_text(), re.M)


def test_the_table_has_every_state():
    assert FATES.keys() == {*WAITED_FOR.split(), *STARTED_AGAIN.split(), *FAILED}
    assert fate_of("OF_A_LATER_SLURM") is Fate.ALIVE


@pytest.mark.parametrize("state", FATES)
def test_each_state_of_a_job_with_no_result(slurm, state):
    poll, _ = started(slurm)
    (slurm / "queue").write_text(f"1 {state} name\n")
    result = poll()
    if state in FAILED:
        assert FAILED[state] in result.error and changes(slurm).count("sbatch") == 1
    else:
        again = ["scancel 1", "sbatch"] * (state in STARTED_AGAIN.split())
        assert result is None and changes(slurm) == ["sbatch", *again]


@pytest.mark.parametrize("state", ["RUNNING", "NODE_FAIL", "PREEMPTED", "COMPLETED"])
def test_a_failure_counts_only_if_the_job_ended_by_itself(slurm, state):
    poll, folder = started(slurm)
    Result(error="solver exited with code 1.").write(folder)
    (slurm / "queue").write_text(f"1 {state} name\n")
    assert (poll() is not None) == (state == "COMPLETED")
    assert (Result.read(folder) is None) == (state in ("NODE_FAIL", "PREEMPTED"))


def test_accounts_that_lag_are_believed_only_for_a_while(slurm, monkeypatch):
    poll, _ = started(slurm)
    (slurm / "queue").write_text("")
    (slurm / "accounts").write_text("JobID|State\n1|RUNNING\n")
    assert poll() is None and changes(slurm) == ["sbatch"]
    monkeypatch.setattr(queue, "ACCOUNTING_LAG", 0.0)
    assert poll() is None and changes(slurm) == ["sbatch", "scancel 1", "sbatch"]


def test_a_job_that_was_queued_although_sbatch_timed_out_is_cancelled_first(slurm):
    (slurm / "refusal").write_text("Batch job submission failed: Socket timed out")
    (slurm / "queued_anyway").touch()
    with pytest.warns(StudyWarning, match="asked again.*Socket timed out"):
        poll, _ = started(slurm)
    assert poll() is None and changes(slurm) == ["sbatch", "scancel 1", "sbatch"]


def test_refusals_back_off_and_a_mistake_is_an_error(slurm, monkeypatch):
    monkeypatch.setattr(backend, "FIRST_BACKOFF", 1000.0)
    (slurm / "refusal").write_text("QOSMaxSubmitJobPerUserLimit")
    with pytest.warns(StudyWarning):
        poll, _ = started(slurm)
    assert poll(20) is None and changes(slurm) == ["sbatch"]
    (slurm / "refusal").write_text("Invalid account or account/partition combination specified")
    with pytest.raises(InputError, match="Slurm refuses these jobs: Invalid account"):
        started(slurm)


def test_a_run_is_looked_at_once_a_second_and_the_queue_less(slurm, monkeypatch):
    looks, clock = [], [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(backend, "POLL_SECONDS", backends.POLL_SECONDS)
    monkeypatch.setattr(queue, "SHORTEST_WAIT", 2.0)
    monkeypatch.setattr(queue, "LONGEST_WAIT", 60.0)
    poll, _ = started(slurm)
    monkeypatch.setattr(Result, "read", looks.append)
    for _ in range(2400):
        clock[0] += 0.25
        poll(1)
    assert len(looks) <= 600 and (slurm / "calls").read_text().count("squeue") < 35


def test_slurms_times():
    texts = ["0:07", "1:02:03", "2-00:00:01", "UNLIMITED"]
    assert list(map(queue.seconds_of, texts)) == [7, 3723, 172_801, None]
