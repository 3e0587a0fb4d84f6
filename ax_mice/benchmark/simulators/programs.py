"""Real simulators from PyPI, each with one output and the ranges of its inputs.

This file is served in an environment of its own, so it imports nothing of ax_mice, and each
function imports its own package. A docstring's first line ends with what is hard about it. Each
simulator has a `coarse` level too: a coarser mesh, or the simpler model of its field.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np

Program = Callable[..., float]
Parts = dict[str, Any]  # numbers, arrays, or curves as [coordinates, values]
PROGRAMS: dict[str, tuple[Program, list[tuple[float, float]]]] = {}
DERIVED: dict[str, tuple[Callable[..., Parts], str]] = {}


def run(name: str, X: np.ndarray, coarse: bool = False) -> list[float]:
    """A simulator's output at each row."""
    return [float(PROGRAMS[name][0](coarse, *row)) for row in X.tolist()]


def parts(name: str, x: np.ndarray) -> Parts:
    """What a simulator's output is a formula of, at one point."""
    return DERIVED[name][0](False, *x.tolist())


def derived(text: str, compute: Program) -> Callable[[Callable[..., Parts]], Program]:
    """Make a simulator of a function that gives parts. `compute` does what the `text` says."""

    def register(of_parts: Callable[..., Parts]) -> Program:
        DERIVED[of_parts.__name__] = of_parts, text
        return wraps(of_parts)(lambda *given: compute(**of_parts(*given)))

    return register


def inputs(**ranges: tuple[float, float]) -> Callable[[Program], Program]:
    """Register a simulator, with the range of each of its arguments after `coarse`."""

    def register(program: Program) -> Program:
        PROGRAMS[program.__name__] = program, list(ranges.values())
        return program

    return register


@cache
def _floris(coarse: bool) -> Any:
    import floris

    settings = floris.FlorisModel.get_defaults()
    if coarse:  # Jensen's top-hat wake
        wake = settings["wake"]
        wake["model_strings"] |= {"velocity_model": "jensen", "deflection_model": "jimenez"}
        wake |= {name: False for name in wake if name.startswith("enable_")}
    return floris.FlorisModel(settings)


@inputs(direction=(250, 290), speed=(5, 15), turbulence=(0.04, 0.14), yaw=(-25, 25), gap=(4, 9))
@derived("first + second + third", lambda **turbines: sum(turbines.values()))
def wind_farm(
    coarse: bool, direction: float, speed: float, turbulence: float, yaw: float, gap: float
) -> Parts:
    """FLORIS: the power of a row of three turbines. A ceiling at rated power, and narrow wakes."""
    farm, rotor = _floris(coarse), 126.0
    farm.reset_operation()
    wind = {"wind_directions": [direction], "wind_speeds": [speed]}
    row = {"layout_x": gap * rotor * np.arange(3), "layout_y": np.zeros(3)}
    farm.set(**wind, **row, turbulence_intensities=[turbulence], yaw_angles=yaw * np.eye(1, 3))
    farm.run()
    return dict(zip(("first", "second", "third"), farm.get_turbine_powers()[0], strict=True))


AIRFOIL = {"attack": (-5, 20), "log_re": (5, 6.7), "camber": (0, 0.06), "thickness": (0.08, 0.18)}


def _airfoil(coefficient: str, coarse: bool, attack: float, log_re: float, *shape: float) -> float:
    import aerosandbox
    import neuralfoil
    from aerosandbox.geometry.airfoil import airfoil_families

    naca = {"max_camber": shape[0], "camber_loc": 0.4, "thickness": shape[1]}
    outline = airfoil_families.get_NACA_coordinates(n_points_per_side=60, **naca)
    foil = aerosandbox.Airfoil(coordinates=outline)
    size = "xxsmall" if coarse else "large"
    found = neuralfoil.get_aero_from_airfoil(foil, attack, 10**log_re, model_size=size)
    return found[coefficient].item()


@inputs(**AIRFOIL)
def airfoil_lift(coarse: bool, *point: float) -> float:
    """NeuralFoil: the lift of a NACA section. Stall."""
    return _airfoil("CL", coarse, *point)


