"""The best setting of some inputs, while the others vary."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ax_mice.acquisition.inputs import ImportanceDensity, InputDistribution
from ax_mice.acquisition.robust import Aim, check_split
from ax_mice.answers.failing import GUESS, WHERE, FailingRegion, share
from ax_mice.answers.fitted import Answer
from ax_mice.answers.question import Question
from ax_mice.design.candidates import neighbours
from ax_mice.design.domain import Domain
from ax_mice.emulator import Emulator
from ax_mice.errors import ExtrapolationWarning, check_name, warn
from ax_mice.space.distributions import OUTSIDE, NamedDistributions, by_name, inputs_of
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.robust import best_setting, moments_at

NODES = 256  # values of the random inputs, at which a setting is tried


class RobustDesign(Answer):
    @output_or_outputs
    def robust_design(
        self, distributions: NamedDistributions = None, *, output: str | None = None, **aim: Any
    ) -> dict[str, Any]:
        """The best setting of the inputs that have no distribution, while the others vary.

        At the setting, the constraints hold and runs give results for 99 % of the random inputs.

        Args:
            distributions: As for `failure_probability`, of the inputs that cannot be controlled.
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            **aim: `objective`, `limit` and `maximize`, as for the criterion `Robust`.

        Returns:
            `"setting"`, a dict of inputs; the output's `"mean"` and `"sd"` there, each an
            `Estimate`; and `"feasible"`, which is false if no setting does that and meets the
            limit.

        Raises:
            InputError: If no run has completed, or if no input or every input is random.

        Warns:
            ExtrapolationWarning: If runs fail at what would be the best setting, or every setting
                breaks a constraint.
        """
        asked, names = Question.of(self._fitted, output), [f.name for f in fields(Aim)]
        for name in aim:
            check_name("option", name, names)
        inherited = [name for name in names if name != "limit" or "objective" not in aim]
        goal = Aim(**{k: v for k, v in asked.options.items() if k in inherited} | aim)
        space, failing = asked.fitted.space, asked.fitted.failing
        random = by_name(asked.distributions(distributions), space)
        given = {*random, *space.disabled}
        inputs = inputs_of(random, space.unconstrained(given))
        check_split(inputs)
        domain = space.domain.fixing(
            {j: x for j, x in space.allowed.fixed.items() if space.names[j] not in random}
        )
        search = _Search(
            asked.model, inputs, goal, domain, np.array([name in given for name in space.names])
        )
        best, feasible = search.best(FailingRegion())
        if (lost := search.lost(best, FailingRegion())[0]) > OUTSIDE:
            warn(
                f"At the best of the settings, {share(lost)} of the random inputs break a "
                "constraint. Narrow their distributions, or loosen it.",
                ExtrapolationWarning,
            )
        if (lost := failing.holds(domain.encode(search.crossed(best))).mean()) > OUTSIDE:
            best, feasible = search.best(failing)
            left = failing.holds(domain.encode(search.crossed(best))).mean()
            warn(
                f"At every setting, {share(left)} or more of the random inputs lie {WHERE}. {GUESS}"
                if left > OUTSIDE
                else f"At what would be the best setting, {share(lost)} of the random inputs lie "
                f"{WHERE}. This is the best that keeps out of there.",
                ExtrapolationWarning,
            )
        mean, sd = moments_at(asked.model, inputs, domain.encode(best)[0])
        controls = set(space.names) - random.keys()
        setting = {k: v for k, v in space.parameters(best[0]).items() if k in controls}
        return {"setting": setting, "mean": mean, "sd": sd, "feasible": feasible}


@dataclass(frozen=True, eq=False)
class _Search:
    """A setting is a point of the `domain`, of which the axes that are `random` do not count."""

    model: Emulator
    inputs: InputDistribution
    aim: Aim
    domain: Domain
    random: np.ndarray

    def crossed(self, settings: np.ndarray) -> np.ndarray:
        """Each setting with each value of the random inputs."""
        rng, plain = np.random.default_rng(0), ImportanceDensity.plain(self.inputs.dim)
        nodes = self.domain.decode(self.inputs.sample(plain, NODES, rng).X)
        points = np.where(self.random, nodes, settings[:, None])
        return self.domain.settle(points.reshape(-1, len(self.random)))

    def lost(self, settings: np.ndarray, failing: FailingRegion) -> np.ndarray:
        """For each, the share of the random inputs that break a constraint or make a run fail."""
        points = self.crossed(settings)
        is_lost = ~self.domain.allows(points, rounded=True)
        return (is_lost | failing.holds(self.domain.encode(points))).reshape(-1, NODES).mean(1)

    def best(self, failing: FailingRegion) -> tuple[np.ndarray, bool]:
        """The best setting, as one row, and whether it is feasible. If none is, the nearest."""
        domain, rng = self.domain, np.random.default_rng(0)
        points = domain.sample(256, rng)
        for radius in (0.1, 0.03, 0.01, 0.003, None):
            lost = self.lost(points, failing)
            points = points[lost <= max(lost.min(), OUTSIDE)]
            index, feasible = best_setting(self.model, self.inputs, self.aim, domain.encode(points))
            best = points[[index]]
            if radius is not None:
                points = np.vstack([best, neighbours(domain, best, radius, best[:0], rng)])
        return best, bool(feasible and lost.min() <= OUTSIDE)
