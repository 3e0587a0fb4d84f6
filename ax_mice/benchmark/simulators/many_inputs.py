"""Real simulators with 12 to 50 inputs, each with one output.

Like `programs.py`, this is served in an environment of its own, and imports nothing of ax_mice.
A simulator takes one array for each group of inputs.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np

Array = np.ndarray
Program = Callable[..., float]
Group = tuple[int, float, float]  # so many inputs, each with this range
PROGRAMS: dict[str, tuple[Program, dict[str, Group]]] = {}


def ranges(name: str) -> list[tuple[float, float]]:
    return [(low, high) for count, low, high in PROGRAMS[name][1].values() for _ in range(count)]


def run(name: str, X: Array) -> list[float]:
    """A simulator's output at each row."""
    program, groups = PROGRAMS[name]
    ends = np.cumsum([count for count, _, _ in groups.values()])[:-1]
    rows = ([part if len(part) > 1 else part.item() for part in np.split(x, ends)] for x in X)
    return [float(program(**dict(zip(groups, row, strict=True)))) for row in rows]


def inputs(**groups: Group) -> Callable[[Program], Program]:
    def register(program: Program) -> Program:
        PROGRAMS[program.__name__] = program, groups
        return program

    return register


@inputs(log2_factors=(29, -1, 1), kelvin=(1, 1000, 1200))
def ignition_rates(log2_factors: Array, kelvin: float) -> float:
    """Cantera: the log of hydrogen's ignition delay, with each reaction's rate uncertain."""
    import cantera

    gas = cantera.Solution("h2o2.yaml")
    gas.TPX = kelvin, 2 * cantera.one_atm, {"H2": 2, "O2": 1, "N2": 3.76}
    for reaction, factor in enumerate(np.exp2(log2_factors)):
        gas.set_multiplier(factor, reaction)
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network, heating, times = cantera.ReactorNet([reactor]), [0.0], [0.0]
    while heating[-1] < 400:
        times.append(network.step())
        heating.append(reactor.T - kelvin)
    return np.log10(np.interp(400, heating[-2:], times[-2:]))


@inputs(upper=(8, 0.08, 0.25), lower=(8, -0.2, 0.02), attack=(1, 0, 10), log_re=(1, 5.3, 6.5))
def airfoil_shape(upper: Array, lower: Array, attack: float, log_re: float) -> float:
    """NeuralFoil: lift over drag, from the Kulfan weights of an airfoil's two sides."""
    from neuralfoil import get_aero_from_kulfan_parameters as aerodynamics

    sides = {"upper_weights": upper, "lower_weights": lower}
    edges = {"leading_edge_weight": 0.1, "TE_thickness": 0.0}
    found = aerodynamics(sides | edges, attack, 10**log_re, model_size="large")
    return (found["CL"] / found["CD"]).item()


@inputs(scales=(10, 0.85, 1.15), nanometres=(1, 520, 580), degrees=(1, 0, 30))
def coating(scales: Array, nanometres: float, degrees: float) -> float:
    """tmm: the light through a cavity filter for 550 nm whose layers are off. A narrow peak."""
    import tmm

    indices, quarter_waves = np.resize([2.3, 1.38], 10), 1 + np.eye(10)[5]
    depths = np.pad(scales * quarter_waves * 137.5 / indices, 1, constant_values=np.inf)
    return tmm.coh_tmm("s", np.r_[1, indices, 1.52], depths, np.deg2rad(degrees), nanometres)["T"]


@inputs(weights=(20, -1.7, 1.7))
def groundwater(weights: Array) -> float:
    """scikit-fem: the head at a well, where the log conductivity is a sum of cosines."""
    import skfem

    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP1())
    waves = sorted(product(range(6), repeat=2), key=lambda ij: ij[0] ** 2 + ij[1] ** 2)[1:21]

    def flow(u: Any, v: Any, at: Any) -> Array:
        east, north = np.pi * np.asarray(at.x)
        modes = [np.cos(i * east) * np.cos(j * north) / np.hypot(i, j) for i, j in waves]
        return np.exp(np.einsum("k,k...", weights, modes)) * (u.grad * v.grad).sum(0)

    across, stiffness = basis.mesh.p[0], skfem.BilinearForm(flow).assemble(basis)
    shores = np.flatnonzero(np.isin(across, (0, 1)))
    heads = skfem.solve(*skfem.condense(stiffness, x=1 - across, D=shores))
    return basis.interpolator(heads)(np.array([[0.4], [0.3]])).item()


