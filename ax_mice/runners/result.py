"""What a run came to, and the file that keeps it until a driver collects it."""

from __future__ import annotations

import json
import math
import os
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

from ax_mice.errors import InputError

FORMAT = 1
RESULT_FILE = "result.json"
_STANDARD_ERROR = re.compile(
    r"(.*_)?(sem?|sd|std(_?(dev|err))?|sigma|err(or)?|uncertainty|noise)", re.I
)

Value = float | tuple[float, float]


@dataclass
class Result:
    """The end of one run.

    Attributes:
        outputs: Each finite output, as a number or as (mean, standard error).
        rejected: For each other entry that the simulator gave, what it was.
        error: Why the run failed, in one line; None if it gave an output.
        details: The traceback or the end of the log that goes with `error`.
        started: When the run began, in seconds since the epoch.
        seconds: How long the simulator took.
        exception: What the simulator raised. It does not leave the process that ran it.
    """

    outputs: dict[str, Value] = field(default_factory=dict)
    rejected: dict[str, str] = field(default_factory=dict)
    error: str | None = None
    details: str = ""
    started: float = 0.0
    seconds: float = 0.0
    exception: Exception | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "exception"}

    @classmethod
    def of(cls, returned: object, single: str = "y") -> Result:
        """Sort what a simulator returned; a bare number is the output called `single`."""
        if hasattr(returned, "to_dict"):
            returned = returned.to_dict()
        entries = (
            returned if isinstance(returned, Mapping) else _fields(returned) or {single: returned}
        )
        result = cls()
        for name, entry in _flattened(entries):
            value = _finite(entry)
            if value is None:
                result.rejected[str(name)] = f"{entry!s:.60}"
            else:
                result.outputs[str(name)] = value
        result.error = result.failure()
        return result

    def failure(self, wanted: Sequence[str] | None = None) -> str | None:
        """Why the run is of no use to a study of the outputs `wanted`; None if it is of use."""
        if self.error is not None or any(name in self.outputs for name in wanted or self.outputs):
            return self.error
        names = [name for name in wanted or self.rejected if name in self.rejected]
        if names or not wanted:
            given = ", ".join(f"{name} = {self.rejected[name]}" for name in names[:5])
            return f"The simulator gave no finite output: {given or 'it returned nothing'}."
        return f"The simulator gave {list(self.outputs)}, but the outputs are {list(wanted)}."

    def write(self, folder: Path) -> None:
        """Put the result on disk, whole or not at all."""
        stored = {"format": FORMAT, **self.__getstate__()}
        write_whole(folder / RESULT_FILE, json.dumps(stored, indent=1))

    @classmethod
    def read(cls, folder: Path) -> Result | None:
        """The result kept in a run's folder, or None while there is none."""
        try:
            stored = json.loads((folder / RESULT_FILE).read_text(encoding="utf-8"))
        except (FileNotFoundError, json.JSONDecodeError):
            return None
        if stored.pop("format") > FORMAT:
            raise InputError(f"{folder / RESULT_FILE} is from a newer ax_mice. Upgrade ax_mice.")
        outputs = stored.pop("outputs")
        pairs = {name: tuple(value) for name, value in outputs.items() if isinstance(value, list)}
        return cls(outputs | pairs, **stored)


def write_whole(path: Path, text: str) -> None:
    """Write a file so that a crash leaves either all of it or none."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _fields(record: Any) -> dict[str, Any]:
    """Those of a named tuple or a dataclass, unless it is a mean and its standard error."""
    if is_dataclass(record) and not isinstance(record, type):
        return {entry.name: getattr(record, entry.name) for entry in fields(record)}
    names: Sequence[str] = getattr(record, "_fields", ()) if isinstance(record, tuple) else ()
    if len(names) == 2 and _STANDARD_ERROR.fullmatch(names[1]):
        return {}
    return dict(zip(names, record, strict=True)) if names else {}


def _flattened(entries: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    for name, entry in entries.items():
        parts = {f"{name}_{part}": value for part, value in _fields(entry).items()}
        yield from (parts or {name: entry}).items()


def _finite(entry: Any) -> Value | None:
    if isinstance(entry, str | bytes):
        return None
    if isinstance(entry, tuple) and len(entry) == 2:
        mean, sem = _finite(entry[0]), _finite(entry[1])
        if not isinstance(mean, float):
            return None
        if not isinstance(sem, float):
            return mean
        return (mean, sem) if sem >= 0 else None
    try:
        number = float(entry.item() if hasattr(entry, "item") else entry)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        return None
    return number if math.isfinite(number) else None