@inputs(**AIRFOIL)
def airfoil_drag(coarse: bool, *point: float) -> float:
    """NeuralFoil: the drag of a NACA section. It rises tenfold past stall."""
    return _airfoil("CD", coarse, *point)


@inputs(kelvin=(270, 340), pascal=(3e6, 1.2e7))
def co2_density(coarse: bool, kelvin: float, pascal: float) -> float:
    """CoolProp: the density of carbon dioxide. A jump that ends at the critical point."""
    from CoolProp import CoolProp

    equation = "SRK" if coarse else "HEOS"  # Soave's cubic, or Span and Wagner's
    return CoolProp.PropsSI("Dmass", "P", pascal, "T", kelvin, f"{equation}::CarbonDioxide")


@inputs(top=(40, 160), middle=(40, 160), bottom=(40, 160), light=(450, 750), degrees=(0, 60))
@derived("real**2 + imaginary**2", lambda real, imaginary: real**2 + imaginary**2)
def thin_film(
    coarse: bool, top: float, middle: float, bottom: float, light: float, degrees: float
) -> Parts:
    """tmm: the reflectance of three layers on glass. It oscillates in ratios of inputs."""
    import tmm

    indices, depths = [1, 2.3, 1.38, 2.3, 1.52], [np.inf, top, middle, bottom, np.inf]
    if coarse:  # each ray is reflected once
        normal = np.sqrt(np.square(indices) - np.sin(np.deg2rad(degrees)) ** 2)
        phases = np.cumsum([0, *(4 * np.pi / light * normal * depths)[1:-1]])
        reflected = np.diff(normal) / (normal[1:] + normal[:-1]) @ np.exp(1j * phases)
    else:
        reflected = tmm.coh_tmm("s", indices, depths, np.deg2rad(degrees), light)["r"]
    return {"real": reflected.real, "imaginary": reflected.imag}


@cache
def _methane_in_air(coarse: bool) -> Any:
    import cantera

    gas = cantera.Solution("gri30.yaml")
    if not coarse:
        return gas
    stable = [gas.species(name) for name in ("CH4", "O2", "N2", "CO2", "H2O", "CO", "H2", "NO")]
    return cantera.Solution(thermo="ideal-gas", species=stable)


@inputs(ratio=(0.5, 1.8), kelvin=(300, 800), atmospheres=(1, 30), recycled=(0, 0.3))
def flame_no(
    coarse: bool, ratio: float, kelvin: float, atmospheres: float, recycled: float
) -> float:
    """Cantera: nitric oxide in a methane flame at equilibrium. It spans decades, with a peak."""
    gas, air = _methane_in_air(coarse), {"O2": 1, "N2": 3.76}
    gas.set_equivalence_ratio(ratio, "CH4", air, diluent="CO2", fraction={"diluent": recycled})
    gas.TP = kelvin, 101325 * atmospheres
    gas.equilibrate("HP")
    return gas.X[gas.species_index("NO")]


CELL = (
    "Current function [A]",
    "Negative particle diffusivity [m2.s-1]",
    "Positive particle diffusivity [m2.s-1]",
    "Positive electrode porosity",
    "Cation transference number",
)


@cache
def _lithium_cell(coarse: bool) -> Any:
    import pybamm

    chemistry = pybamm.ParameterValues("Chen2020")
    chemistry.update(dict.fromkeys(CELL, "[input]"))
    model = pybamm.lithium_ion.SPMe()
    mesh = dict.fromkeys(model.default_var_pts, 4) if coarse else None
    return pybamm.Simulation(model, parameter_values=chemistry, var_pts=mesh)


@inputs(amps=(2, 16), anode=(-15, -13), cathode=(-15.5, -13.5), pores=(0.2, 0.4), t=(0.2, 0.45))
def battery_capacity(
    coarse: bool, amps: float, anode: float, cathode: float, pores: float, t: float
) -> float:
    """PyBaMM: the charge that a cell delivers. It collapses when the electrolyte runs out."""
    values = dict(zip(CELL, (amps, 10**anode, 10**cathode, pores, t), strict=True))
    discharge = _lithium_cell(coarse).solve([0, 6 * 3600 / amps], inputs=values)
    return discharge["Discharge capacity [A.h]"].entries[-1]


