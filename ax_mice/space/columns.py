"""Tables whose columns mix the user's names with this package's."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd


def labelled(
    columns: Iterable[tuple[Hashable, Any]], index: pd.Index | None = None
) -> pd.DataFrame:
    """A column whose name is taken by an earlier one gets a trailing underscore."""
    named: dict[Hashable, Any] = {}
    for name, values in columns:
        while name in named:
            name = f"{name}_"
        named[name] = values
    return pd.DataFrame(named, index=index)
