"""A field's names, dates and nodes, as Plotly draws them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ax_mice.analysis.text import label
from ax_mice.reading.mesh import Mesh

MAX_NODES = 5000  # that are drawn of a mesh
LONGEST_NAME = 60  # two that were cut short could fall together


def drawn(places: Iterable[Any]) -> np.ndarray:
    """Numbers as they are, names as safe text, and dates as text that Plotly takes for dates."""
    if (found := np.asarray(places)).dtype.kind in "iuf":
        return found
    return np.array([_drawn(place) for place in places], object)


def _drawn(place: Any) -> Any:
    if isinstance(place, str):
        return label(place, LONGEST_NAME)
    if isinstance(place, pd.Period | pd.Timestamp):
        return getattr(place, "start_time", place).tz_localize(None).isoformat()
    if not hasattr(place, "calendar"):
        return place
    # A model's month is stretched to the true one, which may lack its last days.
    month = np.datetime64(f"{place.year:04d}-{place.month:02d}")
    start, end = np.array([month, month + 1], "M8[s]")
    passed = place - place.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return str(start + (end - start) * (passed.total_seconds() / 86400 / place.daysinmonth))


def seen_from_above(mesh: Mesh, values: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The places to draw, the farthest first; and the two coordinates along which it is widest."""
    by_width = np.argsort(-np.ptp(mesh.places, axis=0), kind="stable")
    kept = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(values)))[:MAX_NODES]
    across, up = sorted(by_width[:2].tolist())
    return kept[np.argsort(mesh.places[kept, by_width[-1]], kind="stable")], across, up
