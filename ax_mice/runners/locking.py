"""A lock on a file that ends with its holder, on disks that have locks."""

from __future__ import annotations

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Lustre mounted with noflock, and NFS without its lock daemon.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
PAUSE = 0.1  # seconds between tries, while there is a deadline


@contextmanager
def locked(path: Path, seconds: float | None = None) -> Iterator[None]:
    """Wait for the lock, or raise `TimeoutError` after some `seconds`. Without locks, go on.

    A marker file is no substitute: one that a dead node left could never be told from a live one's.
    """
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(path, -1 if seconds is None else seconds):
            yield
        return
    import fcntl

    deadline = time.monotonic() + (seconds or 0)
    with path.open("ab") as file:
        while True:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | (seconds is not None) * fcntl.LOCK_NB)
                is_held = True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"{path} is locked.") from None
                time.sleep(PAUSE)
                continue
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                is_held = False
            break
        try:
            yield
        finally:
            if is_held:  # a forked child may still have the file open
                fcntl.flock(file.fileno(), fcntl.LOCK_UN)
