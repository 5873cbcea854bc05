"""The caps of cut cells: facets that cover the section of each cell by its plane.

The edges that the lower half of a cell leaves open bound its cap. They are not chained into loops,
which T-junctions and rounding would break. The cap is instead the region where their winding number
is positive, found slab by slab as in a trapezoidal decomposition. A crack then costs only a sliver.
"""

import numpy as np

from wos_cli.cells.cutting.boxes import facet_areas
from wos_cli.cells.cutting.clipping import heights_over
from wos_cli.cells.tables import hashed, numbered
from wos_cli.geometry.bisection import longest_sides
from wos_cli.geometry.graph import positions_in_runs, runs
from wos_cli.geometry.half_edges import corner_hashes
from wos_cli.geometry.measures import inner, norms, units
from wos_cli.runtime.arrays import Floats, Ints

# Edges whose directions and offsets agree to this are on one line, and may bound one trapezoid.
# Rounding that separates two such edges only makes more trapezoids.
_LINE_RESOLUTION = 2.0**-36


def caps(
    lower: Floats, cell: Ints, planes: Floats, along: Floats, tolerance: float
) -> tuple[Floats, Ints]:
    """Return the facets that close the lower halves of some cells, and the cell of each.

    `lower` holds those halves' outward facets, and `cell` their rows in `planes`. In 3D, `along`
    has a direction in each plane, across which the slabs lie.
    """
    in_plane = np.abs(heights_over(lower, planes[cell])) <= tolerance
    if lower.shape[1] == 2:
        facet, end = np.nonzero(in_plane)
        return _segments(lower[facet, end], 2 * end - 1, cell[facet], planes, tolerance)
    facet, start = np.nonzero(in_plane & in_plane[:, [1, 2, 0]])
    edges = lower[facet[:, None], (start[:, None] + [1, 0]) % 3]  # reversed, as the cap has them
    cell = cell[facet]
    ends = corner_hashes(edges)
    edge = numbered(cell, (ends[:, 0] + ends[:, 1]).view(np.int64))[0]
    unpaired = np.bincount(edge)[edge] != 2  # an edge between two of the facets is not open
    axes = np.stack([along, np.cross(planes[:, :3], along)], axis=2)
    return _triangles(edges[unpaired], cell[unpaired], axes, tolerance)


def _filled_gaps(line: Ints, place: Floats, step: Ints) -> tuple[Ints, Ints]:
    """Return the crossings before and after each interval in which the winding number is positive.

    Each crossing lies at a `place` on a `line`, and changes the winding number there by `step`.
    """
    order = np.lexsort((place, line))
    line, winding = line[order], np.cumsum(step[order])
    starts, lengths = runs(line)
    winding -= (winding[starts] - step[order[starts]]).repeat(lengths)
    filled = np.flatnonzero((winding[:-1] > 0) & (line[:-1] == line[1:]))
    return order[filled], order[filled + 1]


def _segments(
    points: Floats, step: Ints, cell: Ints, planes: Floats, tolerance: float
) -> tuple[Floats, Ints]:
    """Return the caps in 2D, which run from the ends of the open chains to their starts."""
    place = planes[cell, 0] * points[:, 1] - planes[cell, 1] * points[:, 0]
    first, second = _filled_gaps(cell, place, step)
    kept = place[second] - place[first] > tolerance
    return np.stack([points[first], points[second]], axis=1)[kept], cell[first][kept]


def _triangles(edges: Floats, cell: Ints, axes: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """Return the caps in 3D, given their counter-clockwise edges and the planes' two axes."""
    flat = edges @ axes[cell]
    border, border_x = _slab_borders(flat[..., 0], cell, tolerance)
    step = np.sign(border[:, 1] - border[:, 0])
    first, last = border.min(1), border.max(1)

    def share_at(edge: Ints, x: Floats) -> Floats:
        start, end = border_x[border[edge, 0]], border_x[border[edge, 1]]
        return np.asarray((x - start) / (end - start))

    def point_at(edge: Ints, at: Ints) -> Floats:
        share = share_at(edge, border_x[at])[:, None]
        return np.asarray((1 - share) * edges[edge, 0] + share * edges[edge, 1])

    edge = np.arange(len(edges)).repeat(last - first)
    slab = first[edge] + positions_in_runs(last - first)
    share = share_at(edge, (border_x[slab] + border_x[slab + 1]) / 2)
    height = flat[edge, 0, 1] + share * (flat[edge, 1, 1] - flat[edge, 0, 1])
    below, above = _filled_gaps(slab, height, step[edge])
    bottom, top, slab = edge[below], edge[above], slab[below]
    line = _line_keys(flat)
    left, right = _merged_runs(hashed(line[bottom], line[top], cell[bottom]), slab)
    a, d = (point_at(side[left], slab[left]) for side in (bottom, top))
    b, c = (point_at(side[right], slab[right] + 1) for side in (bottom, top))
    # The shorter diagonal gives the better triangles.
    by_ac = (norms(c - a) <= norms(d - b))[:, None]
    triangles = np.stack([a, b, np.where(by_ac, c, d), np.where(by_ac, a, b), c, d], axis=1)
    triangles = triangles.reshape(-1, 3, 3)
    kept = facet_areas(triangles) > tolerance / 4 * longest_sides(triangles)
    return triangles[kept], cell[bottom[left]].repeat(2)[kept]


def _slab_borders(x: Floats, cell: Ints, tolerance: float) -> tuple[Ints, Floats]:
    """Number the distinct x of the edges' ends, cell by cell. Return the numbers and their x."""
    x, cell = x.ravel(), cell.repeat(2)
    order = np.lexsort((x, cell))
    is_new = np.ones(len(x), bool)
    is_new[1:] = (np.diff(x[order]) > tolerance) | (np.diff(cell[order]) != 0)
    border = np.empty(len(x), np.int64)
    border[order] = np.cumsum(is_new) - 1
    return border.reshape(-1, 2), x[order[is_new]]


def _line_keys(flat: Floats) -> Ints:
    """Return a number for each 2D edge, which is the same for edges on one line."""
    direction = units(flat[:, 1] - flat[:, 0])
    offset = inner(flat[:, 0], direction[:, ::-1] * [1, -1])
    rounded = np.rint(np.vstack([direction.T, offset]) / _LINE_RESOLUTION)
    return np.asarray(hashed(*rounded).view(np.int64))


def _merged_runs(key: Ints, slab: Ints) -> tuple[Ints, Ints]:
    """Return the first and last trapezoid of each run that has one key, in consecutive slabs."""
    order = np.lexsort((slab, key))
    key, slab = key[order], slab[order]
    breaks = np.ones(len(key) + 1, bool)
    breaks[1:-1] = (key[1:] != key[:-1]) | (slab[1:] != slab[:-1] + 1)
    return order[breaks[:-1]], order[breaks[1:]]
