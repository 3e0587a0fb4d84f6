"""The share of each output's variance that each input explains."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.answers.field_arrays import by_cell
from ax_mice.answers.fitted import Answer, Outputs, checked_count
from ax_mice.errors import InputError, check_name
from ax_mice.space.distributions import NamedDistributions, inputs_of
from ax_mice.space.space import Space
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.sobol import COLUMNS, sobol_by_cell, sobol_indices

MAX_PAIRED = 8  # inputs, whose pairs cost as much as 28 more inputs would
RANKING = 2048  # points, by which those are chosen

Groups = Mapping[str, Sequence[str]] | None
NamedPairs = bool | Sequence[Sequence[str]]


class SobolIndices(Answer):
    @output_or_outputs
    def sobol_indices(
        self,
        distributions: NamedDistributions = None,
        *,
        outputs: Outputs = None,
        count: int = 16_384,
        groups: Groups = None,
        pairs: NamedPairs = False,
    ) -> pd.DataFrame:
        """The fraction of each output's variance that each input explains.

        Args:
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed.
            outputs: Their names, also taken as `output`. By default all.
            count: The number of points drawn.
            groups: Under a name, some inputs that count as one. They may depend on each other.
            pairs: Some pairs of inputs or groups. `True` means every pair of the eight that
                interact most.

        Returns:
            A row per output and input or group: `first` (by the input alone) and `total` (with
            its interactions), each with `_lower` and `_upper`. A field's variance is summed over
            its values. A pair's row, such as `a:b`, is about what the two do only together:
            `first` is their second-order index, and `total` adds what they do with others.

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
        marks, inputs = marked(groups, fitted.space.names), independent(distributions, fitted.space)
        labels, matrix, count = list(marks), np.array(list(marks.values())), checked_count(count)
        if pairs is True:
            paired = np.arange(len(labels))
            if len(labels) > MAX_PAIRED:
                first, total = sobol_indices(model, inputs, RANKING, matrix)[..., 0].swapaxes(0, 1)
                paired = np.sort(np.argsort((first - total).min(0))[:MAX_PAIRED])
            every = combinations(paired.tolist(), 2)
            chosen = [(one, other) for one, other in every if not matrix[one] @ matrix[other]]
        else:
            chosen = _places([] if pairs is False else pairs, marks)
        found = sobol_indices(model, inputs, count, matrix, chosen)
        fitted.failing.warn_of_inputs([inputs])
        labels += [f"{labels[one]}:{labels[other]}" for one, other in chosen]
        index = pd.MultiIndex.from_product([names, labels], names=["output", "input"])
        return pd.DataFrame(found.transpose(0, 2, 1, 3).reshape(-1, 6), index, COLUMNS)

    @output_or_outputs
    def sobol_field(
        self,
        output: str,
        distributions: NamedDistributions = None,
        *,
        count: int = 16_384,
        groups: Groups = None,
    ) -> xr.Dataset:
        """Sobol indices at each time of a curve, or at each cell of a field.

        Args:
            output: Its name.
            distributions, count, groups: As for `sobol_indices`.

        Returns:
            The columns of `sobol_indices`, over `input` and then the field's own dimensions. They
            are zero where the field does not vary.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.
        """
        fitted = self._fitted
        marks, inputs = marked(groups, fitted.space.names), independent(distributions, fitted.space)
        field, matrix = fitted.field_model(output), np.array(list(marks.values()))
        found = sobol_by_cell(field, inputs, checked_count(count), matrix)
        fitted.failing.warn_of_inputs([inputs])
        columns = found.transpose(1, 3, 2, 0).reshape(len(COLUMNS), len(marks), -1)
        labels = pd.Index(list(marks), name="input")
        return by_cell(output, field.grid, labels, dict(zip(COLUMNS, columns, strict=True)))


def independent(distributions: NamedDistributions, space: Space) -> InputDistribution:
    """Columns of samples in a dict are each taken by itself, unless they plainly go together."""
    return inputs_of(distributions, space, apart=isinstance(distributions, Mapping))


def _places(
    pairs: Sequence[Sequence[str]], marks: Mapping[str, np.ndarray]
) -> list[tuple[int, int]]:
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise InputError('Give pairs as True, or as a list such as [("a", "b")].')
    for one, other in pairs:
        for name in (one, other):
            check_name("input or group in pairs", name, list(marks))
        if marks[one] @ marks[other]:
            raise InputError(f"The pair {one!r} and {other!r} has an input twice. Name two others.")
    return [(list(marks).index(one), list(marks).index(other)) for one, other in pairs]


def marked(groups: Groups, names: list[str]) -> dict[str, np.ndarray]:
    """The inputs of each group, and then each input that is in none."""
    groups = {} if groups is None else groups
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
