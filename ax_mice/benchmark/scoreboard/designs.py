"""Stored designs: the runs of one study and the truth at test points, a file for each problem."""

import hashlib
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent / "stored"
SUITES = ("exact", "many", "noisy", "curves", "levels", "tables")
OUTPUT, LEVEL = "y", "level"


@dataclass(frozen=True, eq=False)
class Design:
    """Inputs are on the unit cube, and runs are in the order in which they were chosen.

    Attributes:
        X: `n x d`.
        y: `n` outputs; or the values of the `n` curves, end to end.
        test_points: `k x d`.
        truth: `k` outputs of the top level, or means of a noisy simulator; or `k` curves on
            `test_axis`, with NaN past their ends.
        standard_error: Of each mean in `truth`.
        test_runs: `k x r` single runs of a noisy simulator.
        axis: Where each of the curves' values lies.
        lengths: How many values each curve has.
        levels: Of each run, from 0 for the coarsest.
        costs: Of one run at each level.
    """

    suite: str
    name: str
    is_set_aside: bool
    X: np.ndarray
    y: np.ndarray
    test_points: np.ndarray
    truth: np.ndarray
    standard_error: np.ndarray | None = None
    test_runs: np.ndarray | None = None
    axis: np.ndarray | None = None
    lengths: np.ndarray | None = None
    test_axis: np.ndarray | None = None
    levels: np.ndarray | None = None
    costs: np.ndarray | None = None

    @property
    def key(self) -> str:
        return f"{self.suite}/{self.name}"

    @property
    def inputs(self) -> list[str]:
        return [f"x{k}" for k in range(self.X.shape[1])]

    @property
    def checksum(self) -> str:
        """Tells a design from one that was recorded again."""
        content = b"".join(a.astype("<f8").tobytes() for a in (self.X, self.y, self.truth))
        return hashlib.sha256(content).hexdigest()[:12]

    def runs(self) -> list[tuple[dict[str, Any], Any]]:
        """Each run's parameters, and what the simulator returned."""
        table = pd.DataFrame(self.X, columns=self.inputs)
        if self.levels is not None:
            table[LEVEL] = self.levels
        outputs = self.y.tolist()
        if self.axis is not None and self.lengths is not None:
            ends = np.cumsum(self.lengths)[:-1]
            values, axes = (np.split(a.astype(float), ends) for a in (self.y, self.axis))
            outputs = list(map(pd.Series, values, axes))
        return list(zip(table.to_dict("records"), outputs, strict=True))

    def first(self, count: int) -> "Design":
        """With its first runs alone."""
        cut = {"X": self.X[:count], "y": self.y[:count]}
        if self.levels is not None:
            cut["levels"] = self.levels[:count]
        if self.axis is not None and self.lengths is not None:
            values = slice(self.lengths[:count].sum())
            cut |= {"y": self.y[values], "axis": self.axis[values], "lengths": self.lengths[:count]}
        return replace(self, **cut)  # type: ignore[arg-type]

    def save(self, folder: Path) -> None:
        path = folder / f"{self.key}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        np.savez_compressed(path, **{k: v for k, v in given.items() if v is not None})


def load(folder: Path) -> list[Design]:
    """Every design under `folder`, by suite and then by name."""
    designs = []
    for path in (path for suite in SUITES for path in sorted((folder / suite).glob("*.npz"))):
        with np.load(path) as file:
            designs.append(Design(**{k: v if v.ndim else v.item() for k, v in file.items()}))
    return designs
