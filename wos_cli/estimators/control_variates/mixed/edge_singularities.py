"""Harmonic functions that behave as ρ^λ at the distance ρ from an edge, as u itself does.

Each *edge singularity* is a stack of dipole lines that lie parallel to the edge, outside the
domain. Their depths t fall geometrically, and their strengths fall as t^(1 + λ). The sum is a
quadrature of

    ∫ t^λ/(z + t) dt

whose singular part is z^λ, for the complex coordinate z across the edge. In 2D the edge is a
corner, and the lines are points.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.estimators.control_variates.mixed.packed_rows import PackedRows
from wos_cli.geometry.vectors import Vector, corner, dot, load_columns, row, subtract
from wos_cli.runtime.arrays import Array, Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    bits,
    convert,
    fma,
    load,
    maximum,
    minimum,
    select,
    splat,
    splat_like,
    store,
)
from wos_cli.runtime.compiled.roots import estimated_inverse_sqrt

# A singularity's axes: along the faces' bisector into the solid, across it, and along the edge.
INWARD, ACROSS, ALONG = range(3)
# From this many times its depth away, a line and all the shallower ones are summed as one line.
# Empirical; tests/estimators/test_conditions_fit.py checks the sum against quadrature.
_LUMPING_DISTANCE = 32.0
_AS_INFINITE = 2.0**20  # stands for infinity; small enough for the float32 products below


class EdgeSingularities(NamedTuple):
    """A set of edge singularities in frame coordinates. Each array has a row for each."""

    first: Floats  # (count, 3): one end of the edge
    axes: Floats  # (count, 3, 3): the unit vectors INWARD, ACROSS and ALONG
    length: Floats  # the length of the edge
    insets: Floats  # (count, 2): how far short of each end a line stops, relative to its depth
    dipole: Floats  # (count, 2): the dipoles' direction, inward and across
    power: Floats  # λ
    depth: Floats  # the depth of the deepest line
    ratio: Floats  # each line's depth divided by that of the one before
    lines: Ints  # the number of lines

    @classmethod
    def none(cls) -> "EdgeSingularities":
        shapes = [(0, 3), (0, 3, 3), (0,), (0, 2), (0, 2), (0,), (0,), (0,)]
        return cls._make([*map(np.empty, shapes), np.empty(0, np.int64)])

    @property
    def functions(self) -> int:
        return len(self.depth)

    def table(self, at: PackedRows) -> Floats:
        return singularity_responses(at.packed, self, len(at.frame.origin))[:, : len(at.rows.a)]

    def take(self, which: Array) -> "EdgeSingularities":
        return EdgeSingularities._make(column[which] for column in self)

    def plus(self, others: "EdgeSingularities") -> "EdgeSingularities":
        return EdgeSingularities._make(map(np.concatenate, zip(self, others, strict=True)))


def singularity_responses(
    packed: Floats, singularities: EdgeSingularities, dimension: int
) -> Floats:
    """Return a·φ + b·∇φ for each edge singularity φ, shape (singularities, rows).

    `packed` has a column for each collocation row: x, y, z, the three parts of b, and then a.
    """
    table = np.empty((len(singularities.depth), packed.shape[1]))
    if table.size:
        (_tabulate_in_plane if dimension == 2 else _tabulate)(packed, singularities, table)
    return table


@kernel
def _tabulate_in_plane(packed: Floats, singularities: EdgeSingularities, table: Floats) -> None:
    for i in range(len(singularities.depth)):
        strength_ratio = singularities.ratio[i] ** (1 + singularities.power[i])
        tail, centroid = _lumped_tail(singularities.ratio[i], strength_ratio)
        for at in range(0, packed.shape[1], WIDTH):
            x, a, b = _row_in_axes(packed, at, singularities, i)
            depth, strength, total = singularities.depth[i], singularities.depth[i], splat(0.0)
            for remaining in range(singularities.lines[i] - 1, -1, -1):
                offset = x[INWARD] - depth * (1.0 if remaining else centroid), x[ACROSS]
                integral = 1 / fma(offset[0], offset[0], offset[1] * offset[1])
                line = _dipole_response(
                    singularities, i, offset, (integral, integral * 2, splat(0.0)), a, b
                )
                total = fma(line, strength * (1.0 if remaining else tail), total)
                depth, strength = depth * singularities.ratio[i], strength * strength_ratio
            store(table, i * packed.shape[1] + at, total)


@kernel
def _tabulate(packed: Floats, singularities: EdgeSingularities, table: Floats) -> None:
    """Fill the table in 3D. Only the position relative to the edge needs float64."""
    for i in range(len(singularities.depth)):
        strength_ratio = singularities.ratio[i] ** (1 + singularities.power[i])
        for at in range(0, packed.shape[1], WIDTH):
            x, a, b = _row_in_axes(packed, at, singularities, i)
            before_end = convert(singularities.length[i] - x[ALONG], np.float32)
            total = _sum_lines(
                singularities,
                i,
                strength_ratio,
                _singles(x),
                before_end,
                convert(a, np.float32),
                _singles(b),
            )
            store(table, i * packed.shape[1] + at, convert(total, np.float64))


@inline
def _row_in_axes(
    packed: Floats, at: int, singularities: EdgeSingularities, i: int
) -> tuple[Vector, Lanes, Vector]:
    """Return a vector of rows' positions, a and b, in the axes of singularity i."""
    x, y, z = subtract(load_columns(packed, at), row(singularities.first, i))
    place = minimum(x, _AS_INFINITE), minimum(y, _AS_INFINITE), minimum(z, _AS_INFINITE)
    a, b = load(packed, 6 * packed.shape[1] + at), load_columns(packed, 3 * packed.shape[1] + at)
    return (
        _in_axes(singularities, i, place),
        a * select(x < _AS_INFINITE, splat(1.0), 0.0),
        _in_axes(singularities, i, b),
    )


