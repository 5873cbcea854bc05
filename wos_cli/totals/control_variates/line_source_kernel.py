"""The potential of a line source: a unit charge spread evenly along a segment, in 3D.

For a segment of length L whose ends are r₁ and r₂ away, the potential is

    ln((r₁ + r₂ + L) / (r₁ + r₂ − L)) / L

Only the point's position relative to the segment needs float64. The rest is arranged so that
nothing cancels in float32.
"""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.control_variates.potentials import by_axis
from wos_cli.runtime.arrays import Floats, Singles
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import (
    WIDTH,
    Lanes,
    convert,
    fma,
    item,
    load,
    reinterpret,
    select,
    sqrt,
    store,
)

_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))  # the bit pattern of 1/√2


class LineCharges(NamedTuple):
    """The family of line sources, in frame coordinates."""

    lines: Floats  # shape (lines, 7): the first end, the direction and the length

    @classmethod
    def of(cls, ends: Floats) -> "LineCharges":
        """Return the family for segments of shape (lines, 2, 3)."""
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1, keepdims=True)
        return cls(np.hstack([ends[:, 0], (ends[:, 1] - ends[:, 0]) / lengths, lengths]))

    @property
    def functions(self) -> int:
        return len(self.lines)

    def table(self, points: Floats) -> Singles:
        axes = by_axis(points)
        table = np.empty((len(self.lines), axes.shape[1]), np.float32)
        _tabulate(axes, self.lines, table)
        return table[:, : len(points)]


@kernel
def _tabulate(axes: Floats, lines: Floats, table: Singles) -> None:
    width = axes.shape[1]
    for line in range(len(lines)):
        length = np.float32(item(lines, 7 * line + 6))
        twice, inverse = length + length, np.float32(1) / length
        for at in range(0, width, WIDTH):
            ratio = twice / _detour(axes, at, lines, 7 * line) + 1
            store(table, line * width + at, _logarithm(ratio) * inverse)


@inline
def _detour(axes: Floats, at: int, lines: Floats, line: int) -> Lanes:
    """Return r₁ + r₂ − L for one vector of points."""
    x = load(axes, at) - item(lines, line)
    y = load(axes, axes.shape[1] + at) - item(lines, line + 1)
    z = load(axes, 2 * axes.shape[1] + at) - item(lines, line + 2)
    along = fma(x, item(lines, line + 3), fma(y, item(lines, line + 4), z * item(lines, line + 5)))
    aside_squared = convert(fma(x, x, fma(y, y, z * z)) - along * along, np.float32)
    first, second = convert(along, np.float32), convert(item(lines, line + 6) - along, np.float32)
    return _excess(aside_squared, first) + _excess(aside_squared, second)


@inline
def _excess(aside_squared: Lanes, along: Lanes) -> Lanes:
    """Return √(along² + aside_squared) − along, without cancellation."""
    distance = sqrt(fma(along, along, aside_squared))
    return select(along > 0, aside_squared / (distance + along), distance - along)


@inline
def _logarithm(x: Lanes) -> Lanes:
    """Return ln x = e ln 2 + 2 atanh((m − 1)/(m + 1)), where x = 2ᵉm and 1/√2 ≤ m < √2."""
    pattern = reinterpret(x, np.int32)
    exponent = (pattern - _ROOT_HALF_BITS) >> 23
    m = reinterpret(pattern - (exponent << 23), np.float32)
    s = (m - 1) / (m + 1)
    series = fma(fma(fma(fma(s * s, 2 / 9, 2 / 7), s * s, 2 / 5), s * s, 2 / 3), s * s, 2)
    return fma(convert(exponent, np.float32), math.log(2), series * s)
