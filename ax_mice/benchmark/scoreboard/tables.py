"""Designs from published tables of simulator runs, which the user supplies."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

TEST_ROWS = 512


class Published(NamedTuple):
    """One output of the table in `file`.csv, whose inputs run from the column `first` to `last`."""

    file: str
    first: str
    last: str
    output: str
    runs: int
    is_set_aside: bool

    @property
    def name(self) -> str:
        return f"{self.file}_{self.output.split('_[')[0]}"

    def path(self, folder: Path) -> Path:
        return folder / f"{self.file}.csv"

    def read(self, folder: Path) -> tuple[np.ndarray, np.ndarray]:
        """The inputs, on the unit cube, and the output."""
        table = pd.read_csv(self.path(folder))
        X = table.loc[:, self.first : self.last].to_numpy(float)
        return (X - X.min(0)) / np.ptp(X, axis=0), table[self.output].to_numpy()

    def split(self, folder: Path, seed: int) -> dict[str, Any]:
        """Random rows as the runs, and others to test on."""
        X, y = self.read(folder)
        runs, rest = np.split(np.random.default_rng(seed).permutation(len(X)), [self.runs])
        test = rest[:TEST_ROWS]
        return {"X": X[runs], "y": y[runs], "test_points": X[test], "truth": y[test]}


# About four runs for each input; ten for the engine's three; and nine tenths of PBX 9501's.
TABLES = (
    Published("genie", "OHD", "PLS", "SAT", 132, False),
    Published("genie", "OHD", "PLS", "MAXAMOC", 132, False),
    Published("rat_heart", "DCA", "Tref", "EF", 64, False),
    Published("rat_heart", "DCA", "Tref", "PeakP", 64, False),
    Published("onera_m6", "x01", "x50", "Drag", 200, False),
    Published("b777_engine", "mach", "throttle", "sfc", 30, True),
    Published("heavy_ion", "Pb_Pb", "R", "dNch_deta_[0 5]", 60, True),
    Published("heavy_ion", "Pb_Pb", "R", "v22_[20 30]", 60, True),
    Published("tsunami", "uplift_01", "uplift_14", "height_32", 56, True),
    Published("gold", "r0", "w", "v5", 450, True),
    Published("nickel", "r0", "w", "v5", 450, True),
)