@inline
def _in_axes(singularities: EdgeSingularities, i: int, vector: Vector) -> Vector:
    return (
        dot(vector, corner(singularities.axes, i, INWARD)),
        dot(vector, corner(singularities.axes, i, ACROSS)),
        dot(vector, corner(singularities.axes, i, ALONG)),
    )


@inline
def _singles(x: Vector) -> Vector:
    return convert(x[0], np.float32), convert(x[1], np.float32), convert(x[2], np.float32)


@inline
def _lumped_tail(ratio: float, strength_ratio: float) -> tuple[float, float]:
    """Return the total strength and the mean depth of a line and all the shallower ones.

    Both are relative to that line's own.
    """
    return 1 / (1 - strength_ratio), (1 - strength_ratio) / (1 - strength_ratio * ratio)


@inline
def _sum_lines(
    singularities: EdgeSingularities,
    i: int,
    strength_ratio: float,
    x: Vector,
    before_end: Lanes,
    a: Lanes,
    b: Vector,
) -> Lanes:
    """Return the response of singularity i in 3D, summed over its lines from the deepest.

    Each lane stops at the first line that can stand for the rest, so that its result does not
    depend on the other lanes.
    """
    depth = singularities.depth[i]
    tail, centroid = _lumped_tail(singularities.ratio[i], strength_ratio)
    beyond = maximum(0 - minimum(x[ALONG], before_end), 0.0)
    squared = fma(x[INWARD], x[INWARD], fma(x[ACROSS], x[ACROSS], beyond * beyond))
    strength, total, insets = splat_like(a, depth), splat_like(a, 0.0), singularities.insets[i]
    for remaining in range(singularities.lines[i] - 1, -1, -1):
        limit = (_LUMPING_DISTANCE * depth) ** 2 if remaining else -1.0
        line_depth = select(squared > limit, splat_like(a, centroid * depth), depth)
        offset = x[INWARD] - line_depth, x[ACROSS]
        shape = _segment_integral(
            fma(offset[0], offset[0], offset[1] * offset[1]),
            x[ALONG] - line_depth * insets[0],
            before_end - line_depth * insets[1],
            singularities.length[i] - line_depth * (insets[0] + insets[1]),
        )
        line = _dipole_response(singularities, i, offset, shape, a, b)
        total = fma(line, select(squared > limit, strength * tail, strength), total)
        if not bits(squared <= limit):
            break
        strength = select(squared > limit, 0.0, strength * strength_ratio)
        depth = depth * singularities.ratio[i]
    return total


@inline
def _dipole_response(
    singularities: EdgeSingularities,
    i: int,
    offset: tuple[Lanes, Lanes],
    shape: Vector,
    a: Lanes,
    b: Vector,
) -> Lanes:
    """Return a·φ + b·∇φ for one dipole line, whose potential is φ = (m·offset)·integral.

    `shape` holds the integral and its derivatives. Its gradient is −offset·integral·decay across
    the line, and `axial` along it.
    """
    (integral, decay, axial), m = shape, singularities.dipole[i]
    projection = fma(offset[0], m[0], offset[1] * m[1])
    outward = fma(b[INWARD], offset[0], b[ACROSS] * offset[1])
    level = fma(projection, a - outward * decay, fma(b[INWARD], m[0], b[ACROSS] * m[1]))
    return fma(integral, level, projection * b[ALONG] * axial)


@inline
def _segment_integral(
    squared: Lanes, after_start: Lanes, before_end: Lanes, length: Lanes
) -> Vector:
    """Return ∫ 1/r³ along a segment, with its `decay` and `axial` derivatives.

    `squared` is the squared distance from the segment's line. The form is chosen so that nothing
    cancels.
    """
    to_first, to_last = fma(after_start, after_start, squared), fma(before_end, before_end, squared)
    u, v = _inverse_root(to_first), _inverse_root(to_last)
    r, s, product = to_first * u, to_last * v, squared - after_start * before_end
    wide, outside = fma(r, s, absolute(product)), product > 0
    narrowness = select(outside, 1.0, wide) / select(outside, wide, squared * length * length)
    decay = fma((r + s) * (u + v), narrowness, fma(u, u - v, v * v))
    return length * (u + v) * narrowness, decay, u * u * u - v * v * v


@inline
def _inverse_root(x: Lanes) -> Lanes:
    y = estimated_inverse_sqrt(x)
    return fma(y * -0.5, fma(x * y, y, -1), y)
