"""Each input's share of the variance, where inputs may depend on each other."""

import pandas as pd

from ax_mice.answers.fitted import Answer, Outputs, checked_count
from ax_mice.space.distributions import NamedDistributions, inputs_of
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.shapley import COLUMNS, shapley_effects


class ShapleyEffects(Answer):
    @output_or_outputs
    def shapley_effects(
        self,
        distributions: NamedDistributions = None,
        *,
        outputs: Outputs = None,
        count: int = 16_384,
    ) -> pd.DataFrame:
        """Share out each output's variance between inputs that may be correlated or constrained.

        The shares sum to one. Inputs split what they explain together, and one that only goes with
        an input that matters gets some of that one's.

        Args:
            distributions, outputs, count: As for `sobol_indices`.

        Returns:
            A row per output and input: `effect`, `effect_lower` and `effect_upper`. A field's
            variance is summed over its values.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.
        """
        fitted = self._fitted
        names, model = fitted.chosen(outputs)
        inputs = inputs_of(distributions, fitted.space)
        found = shapley_effects(model, inputs, checked_count(count))
        fitted.failing.warn_of_inputs([inputs])
        index = pd.MultiIndex.from_product([names, fitted.space.names], names=["output", "input"])
        return pd.DataFrame(found.reshape(-1, len(COLUMNS)), index, COLUMNS)
