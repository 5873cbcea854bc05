"""Single-layer potentials of uniformly charged panels: ∫ ln r² on segments, ∫ 1/r on triangles.

These potentials are harmonic off the panels and finite on them, so panels can lie in a sheet. The
closed form for a triangle has one logarithm for each side, and the solid angle.
"""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.control_variates.potentials import by_axis, logarithm, points_at
from wos_cli.geometry.measures import areas, norms, unit_normals, units
from wos_cli.geometry.vectors import Vector, corner, dot, in_space, row, subtract
from wos_cli.runtime.arrays import Floats
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    fma,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    store,
)

POTENTIAL = -1  # passed in place of an axis, to get the potential and not a derivative
# Beyond this distance in frame coordinates, the closed forms cancel, so a panel is taken as a point
# charge. tests/estimators/test_panels.py checks both forms against quadrature.
_POINT_CHARGE_DISTANCE = 3e3
# The series of atan(t)/t in powers of t², highest first. It reaches 1e-15 for |t| ≤ tan(π/8).
_ATAN_SERIES = tuple((-1) ** k / (2 * k + 1) for k in reversed(range(18)))


class Panels(NamedTuple):
    """Segments or triangles in frame coordinates. Side k runs from corner k to the next corner."""

    corners: Floats  # (panels, d, 3)
    size: Floats  # the area, or in 2D the length
    normal: Floats  # (panels, 3)
    outward: Floats  # (panels, d, 3): the outward normal of each side, or a segment's direction
    sides: Floats  # (panels, d): the lengths of the sides

    @classmethod
    def of(cls, corners: Floats) -> "Panels":
        facets = corners[..., : corners.shape[1]]
        normal, sides = in_space(unit_normals(facets)), np.roll(corners, -1, 1) - corners
        across = sides if corners.shape[1] == 2 else np.cross(sides, normal[:, None])
        return cls(
            np.ascontiguousarray(corners), areas(facets), normal, units(across), norms(sides)
        )

    @property
    def functions(self) -> int:
        return len(self.size)

    def table(self, points: Floats, axis: int = POTENTIAL) -> Floats:
        """Return the potential of a unit charge on each panel, shape (panels, points).

        Given an `axis`, return the derivative along it instead.
        """
        distant = np.abs(points).max(1) > _POINT_CHARGE_DISTANCE
        axes = by_axis(np.where(distant[:, None], 0.0, points))
        table = np.empty((len(self.size), axes.shape[1]))
        _tabulate(self, axes, axis, table)
        table = table[:, : len(points)]
        escaped = np.isinf(points[:, 0])
        table[:, escaped] = 0
        if (distant := distant & ~escaped).any():
            table[:, distant] = self._as_point_charges(points[distant], axis)
        return table

    def _as_point_charges(self, points: Floats, axis: int) -> Floats:
        separation = points - self.corners.mean(1)[:, None]
        r, planar = norms(separation), self.corners.shape[1] == 2
        if axis == POTENTIAL:
            return np.asarray(2 * np.log(r) if planar else 1 / r)
        return np.asarray(separation[..., axis] * (2 / r**2 if planar else -1 / r**3))


@kernel
def _tabulate(panels: Panels, axes: Floats, axis: int, table: Floats) -> None:
    for i in range(len(panels.size)):
        for at in range(0, axes.shape[1], WIDTH):
            if panels.corners.shape[1] == 2:
                value = _segment_integral(panels, i, points_at(axes, at), axis)
            else:
                value = _triangle_integral(panels, i, points_at(axes, at), axis)
            store(table, i * axes.shape[1] + at, value * (1 / panels.size[i]))


@inline
def _segment_integral(panels: Panels, i: int, x: Vector, axis: int) -> Lanes:
    a, b = subtract(x, corner(panels.corners, i, 0)), subtract(x, corner(panels.corners, i, 1))
    along, height = dot(a, corner(panels.outward, i, 0)), dot(a, row(panels.normal, i))
    length = panels.size[i]
    angle = _atan2(height * length, dot(a, b))
    from_a, from_b = logarithm(dot(a, a) + 1e-300), logarithm(dot(b, b) + 1e-300)
    if axis == POTENTIAL:
        return along * from_a + (length - along) * from_b + 2 * (height * angle - length)
    return (from_a - from_b) * panels.outward[i, 0, axis] + 2 * angle * panels.normal[i, axis]


@inline
def _triangle_integral(panels: Panels, i: int, x: Vector, axis: int) -> Lanes:
    a, b = subtract(x, corner(panels.corners, i, 0)), subtract(x, corner(panels.corners, i, 1))
    c, height = subtract(x, corner(panels.corners, i, 2)), dot(a, row(panels.normal, i))
    ra, rb, rc = sqrt(dot(a, a)), sqrt(dot(b, b)), sqrt(dot(c, c))
    # Van Oosterom and Strackee's formula (1983).
    denominator = ra * rb * rc + dot(a, b) * rc + dot(b, c) * ra + dot(c, a) * rb
    solid_angle = 2 * _atan2(height * (2 * panels.size[i]), denominator)
    return (
        _side_term(panels, i, 0, a, ra + rb, axis)
        + _side_term(panels, i, 1, b, rb + rc, axis)
        + _side_term(panels, i, 2, c, rc + ra, axis)
        - solid_angle * (height if axis == POTENTIAL else splat(panels.normal[i, axis]))
    )


@inline
def _side_term(
    panels: Panels, i: int, side: int, offset: Vector, distances: Lanes, axis: int
) -> Lanes:
    """Return one side's term in a triangle's integral.

    `offset` is the point less the side's first end. `distances` is the sum of the point's distances
    from the two ends.
    """
    length = panels.sides[i, side]
    line = logarithm((distances + length) / maximum(distances - length, 1e-17 * length))
    if axis == POTENTIAL:
        return 0 - line * dot(offset, corner(panels.outward, i, side))
    return line * -panels.outward[i, side, axis]


@inline
def _atan2(y: Lanes, x: Lanes) -> Lanes:
    """Return atan2(y, x) in each lane."""
    rise, run = absolute(y), absolute(x)
    small, large = minimum(rise, run), maximum(maximum(rise, run), 1e-300)
    steep = small > (math.sqrt(2) - 1) * large
    t = select(steep, small - large, small) / select(steep, small + large, large)
    series = splat(0.0)
    for coefficient in _ATAN_SERIES:
        series = fma(series, t * t, coefficient)
    angle = select(steep, series * t + math.pi / 4, series * t)
    angle = select(rise > run, math.pi / 2 - angle, angle)
    angle = select(x < 0, math.pi - angle, angle)
    return select(y < 0, 0 - angle, angle)
