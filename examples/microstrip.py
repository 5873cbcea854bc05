"""A microstrip's impedance from two capacitances, beside Hammerstad and Jensen's formula.

python examples/microstrip.py [RTOL] [WIDTH ...]
"""

import sys

import numpy as np

import wos_cli as wos

LIGHT, HEIGHT, BOARD = 299_792_458, 1.6, 4.4  # m/s, mm, and relative permittivity


def simulated(width, rtol):
    """The impedance is 1/(c √(C C₀)), where C₀ is the capacitance with the board taken away."""
    trace = {"name": "trace", "box": {"min": [-width / 2, HEIGHT], "max": [width / 2, HEIGHT]}}
    ground = {"box": {"min": [-30, -1], "max": [30, 0]}}
    board = {"box": {"min": [-30, 0], "max": [30, HEIGHT]}, "permittivity": BOARD}
    spec = {"unit": "mm", "domain": {"outside": [trace, ground]}}
    runs = wos.capacitance(spec, rtol, regions=[board]), wos.capacitance(spec, rtol, seed=1)
    farads, errors = np.array([(run.matrix[0, 0], run.stderr[0, 0]) for run in runs]).T
    ohms = 1 / (LIGHT * np.sqrt(farads.prod()))
    return farads[0], ohms, ohms * np.hypot(*errors / farads) / 2


def textbook(width):
    """For a strip of no thickness on an endless board."""
    u = width / HEIGHT
    f = 6 + (2 * np.pi - 6) * np.exp(-((30.666 / u) ** 0.7528))
    in_air = 376.73 / (2 * np.pi) * np.log(f / u + np.sqrt(1 + 4 / u**2))
    a = (
        1
        + np.log((u**4 + (u / 52) ** 2) / (u**4 + 0.432)) / 49
        + np.log(1 + (u / 18.1) ** 3) / 18.7
    )
    b = 0.564 * ((BOARD - 0.9) / (BOARD + 3)) ** 0.053
    return in_air / np.sqrt((BOARD + 1) / 2 + (BOARD - 1) / 2 * (1 + 10 / u) ** (-a * b))


if __name__ == "__main__":
    rtol, *widths = map(float, sys.argv[1:] or [0.005])
    print("width_mm  pF_per_m     ohms  stderr  textbook")
    for width in widths or [1, 3, 6]:
        farads, ohms, error = simulated(width, rtol)
        print(f"{width:8g} {farads * 1e12:9.1f} {ohms:8.2f} {error:7.2f} {textbook(width):9.2f}")
