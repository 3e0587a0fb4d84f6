"""Show how far a long computation has come."""

from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm

PATIENCE = 2.0  # seconds, after which there is a bar


def bar(title: str, unit: str, steps: Iterable[Any] | None = None, total: int | None = None) -> Any:
    """It is drawn only on a terminal or in a notebook, and leaves nothing behind."""
    return tqdm(steps, title, total, leave=False, unit=unit, delay=PATIENCE, disable=None)
