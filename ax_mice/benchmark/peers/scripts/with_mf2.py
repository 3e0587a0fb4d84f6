"""mf2: eleven pairs of formulas from the literature on levels."""

import mf2
import numpy as np

PAIRS = {pair.name.lower().replace(" ", "_"): pair for pair in mf2.bi_fidelity_functions}


def bounds() -> dict[str, np.ndarray]:
    """`2 x d` for each pair."""
    return {name: pair.bounds for name, pair in PAIRS.items()}


def run(name: str, X: np.ndarray, coarse: bool) -> np.ndarray:
    """One level's output at each row."""
    return (PAIRS[name].low if coarse else PAIRS[name].high)(X)
