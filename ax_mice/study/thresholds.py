"""A study's answers about thresholds: where the output passes a threshold, and how often."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import torch

from ax_mice.acquisition.goal import percentiles_of, thresholds_of
from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.acquisition.robust import Aim, check_split
from ax_mice.design.axis import Axis
from ax_mice.design.candidates import neighbours
from ax_mice.emulator import Emulator
from ax_mice.errors import InputError, check_count, check_flag, check_name
from ax_mice.strategy.columns import labelled
from ax_mice.strategy.criterion_options import goal_class, served_output
from ax_mice.strategy.distributions import NamedDistributions, by_name, inputs_of
from ax_mice.strategy.fields import check_numbers
from ax_mice.strategy.space import TableLike
from ax_mice.strategy.tracker import Snapshot
from ax_mice.study.noise import counted_noise, marked
from ax_mice.study.predictor import SUFFIXES
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.exceedance import Estimate, belief_at, failure_probability, quantile
from ax_mice.uq.level_set import crossings
from ax_mice.uq.robust import best_setting, moments_at

Levels = float | Sequence[float] | None
SMOOTH = 100  # an input with more values than this is interpolated along a contour


class ThresholdAnswers(ABC):
    """The methods of `Study` about thresholds."""

    @abstractmethod
    def _snapshot(self) -> Snapshot: ...

    @output_or_outputs
    def failure_probability(
        self,
        level: Levels = None,
        distributions: NamedDistributions = None,
        *,
        below: bool = False,
        output: str | None = None,
        levels: Levels = None,
        noise: bool = False,
    ) -> Estimate:
        """The probability that an output passes a threshold, when the inputs are random.

        Args:
            level: The threshold, in the output's units. By default the criterion's.
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed. By default
                the criterion's.
            below: Ask for P(y < level), and not P(y > level).
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            levels: Another name for `level`.
            noise: Ask about single runs of a noisy simulator, and not about their mean.

        Returns:
            The probability and its 95 % interval. Its `noise` says whether it counts the noise.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Examples:
            >>> import ax_mice
            >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 10, seed=0)
            >>> round(study.failure_probability(1.0).value, 2)
            0.5
        """
        check_flag("below", below)
        asked = _Question.of(self._snapshot(), output)
        at = _only("level", asked.thresholds(level, levels))
        noise = counted_noise(asked.model, noise)
        return failure_probability(asked.model, asked.inputs(distributions), at, below, noise=noise)

    @output_or_outputs
    def quantile(
        self,
        percentile: float | None = None,
        distributions: NamedDistributions = None,
        *,
        output: str | None = None,
        noise: bool = False,
    ) -> Estimate:
        """The value that an output stays below with a given probability.

        Args:
            percentile: That probability, strictly between 0 and 1. By default the criterion's.
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed. By default
                the criterion's.
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            noise: Ask about single runs of a noisy simulator, and not about their mean.

        Returns:
            The quantile and its 95 % interval, in the output's units. Its `noise` says whether it
            counts the noise.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.
        """
        asked = _Question.of(self._snapshot(), output)
        given = asked.options.get("percentile") if percentile is None else percentile
        p = _only("percentile", percentiles_of(given))
        return quantile(
            asked.model, asked.inputs(distributions), p, noise=counted_noise(asked.model, noise)
        )

    @output_or_outputs
    def exceedance(
        self,
        table: TableLike,
        level: Levels = None,
        distributions: NamedDistributions = None,
        *,
        below: bool = False,
        output: str | None = None,
        levels: Levels = None,
        noise: bool = False,
    ) -> pd.DataFrame:
        """The probability that an output passes a threshold, at each row of a table.

        Inputs that the table lacks are random. If it lacks none, the probability is the emulator's
        own uncertainty, and the interval is near [0, 1] where either side is possible.

        Args:
            table: As for `predict`, but not a path.
            level: The threshold, in the output's units. By default the criterion's.
            distributions: As for `failure_probability`, of the inputs that the table lacks.
            below: Ask for P(y < level), and not P(y > level).
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            levels: Another name for `level`.
            noise: Ask about single runs of a noisy simulator, and not about their mean.

        Returns:
            The columns `value`, `lower` and `upper`, on the table's index. Its `attrs["noise"]`
            says whether they count the noise.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.
        """
        check_flag("below", below)
        asked = _Question.of(self._snapshot(), output)
        space, sign = asked.snapshot.space, -1.0 if below else 1.0
        frame, noise = space.frame(table), counted_noise(asked.model, noise)
        at = _only("level", asked.thresholds(level, levels))
        random = by_name(asked.distributions(distributions), space)
        lacking = set(space.names) - set(frame)
        found: list[Estimate] | np.ndarray
        if lacking and lacking <= random.keys() and lacking != set(space.names):
            held = frame[[name for name in space.names if name in frame]]
            each = (inputs_of(random | row, space) for row in held.to_dict("records"))
            found = [
                failure_probability(asked.model, inputs, at, below, 4096, noise) for inputs in each
            ]
        else:
            features = space.features(frame)
            found = belief_at(asked.model, features, sign, noise).chances(sign * at).T
        chances = pd.DataFrame(np.reshape(found, (-1, 3)), frame.index, list(Estimate._fields))
        return marked(chances, asked.model, noise)

    @torch.no_grad()
    @output_or_outputs
    def contour(
        self,
        levels: Levels = None,
        count: int = 200,
        *,
        output: str | None = None,
        level: Levels = None,
    ) -> pd.DataFrame:
        """Allowed points at which the predicted output equals a threshold.

        Args:
            levels: One threshold or several, in the output's units. By default the criterion's.
            count: The most points for each threshold.
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            level: Another name for `levels`.

        Returns:
            A row per point: the inputs, `level`, and for the output y, `y`, `y_sd`, `y_lower` and
            `y_upper`. A threshold that the prediction never reaches has no rows.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.
        """
        check_count("count", count)
        asked = _Question.of(self._snapshot(), output)
        space, model, wanted = asked.snapshot.space, asked.model, asked.thresholds(level, levels)
        domain, runs = space.allowed, asked.snapshot.observations.runs.points
        spread = domain.sample(min(max(40 * count, 8192), 2**17), np.random.default_rng(0))
        inside = (abs(domain.encode(runs) - 0.5) <= 0.5).all(1) & domain.allows(runs)
        points = np.vstack([spread, runs[inside]])
        smooth = np.array([axis.values is None and axis.size > SMOOTH for axis in domain.axes])

        def zeros(at: float) -> np.ndarray:
            def excess(points: np.ndarray) -> np.ndarray:
                return model.predict_mean(domain.encode(points))[:, 0].numpy() - at

            return crossings(excess, points, smooth, count)

        pieces = [zeros(at) for at in wanted]
        found = np.column_stack(list(map(Axis.snap, domain.axes, np.vstack(pieces).T)))
        frame = pd.DataFrame(
            map(space.parameters, found), columns=list(space.search_space.parameters)
        )
        names = [asked.output + suffix for suffix in SUFFIXES]
        predicted = (field[:, 0].numpy() for field in model.predict(domain.encode(found)))
        level_column = "level", np.repeat(wanted, [len(piece) for piece in pieces])
        columns = [*frame.items(), level_column, *zip(names, predicted, strict=True)]
        return labelled(columns, frame.index)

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
        asked, names = _Question.of(self._snapshot(), output), [f.name for f in fields(Aim)]
        for name in aim:
            check_name("option", name, names)
        inherited = [name for name in names if name != "limit" or "objective" not in aim]
        goal = Aim(**{k: v for k, v in asked.options.items() if k in inherited} | aim)
        space, model, inputs = asked.snapshot.space, asked.model, asked.inputs(distributions)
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


@dataclass(frozen=True, eq=False)
class _Question:
    """One output of a study, and the criterion's options that fill in what was not said."""

    snapshot: Snapshot
    output: str
    model: Emulator
    options: dict[str, Any]

    @classmethod
    def of(cls, snapshot: Snapshot, output: str | None) -> "_Question":
        settings, outputs = snapshot.tracker.settings, snapshot.outputs
        is_goal = goal_class(settings.criterion, settings.criterion_options) is not None
        # Runs crowded along a contour were chosen, and stopped, by the quick fit's answer.
        model = (snapshot.quick if is_goal else snapshot).served_emulator
        options = dict(settings.criterion_options) if is_goal else {}
        numbers = [name for name in outputs if name not in snapshot.observations.fields]
        output = numbers[0] if output is None and not is_goal and len(numbers) == 1 else output
        if output is None and not is_goal and len(outputs) > 1:
            raise InputError(
                f"Say which output is meant, as in output={(numbers or outputs)[0]!r}."
            )
        served = served_output(options, outputs)
        check_name("output", output := served if output is None else output, outputs)
        check_numbers([output], snapshot.observations.fields, "A threshold")
        if output != served:  # the thresholds were another output's
            options = {"distributions": options.get("distributions")}
        return cls(snapshot, output, model.subset_output([outputs.index(output)]), options)

    def thresholds(self, level: Levels, levels: Levels) -> list[float]:
        if level is None and levels is None:
            level, levels = self.options.get("level"), self.options.get("levels")
        return thresholds_of(level, levels)

    def distributions(self, given: Any) -> Any:
        return self.options.get("distributions") if given is None else given

    def inputs(self, given: Any) -> InputDistribution:
        return inputs_of(self.distributions(given), self.snapshot.space)


def _only(what: str, values: list[float]) -> float:
    if len(values) > 1:
        raise InputError(f"Ask about one {what} at a time: one of {values}.")
    return values[0]
