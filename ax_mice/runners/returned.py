"""Sort what a simulator returned into numbers, pairs, fields, and what is none of those."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

import numpy as np

from ax_mice.errors import InputError
from ax_mice.reading.dates import dates_in
from ax_mice.reading.dialects import component_names
from ax_mice.reading.dimension import Dimension
from ax_mice.reading.field import Field
from ax_mice.reading.mesh import Mesh
from ax_mice.reading.names import is_label, may_be_class

_STANDARD_ERROR = re.compile(
    r"(.*_)?(sem?|sd|std(_?(dev|err))?|sigma|err(or)?|uncertainty|noise)", re.I
)
_AXIS = re.compile(
    r"(.*/)?(t|times?|dates?|datetime|freqs?|frequency|frequencies|wavelengths?|axis)(\W.*)?", re.I
)
_TEMPERATURE = re.compile(r"(.*/)?t\W+(k|kelvin|(°|deg\w*\W*)?[cfk])\W*", re.I)

Value = float | tuple[float, float]


class Label(str):
    """A text that may be the name of a class."""


def sorted_out(returned: Any, single: str) -> dict[str, Value | Field | str]:
    """Each output by its name; a text is a `Label`, or says what an entry was that is of no use."""
    if hasattr(returned, "point_data") and hasattr(returned, "cells_dict"):
        returned = mesh_outputs(returned)
    if not isinstance(returned, Mapping) and not getattr(returned, "dims", ()):
        if hasattr(returned, "columns"):
            returned = _parts(returned) or returned
        elif hasattr(returned, "to_dict"):
            returned = returned.to_dict()
    entries = returned if isinstance(returned, Mapping) else _parts(returned) or {single: returned}
    given = {str(name): entry for name, entry in _flattened(entries)}
    outputs = {name: _output(entry) for name, entry in given.items()}
    for name, entry in given.items() if entries is returned or _parts(returned) else ():
        text = entry.name if isinstance(entry, Enum) and isinstance(outputs[name], str) else entry
        outputs |= {name: Label(text)} if is_label(text) and may_be_class(name) else {}
    return _along_shared_axis(outputs, given)


def mesh_outputs(given: Any) -> dict[str, Any]:
    """The data of meshio's mesh, with a field for each of a vector's components."""
    on_cells = {name: np.concatenate(parts) for name, parts in given.cell_data.items()}
    found = {name: value for name, value in given.field_data.items() if np.size(value) == 1}
    for data, is_on_cells in ((given.point_data, False), (on_cells, True)):
        if not data:
            continue
        mesh = Mesh.of(given, is_on_cells)
        along = Dimension("cell" if is_on_cells else "node", len(mesh.places), None, mesh)
        for name, values in data.items():
            name += "_cells" * (is_on_cells and name in given.point_data)
            columns = np.reshape(values, (along.size, -1)).T
            for part, column in zip(component_names(name, len(columns)), columns, strict=True):
                output = _output(column)
                found[part] = (
                    Field.on([along], output.values) if isinstance(output, Field) else output
                )
    return found


def _parts(record: Any) -> dict[str, Any]:
    """Those of a dataclass, of what pandas labels with words, or of a named tuple that is not a
    mean and its standard error."""
    if isinstance(record, Field):
        return {}
    if is_dataclass(record) and not isinstance(record, type):
        return {entry.name: getattr(record, entry.name) for entry in fields(record)}
    if hasattr(record, "iloc") and record.size > (record.ndim == 1):
        return dict(record.items()) if all(isinstance(k, str) for k in record.axes[-1]) else {}
    names: Sequence[str] = getattr(record, "_fields", ()) if isinstance(record, tuple) else ()
    if len(names) == 2 and _STANDARD_ERROR.fullmatch(names[1]):
        return {}
    return dict(zip(names, record, strict=True)) if names else {}


def _flattened(entries: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    for name, entry in entries.items():
        parts = {f"{name}_{part}": value for part, value in _parts(entry).items()}
        yield from (parts or {name: entry}).items()


def _output(entry: Any) -> Value | Field | str:
    if isinstance(entry, Field):
        return "nan" if np.isnan(entry.mean) else entry
    if (value := _finite(entry)) is not None:
        return value
    if isinstance(entry, tuple) and len(entry) == 2:
        first, second = (hasattr(part, "__len__") and not isinstance(part, str) for part in entry)
        if first and not second and _finite(entry[1]) is not None:
            return "a field with a standard error; return the field alone, with noise='estimate'"
        if first and second:
            return "a pair of arrays; give a Series, with the axis as its index"
        return f"{entry!s:.60}"
    if not isinstance(entry, list | tuple) and not getattr(entry, "shape", ()):
        return f"{entry.values if hasattr(entry, 'dims') else entry!s:.60}"
    try:
        field = Field.of(entry)
    except InputError as error:
        return str(error)
    return field if field.values.size > 1 else field.mean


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


def _along_shared_axis(outputs: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A list with a name such as `time`, which rises or holds dates, is the axis of the other lists
    of its length. In a file with groups, it serves those of its own group."""
    names = (name for name in given if _AXIS.fullmatch(name) and not _TEMPERATURE.fullmatch(name))
    for name in sorted(names, key=lambda name: re.fullmatch(r"(.*/)?T(\W.*)?", name) is not None):
        if name not in outputs or (along := _axis(name, outputs[name], given[name])) is None:
            continue
        group = name[: name.rfind("/") + 1]
        lists = (k for k in outputs if k != name and k.startswith(group) and _is_list(outputs[k]))
        if curves := [k for k in lists if outputs[k].values.size == along.size]:
            placed = {k: Field.on([along], outputs[k].values) for k in curves}
            outputs = {k: output for k, output in (outputs | placed).items() if k != name}
    return outputs


def _axis(name: str, output: Any, entry: Any) -> Dimension | None:
    name = name.rpartition("/")[2]
    if _is_list(output):
        is_rising = (np.diff(output.values) >= 0).all()
        return Dimension(name, output.values.size, output.values) if is_rising else None
    if isinstance(entry, list) or getattr(entry, "ndim", 0) == 1:
        with suppress(InputError):
            dates = dates_in(entry.array if hasattr(entry, "iloc") else entry)
            if dates is not None and not np.isnan(dates[0]).any():
                return Dimension(name, len(entry), *dates)
    return None


def _is_list(output: object) -> bool:
    """Whether it is a curve with no axis but the count of its values."""
    if not isinstance(output, Field) or output.is_history or output.labels:
        return False
    if output.values.ndim != 1 or _AXIS.fullmatch(output.dims[0] or ""):
        return False
    return output.axes[0] is None or np.array_equal(output.axes[0], np.arange(output.values.size))
