"""Where an output equals a threshold."""

import numpy as np
import pandas as pd
import torch

from ax_mice.answers.fitted import Answer
from ax_mice.answers.predict import SUFFIXES
from ax_mice.answers.question import Levels, Question
from ax_mice.design.axis import Axis
from ax_mice.errors import check_count
from ax_mice.space.columns import labelled
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.level_set import crossings

SMOOTH = 100  # an input with more values than this is interpolated along a contour


class Contour(Answer):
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
        asked = Question.of(self._fitted, output)
        space, model, wanted = asked.fitted.space, asked.model, asked.thresholds(level, levels)
        domain, features = space.allowed, model.X[:, : space.domain.width].numpy()
        runs = space.domain.decode(features)
        spread = domain.sample(min(max(40 * count, 8192), 2**17), np.random.default_rng(0))
        inside = (abs(features - 0.5) <= 0.5).all(1) & domain.allows(runs)
        points = np.vstack([spread, runs[inside]])
        smooth = np.array([axis.values is None and axis.size > SMOOTH for axis in domain.axes])

        def zeros(at: float) -> np.ndarray:
            def excess(points: np.ndarray) -> np.ndarray:
                return model.predict_mean(domain.encode(points))[:, 0].numpy() - at

            return crossings(excess, points, smooth, count)

        pieces = [zeros(at) for at in wanted]
        found = np.column_stack(list(map(Axis.snap, domain.axes, np.vstack(pieces).T)))
        frame = pd.DataFrame(map(space.parameters, found), columns=list(space.declared))
        names = [asked.output + suffix for suffix in SUFFIXES]
        predicted = (field[:, 0].numpy() for field in model.predict(domain.encode(found)))
        level_column = "level", np.repeat(wanted, [len(piece) for piece in pieces])
        columns = [*frame.items(), level_column, *zip(names, predicted, strict=True)]
        return labelled(columns, frame.index)
