"""Where an output equals a threshold."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ax_mice.answers.fitted import Answer
from ax_mice.answers.predict import SUFFIXES
from ax_mice.answers.question import Levels, Question
from ax_mice.design.axis import Axis
from ax_mice.design.domain import Domain
from ax_mice.emulator import Emulator
from ax_mice.errors import check_count
from ax_mice.space.columns import labelled
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.level_set import crossings

SMOOTH = 100  # an input with more values than this is interpolated along a contour
ROUNDING = 1e-7  # of the output's spread


class Contour(Answer):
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

        Of a pool, they are the rows next to the contour on either side, the nearest first.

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

        Warns:
            ExtrapolationWarning: If points were left out because runs fail there.
        """
        check_count("count", count)
        asked = Question.of(self._fitted, output)
        space, model, wanted = asked.fitted.space, asked.model, asked.thresholds(level, levels)
        domain, failing = space.allowed, asked.fitted.failing
        points = domain.sample(min(max(40 * count, 8192), 2**17), np.random.default_rng(0))
        search = _zeros if domain.pool is None else _rows_beside
        pieces = [search(model, domain, points, at, count) for at in wanted]
        found, thresholds = np.vstack(pieces), np.repeat(wanted, list(map(len, pieces)))
        fails = failing.holds(domain.encode(found))
        failing.warn_of_dropped(fails, "the contour's points")
        found, thresholds = found[~fails], thresholds[~fails]
        frame = pd.DataFrame(map(space.parameters, found), columns=list(space.declared))
        names = [asked.output + suffix for suffix in SUFFIXES]
        predicted = (field[:, 0].numpy() for field in model.predict(domain.encode(found)))
        columns = [*frame.items(), ("level", thresholds), *zip(names, predicted, strict=True)]
        return labelled(columns, frame.index)


def _zeros(
    model: Emulator, domain: Domain, points: np.ndarray, at: float, count: int
) -> np.ndarray:
    """Between allowed `points` and runs. The way between two may leave a region that is curved."""

    def excess(points: np.ndarray) -> np.ndarray:
        return model.predict_mean(domain.encode(points))[:, 0].numpy() - at

    features = model.X[:, : domain.width].numpy()
    runs = domain.decode(features[(abs(features - 0.5) <= 0.5).all(1)])
    points = np.vstack([points, runs[domain.allows(runs)]])
    smooth = np.array([axis.values is None and axis.size > SMOOTH for axis in domain.axes])
    found = crossings(excess, points, smooth, count)
    if smooth.any() and len(found):  # at a run, a rough model's mean may jump past the level
        _, _, lower, upper = (end[:, 0].numpy() for end in model.predict(domain.encode(found)))
        slack = ROUNDING * float(model.scale[0])
        found = found[(lower - slack <= at) & (at <= upper + slack)]
    found = np.column_stack(list(map(Axis.snap, domain.axes, found.T)))
    return found[domain.allows(found, rounded=True)]


def _rows_beside(
    model: Emulator, domain: Domain, rows: np.ndarray, at: float, count: int
) -> np.ndarray:
    """Those of the `rows` that are, on their side of the contour, the nearest to one across it."""
    X = domain.encode(rows)
    excess = model.predict_mean(X)[:, 0].numpy() - at
    order = np.argsort(abs(excess), kind="stable")
    above, below = (order[side[order]][: 4 * count] for side in (excess > 0, excess <= 0))
    if not len(above) or not len(below):
        return rows[:0]
    beside = [own[KDTree(X[own]).query(X[far])[1]] for own, far in ((above, below), (below, above))]
    return rows[order[np.isin(order, np.concatenate(beside))][:count]]
