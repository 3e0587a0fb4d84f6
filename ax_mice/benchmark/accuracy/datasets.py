"""Studies on tables of real simulator runs, which the user supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ax_mice.benchmark.harness import Cell, timed
from ax_mice.benchmark.peers import stock
from ax_mice.benchmark.problems import relative_error
from ax_mice.benchmark.problems.problem import Array, box
from ax_mice.design import Domain, Planner, Runs, run_design

__all__ = ["DATASETS", "Dataset"]

TRAINING_SHARE = 5 / 7  # 150 of the tsunami's 210 runs


@dataclass(frozen=True)
class Dataset:
    """A CSV file whose first ``inputs`` columns are inputs, and a study of it by each method."""

    name: str
    file: str
    inputs: int
    seeds: int
    studies: dict[str, Callable[[Array, Array, int], Cell]]

    def study(self, method: str, folder: Path, seed: int) -> Cell:
        """Run one study, with the inputs scaled to the unit cube."""
        X, Y = np.hsplit(np.loadtxt(folder / self.file, delimiter=",", skiprows=1), [self.inputs])
        with torch.no_grad() if method == "auto" else stock.seeded(seed):
            return self.studies[method]((X - X.min(axis=0)) / np.ptp(X, axis=0), Y, seed)


def _cube(X: Array) -> Array:
    return box([(0.0, 1.0)] * X.shape[1])


def _errors(predicted: Array, truth: Array) -> Cell:
    errors = list(map(relative_error, predicted.T, truth.T))
    return {"error": np.mean(errors), "worst": max(errors)}


def _split(count: int, seed: int) -> list[np.ndarray]:
    return np.split(np.random.default_rng(seed).permutation(count), [round(TRAINING_SHARE * count)])


def _stock_means(X: Array, Y: Array, points: Array) -> Array:
    return np.column_stack([stock.predict(stock.fit(X, y, _cube(X)), points)[0] for y in Y.T])


def _field_by_stock(X: Array, Y: Array, seed: int) -> Cell:
    train, test = _split(len(X), seed)
    return _errors(_stock_means(X[train], Y[train], X[test]), Y[test])


def _field_by_us(X: Array, Y: Array, seed: int) -> Cell:
    """The cost is that of a first fit and a choice; for one output, the mean over four."""
    train, test = _split(len(X), seed)
    planner = Planner(Domain.box(_cube(X)), seed=seed)

    def predict(columns: Array) -> tuple[Array, float]:
        runs = Runs.finished(X[train], columns[train])
        model, fit = timed(lambda: planner.fit(runs))
        _, choice = timed(lambda: planner.propose(runs, model))
        return model.predict_mean(X[test]).numpy(), fit + choice

    singles = [predict(Y[:, [j]])[1] for j in np.linspace(0, Y.shape[1] - 1, 4).astype(int)]
    predicted, seconds = predict(Y)
    return {**_errors(predicted, Y[test]), "cost": seconds / np.mean(singles)}


def _pool_by_stock(X: Array, Y: Array, seed: int) -> Cell:
    """Each Sobol point takes the nearest row that is still free."""
    rows: list[int] = []
    for distances in cdist(stock.sobol(15 * X.shape[1], X.shape[1], seed), X):
        distances[rows] = np.inf
        rows.append(int(distances.argmin()))
    return _errors(_stock_means(X[rows], Y[rows], X), Y)


def _pool_by_us(X: Array, Y: Array, seed: int) -> Cell:
    budget, rows = 15 * X.shape[1], KDTree(X)
    planner = Planner(Domain.box(_cube(X), pool=X), budget=budget, seed=seed)
    *_, (done, _) = run_design(lambda points: Y[rows.query(points)[1]], planner, budget)
    return _errors(planner.answer(done).predict_mean(X).numpy(), Y)


DATASETS = (
    Dataset("tsunami", "tsunami.csv", 14, 3, {"auto": _field_by_us, "stock": _field_by_stock}),
    Dataset("b777", "b777_engine.csv", 3, 10, {"auto": _pool_by_us, "stock": _pool_by_stock}),
)
