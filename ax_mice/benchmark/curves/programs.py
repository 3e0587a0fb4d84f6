"""Simulators that give a curve. Each takes its inputs by name, and returns a Series."""

import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.special import expit

from ax_mice.benchmark.fidelity import battery
from ax_mice.benchmark.problems import combustion

__all__ = ["CURVES", "Curve"]

FILTER = """A Sallen-Key low-pass filter
V1 in 0 AC 1 PULSE(0 1 0 1u)
R1 in a {r1}
R2 a b {r2}
C1 a out {c1}
C2 b 0 {c2}
E1 out 0 b out 1e5
.control
{analysis}
quit
.endc
.end
"""
PARTS = {"r1": (3e3, 3e4), "r2": (3e3, 3e4), "c1": (1e-8, 1e-7), "c2": (2e-9, 1e-8)}


class Curve(NamedTuple):
    """One that `is_set_aside` was first run after the method was chosen."""

    name: str
    simulate: Callable[..., pd.Series]
    bounds: Mapping[str, tuple[float, float]]
    is_set_aside: bool = False


def front(a: float, b: float, c: float) -> pd.Series:
    """A logistic front, whose place, steepness and height vary."""
    t = np.linspace(0, 1, 200)
    return pd.Series((1 + c) * expit((t - 0.2 - 0.5 * a - 0.1 * b**2) * (60 + 90 * b)), t)


def pulses(a: float, b: float, c: float) -> pd.Series:
    """Two pulses that move apart."""
    t = np.linspace(0, 1, 300)
    first = (1 + c) * np.exp(-(((t - 0.1 - 0.3 * a) / 0.02) ** 2))
    return pd.Series(first + np.exp(-(((t - 0.6 - 0.3 * b * c) / (0.015 + 0.02 * a)) ** 2)), t)


def oscillator(frequency: float, damping: float, push: float) -> pd.Series:
    """A damped oscillator, whose phase drifts by several cycles."""
    t = np.linspace(0, 10, 400)
    phase = frequency * t
    return pd.Series(np.exp(-damping * phase) * (np.cos(phase) + push * np.sin(phase)), t)


def ignition_temperature(**mixture: float) -> pd.Series:
    """Cantera: the temperature through ignition, at the solver's own steps."""
    return _ignition(lambda reactor: reactor.T, mixture)


def ignition_hydroxyl(**mixture: float) -> pd.Series:
    """Cantera: the mole fraction of OH, which spikes at ignition."""
    return _ignition(lambda reactor: reactor.phase["OH"].X[0], mixture)


def _ignition(read: Callable[[Any], float], mixture: dict[str, float]) -> pd.Series:
    reactor, network = combustion.vessel(**mixture)
    times, values, end = [0.0], [read(reactor)], 0.005
    while times[-1] < end:
        times.append(network.step())
        values.append(read(reactor))
    values[-1], times[-1] = float(np.interp(end, times, values)), end
    return pd.Series(values, times)


def discharge_voltage(**inputs: float) -> pd.Series:
    """PyBaMM: a cell's voltage at a constant current. It ends at the cut-off of 2.5 V."""
    solution = battery.simulation("SPMe", "Voltage [V]").solve([0, 9000], inputs=inputs)
    return pd.Series(solution["Voltage [V]"].entries, solution.t)


def filter_gain(**parts: float) -> pd.Series:
    """ngspice: a filter's gain in decibels, whose resonance moves."""
    return _ngspice("ac dec 50 50 50k\nwrdata curve.txt vdb(out)", parts)


def filter_step(**parts: float) -> pd.Series:
    """ngspice: the same filter's ringing after a step, at the solver's own times."""
    return _ngspice("tran 10u 4m\nwrdata curve.txt v(out)", parts)


def _ngspice(analysis: str, parts: dict[str, float]) -> pd.Series:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "filter.cir").write_text(FILTER.format(analysis=analysis, **parts))
        subprocess.run(["ngspice", "filter.cir"], cwd=folder, capture_output=True, check=True)
        axis, values = np.loadtxt(Path(folder, "curve.txt"), unpack=True)
    return pd.Series(values, axis)


def epidemic(reproduction: float, latent: float, infectious: float, seed: float) -> pd.Series:
    """An SEIR model: the fraction that is infectious on each day. Its wave moves and widens."""

    def rates(_: float, y: np.ndarray) -> list[float]:
        infections = reproduction / infectious * y[0] * y[2]
        return [-infections, infections - y[1] / latent, y[1] / latent - y[2] / infectious]

    days = np.arange(366.0)
    found = solve_ivp(rates, (0, 365), [1, 0, 10**seed], t_eval=days, rtol=1e-8, atol=1e-12)
    return pd.Series(found.y[2], days)


CUBE = dict.fromkeys("abc", (0.0, 1.0))
MIXTURE = combustion.IGNITION_INPUTS | {"temperature": (1350.0, 1700.0), "pressure": (5.0, 40.0)}
DISEASE = {"reproduction": (1.6, 4), "latent": (2, 6), "infectious": (3, 8), "seed": (-6, -3)}
CURVES = [
    Curve("front", front, CUBE),
    Curve("pulses", pulses, CUBE),
    Curve("oscillator", oscillator, {"frequency": (2, 5), "damping": (0.02, 0.1), "push": (0, 1)}),
    Curve("ignition_temperature", ignition_temperature, MIXTURE),
    Curve("discharge_voltage", discharge_voltage, battery.BOUNDS),
    Curve("filter_gain", filter_gain, PARTS),
    Curve("ignition_hydroxyl", ignition_hydroxyl, MIXTURE, True),
    Curve("filter_step", filter_step, PARTS, True),
    Curve("epidemic", epidemic, DISEASE, True),
]
