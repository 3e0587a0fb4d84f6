"""Share work between threads, and keep torch's and NumPy's own pools from fighting.

Each pool spins for a while after its own work, and so takes the cores from the other. A step
alternates between the two many times on small matrices, where one thread is the fastest anyway.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock, local
from typing import Protocol, TypeVar

import torch
from threadpoolctl import ThreadpoolController

MAX_THREADS = 8  # more would only wait for Python's lock
SMALL = 1_000  # runs; from here on a factorisation gains from torch's threads

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class _Limit(Protocol):
    def restore_original_limits(self) -> None: ...


_lock = Lock()
# NumPy's limit is process-wide: the first holder sets it, and the last lifts it.
_holders: list[_Limit] = []
_spared = local()  # `threads`: what torch had, before this thread was held to one


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def quiet_pools(runs: int) -> Iterator[None]:
    """Hold NumPy's pool to one thread, and torch's too while there are few `runs`."""
    threads = torch.get_num_threads()
    with _lock:
        _holders.append(_holders[0] if _holders else _blas().limit(limits=1))
    if runs < SMALL and threads > 1:
        torch.set_num_threads(1)
        _spared.threads = threads
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)
            _spared.threads = 1


def spare_threads() -> int:
    """How many cores the user allows, if `quiet_pools` leaves them idle; otherwise one."""
    return getattr(_spared, "threads", 1)


def across_threads(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Iterator[Result]:
    """Each piece's result in turn. Call it within `quiet_pools`, whose `spare_threads` it takes."""
    if (count := min(spare_threads(), len(pieces), MAX_THREADS)) < 2:
        yield from map(work, pieces)
        return
    is_differentiated = torch.is_grad_enabled()

    def as_here(piece: Piece) -> Result:
        with torch.set_grad_enabled(is_differentiated):
            return work(piece)

    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(as_here, pieces)
