"""What Slurm's states mean, and, through a stand-in, what a real cluster cannot be made to do."""

import math
import os
import re
import time

import pytest

from ax_mice import InputError, StudyWarning
from ax_mice.runners import backend as backends
from ax_mice.runners.dispatcher import Dispatcher
from ax_mice.runners.result import Result
from ax_mice.runners.slurm import backend, queue, sbatch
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
env > environment; echo $n > count
echo "$n PENDING $(sed -n 's/^#SBATCH --job-name=//p' "$1")" >> queue
if [ -e refusal ]; then cat refusal >&2; rm refusal; exit 1; fi; echo Submitted batch job $n""",
    "squeue": 'cat queue; case "$*" in *--federation*) cat siblings || true; esac',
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


def started(slurm, **parameters):
    """A function that polls a new run some times, and the run's ticket."""
    executor = submitit.SlurmExecutor(slurm / "logs")
    executor.update_parameters(**parameters)
    dispatcher = Dispatcher(abs, executor, slurm / "runs")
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


@pytest.mark.parametrize(
    ("given", "minutes"),
    [(90, 90), ("90", 90), ("2:30", 3), ("1:30:00", 90), ("1-2", 1560), ("1-2:03", 1563)]
    + [("0-0:1:01", 2), (0, math.inf), (-1, math.inf), ("unlimited", math.inf)],
)
def test_each_form_of_time(given, minutes, monkeypatch):
    assert sbatch.minutes_of({"time": given}) == minutes
    assert sbatch.minutes_of({"time": 5, "additional_parameters": {"time": given}}) == minutes
    monkeypatch.setenv("SBATCH_TIMELIMIT", str(given))
    assert sbatch.minutes_of({"time": 5}) == minutes


def test_a_time_in_hours_is_named_and_a_bad_one_refused(slurm):
    poll, _ = started(slurm, time="2:00:00")
    (slurm / "queue").write_text("1 TIMEOUT name\n")
    assert "limit of 120 min" in poll().error
    with pytest.raises(InputError, match="no time of '2h'"):
        started(slurm, time="2h")


POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


@pytest.mark.parametrize(
    ("said", "lasts"),
    [
        ("No partition specified or system default partition", True),
        ("User's group not permitted to use this partition", True),
        ("More processors requested than permitted", True),
        ("Requested time limit is invalid (missing or exceeds some limit)", True),
        (f"QOSMaxWallDurationPerJobLimit {POLICY}", True),
        (f"AssocMaxMemPerNode {POLICY}", True),
        (f"QOSMinGRES {POLICY}", True),
        (f"AssocMaxSubmitJobLimit {POLICY}", False),
        (f"QOSGrpSubmitJobsLimit {POLICY}", False),
        ("Invalid authentication credential", False),
        ("Required partition not available (inactive or drain)", False),
        ("Resource temporarily unavailable", False),
    ],
)
def test_which_refusals_last(said, lasts):
    assert sbatch.is_lasting(f"sbatch: error: Batch job submission failed: {said}") == lasts


def test_a_driver_that_is_a_job_hands_on_nothing_of_that(slurm, monkeypatch):
    own = {"SLURM_JOB_ID": "7", "SLURM_MEM_PER_CPU": "4", "SLURM_CPU_BIND": "quiet"}
    for name, value in (own | {"SLURM_CONF": "here", "SBATCH_ACCOUNT": "ours"}).items():
        monkeypatch.setenv(name, value)
    started(slurm)
    handed = re.findall(r"^S(?:LURM|BATCH)_\w+", (slurm / "environment").read_text(), re.M)
    assert sorted(handed) == ["SBATCH_ACCOUNT", "SLURM_CONF"] and own.keys() <= os.environ.keys()


def test_a_job_that_a_sibling_cluster_runs_is_alive(slurm):
    poll, _ = started(slurm)
    (slurm / "queue").write_text("1 REVOKED name\n")
    (slurm / "siblings").write_text("1 RUNNING name\n")
    assert poll() is None and changes(slurm) == ["sbatch"]


@pytest.mark.parametrize("clusters", [{"clusters": "a,b"}, {"cluster": "all"}])
def test_another_clusters_job_of_the_same_number_is_not_ours(slurm, clusters):
    poll, folder = started(slurm, additional_parameters=clusters)
    listing = f"CLUSTER: a\n1 {{}} ax-mice-{folder.name}\nCLUSTER: b\n1 {{}} theirs\n"
    (slurm / "queue").write_text(listing.format("RUNNING", "TIMEOUT"))
    assert poll() is None and changes(slurm) == ["sbatch"]
    (slurm / "queue").write_text(listing.format("PREEMPTED", "RUNNING"))
    assert poll() is None and changes(slurm) == ["sbatch", "sbatch"]
    assert f"scancel --name=ax-mice-{folder.name}" in (slurm / "calls").read_text()


@pytest.mark.parametrize("phase", ["started", "stopped"])
def test_a_job_that_was_requeued_as_its_result_came_is_not_left_behind(slurm, phase):
    _, folder = started(slurm)
    (folder / ".phase").write_text(f"1 {phase}")
    Result({"y": 1.0}).write(folder)
    later = Dispatcher(abs, submitit.SlurmExecutor(slurm / "logs"), slurm / "runs")
    assert later.poll(ticket := {"folder": str(folder)}, {}).outputs == {"y": 1}
    later.release(ticket)
    assert changes(slurm) == ["sbatch", "scancel 1"]
