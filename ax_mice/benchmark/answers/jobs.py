"""Time what a user asks of a table of runs, and print it as JSON.

It is run as a script and knows only what every release has, so that any checkout can serve it.
"""

import json
import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import ax_mice

MEASURED_TO = 0.1  # of the output's standard deviation


class Jobs:
    """A wave is chosen for all the `outputs`. All else is asked of a study of the first alone."""

    def __init__(self, path: str, outputs: Sequence[str], points: int, wave: int) -> None:
        self.runs, self.outputs, self.size = pd.read_csv(path), list(outputs), wave
        inputs = self.runs.columns.drop(self.outputs)
        self.X, self.y = self.runs[inputs], self.runs[outputs[0]]
        uniform = np.random.default_rng(0).random((points, len(inputs)))
        self.points = pd.DataFrame(uniform, columns=inputs)
        self.observed = {outputs[0]: (self.y.median(), MEASURED_TO * self.y.std())}

    def _study(self, outputs: list[str]) -> Any:
        client = Client()
        client.configure_experiment([RangeParameterConfig(n, (0, 1), "float") for n in self.X])
        ax_mice.configure(client, outputs, seed=0)
        study, values = ax_mice.Study(client), self.runs[outputs].to_dict("records")
        for parameters, found in zip(self.X.to_dict("records"), values, strict=True):
            study.complete_trial(client.attach_trial(parameters), found)
        return study

    @cached_property
    def study(self) -> Any:
        return self._study(self.outputs[:1])

    def prepared(self, name: str, folder: Path) -> Callable[[], object]:
        """A job, with whatever it needs made beforehand."""
        if name == "wave":
            client = self._study(self.outputs).client
            return lambda: client.get_next_trials(max_trials=self.size)
        if name == "scikit-learn":
            peer = GaussianProcessRegressor(Matern(np.ones(self.X.shape[1]), nu=2.5), alpha=1e-8)
            peer.set_params(optimizer=None).fit(self.X, self.y)
            return lambda: peer.predict(self.points, return_std=True)
        study = self.study
        if name != "fit":
            study.predict(self.points[:1])
        return {
            "fit": lambda: study.predict(self.points[:1]),
            "predict": lambda: study.predict(self.points),
            "sobol_indices": study.sobol_indices,
            "history_match": lambda: study.history_match(self.observed),
            "calibrate": lambda: study.calibrate(self.observed),
            "report": lambda: study.report(folder / "report.html"),
        }[name]


def _peak_gigabytes() -> float:
    status = Path("/proc/self/status")  # Linux's `ru_maxrss` would count the parent's as well
    if not status.exists():
        return float("nan")
    return 1024e-9 * float(status.read_text().split("VmHWM:")[1].split()[0])


def timed(jobs: Jobs, name: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        job = jobs.prepared(name, Path(folder))
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {"wall": wall, "cpu": cpu, "gigabytes": _peak_gigabytes()}


if __name__ == "__main__":
    logging.disable(logging.INFO)  # Ax has a line for each trial
    warnings.simplefilter("ignore")
    asked, given = json.loads(sys.argv[1])
    shared = Jobs(**given)
    print(json.dumps({name: timed(shared, name) for name in asked}))
