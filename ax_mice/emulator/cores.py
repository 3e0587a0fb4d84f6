"""Share a long fit between the cores, and show how far it has come."""

import io
import pickle
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing import current_process
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import TypeVar

import torch
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from ax_mice.emulator.kernels.structure import STRUCTURES
from ax_mice.emulator.threads import quiet_pools, spare_threads
from ax_mice.progress import bar

PATIENCE = 1.0  # seconds: a shorter job starts no process, which takes several to import torch
KEPT_FOR = 240  # seconds for which an idle one waits
MAX_CORES = 16  # each process takes half a gigabyte
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL")}

Result = TypeVar("Result")
_workers: dict[int, ProcessPoolExecutor] = {}


def across_cores(
    title: str, tasks: Sequence[Callable[[], Result]], shared: Sequence[object], coming: int = 0
) -> list[Result]:
    """What each task returns, which is the same wherever it ran.

    This process takes tasks from the first, and each other from the last once it has started, so
    none is waited for. They also start for so many tasks that are `coming`. A search is mostly
    Python, so threads would not help. A result may refer to the `shared` objects, and then gets no
    copy of them.
    """
    found: dict[int, Result] = {}
    helpers = min(_cores(), max(len(tasks), coming)) - 1
    team = _Team(len(tasks), pickle.dumps((tasks, shared)) if helpers > 0 and tasks[1:] else b"")
    for seat in range(helpers):
        Thread(target=team.help, args=[seat], daemon=True).start()
    try:
        with bar(f"{title} the emulator", "search", total=len(tasks)) as shown:
            while len(found) < len(tasks):
                place, content = team.next()
                found[place] = _Reader(content, shared).load() if content else tasks[place]()
                shown.update()
    finally:
        team.end()
    return [found[place] for place in range(len(tasks))]


def _cores() -> int:
    """A worker would know no structure that the user has registered, and a daemon can have none."""
    is_own = all(cls.__module__.startswith("ax_mice.") for cls in STRUCTURES.values())
    if not is_own or current_process().daemon:
        return 1
    return min(spare_threads(), cpu_count(), MAX_CORES)


class _Team:
    """Each helper is a thread that keeps one process at work on the pickled `content`."""

    def __init__(self, count: int, content: bytes) -> None:
        self.waiting, self.content, self.has_ended = deque(range(count)), content, Event()
        self.done: SimpleQueue[tuple[int, bytes]] = SimpleQueue()
        self.busy: set[int] = set()

    def next(self) -> tuple[int, bytes]:
        """A task's place and its pickled result, which is empty if it is to be run here."""
        with suppress(Empty):
            return self.done.get_nowait()
        with suppress(IndexError):
            return self.waiting.popleft(), b""
        return self.done.get()

    def help(self, seat: int) -> None:
        """A task that fails there is handed back, so that its error is raised here."""
        if seat not in _workers and self.has_ended.wait(PATIENCE):
            return
        try:
            if seat not in _workers:
                _workers[seat] = ProcessPoolExecutor(1, timeout=KEPT_FOR, env=ONE_THREAD)
            (worker := _workers[seat]).submit(_cores).result()
            while self.content and (place := self._last()) is not None:
                result = b""
                self.busy.add(seat)
                try:
                    result = worker.submit(_run, self.content, place).result()
                finally:
                    self.busy.discard(seat)
                    self.done.put((place, result))
        except Exception:
            _dismiss(seat)

    def end(self) -> None:
        self.has_ended.set()
        self.waiting.clear()
        for seat in list(self.busy):
            _dismiss(seat)

    def _last(self) -> int | None:
        with suppress(IndexError):
            return self.waiting.pop()
        return None


def _dismiss(seat: int) -> None:
    if worker := _workers.pop(seat, None):
        worker.shutdown(wait=False, kill_workers=True)


def _run(content: bytes, place: int) -> bytes:
    tasks, shared = pickle.loads(content)
    with torch.no_grad(), quiet_pools(0):
        result = tasks[place]()
    _Writer(file := io.BytesIO(), shared).dump(result)
    return file.getvalue()


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file)
        self.places = {id(value): place for place, value in enumerate(shared)}

    def persistent_id(self, value: object) -> int | None:
        return self.places.get(id(value))


class _Reader(pickle.Unpickler):
    def __init__(self, content: bytes, shared: Sequence[object]) -> None:
        super().__init__(io.BytesIO(content))
        self.shared = shared

    def persistent_load(self, place: int) -> object:
        return self.shared[place]
