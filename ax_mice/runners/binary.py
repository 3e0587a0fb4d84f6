"""Results in netCDF, HDF5, MATLAB's and VTK's files, each read by the usual library."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from ax_mice.errors import LIMITS, InputError
from ax_mice.reading.dimension import Dimension
from ax_mice.reading.field import Field
from ax_mice.runners.returned import mesh_outputs

MAX_BYTES = 2**30  # of a file that its library reads whole
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OTHER_VTK = (".vtp", ".vti", ".vtr", ".vts", ".vtm", ".pvtu", ".pvd")

Entries = Iterator[tuple[str, Any]]


class Format(NamedTuple):
    """A kind of file: how its names end and its content starts, and what must be installed."""

    name: str
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...]
    module: str
    extra: str
    entries: Callable[[Path], Entries]

    def check(self, file: str) -> None:
        if find_spec(self.module) is None:
            raise InputError(
                f"{file} is {self.name}, which needs: pip install 'ax_mice[{self.extra}]'."
            )

    def read(self, path: Path) -> dict[str, Any]:
        self.check(path.name)
        try:
            return dict(self.entries(path))
        except Exception as error:  # a file that was cut short can fail in any way
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(
                f"wrote no {self.name} that can be read to {path.name}: {cause}"
            ) from None


def format_of(path: Path) -> Format | None:
    """By its name, or else by its first bytes. None for text."""
    with path.open("rb") as file:
        start = file.read(16)
    return _named(path.name) or next((f for f in FORMATS if start.startswith(f.starts)), None)


def check_readable(file: str, may_be_text: bool) -> None:
    """Refuse a results file that could not be read. VTK's `may_be_text`, in which patterns look."""
    if (suffix := PurePath(file).suffix.lower()).startswith(".vt") and may_be_text:
        return
    if suffix in _OTHER_VTK:
        raise InputError(
            f"Of VTK's files only .vtu and .vtk are read. Write {file} as one of those."
        )
    if (kind := _named(file)) is not None:
        kind.check(file)


def _named(file: str) -> Format | None:
    return next((kind for kind in FORMATS if PurePath(file).suffix.lower() in kind.suffixes), None)


def _if_small(shape: tuple[int, ...], load: Callable[[], Any]) -> Any:
    if (size := math.prod(shape)) > (limit := LIMITS["values of a field"]):
        return f"{size:,} values, past the limit of {limit:,}"
    return load()


def _netcdf(path: Path) -> Entries:
    """Bounds and projections are coordinates. A variable of a group is called `group/name`."""
    import xarray as xr

    options: dict[str, Any] = {
        "engine": "netcdf4",
        "decode_coords": "all",
        "decode_timedelta": False,
    }
    try:
        tree = xr.open_datatree(path, **options)
    except ValueError:  # such as "months since", which has no one length
        tree = xr.open_datatree(path, decode_times=False, **options)
    with tree:
        for group in tree.subtree:
            for name, array in group.to_dataset().items():
                yield f"{group.path}/{name}".lstrip("/"), _if_small(array.shape, array.load)


def _hdf5(path: Path) -> Entries:
    """Each dataset under its path, and a record's members under `path/member`."""
    import h5py

    with h5py.File(path, "r") as file:
        if "_NCProperties" in file.attrs and find_spec("netCDF4"):
            yield from _netcdf(path)
            return
        names: list[str] = []
        file.visit(names.append)
        for name in (name for name in names if not name.startswith("#")):  # MATLAB's references
            if isinstance(dataset := file[name], h5py.Dataset) and not dataset.is_scale:
                values = _if_small(dataset.shape or (), lambda d=dataset: d[()])  # type: ignore[misc]
                for member in getattr(getattr(values, "dtype", None), "names", None) or [""]:
                    part = values[member] if member else values
                    yield f"{name}/{member}".rstrip("/"), _as_described(part, dataset)


def _as_described(values: Any, dataset: Any) -> Any:
    """By its attributes, and on its dimension scales."""
    notes = dataset.attrs
    if notes.get("MATLAB_class") == b"char" or np.asarray(values).dtype.kind not in "biuf":
        return values if isinstance(values, str) else "no array of real numbers"
    if "MATLAB_class" in notes:
        return np.squeeze(values.T) if not notes.get("MATLAB_empty") else "an array that is empty"
    fills = [
        fill for key in ("_FillValue", "missing_value") for fill in np.ravel(notes.get(key, []))
    ]
    values = np.where(np.isin(values, fills), np.nan, values)
    values = (
        values * np.ravel(notes.get("scale_factor", 1))[0] + np.ravel(notes.get("add_offset", 0))[0]
    )
    if values.ndim != dataset.ndim or values.size < 2 or np.isnan(values).all():
        return values
    dimensions = [
        Dimension(dim.label or dim[0].name.rpartition("/")[2], size, np.array(dim[0], float))
        if len(dim) and dim[0].shape == (size,) and dim[0].dtype.kind in "iuf"
        else Dimension(dim.label or None, size)
        for dim, size in zip(dataset.dims, values.shape, strict=True)
    ]
    return Field.on(dimensions, Field.of(values).values)


def _matlab(path: Path) -> Entries:
    """From version 7.3 on, it is HDF5. A structure's fields are called `structure/field`."""
    from scipy.io import matlab

    if matlab.matfile_version(path)[0] == 2:
        yield from _hdf5(path)
    else:
        yield from _members(matlab.loadmat(_whole(path), simplify_cells=True))


def _members(structure: Mapping[str, Any], prefix: str = "") -> Entries:
    for name, value in structure.items():
        if isinstance(value, Mapping):
            yield from _members(value, f"{prefix}{name}/")
        elif not name.startswith("__"):
            yield prefix + name, value


def _vtk(path: Path) -> Entries:
    """`meshio.read` would end this process if the file were damaged."""
    import meshio

    reader = meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk
    yield from mesh_outputs(reader.read(str(_whole(path)))).items()


def _whole(path: Path) -> Path:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"it is larger than {MAX_BYTES // 2**20:,} MB")
    return path


FORMATS = (
    Format(
        "netCDF",
        (".nc", ".nc4", ".cdf"),
        (b"CDF\1", b"CDF\2", b"CDF\5"),
        "netCDF4",
        "netcdf",
        _netcdf,
    ),
    Format("HDF5", (".h5", ".hdf5", ".he5"), (_HDF5,), "h5py", "hdf5", _hdf5),
    Format("MATLAB data", (".mat",), (b"MATLAB 5.0", b"MATLAB 7.3"), "h5py", "matlab", _matlab),
    Format("VTK", (".vtu", ".vtk"), (b"# vtk DataFile",), "meshio", "vtk", _vtk),
)
