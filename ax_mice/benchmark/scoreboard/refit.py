"""Give a stored design to a study, through the public interface alone, and score its answers."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

import ax_mice
from ax_mice.benchmark.harness import Cell, threads, timed
from ax_mice.benchmark.scoreboard.designs import LEVEL, OUTPUT, Design
from ax_mice.benchmark.scores import crps
from ax_mice.emulator import Z95

STEPS = 4  # that are timed
ROUNDING = float(np.finfo(np.float32).eps)  # of the stored truth

Band = Sequence[np.ndarray]  # the prediction, and the lower and upper ends of its 95 % interval


def measure(design: Design) -> Cell:
    """The scores of a design, and the CPU seconds of a step and of the fit that answers."""
    points = pd.DataFrame(design.test_points.astype(float), columns=design.inputs)
    logging.disable(logging.INFO)  # Ax has a line for each trial
    try:
        with threads(1), warnings.catch_warnings(action="ignore"):
            study, step = _replayed(design)
            fit = timed(lambda: _band(study, design, points[:1]))[1]
            cell = scored(design.truth, _band(study, design, points), design.standard_error)
            cell["surprise"] = cell["error"] / study.error[OUTPUT]
            if (ranges := getattr(study, "error_range", None)) is not None:  # not in a baseline
                cell["in_range"] = ranges[OUTPUT][0] <= cell["error"] <= ranges[OUTPUT][1]
            if design.test_runs is not None:
                cell |= scored_runs(design.test_runs, _band(study, design, points, noise=True))
    finally:
        logging.disable(logging.NOTSET)
    return cell | {"fit": fit, "step": step, "design": design.checksum}


def scored(truth: np.ndarray, band: Band, standard_error: np.ndarray | None = None) -> Cell:
    """Error and CRPS, over the standard deviation between test points, and coverage.

    If the truth is a mean of runs, its own variance is taken from the squared error and added to
    that of each half of the prediction.
    """
    truth, is_known = truth.astype(float), ~np.isnan(truth)
    is_reached = is_known.any(0)
    centre = np.nansum(truth, 0) / np.where(is_reached, is_known.sum(0), 1)
    spread = np.sqrt(np.nanmean((truth - centre) ** 2))
    truth, middle, lower, upper = (values[is_known] for values in (truth, *band))
    squares = (middle - truth) ** 2
    if standard_error is not None:
        squares -= standard_error**2
        lower = middle - np.hypot(middle - lower, Z95 * standard_error)
        upper = middle + np.hypot(upper - middle, Z95 * standard_error)
    return {
        "error": float(np.sqrt(np.maximum(squares.mean(), 0)) / spread),
        "crps": float(crps(truth, middle, lower, upper) / spread),
        "coverage": _coverage(truth, lower, upper, spread),
    }


def scored_runs(runs: np.ndarray, band: Band) -> Cell:
    """Of single runs, `k x r`. The CRPS is over the standard deviation of their means."""
    truth, spread = runs.astype(float).ravel(), float(runs.mean(1).std())
    middle, lower, upper = (np.repeat(values, runs.shape[1]) for values in band)
    return {
        "run_crps": crps(truth, middle, lower, upper) / spread,
        "run_coverage": _coverage(truth, lower, upper, spread),
    }


def _coverage(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray, spread: float) -> float:
    """A value on a floor or a ceiling is not put outside by its rounding."""
    slack = ROUNDING * (abs(truth) + spread)
    return float(np.mean((lower - slack <= truth) & (truth <= upper + slack)))


def _replayed(design: Design) -> tuple[Any, float]:
    """A study of all the runs, and the mean time of a step.

    A run is asked for before each of the last few, and left pending. The first of those steps
    starts cold, and is not counted. The others start warm.
    """
    client, options = Client(), dict[str, Any]()
    client.configure_experiment([RangeParameterConfig(n, (0, 1), "float") for n in design.inputs])
    if design.costs is not None:
        options["fidelity"] = ax_mice.Fidelity(LEVEL, costs=dict(enumerate(design.costs.tolist())))
    if design.test_runs is not None:
        options["emulator_options"] = {"noise": "estimate"}
    ax_mice.configure(client, OUTPUT, seed=0, **options)
    study, runs, seconds = ax_mice.Study(client), design.runs(), []
    for done, (parameters, output) in enumerate(runs):
        if len(runs) - done <= STEPS + 1:
            seconds.append(timed(lambda: client.get_next_trials(max_trials=1))[1])
        study.complete_trial(client.attach_trial(parameters), {OUTPUT: output})
    return study, float(np.mean(seconds[1:]))


def _band(study: Any, design: Design, points: pd.DataFrame, noise: bool = False) -> Band:
    if design.test_axis is None:
        found = study.predict(points, noise=noise)
        return [found[OUTPUT + end].to_numpy() for end in ("", "_lower", "_upper")]
    found = study.predict_field(OUTPUT, points)
    axis = found["axis"].to_numpy()
    return [
        np.array([np.interp(design.test_axis, axis, row) for row in found[key].to_numpy()])
        for key in ("mean", "lower", "upper")
    ]
