"""The share of each output's variance that each input explains."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ax_mice.answers.fitted import Answer, Outputs, checked_count
from ax_mice.errors import InputError, check_name
from ax_mice.space.distributions import NamedDistributions, inputs_of
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.sobol import COLUMNS, sobol_indices


class SobolIndices(Answer):
    @output_or_outputs
    def sobol_indices(
        self,
        distributions: NamedDistributions = None,
        *,
        outputs: Outputs = None,
        count: int = 16_384,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> pd.DataFrame:
        """The fraction of each output's variance that each input explains.

        Args:
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed.
            outputs: Their names, also taken as `output`. By default all.
            count: The number of points drawn.
            groups: Under a name, some inputs that count as one. They may depend on each other.

        Returns:
            A row per output and input or group: `first` (by the input alone) and `total` (with
            its interactions), each with `_lower` and `_upper`. A field's variance is summed over
            its values.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.

        Examples:
            >>> import ax_mice
            >>> inputs = {"a": (0, 1), "b": (0, 1)}
            >>> study = ax_mice.emulate(lambda p: 2 * p["a"] + p["b"], inputs, 12, seed=0)
            >>> study.sobol_indices()["first"].round(1).tolist()
            [0.8, 0.2]
        """
        fitted = self._fitted
        names, model = fitted.chosen(outputs)
        marks = _marked({} if groups is None else groups, fitted.space.names)
        inputs = inputs_of(distributions, fitted.space, apart=isinstance(distributions, Mapping))
        found = sobol_indices(model, inputs, checked_count(count), np.array(list(marks.values())))
        fitted.failing.warn_of_inputs([inputs])
        index = pd.MultiIndex.from_product([names, list(marks)], names=["output", "input"])
        return pd.DataFrame(found.transpose(0, 2, 1, 3).reshape(-1, 6), index, COLUMNS)


def _marked(groups: Mapping[str, Sequence[str]], names: list[str]) -> dict[str, np.ndarray]:
    """The inputs of each group, and then each input that is in none."""
    if not isinstance(groups, Mapping) or not all(
        isinstance(members, list | tuple | set) and members for members in groups.values()
    ):
        raise InputError('Give groups as lists of inputs by name, as in {"shape": ["a", "b"]}.')
    for member in (grouped := [member for members in groups.values() for member in members]):
        check_name("input in groups", member, names)
    alone = {name: [name] for name in names if name not in grouped}
    for name in alone.keys() & groups.keys():
        raise InputError(f"{name!r} names both a group and an input outside it. Rename the group.")
    return {name: np.isin(names, list(members)) for name, members in {**groups, **alone}.items()}
