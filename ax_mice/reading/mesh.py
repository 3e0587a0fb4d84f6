"""The places of a field's values, where those are the nodes or the cells of a mesh."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ax_mice.errors import InputError
from ax_mice.reading.packing import packed, unpacked

ATTRIBUTE = "mesh"  # of the first coordinate in xarray, which so keeps the cells
_COORDINATES = (("x", "y", "z"), ("lon", "lat"), ("longitude", "latitude"))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes, and any cells that join them.

    Attributes:
        points: `nodes x 2`, or `nodes x 3`.
        names: Of those coordinates.
        cells: For each kind of cell, by meshio's name, the nodes of each: `cells x corners`.
        on_cells: Whether a field has a value for each cell, and not for each node.
    """

    points: np.ndarray
    names: tuple[str, ...]
    cells: tuple[tuple[str, np.ndarray], ...] = ()
    on_cells: bool = False

    @classmethod
    def of(cls, given: Any, on_cells: bool) -> Mesh:
        """From meshio's."""
        if any(block.type.startswith("polyhedron") for block in given.cells):
            raise InputError("on a mesh of polyhedra; write it with those split into tetrahedra")
        points = np.array(given.points, float)
        cells = tuple((block.type, np.array(block.data, int)) for block in given.cells)
        return cls(points, _COORDINATES[0][: points.shape[1]], cells, on_cells)

    @classmethod
    def along(cls, array: Any, dim: Any) -> Mesh | None:
        """That of xarray's dimension, if x and y, or longitude and latitude, run along it."""
        own = {str(k): c for k, c in array.coords.items() if c.dims == (dim,) and k != dim}
        for spelling in _COORDINATES:
            names = tuple(k for want in spelling for k in own if k.lower().rstrip("_") == want)
            if len(names) < 2 or any(own[name].dtype.kind not in "iuf" for name in names):
                continue
            points = np.column_stack([own[name].to_numpy().astype(float) for name in names])
            if not np.isfinite(points).all():
                return None
            if (stored := own[names[0]].attrs.get(ATTRIBUTE)) is not None:
                whole = cls.from_json(json.loads(stored))
                if np.array_equal(whole.places, points):  # else it has been cut or sorted since
                    return whole
            return cls(points, names)
        return None

    @cached_property
    def places(self) -> np.ndarray:
        """Of a field's values: the nodes, or the cells' centres."""
        if not self.on_cells:
            return self.points
        return np.vstack([self.points[corners].mean(1) for _, corners in self.cells])

    def is_joined_as(self, other: Mesh) -> bool:
        """Whether it has the other's cells, wherever the nodes have moved to."""
        pairs = zip(self.cells, other.cells, strict=False)
        is_alike = self.on_cells == other.on_cells and 0 < len(self.cells) == len(other.cells)
        return is_alike and all(a[0] == b[0] and np.array_equal(a[1], b[1]) for a, b in pairs)

    def to_json(self) -> dict[str, Any]:
        return {
            "points": packed(self.points.T),
            "names": list(self.names),
            "cells": [[kind, nodes.shape[1], packed(nodes.T)] for kind, nodes in self.cells],
            "on_cells": self.on_cells,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Mesh:
        names = tuple(stored["names"])
        cells = tuple(
            (kind, unpacked(nodes).reshape(corners, -1).T.astype(int))
            for kind, corners, nodes in stored["cells"]
        )
        points = unpacked(stored["points"]).reshape(len(names), -1).T
        return cls(points, names, cells, stored["on_cells"])
