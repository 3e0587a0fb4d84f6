"""Calibrations whose simulators are quick enough for the true posterior to be known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

Outputs = dict[str, np.ndarray]  # each has a row for each point: a number, or a curve
TIMES = np.linspace(0, 1, 31)


@dataclass(frozen=True)
class Case:
    """`model` takes a column for each input. The `conditions` are known, and set the last input."""

    name: str
    model: Callable[..., Outputs]
    bounds: Mapping[str, tuple[float, float]]
    sd: Mapping[str, float]
    conditions: Sequence[float] = ()

    @property
    def unknown(self) -> list[str]:
        return list(self.bounds)[: len(self.bounds) - bool(self.conditions)]

    def settings(self, U: np.ndarray) -> np.ndarray:
        """Of the unknown inputs, from the unit cube."""
        low, high = np.transpose([self.bounds[name] for name in self.unknown])
        return low + U * (high - low)

    def simulate(self, inputs: Mapping[str, float]) -> dict[str, Any]:
        found = self.model(*(np.array([inputs[name]]) for name in self.bounds))
        return {name: _as_given(values[0]) for name, values in found.items()}

    def predicted(self, X: np.ndarray) -> list[Outputs]:
        """For each measurement."""
        known = [[np.full(len(X), value)] for value in self.conditions] or [[]]
        return [self.model(*X.T, *column) for column in known]

    def measured(self, x: np.ndarray, rng: np.random.Generator) -> list[dict[str, Any]]:
        """At the true setting `x`, as `Study.calibrate` takes them."""
        found = []
        for k, outputs in enumerate(self.predicted(x[None])):
            noisy = {n: rng.normal(y[0], self.sd[n]) for n, y in outputs.items()}
            known = {list(self.bounds)[-1]: self.conditions[k]} if self.conditions else {}
            found.append(known | {n: (_as_given(y), self.sd[n]) for n, y in noisy.items()})
        return found

    def log_likelihood(self, X: np.ndarray, observed: Sequence[Mapping[str, Any]]) -> np.ndarray:
        total = np.zeros(len(X))
        for outputs, measurement in zip(self.predicted(X), observed, strict=True):
            for name, y in outputs.items():
                gaps = (y - np.asarray(measurement[name][0])) / self.sd[name]
                total -= (gaps**2).reshape(len(X), -1).sum(1) / 2
        return total


def _as_given(values: np.ndarray | float) -> pd.Series | float:
    return pd.Series(values, TIMES) if np.ndim(values) else float(values)


def _integrated(rates: Callable[..., Any], start: list[np.ndarray], end: float) -> np.ndarray:
    """`states x points x TIMES`, by four of Runge and Kutta's steps between times."""
    y, h = np.array(start), end / (len(TIMES) - 1) / 4
    kept = [y]
    for step in range(4 * (len(TIMES) - 1)):
        k1 = np.array(rates(*y))
        k2 = np.array(rates(*(y + h / 2 * k1)))
        k3 = np.array(rates(*(y + h / 2 * k2)))
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(rates(*(y + h * k3))))
        kept += [y] * (step % 4 == 3)
    return np.stack(kept, axis=-1)


def _himmelblau(a: np.ndarray, b: np.ndarray) -> Outputs:
    """One number, whose posterior is up to four rings."""
    return {"y": np.log1p((a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2)}


def _epidemic(contact: np.ndarray, recovery: np.ndarray, seeded: np.ndarray) -> Outputs:
    """The curve of the infectious in an SIR model."""
    start = [1 - 10.0**seeded, 10.0**seeded]
    states = _integrated(lambda s, i: (-contact * s * i, (contact * s - recovery) * i), start, 40)
    return {"infectious": states[1]}


def _predation(growth: np.ndarray, hunting: np.ndarray, death: np.ndarray) -> Outputs:
    """Three numbers of Lotka and Volterra's cycles."""
    start = [np.ones_like(growth), np.ones_like(growth) / 2]
    prey, hunters = _integrated(
        lambda x, y: ((growth - hunting * y) * x, (x - death) * y), start, 4
    )
    return {"prey": prey[:, -1], "hunters": hunters[:, -1], "midway": prey[:, len(TIMES) // 2]}


def _resonance(
    stiffness: np.ndarray, damping: np.ndarray, mass: np.ndarray, frequency: np.ndarray
) -> Outputs:
    """A driven oscillator's amplitude, at known frequencies."""
    return {"amplitude": 1 / np.hypot(stiffness - mass * frequency**2, damping * frequency)}


def _spill(
    mass: np.ndarray, diffusion: np.ndarray, place: np.ndarray, delay: np.ndarray
) -> Outputs:
    """A pollutant's concentration at two gauges and two times, after two spills in a channel."""

    def cloud(distance: np.ndarray | float, time: np.ndarray | float) -> np.ndarray:
        width = 4 * diffusion * time
        return mass / np.sqrt(np.pi * width) * np.exp(-(distance**2) / width)

    gauges = [(x, t) for x in (0.5, 2.5) for t in (6.0, 10.0)]
    return {f"at {x:g} m, {t:g} h": cloud(x, t) + cloud(x - place, t - delay) for x, t in gauges}


CASES = (
    Case("himmelblau", _himmelblau, {"a": (-5, 5), "b": (-5, 5)}, {"y": 0.05}),
    Case(
        "epidemic",
        _epidemic,
        {"contact": (0.3, 1.2), "recovery": (0.05, 0.3), "seeded": (-3, -1.5)},
        {"infectious": 0.01},
    ),
    Case(
        "predation",
        _predation,
        {"growth": (0.5, 2), "hunting": (0.5, 2), "death": (0.5, 2)},
        {"prey": 0.04, "hunters": 0.04, "midway": 0.04},
    ),
    Case(
        "resonance",
        _resonance,
        {"stiffness": (0.6, 2), "damping": (0.2, 0.8), "mass": (0.7, 1.3), "frequency": (0.5, 2)},
        {"amplitude": 0.03},
        (0.6, 1.0, 1.4, 1.8),
    ),
    Case(
        "spill",
        _spill,
        {"mass": (7, 13), "diffusion": (0.02, 0.12), "place": (0.01, 3), "delay": (1, 5)},
        {f"at {x:g} m, {t:g} h": 0.15 for x in (0.5, 2.5) for t in (6.0, 10.0)},
    ),
)
