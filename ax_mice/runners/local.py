"""Run jobs on this machine, in worker processes that outlive a killed driver."""

from __future__ import annotations

import json
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from importlib.machinery import PathFinder

import cloudpickle

from ax_mice.errors import InputError
from ax_mice.runners.attempt import describe_exit
from ax_mice.runners.backend import Backend, LostRun
from ax_mice.runners.command import Command
from ax_mice.runners.job import Job, Simulator
from ax_mice.runners.processes import end_tree
from ax_mice.runners.result import Result
from ax_mice.runners.worker import end_run, owner_of, stop_program

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop()); "
    "from ax_mice.runners.worker import serve; serve()"
)


def pack(simulator: Simulator) -> bytes:
    """The simulator as bytes for another process; closures and notebook functions work too."""
    defined = getattr(simulator, "func", simulator)
    module = sys.modules.get(getattr(defined, "__module__", None) or "__main__")
    # A module loaded straight from its file cannot be imported by name elsewhere.
    by_value = module is not None and not _importable(module.__name__)
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(simulator)
    except Exception as error:
        raise InputError(
            f"The simulator cannot be sent to another process ({error}). Open files and "
            "connections inside it, or run it in threads with executor=ThreadPoolExecutor(n)."
        ) from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def _importable(name: str) -> bool:
    top = name.partition(".")[0]
    if top in ("__main__", "ax_mice") or top in sys.stdlib_module_names:
        return True
    return PathFinder.find_spec(top) is not None


class LocalBackend(Backend):
    """A process for each job in flight. Idle ones are used again, so imports are paid once."""

    def __init__(self, simulator: Simulator, keep_logs: bool) -> None:
        self._greeting = pickle.dumps((pack(simulator), keep_logs))
        self._keep_logs, self._is_command = keep_logs, isinstance(simulator, Command)
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: dict[str, subprocess.Popen[bytes]] = {}

    def submit(self, job: Job) -> Future[Result]:
        message = pickle.dumps(job)
        while self._idle and self._idle[-1].poll() is not None:
            _dismiss(self._idle.pop())
        if self._idle:
            worker = self._idle.pop()
        else:
            message = self._greeting + message
            worker = subprocess.Popen(
                [sys.executable, "-c", _START, json.dumps(list(map(str, sys.path)))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL if self._keep_logs else None,
                start_new_session=True,
            )
        self._busy[job.folder.name] = worker
        future: Future[Result] = Future()
        threading.Thread(target=self._ask, args=(worker, job, message, future), daemon=True).start()
        return future

    def _ask(
        self, worker: subprocess.Popen[bytes], job: Job, message: bytes, future: Future[Result]
    ) -> None:
        assert worker.stdin is not None and worker.stdout is not None
        try:
            worker.stdin.write(message)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._busy.pop(job.folder.name, None)
            answer = LostRun(f"its worker {describe_exit(_dismiss(worker))}")
            if _owns(worker, job):
                end_run(job.folder)
        else:
            if self._busy.pop(job.folder.name, None) is None:
                _dismiss(worker)
            else:
                self._idle.append(worker)
        if isinstance(answer, Exception):
            future.set_exception(answer)
        else:
            future.set_result(answer)

    def cancel(self, job: Job) -> None:
        worker = self._busy.pop(job.folder.name, None)
        if worker is not None and not _owns(worker, job):  # It is starting, or waiting its turn.
            end_tree(worker.pid)
        (stop_program if self._is_command else end_run)(job.folder)

    def close(self) -> None:
        self._busy.clear()
        while self._idle:
            worker = self._idle.pop()
            threading.Thread(target=_dismiss, args=(worker,), daemon=True).start()


def _owns(worker: subprocess.Popen[bytes], job: Job) -> bool:
    owner = owner_of(job.folder)
    return owner is not None and owner.pid == worker.pid


def _dismiss(worker: subprocess.Popen[bytes]) -> int:
    """Close a worker's pipes, which tells it to leave, and return its exit code."""
    for pipe in (worker.stdin, worker.stdout):
        with suppress(OSError):
            if pipe is not None:
                pipe.close()
    return worker.wait()