@inputs(kp=(0.5, 5), ti=(1.5, 8), td=(0, 1), lag=(0.1, 0.5))
@derived("max(max(response) - 1, 0)", lambda response: max(response[1].max() - 1, 0))
def controller_overshoot(coarse: bool, kp: float, ti: float, td: float, lag: float) -> Parts:
    """python-control: the overshoot of a PID loop. A maximum over time, with a floor at zero."""
    import control

    s = control.tf("s")
    lags = 2 * lag * s + 1 if coarse else (lag * s + 1) ** 2
    loop = kp * (1 + 1 / (ti * s) + td * s / (1 + td * s / 10)) / (3 * s + 1) / lags
    times = np.linspace(0, 30, 150 if coarse else 1500)
    return {"response": [times, control.step_response(control.feedback(loop), times).outputs]}


@inputs(span=(4, 10), height=(3, 6), wind=(0, 30), floor=(5, 40), log_stiffness=(-1, 1))
@derived("max(abs(moments))", lambda moments: abs(moments).max())
def frame_moment(
    coarse: bool, span: float, height: float, wind: float, floor: float, log_stiffness: float
) -> Parts:
    """PyNite: the largest bending moment in a two-storey frame. A maximum of smooth pieces."""
    from Pynite import FEModel3D

    frame = FEModel3D()
    frame.add_material("steel", 2.1e8, 8.1e7, 0.3, 77)
    frame.add_section("column", 0.012, 5e-5, 1.5e-4, 1e-6)
    frame.add_section("beam", 0.008, 1e-5, 1.5e-4 * 10**log_stiffness, 5e-7)
    for storey in range(3):
        for side in range(2):
            frame.add_node(node := f"{storey}{side}", side * span, storey * height, 0)
            frame.def_support(node, not storey, not storey, True, True, True, not storey)
            if storey:
                frame.add_member(f"column {node}", f"{storey - 1}{side}", node, "steel", "column")
        if storey:
            frame.add_member(f"beam {storey}", f"{storey}0", f"{storey}1", "steel", "beam")
            beam, load = f"beam {storey}", -floor / storey
            if coarse:  # lumped: half at the middle, and the rest straight into the columns
                frame.add_member_pt_load(beam, "FY", load * span / 2, span / 2)
            else:
                frame.add_member_dist_load(beam, "FY", load, load)
            frame.add_node_load(f"{storey}0", "FX", wind * storey)
    frame.analyze_linear(check_stability=False)
    moments = [(m.max_moment("Mz"), m.min_moment("Mz")) for m in frame.members.values()]
    return {"moments": np.array(moments)}


@inputs(west=(0.6, 1.8), east=(0.6, 1.8), south=(0.6, 1.8), hydro=(0, 80), gas=(0, 55))
@derived("max(loads)", lambda loads: loads.max())
def grid_loading(
    coarse: bool, west: float, east: float, south: float, hydro: float, gas: float
) -> Parts:
    """PYPOWER: the load of the worst line of the 30-bus grid. A maximum over 41 lines."""
    from pypower import api

    grid = api.case30()
    area = grid["bus"][:, 6].astype(int) - 1
    grid["bus"][:, 2:4] *= np.array([west, east, south])[area, None]
    grid["gen"][[1, 3], 1] = hydro, gas
    lines = api.runpf(grid, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_DC=coarse))[0]["branch"]
    return {"loads": np.hypot(lines[:, 13], lines[:, 14]) / lines[:, 5]}


