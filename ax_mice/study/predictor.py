"""A fitted emulator with the names and units of its study, which can be saved and used alone."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from ax.core.parameter import (
    ChoiceParameter,
    DerivedParameter,
    FixedParameter,
    Parameter,
    ParameterType,
    RangeParameter,
)
from ax.core.search_space import SearchSpace

from ax_mice.emulator import Emulator, archive, fields_of
from ax_mice.errors import InputError
from ax_mice.strategy.columns import labelled
from ax_mice.strategy.fidelity import fidelity_from_json, fidelity_to_json
from ax_mice.strategy.fields import check_field
from ax_mice.strategy.space import Space, TableLike
from ax_mice.study.earlier import points_of
from ax_mice.study.field_arrays import predicted
from ax_mice.study.noise import counted_noise, marked
from ax_mice.study.tables import Table
from ax_mice.synonyms import output_or_outputs

SUFFIXES = ("", "_sd", "_lower", "_upper")
_PARAMETERS: dict[str, tuple[type[Parameter], str]] = {
    "range": (RangeParameter, "lower upper log_scale logit_scale digits"),
    "choice": (ChoiceParameter, "values is_ordered log_scale"),
    "fixed": (FixedParameter, "value"),
}


class Predictor:
    """An emulator with the names and units of its study, as `load_emulator` returns it.

    Attributes:
        emulator: The BoTorch model, over inputs scaled to the unit cube.
        inputs: The names of the inputs.
        outputs: The names of the outputs.
        fields: The names of those that are curves or fields.
    """

    def __init__(self, emulator: Emulator, space: Space, outputs: Sequence[str]) -> None:
        self.emulator, self._space = emulator, space
        self.inputs, self.outputs = list(space.names), list(outputs)
        self.fields = [self.outputs[column] for column in sorted(emulator.fields)]

    def predict(self, table: TableLike | Table, noise: bool = False) -> pd.DataFrame:
        """Predict the outputs that are single numbers, with error bars.

        Args:
            table: A DataFrame with a column per input; a dict of columns, a list of dicts, or an
                array with the inputs in order; or a table's path. Other columns are ignored.
            noise: Give the error bars of one new run of a noisy simulator, and not of its mean.

        Returns:
            For each output y, the columns `y`, `y_sd`, `y_lower` and `y_upper` (95 %), on the
            table's index. Its `attrs["noise"]` says whether they count the noise.

        Raises:
            InputError: If an input is missing or has a value that it cannot take, or if every
                output is a field.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds.
        """
        if self.fields == self.outputs:
            raise InputError(
                f"Every output is a curve or a field; use predict_field({self.fields[0]!r}, table)."
            )
        frame = input_frame(table, self._space)
        found = self.emulator.moments(
            self._space.features(frame), counted_noise(self.emulator, noise)
        )
        outputs = set(self.outputs)  # an output named y_sd keeps its name; y's takes y_sd_
        columns = [
            (name + suffix + "_" * (bool(suffix) and name + suffix in outputs), field[:, j].numpy())
            for j, name in enumerate(self.outputs)
            if j not in self.emulator.fields
            for suffix, field in zip(SUFFIXES, found, strict=True)
        ]
        return marked(labelled(columns, frame.index), self.emulator, noise)

    @output_or_outputs
    def predict_field(
        self, output: str, table: TableLike | Table, noise: bool = False
    ) -> xr.Dataset:
        """Predict a curve or a field, with error bars.

        Args:
            output: Its name.
            table, noise: As for `predict`.

        Returns:
            As for `Study.predict_field`.

        Raises:
            InputError: If the output is no field, or the table does not suit.

        Warns:
            ExtrapolationWarning: If a row is outside the bounds.
        """
        check_field(output, self.outputs, self.fields)
        frame, model = input_frame(table, self._space), fields_of(self.emulator)
        features = self._space.features(frame)
        return predicted(output, model[self.outputs.index(output)], features, frame.index, noise)

    def describe(self) -> str:
        """Say what the emulator has learned.

        Returns:
            A few lines for each output: its smoothness, the inputs that matter, and any structure.
        """
        return self.emulator.describe(
            self._space.feature_names, self.outputs, self._space.feature_value
        )

    def save(self, path: archive.FilePath) -> None:
        """Write one file for `load_emulator`.

        Args:
            path: The file, by custom ending in `.npz`.

        Raises:
            InputError: If it cannot be written.
        """
        space = self._space
        parameters = space.search_space.parameters.values()
        extras = {
            "parameters": [_stored(p) for p in parameters if not isinstance(p, DerivedParameter)],
            "outputs": self.outputs,
            "constraints": space.constraint_texts,
            "fidelity": None if space.fidelity is None else fidelity_to_json(space.fidelity),
        }
        archive.write(path, self.emulator, extras)


def load_emulator(path: archive.FilePath) -> Predictor:
    """Open a file that `Study.save_emulator` wrote. Nothing in it is run as code.

    Args:
        path: The file.

    Returns:
        The emulator, with the names and units of its inputs and outputs.

    Raises:
        InputError: If the file cannot be read, is damaged, or is from a newer version.
    """
    emulator, extras = archive.read(path, Emulator)
    if not extras:
        raise InputError(f"{path} has no names, being no study's; use ax_mice.Emulator.load.")
    fidelity = extras["fidelity"] and fidelity_from_json(extras["fidelity"])
    search_space = SearchSpace(list(map(_parameter, extras["parameters"])))
    try:
        space = Space(search_space, None, fidelity, extras.get("constraints"))
    except InputError:  # they serve only to warn, and one may name a derived input
        space = Space(search_space, None, fidelity)
    return Predictor(emulator, space, extras["outputs"])


def input_frame(table: TableLike | Table, space: Space) -> pd.DataFrame:
    """Any form of table that `Predictor.predict` takes, as a DataFrame."""
    if isinstance(table, str | os.PathLike | Table):
        return points_of(Table.open(table, space.search_space.parameters), space.search_space)
    return space.frame(table)


def _stored(parameter: Parameter) -> dict[str, Any]:
    """Without Ax's own JSON, whose reader evaluates expressions."""
    kind = next(kind for kind, (cls, _) in _PARAMETERS.items() if isinstance(parameter, cls))
    stored = {name: getattr(parameter, name) for name in ["name", *_PARAMETERS[kind][1].split()]}
    if parameter.is_hierarchical:
        stored["dependents"] = list(parameter.dependents.items())
    if parameter.is_fidelity:
        stored |= {"is_fidelity": True, "target_value": parameter.target_value}
    return {"kind": kind, "type": parameter.parameter_type.name, **stored}


def _parameter(stored: dict[str, Any]) -> Parameter:
    kind, fields = stored.pop("kind"), {"parameter_type": ParameterType[stored.pop("type")]}
    if "dependents" in stored:
        stored["dependents"] = dict(stored["dependents"])
    if kind == "choice":
        stored |= {"sort_values": False, "bypass_cardinality_check": len(stored["values"]) > 1000}
    return _PARAMETERS[kind][0](**fields, **stored)
