"""Whether an answer counts the noise of a run, and how it says so."""

import pandas as pd

from ax_mice.emulator import Emulator
from ax_mice.errors import check_flag


def counted_noise(model: Emulator, noise: bool) -> bool:
    """Whether the noise is asked for, and there is any."""
    check_flag("noise", noise)
    return bool(noise) and not model.is_exact


def marked(table: pd.DataFrame, model: Emulator, noise: bool) -> pd.DataFrame:
    table.attrs["noise"] = counted_noise(model, noise)
    return table
