"""Keep torch's and NumPy's thread pools from fighting.

Each pool spins for a while after its own work, and so takes the cores from the other. A step
alternates between the two many times on small matrices, where one thread is the fastest anyway.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock, local
from typing import Protocol

import torch
from threadpoolctl import ThreadpoolController

SMALL = 1_000  # runs; from here on a factorisation gains from torch's threads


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
