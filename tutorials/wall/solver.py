"""How hot the far side of a wall gets in a fire: python solver.py wall.nml

Solves the heat equation across the wall by finite differences, with the ISO 834 fire curve,
radiation and convection on one side and still air on the other. Reads a Fortran namelist and
writes the history of both faces to history.csv. It needs nothing but Python.
"""

import math
import sys

CELLS = 30
STEFAN_BOLTZMANN = 5.67e-8
ROOM = 293.15


def solve(thickness, conductivity, density, minutes):
    width, capacity = thickness / CELLS, 900 * density
    step = min(1.0, 0.2 * capacity * width**2 / conductivity)
    wall, now = [ROOM] * CELLS, 0.0
    for minute in range(1, int(minutes) + 1):
        while now < 60 * minute:
            dt = min(step, 60 * minute - now)
            fire = ROOM + 345 * math.log10(8 * now / 60 + 1)
            heating = 25 * (fire - wall[0]) + 0.7 * STEFAN_BOLTZMANN * (fire**4 - wall[0] ** 4)
            inside = [conductivity * (wall[i] - wall[i + 1]) / width for i in range(CELLS - 1)]
            flux = [heating, *inside, 9 * (wall[-1] - ROOM)]
            wall = [
                t + dt * (flux[i] - flux[i + 1]) / (capacity * width) for i, t in enumerate(wall)
            ]
            now += dt
        yield minute, wall[0] - 273.15, wall[-1] - 273.15


with open(sys.argv[1]) as deck:
    pairs = (line.split("!")[0].split("=") for line in deck if "=" in line)
    settings = {name.strip(): float(value) for name, value in pairs}
with open("history.csv", "w") as history:
    print("minute,near_face,far_face", file=history)
    for row in solve(**settings):
        print(*row, sep=",", file=history)
print("Solved.")
