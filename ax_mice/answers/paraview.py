"""Write a predicted field on its mesh, in a file that ParaView opens."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ax_mice.errors import InputError, check_name
from ax_mice.reading.mesh import Mesh


def write_vtk(prediction: xr.Dataset, path: str | os.PathLike[str]) -> list[Path]:
    """Write what `predict_field` gave for a field on a mesh, for ParaView or VisIt.

    Args:
        prediction: Its `mean`, `sd`, `lower` and `upper` become the data of the nodes or the cells.
        path: Ending in `.vtu`. Several rows get a file each, numbered as a series: `T_0.vtu`, ...

    Returns:
        The files that were written.

    Raises:
        InputError: If the field is on no mesh, or meshio is not installed.
        OSError: If a file cannot be written.
    """
    check_name("ending of a mesh's file", (path := Path(path)).suffix, [".vtu"])
    try:
        import meshio
    except ImportError:
        raise InputError("write_vtk needs meshio: pip install 'ax_mice[vtk]'.") from None
    if not isinstance(prediction, xr.Dataset):
        raise InputError("Give write_vtk the whole Dataset that predict_field returns.")
    prediction = prediction if "row" in prediction.dims else prediction.expand_dims("row")
    dims = [dim for dim in prediction.dims if dim != "row"]
    if len(dims) != 1 or (mesh := Mesh.along(prediction, dims[0])) is None:
        raise InputError(
            f"This field, over {dims}, is not one value at each place of a mesh. Choose one place "
            "along any other dimension with `sel`, or write a map with its own `to_netcdf`."
        )
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    cells = list(mesh.cells) or [("vertex", np.arange(len(points))[:, None])]
    ends, rows = np.cumsum([len(nodes) for _, nodes in cells])[:-1], prediction.sizes["row"]
    paths = [path.with_stem(f"{path.stem}_{k}") for k in range(rows)] if rows > 1 else [path]
    for k, target in enumerate(paths):
        data = {str(key): y.to_numpy() for key, y in prediction.isel(row=k).items() if y.ndim}
        on_cells = {key: np.split(y, ends) for key, y in data.items()}
        placed = {"cell_data": on_cells} if mesh.on_cells else {"point_data": data}
        meshio.vtu.write(target, meshio.Mesh(points, cells, **placed))
    return paths
