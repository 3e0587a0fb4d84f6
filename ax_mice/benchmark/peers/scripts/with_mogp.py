"""mogp-emulator's MICE design, at its defaults."""

import numpy as np
from mogp_emulator import LatinHypercubeDesign, MICEDesign


def start(X: np.ndarray, y: np.ndarray) -> None:
    """Only seed it: it keeps nothing from one fit to the next."""
    np.random.seed(0)


def step(
    criterion: str, X: np.ndarray, y: np.ndarray, candidates: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Fit, and choose among as many candidates, which it draws itself."""
    design = MICEDesign(LatinHypercubeDesign(X.shape[1]), n_init=len(X), n_cand=len(candidates))
    design.generate_initial_design()
    design.inputs = X
    design.set_initial_targets(y)
    return design.get_next_point()
