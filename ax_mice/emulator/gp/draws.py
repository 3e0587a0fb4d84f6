"""Draw an ensemble's columns, or noisy runs of them, as whole functions."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.paths import normals, normals_at


def draws(
    ensemble: Ensemble, chunks: Sequence[Tensor], count: int, key: tuple[int, ...], noise: bool
) -> Tensor:
    """`count x N x c` values at the points of all the `chunks`. `key` seeds them.

    A run's score shares the mean's, as far as the emulator's error is part of the run's.
    """
    columns, process = ensemble.data.Y.shape[1], ensemble.scores
    weights = normals((*key, 1), count, columns * process.size).unflatten(1, (columns, -1))
    sizes, noise = list(map(len, chunks)), noise and not ensemble.is_exact
    own = normals_at((*key, 2), count, torch.cat(list(chunks)), columns) if noise else None
    found = []
    for place, U in enumerate(chunks):
        scores = (weights @ process.basis(U).T).mT
        if own is not None:
            share = (ensemble.predict(U).sd / ensemble.predict(U, True).sd).clamp_max(1)
            scores = share * scores + (1 - share**2).sqrt() * own.split(sizes, 1)[place]
        found.append(ensemble.distribution(U, noise).at_score(scores))
    return torch.cat(found, dim=1)
