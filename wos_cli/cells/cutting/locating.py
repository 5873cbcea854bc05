"""The cell that holds a point, found by descending the tree of cuts."""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.partition import Partition
from wos_cli.geometry.closest import on_triangle, squared_distance
from wos_cli.geometry.vectors import Vector, corner, cross, dot, row, subtract
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel

ANY_CONDUCTIVITY = 0.0
_MIN_SHARE = 0.01  # of the directions from a point, that lead into a cell that touches it
_SLACK_GROWTH = 32  # for points that were not found; heuristic, and affects speed only


class Locator(NamedTuple):
    """A partition as flat arrays for kernels. The arrays are indexed by cell unless they say."""

    centre: Floats
    axes: Floats  # (3 × cells, 3)
    half_widths: Floats
    cut: Floats
    children: Ints
    is_above: Bools
    conductivity: Floats
    is_box: Bools  # whether the cell fills its box
    roots: int
    corners: Floats  # the leaves' outward facets
    starts: Ints  # where each cell's facets begin
    tolerance: float
    pending: Ints  # scratch space for the cells that are still to be visited
    found: Ints  # scratch space for the leaves that may hold the point

    @classmethod
    def of(cls, partition: Partition, conductivities: Floats) -> "Locator":
        cells, count = partition.cells, len(partition.cells.volume)
        surfaces = partition.surfaces(np.arange(count))
        return cls(
            cells.centre,
            cells.axes.reshape(-1, 3),
            cells.half_widths,
            cells.cut,
            cells.children,
            cells.is_above,
            conductivities[cells.material],
            cells.volume > 0.999 * (2 * cells.half_widths[:, : partition.dimension]).prod(1),
            int((cells.parent < 0).sum()),
            surfaces.corners,
            surfaces.starts,
            partition.tolerance,
            *np.empty((2, count), np.int64),
        )

    def nearest_leaves(self, points: Floats, conductivity: Floats) -> Ints:
        """Return the leaf that holds each point, or else one that is about the nearest.

        `conductivity` is that at each point, or `ANY_CONDUCTIVITY`. Knowing it saves time.
        """
        leaves, slack = np.full(len(points), -1), 2 * self.tolerance
        while len(lost := np.flatnonzero(leaves < 0)):
            found = np.empty(len(lost), np.int64)
            _locate(self, points[lost], conductivity[lost], slack, False, found)
            leaves[lost], slack, conductivity = found, _SLACK_GROWTH * slack, 0 * conductivity
        return leaves

    def leaves_holding(self, points: Floats) -> Ints:
        """Return the leaf that holds each point, or -1 if the point is outside the domain."""
        found = np.empty(len(points), np.int64)
        _locate(self, points, np.zeros(len(points)), 0.0, True, found)
        return found


@kernel
def _locate(
    locator: Locator, points: Floats, conductivity: Floats, slack: float, strict: bool, leaves: Ints
) -> None:
    for i in range(len(points)):
        leaves[i] = leaf_at(locator, row(points, i), conductivity[i], slack, strict)


@inline
def leaf_at(locator: Locator, x: Vector, conductivity: float, slack: float, strict: bool) -> int:
    """Return the leaf that holds x, or -1 if no leaf's box and cuts come within `slack` of it.

    Several leaves can, where they are pieces of one half of a cell. Their surfaces then decide.
    With `strict`, x may be outside the domain, and so even a lone leaf's surface is tested.
    """
    count = _candidates(locator, x, conductivity, slack)
    best, highest = locator.found[0] if count else -1, -math.inf
    for i in range(count if count > 1 or strict else 0):
        leaf = locator.found[i]
        share = _winding_number(locator, leaf, x)
        if share > 0.99:
            return int(leaf)
        touches = share > _MIN_SHARE
        score = _accuracy(locator, leaf) if touches else -1 - _distance_to(locator, leaf, x)
        if score > highest:
            best, highest = leaf, score
    return -1 if strict else int(best)


@inline
def _distance_to(locator: Locator, leaf: int, x: Vector) -> float:
    """Return the distance to a leaf's surface. Its box may hold points that are far from that."""
    least, corners = math.inf, locator.corners
    for i in range(locator.starts[leaf], locator.starts[leaf + 1]):
        a, b, c = (
            corner(corners, i, 0),
            corner(corners, i, 1),
            corner(corners, i, corners.shape[1] - 1),
        )
        least = min(least, squared_distance(x, on_triangle(x, a, b, c)))
    return math.sqrt(least)


@inline
def _accuracy(locator: Locator, leaf: int) -> float:
    """Rank the leaves that meet at a point. The best conductor has the smoothest u."""
    return float(locator.conductivity[leaf] / locator.half_widths[leaf, 1] ** 0.25)


@inline
def _candidates(locator: Locator, x: Vector, conductivity: float, slack: float) -> int:
    """List in `locator.found` the leaves that may hold x, and return how many there are."""
    pending = found = 0
    for root in range(locator.roots):
        if conductivity in (ANY_CONDUCTIVITY, locator.conductivity[root]):
            locator.pending[pending], pending = root, pending + 1
    while pending:
        pending -= 1
        cell = locator.pending[pending]
        first, end = locator.children[cell, 0], locator.children[cell, 1]
        if (first == end or pending) and distance_outside(locator, cell, x) > slack:
            continue
        if first == end:
            locator.found[found], found = cell, found + 1
        height = dot(row(locator.cut, cell), x) - locator.cut[cell, 3]
        for child in range(first, end):
            if (-height if locator.is_above[child] else height) <= slack:
                locator.pending[pending], pending = child, pending + 1
    return found


@inline
def distance_outside(locator: Locator, cell: int, x: Vector) -> float:
    """Return x's greatest height over a face of a cell's box, which is negative inside it."""
    offset, distance = subtract(x, row(locator.centre, cell)), -math.inf
    for axis in range(locator.corners.shape[1]):
        along = abs(dot(row(locator.axes, 3 * cell + axis), offset))
        distance = max(distance, along - locator.half_widths[cell, axis])
    return distance


@inline
def _winding_number(locator: Locator, leaf: int, x: Vector) -> float:
    """Return the share of the directions from x that lead into a leaf: 1 inside, ½ on a face.

    A triangle's solid angle is that of Van Oosterom and Strackee (1983).
    """
    total, corners = 0.0, locator.corners
    for i in range(locator.starts[leaf], locator.starts[leaf + 1]):
        a, b = subtract(corner(corners, i, 0), x), subtract(corner(corners, i, 1), x)
        if corners.shape[1] == 2:
            sine, cosine, normal = cross(a, b)[2], dot(a, b), subtract(b, a)
        else:
            c = subtract(corner(corners, i, 2), x)
            p, q, r = math.sqrt(dot(a, a)), math.sqrt(dot(b, b)), math.sqrt(dot(c, c))
            normal = cross(subtract(b, a), subtract(c, a))
            sine, cosine = dot(a, normal), p * q * r + dot(a, b) * r + dot(b, c) * p + dot(c, a) * q
        if sine * sine > 4 * locator.tolerance**2 * dot(normal, normal):  # x is off its plane
            total += math.atan2(sine, cosine)
    return total / (2 * math.pi)