def _electrodes(what: str) -> list[str]:
    return [f"{side} {what}" for side in ("Negative", "Positive")]


CELL = {  # by group of inputs: the parameters that it multiplies, and its range
    "current": (["Current function [A]"], 1.5, 2.5),
    "diffusion": (_electrodes("particle diffusivity [m2.s-1]"), 0.3, 3),
    "conduction": (_electrodes("electrode conductivity [S.m-1]"), 0.3, 3),
    "pores": ([*_electrodes("electrode porosity"), "Separator porosity"], 0.8, 1.2),
    "material": (_electrodes("electrode active material volume fraction"), 0.88, 1),
    "tortuosity": (_electrodes("electrode Bruggeman coefficient (electrolyte)"), 0.9, 1.1),
    "transference": (["Cation transference number"], 0.8, 1.5),
    "activity": (["Thermodynamic factor"], 1, 2),
}


@cache
def _cell() -> tuple[Any, dict[str, float]]:
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    nominal = {name: values[name] for names, _, _ in CELL.values() for name in names}
    values.update(dict.fromkeys(nominal, "[input]"))
    return pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values), nominal


@inputs(**{group: (len(names), low, high) for group, (names, low, high) in CELL.items()})
def battery_energy(**factors: Array) -> float:
    """PyBaMM: the watt-hours that a cell gives at about 2C. They collapse if its salt runs out."""
    cell, nominal = _cell()
    pairs = zip(nominal.items(), np.hstack(list(factors.values())), strict=True)
    given = {name: value * factor for (name, value), factor in pairs}
    discharge = cell.solve([0, 3600], inputs=given)
    seconds = np.linspace(0, discharge.t[-1], 400)
    volt_seconds = np.trapezoid(discharge["Voltage [V]"](seconds), seconds)
    return given["Current function [A]"] * volt_seconds / 3600


@inputs(yaws=(9, -25, 25), direction=(1, 264, 276), speed=(1, 7, 10), turbulence=(1, 0.05, 0.1))
def farm_yaw(yaws: Array, direction: float, speed: float, turbulence: float) -> float:
    """FLORIS: the power of four rows of three turbines, of which the first three are steered."""
    import floris

    farm, (east, north) = floris.FlorisModel("defaults"), 126.0 * np.mgrid[0:20:5, 0:9:3]
    wind = {"wind_directions": [direction], "wind_speeds": [speed]}
    places = {"layout_x": east.ravel(), "layout_y": north.ravel()}
    farm.set(**wind, **places, turbulence_intensities=[turbulence])
    farm.set(yaw_angles=np.pad(yaws, (0, 3))[None])
    farm.run()
    return farm.get_farm_power().item()


@inputs(columns=(6, -0.4, 0.4), beams=(6, -0.4, 0.4), winds=(6, 5, 40), span=(1, 5, 8))
def tower_drift(columns: Array, beams: Array, winds: Array, span: float) -> float:
    """PyNite: the largest drift of six storeys, from log stiffnesses and loads. A maximum."""
    from Pynite import FEModel3D

    tower = FEModel3D()
    tower.add_material("steel", 2.1e8, 8.1e7, 0.3, 77)
    for storey, side in product(range(7), range(2)):
        tower.add_node(node := f"{storey}{side}", side * span, 3.5 * storey, 0)
        tower.def_support(node, not storey, not storey, True, True, True, not storey)
    for storey, (column, beam, wind) in enumerate(zip(columns, beams, winds, strict=True), 1):
        ends = [(f"{storey - 1}{side}", f"{storey}{side}", column) for side in range(2)]
        for start, end, size in [*ends, (f"{storey}0", f"{storey}1", beam)]:
            inertia = 1e-4 * (8 - storey) * 10**size
            tower.add_section(name := start + end, 0.015, 1e-4, inertia, 1e-6)
            tower.add_member(name, start, end, "steel", name)
        tower.add_node_load(f"{storey}0", "FX", wind)
    tower.analyze_linear(check_stability=False)
    return np.diff([tower.nodes[f"{storey}0"].DX["Combo 1"] for storey in range(7)]).max() / 3.5


