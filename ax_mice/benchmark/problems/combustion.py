"""A real simulator: the ignition delay of methane in air, by Cantera with GRI-Mech 3.0."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ax_mice.benchmark.problems.problem import Array, Problem, box

__all__ = ["IGNITION_INPUTS", "ignition", "ignition_delay", "simulate_ignition"]

IGNITION_INPUTS = {
    "temperature": (1100.0, 1700.0),
    "pressure": (1.0, 40.0),
    "equivalence_ratio": (0.5, 2.0),
    "dilution": (0.0, 0.4),
}
TEMPERATURE_RISE = 300.0
LONGEST_DELAY = 10.0

_per_thread = threading.local()


def _gas() -> tuple[Any, Any]:
    """Cantera and this thread's gas, which is slow to load and changes as it burns."""
    try:
        import cantera
    except ImportError as error:
        raise ImportError("This simulator needs Cantera: pip install 'ax_mice[demo]'.") from error
    if not hasattr(_per_thread, "gas"):
        _per_thread.gas = cantera.Solution("gri30.yaml", transport_model=None)
    return cantera, _per_thread.gas


def vessel(
    temperature: float, pressure: float, equivalence_ratio: float, dilution: float
) -> tuple[Any, Any]:
    """Cantera's reactor for the mixture of `ignition_delay`, and the network that steps it."""
    cantera, gas = _gas()
    gas.set_equivalence_ratio(equivalence_ratio, "CH4", "O2:1, N2:3.76")
    fractions = (1 - dilution) * gas.X
    fractions[gas.species_index("N2")] += dilution
    gas.TPX = temperature, pressure * cantera.one_atm, fractions
    reactor = cantera.IdealGasReactor(gas, clone=False)
    return reactor, cantera.ReactorNet([reactor])


def ignition_delay(
    temperature: float, pressure: float, equivalence_ratio: float, dilution: float
) -> float:
    """The seconds that methane and air in a rigid, insulated vessel take to warm by 300 K.

    Args:
        temperature: At the start, in kelvin.
        pressure: At the start, in atmospheres.
        equivalence_ratio: The ratio of fuel to air, over its stoichiometric value.
        dilution: The mole fraction of added nitrogen.
    """
    reactor, network = vessel(temperature, pressure, equivalence_ratio, dilution)
    time, rise = 0.0, 0.0
    while time < LONGEST_DELAY:
        last_time, last_rise = time, rise
        time = network.step()
        rise = reactor.T - temperature
        if rise >= TEMPERATURE_RISE:
            return float(np.interp(TEMPERATURE_RISE, [last_rise, rise], [last_time, time]))
    raise RuntimeError(f"The mixture did not ignite within {LONGEST_DELAY:g} s.")


def simulate_ignition(parameters: Mapping[str, Any]) -> dict[str, float]:
    """The simulator as ``ax_mice.emulate`` takes it: log10 of the delay in seconds."""
    return {"log_delay": math.log10(ignition_delay(**parameters))}


def _log_delays(X: Array) -> Array:
    return np.log10([ignition_delay(*row) for row in X])


ignition = Problem(
    "ignition", _log_delays, box(list(IGNITION_INPUTS.values())), test_size=256, slow=True
)
