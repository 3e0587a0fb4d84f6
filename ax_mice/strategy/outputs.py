"""Outputs as Ax metrics. Ax demands an objective, so the first output is a nominal one."""

import keyword
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress

from ax.core.experiment import Experiment
from ax.core.map_metric import MapMetric
from ax.core.metric import Metric
from ax.core.objective import Objective
from ax.core.optimization_config import OptimizationConfig


def is_expression(name: str) -> bool:
    """Whether Ax, which evaluates an objective's text with SymPy, reads `name` back as itself."""
    if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) and not keyword.iskeyword(name):
        with suppress(Exception):  # SymPy's parser raises errors of many kinds
            objective = Objective(expression=name, metric_name_to_signature={name: name})
            return objective.metric_names == [name]
    return False


def nominal_objective(metric: Metric) -> Objective:
    if is_expression(metric.name):
        sign = "-" if metric.lower_is_better else ""
        mapping = {metric.name: metric.signature}
        return Objective(expression=sign + metric.name, metric_name_to_signature=mapping)
    with warnings.catch_warnings():  # the one way in that does not parse the name
        warnings.simplefilter("ignore", DeprecationWarning)
        return Objective(metric=metric, minimize=bool(metric.lower_is_better))


def add_outputs(experiment: Experiment, names: Sequence[str]) -> OptimizationConfig:
    """Add the metrics that are missing, and give the optimisation config to go with them."""
    for name in names:
        if name not in experiment.metrics:
            experiment.add_metric(MapMetric(name=name, lower_is_better=False))
    current = experiment.optimization_config
    if current is not None and current.metric_names <= set(names):
        return current
    return OptimizationConfig(objective=nominal_objective(experiment.metrics[names[0]]))
