"""How a study's runs are made, and what is checked before the first."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from ax.api.client import Client
from ax.core.base_trial import BaseTrial

from ax_mice.errors import InputError, check_count
from ax_mice.runners.backend import Submitter
from ax_mice.runners.command import Command
from ax_mice.runners.dispatcher import Dispatcher
from ax_mice.runners.job import Simulator


class Storing(Protocol):
    """A `Store` that has been claimed."""

    def save(self, client: Client, trials: Iterable[BaseTrial], setup: bool = False) -> None: ...


@dataclass(frozen=True, repr=False)  # `storage` may know a password
class Launch:
    """How a study's runs are made, as `emulate` takes it. `storage` opens it for a client."""

    simulate: Simulator | None = None
    workers: int | None = None
    executor: Submitter | None = None
    folder: str | os.PathLike[str] | None = None
    progress: bool = True
    storage: Callable[[Client], AbstractContextManager[Storing]] | None = None

    def dispatcher(self, example: Mapping[str, Any], outputs: Sequence[str] | None) -> Dispatcher:
        """Refuses what could not run. `example` has a value of the right type for each input."""
        if self.simulate is None:
            raise InputError("This study was loaded without its simulator; give it as simulate=.")
        check_count("workers", 1 if self.workers is None else self.workers)
        if isinstance(self.simulate, Command):
            self.simulate.check(example)
        is_inline = self.workers in (None, 1)
        found = Dispatcher(self.simulate, self.executor, self.folder, outputs, is_inline)
        existing = next(path for path in (found.folder, *found.folder.parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(
                f"Cannot make the runs' folders in {found.folder}. Give another `folder`."
            )
        return found


@contextmanager
def quiet_ax() -> Iterator[None]:
    """Silence Ax's line for each trial."""
    loggers = [logging.getLogger(name) for name in ("ax.api.client", "ax.core.experiment")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
