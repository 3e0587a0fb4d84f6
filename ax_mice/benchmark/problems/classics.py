"""Well-known test functions of computer experiments, most on their usual domains."""

from collections.abc import Callable, Sequence

import numpy as np

from ax_mice.benchmark.problems.problem import Array, Function, Problem, box

__all__ = [
    "borehole",
    "branin",
    "bump",
    "cantilever",
    "currin",
    "franke",
    "friedman",
    "gramacy_lee",
    "hartmann",
    "ishigami",
    "otl",
    "piston",
    "robot_arm",
    "six_hump_camel",
    "steel_column",
    "wing_weight",
]

UNIT = (0.0, 1.0)


def _on(ranges: Sequence[tuple[float, float]]) -> Callable[[Function], Problem]:
    """Make a problem, named after it, of a function that takes one row per input."""

    def define(function: Function) -> Problem:
        return Problem(function.__name__, lambda X: function(X.T), box(ranges))

    return define


@_on([(-5, 10), (0, 15)])
def branin(x: Array) -> Array:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


@_on([UNIT] * 2)
def franke(x: Array) -> Array:
    a, b = 9 * x
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


@_on([(-2, 6)] * 2)
def bump(x: Array) -> Array:
    return x[0] * np.exp(-(x[0] ** 2) - x[1] ** 2)


@_on([UNIT] * 3)
def hartmann(x: Array) -> Array:
    sharpness = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
    centres = 1e-4 * np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    distances = (sharpness * (x.T[:, None] - centres) ** 2).sum(axis=-1)
    return -np.exp(-distances) @ np.array([1, 1.2, 3, 3.2])


@_on([UNIT] * 5)
def friedman(x: Array) -> Array:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


@_on([(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)])
def otl(x: Array) -> Array:
    """The midpoint voltage of an output-transformerless push-pull circuit."""
    rb1, rb2, rf, rc1, rc2, gain = x
    base, load = 12 * rb2 / (rb1 + rb2), gain * (rc2 + 9)
    return ((base + 0.74) * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)


@_on([(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)])
def piston(x: Array) -> Array:
    """The cycle time of a piston."""
    mass, area, initial_volume, spring, pressure, ambient, filling = x
    gas = pressure * initial_volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring * initial_volume / area
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / volume**2))


@_on(
    [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110)]
    + [(63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
)
def borehole(x: Array) -> Array:
    """The flow of water through a borehole between two aquifers."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    spread = np.log(reach / radius)
    resistance = 1 + 2 * length * upper / (spread * radius**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (spread * resistance)


@_on([UNIT] * 6)
def gramacy_lee(x: Array) -> Array:
    """Oscillates ever faster along the first input; the last two do nothing."""
    return np.exp(np.sin((0.9 * (x[0] + 0.48)) ** 10)) + x[1] * x[2] + x[3]


@_on([UNIT] * 2)
def currin(x: Array) -> Array:
    ratio = np.polyval([2300, 1900, 2092, 60], x[0]) / np.polyval([100, 500, 4, 20], x[0])
    return -np.expm1(-0.5 / np.maximum(x[1], 1e-12)) * ratio


@_on([(-2, 2), (-1, 1)])
def six_hump_camel(x: Array) -> Array:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


@_on([(-np.pi, np.pi)] * 3)
def ishigami(x: Array) -> Array:
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


@_on(
    [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)]
    + [(0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)]
)
def wing_weight(x: Array) -> Array:
    """The weight of a light aircraft's wing."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


@_on([(0, 2 * np.pi)] * 4 + [UNIT] * 4)
def robot_arm(x: Array) -> Array:
    """The reach of an arm of four segments: four angles, then four lengths."""
    return np.abs((x[4:] * np.exp(1j * np.cumsum(x[:4], axis=0))).sum(axis=0))


@_on(
    [(330, 470), (4e5, 6e5), (4.2e5, 7.8e5), (4.2e5, 7.8e5), (200, 400)]
    + [(10, 30), (100, 500), (10, 50), (1.26e5, 2.94e5)]
)
def steel_column(x: Array) -> Array:
    """The margin to yield of a 1 m steel column: short enough not to buckle in this box."""
    strength, dead, first, second, breadth, thickness, height, deflection, modulus = x
    load, section = dead + first + second, breadth * thickness
    euler = np.pi**2 * modulus * section * height**2 / (2 * 1000.0**2)
    bending = deflection * euler / (section * height * (euler - load))
    return strength - load * (1 / (2 * section) + bending)


@_on([(2, 4), (2, 4), (2.5e7, 3.3e7), (200, 800), (700, 1300)])
def cantilever(x: Array) -> Array:
    """The tip displacement of a 100-inch beam under a horizontal and a vertical load."""
    width, thickness, modulus, horizontal, vertical = x
    bending = np.hypot(vertical / thickness**2, horizontal / width**2)
    return 4 * 100.0**3 / (modulus * width * thickness) * bending
