"""Sobol indices of inputs, or of groups of them, by picking and freezing."""

import numpy as np

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator
from ax_mice.errors import InputError
from ax_mice.uq.variance_shares import (
    REPLICATES,
    Estimator,
    replicate_size,
    two_samples,
    variance_shares,
)

COLUMNS = [kind + end for kind in ("first", "total") for end in ("", "_lower", "_upper")]


class PickAndFreeze(Estimator):
    """Samples A and B, and A with each group in turn from B."""

    def __init__(
        self, inputs: InputDistribution, groups: np.ndarray, count: int, rng: np.random.Generator
    ) -> None:
        A, B = map(inputs.points, *two_samples(inputs, count, rng))
        mixed = [np.where(is_moved, B, A) for is_moved in groups]
        self.X = np.stack([inputs.place(points)[0] for points in (A, B, *mixed)])

    def parts(self, y: np.ndarray) -> np.ndarray:
        """Each group's first-order variance (Saltelli's estimator), then each total (Jansen's)."""
        y = y - y[..., :2, :].mean((-2, -1), keepdims=True)
        a, b, change = y[..., :1, :], y[..., 1:2, :], y[..., 2:, :] - y[..., :1, :]
        return np.concatenate([b * change, change**2 / 2, (a**2 + b**2) / 2], axis=-2).mean(-1)


def check_independent(inputs: InputDistribution, groups: np.ndarray | None = None) -> None:
    """Inputs may depend on each other only within one of the `groups`."""
    is_tabled, drawn = np.ptp(inputs.table, axis=0) > 0, list(inputs.marginals)
    is_tied = np.outer(is_tabled, is_tabled)
    if inputs.root is not None:
        is_tied[np.ix_(drawn, drawn)] = abs(inputs.root @ inputs.root.T) > 1e-12
    groups = np.eye(len(is_tied), dtype=bool) if groups is None else groups
    if any(is_tied[np.ix_(group, ~group)].any() for group in groups):
        raise InputError(
            "Sobol indices need independent inputs, and these are tied together: by a pool, a "
            "constraint, a correlation, or samples that go together. Put those in one of `groups`, "
            "or ask for shapley_effects."
        )


def sobol_indices(
    model: Emulator, inputs: InputDistribution, count: int, groups: np.ndarray | None = None
) -> np.ndarray:
    """`m x (first, total) x g x (value, lower, upper)`, from about `count` pairs of points.

    Each of the `g x d` `groups` marks its inputs. By default each input is one.
    """
    groups = np.eye(inputs.table.shape[1], dtype=bool) if groups is None else groups
    check_independent(inputs, groups)
    rng, each = np.random.default_rng(0), replicate_size(count)
    replicates: list[Estimator] = [
        PickAndFreeze(inputs, groups, each, rng) for _ in range(REPLICATES)
    ]
    return variance_shares(model, replicates, rng).reshape(model.num_outputs, 2, -1, 3)