@inputs(loads=(42, 0.6, 1.3), setpoints=(7, -0.02, 0.02), shunts=(1, 0.5, 1.5))
def grid_losses(loads: Array, setpoints: Array, shunts: float) -> float:
    """PYPOWER: the megawatts lost in the 57-bus grid, with every load uncertain."""
    from pypower import api

    grid = api.case57()
    grid["bus"][grid["bus"][:, 2] > 0, 2:4] *= loads[:, None]
    grid["bus"][:, 5] *= shunts
    grid["gen"][:, 5] += setpoints
    lines = api.runpf(grid, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
    return (lines[:, 13] + lines[:, 15]).sum()


@inputs(impedances=(8, 0.9, 1.1), lengths=(8, 0.9, 1.1))
def transformer_match(impedances: Array, lengths: Array) -> float:
    """scikit-rf: the mean power that eight lines from 50 to 200 ohms reflect in their band."""
    import skrf

    band = skrf.Frequency(0.5, 1.5, 41, "GHz")
    steps = 50 * 4 ** ((np.arange(8) + 0.5) / 8) * impedances
    seen = np.full(band.npoints, 200, complex)
    for impedance, length in zip(steps[::-1], lengths[::-1], strict=True):
        turn = 0.5j * np.pi * length * band.f / 1e9
        seen = skrf.tlineFunctions.zl_2_zin(impedance, seen, turn)
    return np.mean(abs(skrf.tlineFunctions.zl_2_Gamma0(50, seen)) ** 2)


@inputs(forwards=(10, 0.01, 0.06), reversion=(1, 0.02, 0.2), volatility=(1, 0.003, 0.015))
def bermudan_swaption(forwards: Array, reversion: float, volatility: float) -> float:
    """QuantLib: the right to pay 4 % in a ten-year swap, from each year's forward rate."""
    import QuantLib as ql

    today, clock, calendar = ql.Date(2, 1, 2020), ql.Actual365Fixed(), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    years = [today + ql.Period(k, ql.Years) for k in range(11)]
    curve = ql.YieldTermStructureHandle(ql.ForwardCurve(years, [forwards[0], *forwards], clock))
    terms = ql.Period(1, ql.Years), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, clock
    index, dates = ql.IborIndex("yearly", *terms, curve), ql.Schedule(years[1:])
    swap = ql.VanillaSwap(ql.Swap.Payer, 100, dates, 0.04, clock, dates, index, 0, clock)
    option = ql.Swaption(swap, ql.BermudanExercise(years[1:-1]))
    option.setPricingEngine(
        ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, reversion, volatility))
    )
    return option.NPV()


@inputs(log_masses=(4, -4, -3), stretches=(4, 0.95, 1.05), ovals=(4, 0, 0.08), turns=(4, 0, 2))
def planet_stirring(log_masses: Array, stretches: Array, ovals: Array, turns: Array) -> float:
    """REBOUND: the mean eccentricity to which four giant planets stir an inner one."""
    import rebound

    system = rebound.Simulation()
    system.add(m=1)
    system.add(a=1)
    distances = 1.75 ** np.arange(1, 5) * stretches
    for mass, distance, oval, turn in zip(10**log_masses, distances, ovals, turns, strict=True):
        system.add(m=mass, a=distance, e=oval, omega=turn)
    system.move_to_com()
    system.integrator, system.dt = "whfast", 2 * np.pi / 30
    reached = []
    for time in np.linspace(0, 2000 * np.pi, 200):
        system.integrate(time, exact_finish_time=0)
        reached.append(system.particles[1].e)
    return float(np.mean(reached))


SALTS = (
    *("CaCl2", "MgCl2", "SrCl2", "BaCl2", "NaCl", "KCl"),
    *("Na2SO4", "NaHCO3", "NaF", "NaOH", "HCl", "CO2"),
)


@cache
def _phreeqc() -> Any:
    import phreeqpython

    return phreeqpython.PhreeqPython()


@inputs(log_millimoles=(len(SALTS), -0.7, 0.7), celsius=(1, 5, 60))
def calcite_scaling(log_millimoles: Array, celsius: float) -> float:
    """PHREEQC: the saturation index of calcite in mixed water. A cliff where acid prevails."""
    doses = dict(zip(SALTS, (10**log_millimoles).tolist(), strict=True))
    water = _phreeqc().add_solution_simple(doses, temperature=celsius)
    index = water.si("Calcite")
    water.forget()
    return index
