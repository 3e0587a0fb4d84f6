"""Sobol indices of inputs, or of groups of them, by picking and freezing."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator, FieldModel
from ax_mice.errors import InputError
from ax_mice.uq.variance_shares import (
    REPLICATES,
    Estimator,
    replicate_size,
    shares_by_cell,
    two_samples,
    variance_shares,
)

COLUMNS = [kind + end for kind in ("first", "total") for end in ("", "_lower", "_upper")]

Pairs = Sequence[tuple[int, int]]  # of groups that have no input in common


class PickAndFreeze(Estimator):
    """Samples A and B; A with each group in turn from B; and A with both of each pair from B."""

    def __init__(
        self,
        inputs: InputDistribution,
        groups: np.ndarray,
        pairs: Pairs,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        A, B = map(inputs.points, *two_samples(inputs, count, rng))
        self._pairs = np.array(pairs, int).reshape(-1, 2).T
        moves = [*groups, *groups[self._pairs].any(0)]
        mixed = (np.where(is_moved, B, A) for is_moved in moves)
        self.X = np.stack([inputs.place(points)[0] for points in chain([A, B], mixed)])

    def parts(self, y: np.ndarray) -> np.ndarray:
        """Each first-order variance (Saltelli's estimator), then each total (Jansen's).

        A pair's are the same of its mixed difference (Liu and Owen, 2006).
        """
        y, (one, other) = y - y[..., :2, :].mean((-2, -1), keepdims=True), self._pairs
        a, b, change = y[..., :1, :], y[..., 1:2, :], y[..., 2:, :] - y[..., :1, :]
        single = change.shape[-2] - len(one)
        change[..., single:, :] -= change[..., one, :] + change[..., other, :]
        totals = (change**2).mean(-1) / np.repeat([2, 4], [single, len(one)])
        whole = (a**2 + b**2).mean(-1) / 2
        return np.concatenate([(b * change).mean(-1), totals, whole], axis=-1)


def are_independent(inputs: InputDistribution, groups: np.ndarray | None = None) -> bool:
    """Whether inputs depend on each other only within one of the `groups`."""
    is_tabled, drawn = np.ptp(inputs.table, axis=0) > 0, list(inputs.marginals)
    is_tied = np.outer(is_tabled, is_tabled)
    if inputs.root is not None:
        is_tied[np.ix_(drawn, drawn)] = abs(inputs.root @ inputs.root.T) > 1e-12
    groups = np.eye(len(is_tied), dtype=bool) if groups is None else groups
    return not any(is_tied[np.ix_(group, ~group)].any() for group in groups)


def sobol_indices(
    model: Emulator,
    inputs: InputDistribution,
    count: int,
    groups: np.ndarray | None = None,
    pairs: Pairs = (),
) -> np.ndarray:
    """`m x (first, total) x (g + pairs) x (value, lower, upper)`, from about `count` columns.

    Each of the `g x d` `groups` marks its inputs. By default each input is one.
    """
    rng = np.random.default_rng(0)
    found = variance_shares(model, _replicates(inputs, count, groups, pairs, rng), rng)
    return found.reshape(model.num_outputs, 2, -1, 3)


def sobol_by_cell(
    field: FieldModel, inputs: InputDistribution, count: int, groups: np.ndarray
) -> np.ndarray:
    """The same, with a field's values in place of the outputs."""
    replicates = _replicates(inputs, count, groups, (), np.random.default_rng(0))
    return shares_by_cell(field, replicates).reshape(-1, 2, len(groups), 3)


def _replicates(
    inputs: InputDistribution,
    count: int,
    groups: np.ndarray | None,
    pairs: Pairs,
    rng: np.random.Generator,
) -> list[Estimator]:
    groups = np.eye(inputs.table.shape[1], dtype=bool) if groups is None else groups
    if not are_independent(inputs, groups):
        raise InputError(
            "Sobol indices need independent inputs, and these are tied together: by a pool, a "
            "constraint, a correlation, or samples that go together. Put those in one of `groups`, "
            "or ask for shapley_effects."
        )
    each = replicate_size(count)
    return [PickAndFreeze(inputs, groups, pairs, each, rng) for _ in range(REPLICATES)]
