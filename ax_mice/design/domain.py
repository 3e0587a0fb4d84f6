"""Draw points evenly from the region where runs may go, and move points within it."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ax_mice.acquisition.base import sobol
from ax_mice.design.axis import Axis
from ax_mice.design.constraints import Constraint, projected
from ax_mice.design.polytope import WALKERS, Polytope
from ax_mice.design.region import Region
from ax_mice.errors import InputError

ROUNDS = 20  # of tries for a sample; a region that would take half as many is walked through
TRIES, MAX_TRIES = 2**15, 2**22  # at once, and in all, to find the first points of a small region
MIN_WALKERS = 20  # with fewer, a part of the region may well have been missed
BISECTIONS = 10


@lru_cache(maxsize=16)
def _sobol_digits(count: int, dim: int) -> np.ndarray:
    return (sobol(count, dim).numpy() * 2**30).astype(np.int64)


def _sobol(count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """A fresh Sobol set by a random digital shift, which is far cheaper than a new scramble."""
    return ((_sobol_digits(count, dim) ^ rng.integers(2**30, size=dim)) + 0.5) / 2**30


class Domain(Region):
    """A `Region` that can be sampled."""

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """About `count` allowed points, spread evenly."""
        if self.listed is not None:
            return self.listed[rng.choice(len(self.listed), min(count, len(self.listed)), False)]
        found = []
        for _ in range(ROUNDS):
            found.append(self._proposed(count, rng))
            if self.relations and sum(map(len, found)) < 2 * len(found) * count / ROUNDS:
                return self._walked(count, rng)
            if sum(map(len, found)) >= count:
                break
        if not sum(map(len, found)):
            raise InputError(
                "No point that meets the constraints was found among the parameters' discrete "
                "values. Loosen a constraint, or list the allowed rows as a pool."
            )
        return np.vstack(found)[:count]

    def moved(self, points: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """Each point moved to its new `quantiles`, or as near as is allowed."""
        goals = self.draw(quantiles.clip(0, 1))
        if self.constraints:
            reached = self._polytope.towards(points[:, self._lined], goals[:, self._lined])
            goals[:, self._lined] = reached
            goals = self._snap(goals)
        if self.relations:
            goals = self._bisected(points, goals)
        return np.where(self.allows(goals)[:, None], goals, points)

    def _proposed(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of `count` tries that are allowed."""
        points = self.draw(_sobol(count, len(self.axes), rng))
        if (
            self.constraints
            and np.all([c.is_met(points) for c in self.constraints], 0).mean() < 0.3
        ):
            points[:, self._lined] = self._polytope.sample(count, rng)
            points = self._snap(points)
        points = self._projected(points)
        return points[self.allows(points)]

    def _projected(self, points: np.ndarray) -> np.ndarray:
        """Moved onto the equalities, if one of those is not linear."""
        if not any(relation.equality for relation in self.relations) or not len(points):
            return points
        equalities = [rule for rule in self.rules if rule.equality]
        named = sorted({j for rule in equalities for j in rule.axes} - self.fixed.keys())
        free = [j for j in named if self.axes[j].size == np.inf]
        return projected(points, equalities, self.axes, free) if free else points

    def _bisected(self, points: np.ndarray, goals: np.ndarray) -> np.ndarray:
        """An allowed point far along the way from each of `points` to its goal."""
        best, fraction = points.copy(), np.ones(len(points))
        open_ = np.arange(len(points))
        for halving in range(1, BISECTIONS + 1):
            tried = points[open_] + fraction[open_, None] * (goals - points)[open_]
            tried = self._projected(self._snap(tried))
            is_allowed = self.allows(tried)
            best[open_[is_allowed]] = tried[is_allowed]
            fraction[open_] += np.where(is_allowed, 1, -1) / 2**halving
            open_ = open_[fraction[open_] < 1]
        return best

    @cached_property
    def _walkers(self) -> np.ndarray:
        """Allowed points that are spread evenly over a region which few tries land in."""
        rng, found = np.random.default_rng(0), []
        is_dear = any(relation.equality for relation in self.relations)
        for _ in range(MAX_TRIES // TRIES // (1 + 15 * is_dear)):
            found.append(self._proposed(TRIES, rng))
            if sum(map(len, found)) >= WALKERS:
                break
        if len(walkers := np.vstack(found)[:WALKERS]) < MIN_WALKERS:
            raise InputError(
                f"The constraints leave no room, or too little to sample: {len(walkers)} of "
                f"{len(found) * TRIES:,} points within the bounds meet them. Loosen a constraint, "
                "narrow the bounds, or write a thin band as an equality."
            )
        crowd = np.resize(walkers, (WALKERS, len(self.axes)))
        for _ in range(30 * (len(walkers) < WALKERS)):
            crowd = self._stepped(crowd, crowd, rng)
        return crowd

    def _walked(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = self._walkers[rng.permutation(max(count, WALKERS))[:count] % WALKERS]
        for _ in range(8):
            points = self._stepped(points, self._walkers, rng)
        return points

    def _stepped(
        self, points: np.ndarray, crowd: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A Metropolis step, of any length, along the difference between two of the `crowd`."""
        a, b = (self.quantiles(crowd[rng.integers(len(crowd), size=len(points))]) for _ in "ab")
        goals = self.quantiles(points) + (a - b) * 10 ** rng.uniform(-3, 0, (len(points), 1))
        untied = [j for j in range(len(self.axes)) if j not in self.tied]
        goals[:, untied] = rng.random((len(points), len(untied)))
        tried = self._projected(self.draw(goals.clip(0, 1)))
        is_taken = (abs(goals - 0.5) <= 0.5).all(1) & self.allows(tried)
        return np.where(is_taken[:, None], tried, points)

    def _snap(self, points: np.ndarray) -> np.ndarray:
        return self.settle(np.column_stack(list(map(Axis.snap, self.axes, points.T))))

    @cached_property
    def _lined(self) -> list[int]:
        """Those that a linear one names."""
        return sorted({j for constraint in self.constraints for j in constraint.axes})

    @cached_property
    def _polytope(self) -> Polytope:
        pins = [
            Constraint(np.eye(len(self.axes))[j], self.fixed[j], True)
            for j in self._lined
            if j in self.fixed
        ]
        low, high = np.array([(self.axes[j].low, self.axes[j].high) for j in self._lined]).T
        inequalities = self._matrix([c for c in self.constraints if not c.equality])
        equalities = self._matrix([c for c in self.constraints if c.equality] + pins)
        return Polytope(low, high, *inequalities, *equalities)

    def _matrix(self, constraints: Sequence[Constraint]) -> tuple[np.ndarray, np.ndarray]:
        weights = np.array([c.weights[self._lined] for c in constraints])
        return weights.reshape(-1, len(self._lined)), np.array([c.bound for c in constraints])