@inputs(size=(0.5, 8), index=(1.2, 1.8), log_absorption=(-3, 0))
@derived("extinction - absorption", lambda extinction, absorption: extinction - absorption)
def mie_scattering(coarse: bool, size: float, index: float, log_absorption: float) -> Parts:
    """miepython: the scattering efficiency of a sphere. Waves, with resonances on top."""
    import miepython

    if coarse:  # van de Hulst's anomalous diffraction: extinction, less absorption
        delay, loss = (
            2 * size * (10**log_absorption + 1j * (index - 1)),
            4 * size * 10**log_absorption,
        )
        shadows = [0.5 + np.exp(-w) / w + np.expm1(-w) / w**2 for w in (delay, loss)]
        return {"extinction": 4 * shadows[0].real, "absorption": 2 * shadows[1]}
    extinction, scattering, *_ = miepython.efficiencies_mx(index - 1j * 10**log_absorption, size)
    return {"extinction": extinction, "absorption": extinction - scattering}


@inputs(spot=(70, 130), barrier=(65, 95), volatility=(0.1, 0.5), rate=(0, 0.08), years=(0.1, 2))
def option_price(
    coarse: bool, spot: float, barrier: float, volatility: float, rate: float, years: float
) -> float:
    """QuantLib: a call that a barrier knocks out. Zero on one side of a slanted hinge."""
    import QuantLib as ql

    if spot <= barrier:
        return 0.0
    today, clock = ql.Date(2, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    # Dates are whole days, so the life is scaled to one year.
    market = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate * years, clock)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility * years**0.5, clock)
        ),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, barrier, 0, *terms)
    engine = (
        ql.FdBlackScholesBarrierEngine(market, 5, 10)
        if coarse
        else ql.AnalyticBarrierEngine(market)
    )
    option.setPricingEngine(engine)
    return option.NPV()


@inputs(distance=(1.4, 2.0), log_mass=(-4, -3), eccentricity=(0, 0.1))
@derived("max(reached)", lambda reached: max(reached))
def orbit_eccentricity(
    coarse: bool, distance: float, log_mass: float, eccentricity: float
) -> Parts:
    """REBOUND: the most eccentric that a giant planet makes an orbit. Narrow resonances."""
    import rebound

    system = rebound.Simulation()
    system.add(m=1)
    system.add(a=1)
    system.add(m=10**log_mass, a=distance, e=eccentricity, f=np.pi)
    system.move_to_com()
    system.integrator, system.dt = "whfast", 2 * np.pi / 40
    reached = []
    for time in np.linspace(0, 200 * np.pi, 400)[: 40 if coarse else None]:
        system.integrate(time, exact_finish_time=0)
        reached.append(system.particles[1].e)
    return {"reached": reached}


@inputs(log_flow=(-2.5, -0.5), vapour=(0.02, 0.95), bore=(0.015, 0.05), slope=(0, 60))
def pipe_pressure(coarse: bool, log_flow: float, vapour: float, bore: float, slope: float) -> float:
    """fluids: the log of the pressure drop of steam and water. Jumps between flow regimes."""
    from fluids.two_phase import Beggs_Brill, Muller_Steinhagen_Heck

    steam = {"rhol": 887, "rhog": 5.1, "mul": 1.5e-4, "mug": 1.5e-5, "sigma": 0.042, "P": 1e6}
    flow = 10**log_flow
    if coarse:  # one correlation for the friction in all regimes, and the weight of an even mixture
        fluid = {name: steam[name] for name in ("rhol", "rhog", "mul", "mug")}
        density = 1 / (vapour / steam["rhog"] + (1 - vapour) / steam["rhol"])
        weight = 9.81 * density * np.sin(np.deg2rad(slope))
        return np.log(Muller_Steinhagen_Heck(flow, vapour, D=bore, **fluid) + weight)
    return np.log(Beggs_Brill(flow, vapour, D=bore, angle=slope, acceleration=False, **steam))


