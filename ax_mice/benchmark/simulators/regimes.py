"""Real simulators whose output is a class. Like `programs.py`, this imports nothing of ax_mice."""

from collections.abc import Callable

import numpy as np

Program = Callable[..., str | bool]
PROGRAMS: dict[str, tuple[Program, list[tuple[float, float]]]] = {}
AIR_AND_WATER = {"rhol": 998.0, "mul": 1e-3, "mug": 1.8e-5}


def run(name: str, X: np.ndarray) -> list[str | bool]:
    """A simulator's class at each row."""
    return [PROGRAMS[name][0](*row) for row in X.tolist()]


def inputs(**ranges: tuple[float, float]) -> Callable[[Program], Program]:
    def register(program: Program) -> Program:
        PROGRAMS[program.__name__] = program, list(ranges.values())
        return program

    return register


def _mixture(
    log_liquid: float, log_gas: float, bore: float, gas_density: float
) -> dict[str, float]:
    """From the logarithms of the two superficial speeds."""
    liquid, gas = AIR_AND_WATER["rhol"] * 10**log_liquid, gas_density * 10**log_gas
    flow = {"m": (liquid + gas) * np.pi * bore**2 / 4, "x": gas / (liquid + gas)}
    return {**flow, "D": bore, "rhog": gas_density, **AIR_AND_WATER}


@inputs(log_liquid=(-2, 1), log_gas=(-1, 2), bore=(0.025, 0.15), slope=(-1, 0))
def pipe_regime(log_liquid: float, log_gas: float, bore: float, slope: float) -> str:
    """fluids: Taitel and Dukler's pattern of air and water in a pipe."""
    from fluids.two_phase import Taitel_Dukler_regime

    return Taitel_Dukler_regime(**_mixture(log_liquid, log_gas, bore, 1.2), angle=slope)[0]


@inputs(kelvin=(230, 340), bars=(5, 120))
def co2_phase(kelvin: float, bars: float) -> str:
    """CoolProp: the phase of carbon dioxide."""
    from CoolProp import CoolProp

    return CoolProp.PhaseSI("P", 1e5 * bars, "T", kelvin, "CarbonDioxide")


@inputs(kp=(0.5, 20), ti=(0.3, 5), td=(0, 0.4), lag=(0.1, 1))
def loop_is_stable(kp: float, ti: float, td: float, lag: float) -> bool:
    """python-control: whether a PID loop around three lags settles."""
    import control

    s = control.tf("s")
    loop = kp * (1 + 1 / (ti * s) + td * s / (1 + td * s / 10)) / (3 * s + 1) / (lag * s + 1) ** 2
    return bool(control.feedback(loop).poles().real.max() < 0)


@inputs(kelvin=(800, 1100), log_atmospheres=(-1.5, 1.7), ratio=(0.3, 2))
def hydrogen_ignites(kelvin: float, log_atmospheres: float, ratio: float) -> bool:
    """Cantera: whether hydrogen and air ignite in 20 ms. The explosion limit folds back."""
    import cantera

    gas = cantera.Solution("h2o2.yaml")
    gas.TPX = kelvin, 10**log_atmospheres * cantera.one_atm, {"H2": 2 * ratio, "O2": 1, "N2": 3.76}
    reactor = cantera.IdealGasReactor(gas, clone=False)
    cantera.ReactorNet([reactor]).advance(0.02)
    return bool(kelvin + 400 < reactor.T)


@inputs(log_liquid=(-2, 1), log_gas=(-1, 2), gas_density=(1, 20))
def pipe_map(log_liquid: float, log_gas: float, gas_density: float) -> str:
    """fluids: the pattern on Mandhane, Gregory and Aziz's map."""
    from fluids.two_phase import Mandhane_Gregory_Aziz_regime

    return Mandhane_Gregory_Aziz_regime(
        **_mixture(log_liquid, log_gas, 0.05, gas_density), sigma=0.072
    )[0]


@inputs(west=(0.6, 1.4), east=(0.6, 1.4), south=(0.6, 1.4), hydro=(0, 80), gas=(0, 55))
def busiest_line(west: float, east: float, south: float, hydro: float, gas: float) -> str:
    """PYPOWER: the area of the 30-bus grid in which the most loaded line starts."""
    from pypower import api

    grid = api.case30()
    area = grid["bus"][:, 6].astype(int) - 1
    grid["bus"][:, 2:4] *= np.array([west, east, south])[area, None]
    grid["gen"][[1, 3], 1] = hydro, gas
    lines = api.runpf(grid, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
    worst = (np.hypot(lines[:, 13], lines[:, 14]) / lines[:, 5]).argmax()
    return ("west", "east", "south")[area[int(lines[worst, 0]) - 1]]


@inputs(distance=(1.15, 1.7), log_mass=(-4, -2.7), eccentricity=(0, 0.15))
def orbit_survives(distance: float, log_mass: float, eccentricity: float) -> bool:
    """REBOUND: whether an orbit keeps its size for a hundred turns. The edge is chaotic."""
    import rebound

    system = rebound.Simulation()
    system.add(m=1)
    system.add(a=1)
    system.add(m=10**log_mass, a=distance, e=eccentricity, f=np.pi)
    system.move_to_com()
    system.integrator, system.dt = "whfast", 2 * np.pi / 40
    for time in np.linspace(0, 200 * np.pi, 50):
        system.integrate(time, exact_finish_time=0)
        if abs(system.particles[1].a - 1) > 0.05:
            return False
    return True


@inputs(attack=(0, 20), log_re=(5, 6.7), upper=(0.1, 0.3), lower=(-0.2, 0), nose=(0, 0.3))
def wing_is_stalled(attack: float, log_re: float, upper: float, lower: float, nose: float) -> bool:
    """NeuralFoil: whether one more degree loses lift."""
    from neuralfoil import get_aero_from_kulfan_parameters as aerodynamics

    sides = {"upper_weights": np.full(8, upper), "lower_weights": np.full(8, lower)}
    shape = sides | {"leading_edge_weight": nose, "TE_thickness": 0.0}
    lifts = [
        aerodynamics(shape, a, 10**log_re, model_size="large")["CL"] for a in (attack, attack + 1)
    ]
    return bool(lifts[1] < lifts[0])
