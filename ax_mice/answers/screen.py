"""Which inputs can be fixed."""

import numpy as np
import pandas as pd

from ax_mice.answers.fitted import Answer, Outputs, checked_count
from ax_mice.answers.sobol_indices import RANKING, Groups, independent, marked
from ax_mice.errors import InputError, check_positive
from ax_mice.space.distributions import NamedDistributions
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.sobol import sobol_indices

COLUMNS = ["lost", "lost_lower", "lost_upper"]


class Screen(Answer):
    @output_or_outputs
    def screen(
        self,
        distributions: NamedDistributions = None,
        *,
        outputs: Outputs = None,
        count: int = 16_384,
        groups: Groups = None,
        tolerance: float = 0.05,
    ) -> pd.DataFrame:
        """Which inputs matter so little to every output that they can all be fixed.

        Args:
            distributions, outputs, count, groups: As for `sobol_indices`.
            tolerance: The fraction of an output's variance that may be lost.

        Returns:
            A row per input or group, the least important first. `lost`, with `lost_lower` and
            `lost_upper`, is the total Sobol index of that input and all above it together, for the
            `output` that loses most. `can_fix` says that `lost_upper` is within the tolerance.
            That bound includes the emulator's own error, so a poor one lets nothing be fixed.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.

        Examples:
            >>> import ax_mice
            >>> inputs = {"a": (0, 1), "b": (0, 1)}
            >>> study = ax_mice.emulate(lambda p: 20 * p["a"] + p["b"], inputs, 12, seed=0)
            >>> study.screen()["can_fix"].to_dict()
            {'b': True, 'a': False}
        """
        check_positive("tolerance", tolerance)
        if tolerance >= 1:
            raise InputError("tolerance is a fraction of the variance; give one such as 0.05.")
        fitted, count = self._fitted, checked_count(count)
        names, model = fitted.chosen(outputs)
        marks, inputs = marked(groups, fitted.space.names), independent(distributions, fitted.space)
        matrix = np.array(list(marks.values()))
        totals = sobol_indices(model, inputs, min(count, RANKING), matrix)[:, 1, :, 0]
        order = np.argsort(totals.max(0), kind="stable")
        lost = sobol_indices(model, inputs, count, np.logical_or.accumulate(matrix[order]))[:, 1]
        fitted.failing.warn_of_inputs([inputs])
        index = pd.Index(list(marks), name="input")[order]
        table = pd.DataFrame(np.maximum.accumulate(lost.max(0)), index, COLUMNS)
        worst = np.array(names)[lost[..., 0].argmax(0)]
        return table.assign(output=worst, can_fix=table["lost_upper"] <= tolerance)