@inputs(first=(0.8, 1.2), second=(0.8, 1.2), third=(0.8, 1.2), fourth=(0.8, 1.2), fifth=(0.8, 1.2))
@derived("20 * log10(max(reflection))", lambda reflection: 20 * np.log10(reflection.max()))
def filter_reflection(coarse: bool, *tolerances: float) -> Parts:
    """scikit-rf: the worst reflection in a low-pass filter's band. A maximum over frequency."""
    import skrf

    line = skrf.media.DefinedGammaZ0(skrf.Frequency(0.05, 0.9, 6 if coarse else 86, "GHz"), z0=50)
    chebyshev = np.array([1.1468, 1.3712, 1.975, 1.3712, 1.1468]) * tolerances / (2e9 * np.pi)
    elements = [
        line.inductor(50 * value) if place % 2 else line.shunt_capacitor(value / 50)
        for place, value in enumerate(chebyshev)
    ]
    return {"reflection": skrf.network.cascade_list(elements).s_mag[:, 0, 0]}


@inputs(tilt=(0, 60), facing=(90, 270), hour=(6, 18), day=(1, 180), panels=(1, 1.8))
def solar_power(
    coarse: bool, tilt: float, facing: float, hour: float, day: float, panels: float
) -> float:
    """pvlib: a clear sky's power from an inverter. Zero at night, and clipped at its rating."""
    from pvlib import atmosphere, clearsky, inverter, irradiance, pvsystem, solarposition

    latitude, turn = np.deg2rad(45), np.deg2rad(15 * (hour - 12))
    declination = solarposition.declination_spencer71(day)
    zenith = solarposition.solar_zenith_analytical(latitude, turn, declination)
    if zenith >= np.pi / 2:
        return 0.0
    azimuth = solarposition.solar_azimuth_analytical(latitude, turn, declination, zenith)
    sun = np.rad2deg(zenith), np.rad2deg(azimuth)
    sky = clearsky.ineichen(sun[0], atmosphere.get_relative_airmass(sun[0]), 3)
    if coarse:  # the direct beam alone, on cells that stay cool, with no inverter
        return panels * irradiance.beam_component(tilt, facing, *sun, sky["dni"]) / 1000
    light = irradiance.get_total_irradiance(tilt, facing, *sun, sky["dni"], sky["ghi"], sky["dhi"])
    direct = pvsystem.pvwatts_dc(light["poa_global"], 20 + light["poa_global"] / 35, panels, -0.004)
    return inverter.pvwatts(direct, 1.0)


@inputs(celsius=(15, 35), dryness=(1, 15), lapse=(5.5, 8), cap=(0, 6))
def storm_energy(coarse: bool, celsius: float, dryness: float, lapse: float, cap: float) -> float:
    """MetPy: the convective energy of a sounding. Zero wherever the air is stable."""
    from metpy import calc
    from metpy.units import units

    height = np.linspace(0, 14, 7 if coarse else 57)
    pressure = calc.height_to_pressure_std(height * units.km)
    air = celsius - lapse * np.minimum(height, 11) + cap * np.exp(-((height - 2) ** 2))
    air, dew = (units.Quantity(values, "degC") for values in (air, air - dryness - 2 * height))
    parcel = calc.parcel_profile(pressure, air[0], dew[0])
    return calc.cape_cin(pressure, air, dew, parcel)[0].magnitude


@cache
def _phreeqc() -> Any:
    import phreeqpython

    return phreeqpython.PhreeqPython()


@inputs(acid=(0, 4), lime=(0, 2), soda=(0.1, 2), celsius=(5, 40))
def water_ph(coarse: bool, acid: float, lime: float, soda: float, celsius: float) -> float:
    """PHREEQC: the pH of dosed water. Steep fronts where the buffer runs out."""
    if coarse:  # an ideal solution at 25 °C, whose charges balance
        ph = np.linspace(1, 13, 1201)
        h, k1, k2 = 10**-ph, 10**-6.35, 10**-10.33
        carbonate = soda * k1 * (h + 2 * k2) / (h * h + k1 * h + k1 * k2)
        return np.interp(soda + 2 * lime - acid, carbonate + 1e3 * (1e-14 / h - h), ph)
    doses = {"HCl": acid, "Ca(OH)2": lime, "NaHCO3": soda}
    water = _phreeqc().add_solution_simple(doses, temperature=celsius)
    found = water.pH
    water.forget()
    return found
