"""PyBaMM's models of an LG M50 cell, from a single particle to Doyle, Fuller and Newman's."""

import os
from functools import cache
from typing import Any

__all__ = ["BOUNDS", "MODELS", "energy"]

MODELS = ("SPM", "SPMe", "DFN")
BOUNDS = {
    "current": (2.5, 10.0),  # A: 0.5 C to 2 C
    "temperature": (278.0, 318.0),  # K
    "log_diffusivity": (-14.7, -13.7),  # of the positive particles, log₁₀ m²/s
    "transference": (0.2, 0.45),  # of the cations
}


@cache
def simulation(model: str, variable: str) -> Any:
    """Built once, with the inputs left open, so that a run is a solve alone."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    given = pybamm.InputParameter
    values = pybamm.ParameterValues("Chen2020")
    values.update(
        {
            "Current function [A]": given("current"),
            "Ambient temperature [K]": given("temperature"),
            "Positive particle diffusivity [m2.s-1]": 10 ** given("log_diffusivity"),
            "Cation transference number": given("transference"),
        }
    )
    built = getattr(pybamm.lithium_ion, model)({"calculate discharge energy": "true"})
    solver = pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-8, output_variables=[variable])
    return pybamm.Simulation(built, parameter_values=values, solver=solver)


def energy(model: str, **inputs: float) -> float:
    """The watt-hours delivered at a constant current, until the voltage falls to 2.5 V."""
    variable = "Discharge energy [W.h]"
    return float(simulation(model, variable).solve([0, 9000], inputs=inputs)[variable].entries[-1])
