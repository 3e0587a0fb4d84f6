"""A study's progress: a bar in a terminal or a notebook, and plain lines anywhere else."""

import sys
from typing import Any

from tqdm import std
from tqdm.auto import tqdm

EVERY = 10.0  # seconds between two lines, at least


class Lines(std.tqdm):
    """A line for the start, for the end, and for a change once in a while."""

    monitor_interval = 0
    disable: bool
    _said, _said_at = "", -EVERY

    def display(self, *_: Any, **__: Any) -> bool:
        if self.format_dict["elapsed"] >= self._said_at + EVERY:
            self._say()
        return True

    def close(self) -> None:
        if not self.disable:
            self._say()
            self.disable = True
            self._decr_instances(self)

    def _say(self) -> None:
        done, total = (f"{count:,.6g}" for count in (self.n, self.total))
        unit = {"run": "runs", " s": "seconds"}.get(self.unit, "in cost")
        if (
            news := ", ".join(filter(None, [f"{done}/{total} {unit}", self.postfix]))
        ) != self._said:
            self._said, self._said_at = news, self.format_dict["elapsed"]
            print(f"[{self.format_interval(self._said_at)}] {news}", file=sys.stderr, flush=True)


def progress_bar(**options: Any) -> std.tqdm:
    is_live = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in type(sys.stderr).__module__
    return (tqdm if is_live else Lines)(**options)
