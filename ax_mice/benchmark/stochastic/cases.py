"""The stochastic simulators as cases, and how a prediction of one is scored."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from ax_mice.benchmark.harness import Cell
from ax_mice.benchmark.peers import Peer
from ax_mice.benchmark.stochastic.programs import PROGRAMS

ENVIRONMENT = Peer(
    "stochastic",
    (
        "simpy==4.1.2",
        "gillespy2==1.8.3",
        "mesa==3.3.1",
        "networkx==3.6.1",
        "msprime==1.4.4",
        "ciw==3.2.7",
    ),
)
SET_ASIDE = ("bottleneck", "rework")  # for reporting: nothing is changed for their sake
TEST_POINTS, TEST_REPEATS = 64, 200
FIRST_TEST_SEED = 10**9  # past those of every study
RISK = 0.05

Interval = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Case:
    """`call` is `programs.run`, here or in the simulators' environment."""

    name: str
    call: Callable[..., list[float]]
    results: Path
    repeats: int = TEST_REPEATS

    @property
    def dim(self) -> int:
        return PROGRAMS[self.name][1].shape[1]

    @property
    def points(self) -> np.ndarray:
        return qmc.Sobol(self.dim, seed=12345).random(TEST_POINTS)

    def simulator(self, seed: int) -> Callable[[np.ndarray], np.ndarray]:
        """A function of points of the unit cube, whose every run has a new seed."""
        rng = np.random.default_rng([seed, 1])
        return lambda U: self._run(U, rng.integers(FIRST_TEST_SEED, size=len(U)))

    def test_runs(self) -> np.ndarray:
        """`points x repeats`, kept on disk."""
        path = self.results / f"{self.name}-test-{TEST_POINTS}x{self.repeats}.npy"
        if not path.exists():
            U = np.repeat(self.points, self.repeats, axis=0)
            runs = self._run(U, FIRST_TEST_SEED + np.arange(len(U)))
            self.results.mkdir(parents=True, exist_ok=True)
            np.save(path, runs.reshape(TEST_POINTS, -1))
        return np.load(path)

    def scored(self, mean: np.ndarray, of_mean: Interval, of_run: Interval) -> Cell:
        """Errors and scores are over the standard deviation of the true mean.

        The error is less what the test runs' own sampling error adds to it.
        """
        runs = self.test_runs()
        truth, noise = runs.mean(1), runs.var(1, ddof=1)
        is_loud, unit = noise >= np.quantile(noise, 0.75), truth.std()
        squares = np.mean((mean - truth) ** 2 - noise / self.repeats)
        cell = {"error": np.sqrt(max(squares, 0.0)) / unit}
        for kind, y, ends in (("mean", truth[:, None], of_mean), ("run", runs, of_run)):
            lower, upper = (end[:, None] for end in ends)
            outside = (lower - y).clip(0) + (y - upper).clip(0)
            cell[f"{kind}_score"] = np.mean(upper - lower + 2 / RISK * outside) / unit
            cell[f"{kind}_coverage"] = np.mean(outside == 0)
            cell[f"{kind}_coverage_loud"] = np.mean(outside[is_loud] == 0)
        return cell

    def best_run_score(self) -> float:
        """That of the test runs' own quantiles, which no prediction can beat."""
        runs = self.test_runs()
        lower, upper = np.quantile(runs, [RISK / 2, 1 - RISK / 2], axis=1)
        return self.scored(runs.mean(1), (lower, upper), (lower, upper))["run_score"]

    def _run(self, U: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return np.array(self.call(name=self.name, U=U, seeds=seeds))
