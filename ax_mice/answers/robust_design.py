"""The best setting of some inputs, while the others vary."""

from dataclasses import fields
from typing import Any

import numpy as np

from ax_mice.acquisition.robust import Aim, check_split
from ax_mice.answers.fitted import Answer
from ax_mice.answers.question import Question
from ax_mice.design.candidates import neighbours
from ax_mice.errors import check_name
from ax_mice.space.distributions import NamedDistributions, by_name
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.robust import best_setting, moments_at


class RobustDesign(Answer):
    @output_or_outputs
    def robust_design(
        self, distributions: NamedDistributions = None, *, output: str | None = None, **aim: Any
    ) -> dict[str, Any]:
        """The best setting of the inputs that have no distribution, while the others vary.

        Args:
            distributions: As for `failure_probability`, of the inputs that cannot be controlled.
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            **aim: `objective`, `limit` and `maximize`, as for the criterion `Robust`.

        Returns:
            `"setting"`, a dict of inputs; the output's `"mean"` and `"sd"` there, each an
            `Estimate`; and `"feasible"`, which is false if no setting meets the limit.

        Raises:
            InputError: If no run has completed, or if no input or every input is random.
        """
        asked, names = Question.of(self._fitted, output), [f.name for f in fields(Aim)]
        for name in aim:
            check_name("option", name, names)
        inherited = [name for name in names if name != "limit" or "objective" not in aim]
        goal = Aim(**{k: v for k, v in asked.options.items() if k in inherited} | aim)
        space, model, inputs = asked.fitted.space, asked.model, asked.inputs(distributions)
        check_split(inputs)
        domain, rng = space.domain, np.random.default_rng(0)
        points = domain.sample(256, rng)
        for radius in (0.1, 0.03, 0.01, 0.003, None):
            index, feasible = best_setting(model, inputs, goal, domain.encode(points))
            best = points[[index]]
            if radius is not None:
                points = np.vstack([best, neighbours(domain, best, radius, best[:0], rng)])
        mean, sd = moments_at(model, inputs, domain.encode(best)[0])
        controls = set(space.names) - by_name(asked.distributions(distributions), space).keys()
        setting = {k: v for k, v in space.parameters(best[0]).items() if k in controls}
        return {"setting": setting, "mean": mean, "sd": sd, "feasible": feasible}
