"""The caps of cut cells: facets that cover the section of each cell by its plane.

The edges that the lower half of a cell leaves open bound its cap. They are not chained into loops,
which T-junctions and rounding would break. The cap is instead the region where their winding number
is positive, found slab by slab as in a trapezoidal decomposition. A crack then costs only a sliver.
"""

import numpy as np

from wos_cli.cells.cutting.boxes import facet_areas
from wos_cli.cells.cutting.clipping import heights_over
from wos_cli.cells.cutting.components import point_keys
from wos_cli.geometry.bisection import longest_sides
from wos_cli.geometry.graph import connected_components, positions_in_runs, runs, stably_sorted
from wos_cli.geometry.measures import norms
from wos_cli.runtime.arrays import Floats, Ints

# Two successive edges are on one line if their common end is this near to their chord, which is
# about a thousand roundings. Two edges that fail the test only make more trapezoids.
_STRAIGHTNESS = 2.0**-43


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
    edges = lower[
        facet[:, None], np.column_stack([(start + 1) % 3, start])
    ]  # reversed, as the cap has them
    return triangles_within(edges, cell[facet], planes[:, :3], along, tolerance)


def _filled_intervals(line: Ints, place: Floats, step: Ints, tolerance: float) -> tuple[Ints, Ints]:
    """Return the crossings that begin and end each interval of positive winding number.

    Each crossing lies at a `place` on a `line`, and changes the winding number there by `step`.
    Crossings within the tolerance of each other count as one.
    """
    order = _sorted_by(line, place)
    line, winding = line[order], np.cumsum(step[order])
    starts, lengths = runs(line)
    winding -= (winding[starts] - step[order[starts]]).repeat(lengths)
    ends_line = np.diff(line, append=-1) != 0
    last = np.flatnonzero(ends_line | (np.diff(place[order], append=0) > tolerance))
    change = np.diff(1 * ((winding[last] > 0) & ~ends_line[last]), prepend=0)
    return order[last[change > 0]], order[last[change < 0]]


def _sorted_by(label: Ints, value: Floats) -> Ints:
    """Return the order by label and then by value. This is quicker than `lexsort`."""
    order = np.argsort(value)
    return order[stably_sorted(label[order])[0]]


def _segments(
    points: Floats, step: Ints, cell: Ints, planes: Floats, tolerance: float
) -> tuple[Floats, Ints]:
    """Return the caps in 2D, which run from the ends of the open chains to their starts."""
    place = planes[cell, 0] * points[:, 1] - planes[cell, 1] * points[:, 0]
    first, second = _filled_intervals(cell, place, step, tolerance)
    return np.stack([points[first], points[second]], axis=1), cell[first]


def triangles_within(
    edges: Floats, cell: Ints, normals: Floats, along: Floats, tolerance: float
) -> tuple[Floats, Ints]:
    """Return triangles that fill some plane regions, and the region of each.

    Edge i bounds the region `cell[i]`, counter-clockwise about that region's normal.
    """
    ends = point_keys(edges, cell[:, None])
    order, keys = stably_sorted(ends[:, 0] // 2 + ends[:, 1] // 2)
    lengths = runs(keys)[1]
    unpaired = order[lengths.repeat(lengths) != 2]  # two edges that cancel are dropped at once
    edges, cell, ends = edges[unpaired], cell[unpaired], ends[unpaired]
    flat = edges @ np.stack([along, np.cross(normals, along)], axis=2)[cell]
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
    below, above = _filled_intervals(slab, height, step[edge], tolerance / 4)
    bottom, top, slab = edge[below], edge[above], slab[below]
    line = _lines(flat, ends)
    left, right = _merged_runs(line[bottom] * len(line) + line[top], slab)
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
    order = _sorted_by(cell, x)
    is_new = np.ones(len(x), bool)
    is_new[1:] = (np.diff(x[order]) > tolerance) | (np.diff(cell[order]) != 0)
    border = np.empty(len(x), np.int64)
    border[order] = np.cumsum(is_new) - 1
    return border.reshape(-1, 2), x[order[is_new]]


def _lines(flat: Floats, ends: Ints) -> Ints:
    """Label 2D edges by the straight line that they continue. `ends` holds their ends' keys."""
    order = np.argsort(ends[:, 0])
    following = order[np.searchsorted(ends[order, 0], ends[:, 1]) % max(len(ends), 1)]
    one = flat[:, 1] - flat[:, 0]
    other = one[following]
    bend = np.abs(one[:, 0] * other[:, 1] - one[:, 1] * other[:, 0])
    straight = (ends[following, 0] == ends[:, 1]) & (bend < _STRAIGHTNESS * norms(one + other))
    return connected_components(len(ends), np.flatnonzero(straight), following[straight])


def _merged_runs(key: Ints, slab: Ints) -> tuple[Ints, Ints]:
    """Return the first and last trapezoid of each run that has one key, in consecutive slabs."""
    order, key = stably_sorted(key)  # the slabs ascend already
    slab = slab[order]
    breaks = np.ones(len(key) + 1, bool)
    breaks[1:-1] = (key[1:] != key[:-1]) | (slab[1:] != slab[:-1] + 1)
    return order[breaks[:-1]], order[breaks[1:]]
