"""A spec from a file, with an array of points in place of its grid."""

from pathlib import Path

import numpy as np

import wos_cli as wos

x = np.linspace(-0.6, 0.6, 7)
axis = np.column_stack([x, np.zeros_like(x)])
spec = Path(__file__).with_name("quadrupole.yaml")
result = wos.solve(spec, points=axis, cache=None, n=4096, gradient=True)

print(f"{'x':>8} {'u':>8} {'stderr':>8} {'E_x':>8}")
for row in zip(x, result.u, result.stderr, -result.gradient[:, 0], strict=True):
    print(*(f"{number:8.3f}" for number in row))
