"""Shapley effects, which share out all of the variance, however the inputs depend on each other.

With τ(S) = ½ E (f(x) − f(x'))², where x' keeps the inputs S of x and draws the others given those,
an input's effect is the fall in τ when it joins S, averaged over the orders of joining
(Owen, 2014; Song, Nelson and Staum, 2016).
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.emulator import Emulator
from ax_mice.uq.variance_shares import (
    REPLICATES,
    Estimator,
    replicate_size,
    two_samples,
    variance_shares,
)

COLUMNS = ["effect", "effect_lower", "effect_upper"]
ORDERS = 32  # in one replicate. Each costs a search of a table for each of its columns
TIES = 1e-9  # of a rank: the noise that parts rows which are alike


class Chains(Estimator):
    """Block k keeps the first k inputs of an order. So the first is a new point, and the last x."""

    def __init__(self, inputs: InputDistribution, count: int, rng: np.random.Generator) -> None:
        dim, (rows, normals) = inputs.table.shape[1], two_samples(inputs, count, rng)
        half = [rng.permutation(dim) for _ in range(min(ORDERS, count) // 2)]
        orders = [each for order in half for each in (order, order[::-1])]
        turns, neighbours = rng.permutation(count) % len(orders), _Neighbours(inputs.table, rng)
        self._joins = np.argsort(orders, axis=1)[turns].T  # for each input and column, when
        chosen, scores = np.empty((dim + 1, count), int), np.empty((dim + 1, count, inputs.dim))
        for turn, order in enumerate(orders):
            own = turns == turn
            scores[:, own] = _scores(inputs, order, *normals[:, own])
            chosen[:, own] = [neighbours(order[:k], *rows[:, own]) for k in range(dim + 1)]
        self.X = np.stack(
            [inputs.place(points)[0] for points in map(inputs.at_scores, chosen, scores)]
        )

    def parts(self, y: np.ndarray) -> np.ndarray:
        halves = (y - y[..., -1:, :]) ** 2 / 2
        falls, joins = -np.diff(halves, axis=-2), self._joins[:, : y.shape[-1]]
        effects = falls[..., joins, np.arange(y.shape[-1])]
        return np.concatenate([effects, halves[..., :1, :]], axis=-2).mean(-1)


def _scores(
    inputs: InputDistribution, order: np.ndarray, kept: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Each block's normal scores. Under a Cholesky factor in this order, later numbers move only
    later inputs, and draw them given the earlier ones."""
    places = np.argsort(order)[list(inputs.marginals)]
    root = np.eye(inputs.dim)
    if inputs.root is not None:
        turned = np.ix_(places.argsort(), places.argsort())
        root[turned] = np.linalg.cholesky((inputs.root @ inputs.root.T)[turned])
    is_kept = places < np.arange(len(order) + 1)[:, None, None]
    return np.where(is_kept, kept, new) @ root.T


class _Neighbours:
    """A table's row given some of another's columns is that one's nearest neighbour in those."""

    def __init__(self, table: np.ndarray, rng: np.random.Generator) -> None:
        self._varied = np.flatnonzero(np.ptp(table, axis=0))
        self._ranks = rankdata(table, axis=0) / len(table) + TIES * rng.random(table.shape)
        self._trees: dict[tuple[int, ...], KDTree] = {}

    def __call__(self, kept: np.ndarray, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        columns = tuple(np.intersect1d(kept, self._varied).tolist())
        if len(columns) in (0, len(self._varied)):
            return rows if columns else others
        if columns not in self._trees:
            self._trees[columns] = KDTree(self._ranks[:, columns], balanced_tree=False)
        return self._trees[columns].query(self._ranks[np.ix_(rows, columns)], [2], eps=0.5)[1][:, 0]


def shapley_effects(model: Emulator, inputs: InputDistribution, count: int) -> np.ndarray:
    """`m x d x (value, lower, upper)`, from about `count` chains of d + 1 points."""
    rng, each = np.random.default_rng(0), replicate_size(count)
    return variance_shares(model, [Chains(inputs, each, rng) for _ in range(REPLICATES)], rng)
