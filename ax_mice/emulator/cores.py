"""Share a long fit between the cores, and show how far it has come."""

import io
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from multiprocessing import current_process
from typing import TypeVar

import torch
from joblib import Parallel, cpu_count, delayed

from ax_mice.emulator.kernels.structure import STRUCTURES
from ax_mice.emulator.threads import quiet_pools, spare_threads
from ax_mice.progress import bar

# Seconds that workers must save: if they have yet to import torch, and if they are still waiting.
COLD_START, WARM_START, KEPT_FOR = 4.0, 0.2, 240.0
MAX_WORKERS = 16  # each takes half a gigabyte

Result = TypeVar("Result")
_last_used = [-float("inf")]


def across_cores(
    title: str, tasks: Sequence[Callable[[], Result]], shared: Sequence[object]
) -> list[Result]:
    """What each task returns, which is the same wherever it ran.

    Tasks run here until the rest seem worth other processes; a search is mostly Python, so threads
    would not help. A result may refer to the `shared` objects, and then gets no copy of them.
    """
    found: list[Result] = []
    start, workers = time.monotonic(), _workers()
    with bar(f"{title} the emulator", "search", total=len(tasks)) as shown:
        while rest := tasks[len(found) :]:
            each = (time.monotonic() - start) / len(found) if found else 0.0
            is_warm = time.monotonic() < _last_used[0] + KEPT_FOR
            saved = each * (len(rest) + -len(rest) // workers)
            if saved > (WARM_START if is_warm else COLD_START):
                results, workers = _elsewhere(rest, shared, workers), 1
            else:
                results = iter([rest[0]()])
            for result in results:
                found.append(result)
                shown.update()
    return found


def _workers() -> int:
    """A worker would know no structure that the user has registered, and a daemon can have none."""
    is_own = all(cls.__module__.startswith("ax_mice.") for cls in STRUCTURES.values())
    if not is_own or current_process().daemon:
        return 1
    return min(spare_threads(), cpu_count(), MAX_WORKERS)


def _elsewhere(
    tasks: Sequence[Callable[[], Result]], shared: Sequence[object], workers: int
) -> Iterator[Result]:
    """Ends early if the workers cannot start, or are killed."""
    calls = (delayed(_run)(pickle.dumps((task, shared))) for task in tasks)
    with suppress(BrokenExecutor, OSError):
        for content in Parallel(workers, "loky", return_as="generator", batch_size=1)(calls):
            yield _Reader(content, shared).load()
        _last_used[0] = time.monotonic()


def _run(content: bytes) -> bytes:
    task, shared = pickle.loads(content)
    with torch.no_grad(), quiet_pools(0):
        result = task()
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
