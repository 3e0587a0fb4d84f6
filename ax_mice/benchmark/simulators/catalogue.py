"""The real simulators as problems, and which of them are set aside."""

from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import numpy as np

from ax_mice.benchmark.peers import Call, Peer
from ax_mice.benchmark.problems.problem import Array, Problem, box
from ax_mice.benchmark.simulators import composed, many_inputs
from ax_mice.benchmark.simulators.programs import PROGRAMS

ENVIRONMENT = Peer(
    "simulators",
    (
        "aerosandbox==4.2.10",
        "cantera==3.2.0",
        "control==0.10.2",
        "CoolProp==8.1.0",
        "floris==4.7",
        "fluids==1.3.1",
        "MetPy==1.7.1",
        "miepython==3.3.0",
        "neuralfoil==0.3.3",
        "phreeqpython==1.6.2",
        "pvlib==0.16.1",
        "pybamm==26.12.1.0",
        "PyNiteFEA==3.2.0",
        "PYPOWER==5.1.21",
        "QuantLib==1.44",
        "rebound==5.2.5",
        "scikit-fem==12.0.2",
        "scikit-rf==2.3.0",
        "tmm==0.2.0",
    ),
)
TEST_SIZE = 512
# Tune nothing on these. They are every other one, in alphabetical order, of the eleven that come
# after the battery in `programs.py`, and so were chosen before any was emulated.
SET_ASIDE = (
    "controller_overshoot",
    "frame_moment",
    "mie_scattering",
    "orbit_eccentricity",
    "solar_power",
    "water_ph",
)
# Nor on these, the last six of `many_inputs.py`, which were also chosen before any was emulated.
MANY_SET_ASIDE = (
    "bermudan_swaption",
    "calcite_scaling",
    "grid_losses",
    "planet_stirring",
    "tower_drift",
    "transformer_match",
)


def server(stack: ExitStack, results: Path, module: ModuleType, is_here: bool = False) -> Call:
    """Calls a module's functions, here or in the simulators' environment."""
    if is_here:
        return lambda function, **given: getattr(module, function)(**given)
    return ENVIRONMENT.on_demand(stack, results, Path(str(module.__file__)))


def named_inputs(problem: Problem) -> dict[str, tuple[float, float]]:
    """As `emulate` takes them."""
    return {f"x{j}": (low, high) for j, (low, high) in enumerate(problem.bounds.T.tolist())}


def is_set_aside(problem: Problem) -> bool:
    return problem.name in SET_ASIDE + MANY_SET_ASIDE


def problems(call: Call) -> list[Problem]:
    """Every simulator with few inputs. `call` is that of a process which serves `programs.py`."""
    return [served_problem(call, name, ranges) for name, (_, ranges) in PROGRAMS.items()]


def with_many_inputs(call: Call) -> list[Problem]:
    """The same, of `many_inputs.py`."""
    return [served_problem(call, name, many_inputs.ranges(name)) for name in many_inputs.PROGRAMS]


def with_parts(call: Call) -> list[Problem]:
    """The same, of `composed.py`."""
    return [served_problem(call, name, each.ranges) for name, each in composed.PROGRAMS.items()]


def served_problem(call: Call, name: str, ranges: list[tuple[float, float]]) -> Problem:
    def run(X: Array) -> Array:
        return np.array(call("run", name=name, X=X))

    return Problem(name, run, box(ranges), test_size=TEST_SIZE, slow=True)
