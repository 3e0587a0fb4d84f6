"""On the real Slurm that `make cluster` starts."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import ax_mice
from ax_mice import ClusterError, Command, InputError, StudyWarning
from ax_mice.runners.dispatcher import Dispatcher

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif("AX_MICE_TEST_SLURM" not in os.environ, reason="Run `make cluster`."),
]
# It holds a lock while it lives. When it is told to stop, it answers as $2 says.
PROGRAM = """exec 9> "$1/alive"; flock -n 9 || touch "$1/twice"
echo "$SLURM_JOB_ID" >> "$1/starts"; trap "$2" TERM
until [ -e "$1/go" ]; do sleep 0.2; done; echo 42"""


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def control(*words):
    subprocess.run([os.environ["AX_MICE_TEST_SLURM"], *words], check=True)


@contextmanager
def without(daemon):
    control("stop", daemon)
    try:
        yield
    finally:
        control("start", daemon)


@pytest.fixture(autouse=True)
def leave_the_queue_empty():
    yield
    slurm("scancel", "--me")


def executor_in(folder, **parameters):
    import submitit

    executor = submitit.AutoExecutor(folder / "logs")
    executor.update_parameters(**{"timeout_min": 20, **parameters})
    return executor


class Run:
    def __init__(self, folder, on_stop="exit 1", simulator=None, **parameters):
        self.folder, self.executor = folder, executor_in(folder, **parameters)
        self.simulator = simulator or Command(["sh", "-c", PROGRAM, "sh", folder, on_stop])
        self.resume()
        self.ticket, self.result = self.dispatcher.ticket(0), None

    def resume(self):
        self.dispatcher = Dispatcher(self.simulator, self.executor, self.folder / "runs")

    @property
    def starts(self):
        return (
            (self.folder / "starts").read_text().split()
            if (self.folder / "starts").exists()
            else []
        )

    def until(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline
            self.result = self.result or self.dispatcher.poll(self.ticket, {})
            time.sleep(0.1)

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def job(self, start=1):
        self.until(lambda: len(self.starts) >= start or self.result)
        assert self.result is None
        return self.starts[start - 1]

    def finish(self):
        (self.folder / "go").touch()
        self.until(lambda: self.result)
        self.dispatcher.release(self.ticket)
        self.until(lambda: not slurm("squeue", "--noheader"))
        assert not (self.folder / "twice").exists()
        return self.result.error or self.result.outputs["y"]


def preempt(folder):
    slurm("sbatch", "--wait", "-p", "urgent", "-N2", "--exclusive", "-D", folder, "--wrap", "true")


def test_suspended_then_requeued_then_cancelled(tmp_path):
    run = Run(tmp_path, on_stop="echo 13; exit 0")
    slurm("scontrol", "suspend", first := run.job())
    run.wait(8)
    slurm("scontrol", "resume", first)
    assert run.starts == [first]
    slurm("scontrol", "requeue", first)
    slurm("scancel", run.job(2))
    assert run.job(3) != first == run.starts[1] and run.finish() == 42 and len(run.starts) == 3


@pytest.mark.parametrize(("partition", "on_stop"), [("cancel", "exit 1"), ("requeue", "")])
def test_preempted(tmp_path, partition, on_stop):
    run = Run(tmp_path, on_stop, slurm_partition=partition)
    first = run.job()
    preempt(tmp_path)
    assert (run.job(2) == first) == (partition == "requeue") and run.finish() == 42


def test_a_node_goes_down_under_a_function(tmp_path):
    def simulate(_):
        command = ["sh", "-c", PROGRAM, "sh", tmp_path, "exit 1"]
        return float(subprocess.check_output(command))

    run = Run(tmp_path, simulator=simulate, slurm_additional_parameters={"no-requeue": True})
    node = slurm("squeue", "--noheader", "--format=%N", "--jobs", run.job())
    slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=test")
    try:
        assert slurm("squeue", "--noheader", "--format=%N", "--jobs", run.job(2)) != node
    finally:
        slurm("scontrol", "update", f"NodeName={node}", "State=RESUME")
    assert run.finish() == 42


def test_the_controller_restarts(tmp_path):
    run = Run(tmp_path / "first")
    run.job()
    with without("controller"):
        run.wait(3)
        later = Run(tmp_path / "second")
        with pytest.warns(StudyWarning, match="asked again"):
            later.wait(0.1)
    (run.folder / "go").touch()
    assert [later.finish(), run.finish()] == [42, 42] and len(run.starts + later.starts) == 2


def test_a_new_driver_finds_what_slurm_has_forgotten_with_no_accounting(tmp_path):
    run = Run(tmp_path)
    with without("accounting"):
        first = run.job()
        run.resume()
        run.wait(4)
        assert run.starts == [first]
        slurm("scancel", first)
    # The controller keeps a job until its record is handed over.
    while first in slurm("squeue", "--noheader", "--states=all", "--format=%i").split():
        time.sleep(1)
    with without("accounting"):
        run.resume()
        assert run.job(2) != first and run.finish() == 42


def test_the_time_limit_fails_a_command_once(tmp_path):
    run = Run(tmp_path, timeout_min=1, slurm_signal_delay_s=15)
    run.until(lambda: run.result)
    assert "time limit of 1 min" in run.finish() and len(run.starts) == 1


def test_a_warning_long_before_the_limit_is_no_failure(tmp_path):
    run = Run(tmp_path, timeout_min=8)
    slurm("scancel", "--signal=USR2", run.job())
    assert run.job(2) and run.finish() == 42


def test_the_simulators_own_failure_is_one(tmp_path):
    run = Run(tmp_path, simulator=Command(["false"]))
    assert "exited with code 1" in run.finish()


def test_what_is_wrong_with_the_jobs_is_no_failure_of_the_simulator(tmp_path):
    with pytest.raises(InputError, match="(?i)invalid partition"):
        Run(tmp_path, slurm_partition="nowhere").wait(1)
    with pytest.raises(ClusterError, match="before the simulator began.*make the same call"):
        Run(tmp_path, slurm_setup=["exit 3"]).finish()


@pytest.mark.parametrize(("clusters", "limit"), [("test", "1-2:03"), ("all", "UNLIMITED")])
def test_clusters_and_times_as_sbatch_takes_them(tmp_path, clusters, limit):
    from ax_mice.runners.slurm import queue, sbatch

    run = Run(tmp_path, slurm_additional_parameters={"clusters": clusters, "time": limit})
    allowed = queue.seconds_of(slurm("squeue", "--noheader", "--format=%l", "--jobs", run.job()))
    assert (allowed or float("inf")) == 60 * sbatch.minutes_of(run.executor.parameters)
    run.wait(3)
    run.dispatcher.cancel(run.ticket)
    while slurm("squeue", "--noheader"):
        time.sleep(0.2)
    assert len(run.starts) == 1 and run.job(2) and run.finish() == 42


DRIVER = """import ax_mice, submitit
executor = submitit.AutoExecutor("logs")
executor.update_parameters(timeout_min=20, slurm_mem="1M")
study = ax_mice.emulate(lambda p: p["x"], {"x": (0, 1)}, 2, executor=executor, workers=2)
print(study.confirm({"x": [0.25]})["y_run"].item(), *study.runs["status"])"""


def test_a_driver_that_is_a_job_runs_and_confirms(tmp_path):
    (tmp_path / "driver.py").write_text(DRIVER)
    options = "--wait", "--mem-per-cpu=1M", "--time=5", "--output=said", "-D", tmp_path
    subprocess.run(["sbatch", *options, "--wrap", f"{sys.executable} driver.py"], check=False)
    assert "0.25 COMPLETED COMPLETED COMPLETED" in (tmp_path / "said").read_text()


def test_dask_jobqueue_is_followed_as_its_workers_arrive(tmp_path):
    from dask_jobqueue import SLURMCluster

    def simulate(p):
        began = time.time()
        time.sleep(4)
        return {"began": began, "job": float(os.environ["SLURM_JOB_ID"])}

    options = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        SLURMCluster(
            cores=2,
            processes=1,
            memory="2GB",
            job_directives_skip=["--mem"],
            log_directory=tmp_path,
            scheduler_options=options,
        ) as cluster,
        cluster.get_client() as client,
    ):
        cluster.scale(jobs=2)
        assert not client.nthreads()
        runs = ax_mice.emulate(
            simulate, {"x": (0, 1)}, 10, initial_runs=10, executor=client, progress=False
        ).runs
    together = max(runs["began"].between(began, began + 3.9).sum() for began in runs["began"])
    assert together == 4 and runs["job"].nunique() == 2


def test_a_campaign_survives_every_fault():
    from ax_mice.benchmark import durability

    events = dict.fromkeys(["kill", *durability.slurm.EVENTS], 1)
    found = durability.disturb(events, seed=0, on_slurm=True)
    print(found)
    assert found["started again"] > 0, found
    assert not {fault: found[fault] for fault in durability.FAULTS if found[fault]}, found


def test_the_table_has_the_states_that_this_slurm_knows():
    from ax_mice.runners.slurm.states import FATES

    said = subprocess.run(["squeue", "--states=none"], capture_output=True, text=True).stderr
    assert len(known := set(re.findall(r"[A-Z_]{6,}", said))) > 20 and known <= FATES.keys()
