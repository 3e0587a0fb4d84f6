"""What Ax's storage must know to keep a study whole. Importing this module registers it."""

import json
from io import StringIO
from typing import Any

import pandas as pd
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.metric import Metric
from ax.core.parameter import ChoiceParameter, RangeParameter
from ax.storage.botorch_modular_registry import register_acquisition_function
from ax.storage.json_store.registry import (
    CORE_CLASS_DECODER_REGISTRY,
    CORE_DECODER_REGISTRY,
    CORE_ENCODER_REGISTRY,
)

from ax_mice.acquisition import CRITERIA
from ax_mice.strategy.ax_private import allow_narrow_ranges, allow_short_requests
from ax_mice.strategy.node import EmulationNode
from ax_mice.strategy.outputs import is_expression
from ax_mice.strategy.stopping import ToleranceStopping

_EXACT = ("mean", "sem")
_ax_experiment_to_dict = CORE_ENCODER_REGISTRY[Experiment]
_ax_parameter_to_dict = {
    cls: CORE_ENCODER_REGISTRY[cls] for cls in (ChoiceParameter, RangeParameter)
}
_ax_choice_from_json = CORE_DECODER_REGISTRY["ChoiceParameter"]


def exact_frame_json(frame: pd.DataFrame) -> str:
    """Ax's own layout, with every digit: Ax's ten decimals would ruin an output near 1e-10."""
    columns = json.loads(frame.to_json())
    for name in columns.keys() & _EXACT:
        cells = zip(columns[name].items(), frame[name].tolist(), strict=True)
        columns[name] = {key: None if rounded is None else exact for (key, rounded), exact in cells}
    return json.dumps(columns)


def data_from_frame_json(text: str) -> Data:
    """As Ax reads it, but exact: pandas' JSON reader can be off in a number's last digits."""
    frame, columns = pd.read_json(StringIO(text), dtype=False, convert_axes=False), json.loads(text)
    if frame.empty:
        return Data()
    for name in _EXACT:
        frame[name] = pd.Series(columns[name], dtype=float)
    if "metric_signature" not in frame:  # from an older Ax
        frame["metric_signature"] = frame["metric_name"]
    return Data(df=frame)


def _data_to_dict(data: Data) -> dict[str, Any]:
    return {
        "__type": "Data",
        "df": {"__type": "DataFrame", "value": exact_frame_json(data.full_df)},
    }


def _data_from_dict(stored: dict[str, Any]) -> Data:
    if "df" not in stored:
        return Data()
    return data_from_frame_json(stored["df"]["value"])


def _experiment_to_dict(experiment: Experiment) -> dict[str, Any]:
    """An objective whose metric's name is no expression is stored by its metric."""
    stored, config = _ax_experiment_to_dict(experiment), experiment.optimization_config
    if config is not None:
        name = config.objective.metric_names[0]
        if config.objective.expression in (name, f"-{name}") and not is_expression(name):
            by_metric = {"metric": Metric(name=name), "minimize": config.objective.minimize}
            stored["optimization_config"]["objective"] = {"__type": "Objective", **by_metric}
    return stored


def _parameter_to_dict(parameter: ChoiceParameter | RangeParameter) -> dict[str, Any]:
    """Ax's JSON drops the backfill value, by which a level that is left out is the top."""
    stored = _ax_parameter_to_dict[type(parameter)](parameter)
    if parameter.is_fidelity and parameter.backfill_value is not None:
        stored["backfill_value"] = parameter.backfill_value
    return stored


def _choice_from_json(**stored: Any) -> Any:
    if "backfill_value" in stored and not stored.get("dependents"):
        return ChoiceParameter(**stored)
    stored.pop("backfill_value", None)
    return _ax_choice_from_json(**stored)


def register(cls: Any) -> None:
    """Store a `SerializationMixin` by its constructor's arguments."""
    CORE_ENCODER_REGISTRY[cls] = lambda own: {
        "__type": cls.__name__,
        **cls.serialize_init_args(own),
    }
    CORE_DECODER_REGISTRY[cls.__name__] = cls


register(EmulationNode)
register(ToleranceStopping)
for _criterion in CRITERIA.values():
    register_acquisition_function(_criterion)
CORE_ENCODER_REGISTRY.update({Data: _data_to_dict, Experiment: _experiment_to_dict})
CORE_ENCODER_REGISTRY.update(dict.fromkeys(_ax_parameter_to_dict, _parameter_to_dict))
CORE_DECODER_REGISTRY["ChoiceParameter"] = _choice_from_json
CORE_CLASS_DECODER_REGISTRY["Data"] = _data_from_dict
allow_narrow_ranges()
allow_short_requests()
