"""The choice of the plane that cuts each cell.

A plane through singular edges comes first, since it leaves them on the cells' own edges. Otherwise
a cell is cut across one axis of its box, nearer to any singular edge that lies at one end. Cells
thus follow fins and layers at any angle, and become long and thin beside edges.
"""

import numpy as np

from wos_cli.cells.cutting.boxes import Boxes, extents
from wos_cli.cells.cutting.clipping import heights_over
from wos_cli.cells.cutting.partition import Partition, Surfaces, outward_normals
from wos_cli.cells.cutting.singular_edges import SingularEdges
from wos_cli.cells.cutting.splitting import split
from wos_cli.cells.tables import largest_by_label, numbered, take
from wos_cli.geometry.measures import inner, norms, units
from wos_cli.runtime.arrays import Bools, Floats, Ints

# These were tuned on about twenty problems. They affect only the number of cells.
_MIN_EDGE_LENGTH = 0.25  # in a plane, over the cell's extent, for that plane to be used
_BALANCE_BIAS = 1.0  # added to a cut's balance, which is the smaller half's share of the width
_GRADED_CUT = 0.4  # how far a graded cut lies from the middle, in half-widths
_NEAR_END = 0.7  # an edge this many half-widths from the middle counts as at that end

_MIN_BALANCE = 0.01  # a plane that leaves less on one side only grazes the cell
_SAME_PLANE = 1e-3  # the precision of a plane's normal, and of its offset over the cell's width
_CANDIDATE_TRIES = 4
# Where a cut fails, it is moved by these shares of the cell's half-width. Any odd numbers would do.
_RETRY_SHIFTS = (0.0137, -0.0731, 0.2113)


def refined(
    partition: Partition, edges: SingularEdges, cells: Ints, axis: Ints
) -> tuple[Partition, SingularEdges]:
    """Cut each of some leaves once. `axis` is the axis of its box to cut across, by default."""
    boxes, surfaces = take(partition.cells.boxes, cells), partition.surfaces(cells)
    owner = partition.positions(cells)[edges.cell]
    rows = np.flatnonzero(owner >= 0)
    own, owner = take(edges, rows), owner[rows]
    normals = boxes.axes[np.arange(len(cells)), axis]
    half_width = boxes.half_widths[np.arange(len(cells)), axis]
    middle = inner(normals, boxes.centre)
    places = (inner(own.ends, normals[owner, None]) - middle[owner, None]) / half_width[owner, None]
    planes = np.column_stack([normals, middle + half_width * _grading(places, owner, len(cells))])
    _use_edge_planes(planes, own, owner, boxes, surfaces)
    edges.is_unused[rows] = own.is_unused
    partition, made = split(partition, cells, _clear_of_faces(planes, partition, boxes, surfaces))
    for shift in _RETRY_SHIFTS:
        if made.all():
            break
        planes = np.column_stack([normals, middle + shift * half_width])[~made]
        partition, made[~made] = split(partition, cells[~made], planes)
    return partition, edges.in_leaves(partition)


def _grading(places: Floats, owner: Ints, count: int) -> Floats:
    """Return where to cut each cell's axis, from −1 to 1, given its edges' ends on that axis."""
    across = np.abs(places[:, 1] - places[:, 0]) < 1 - _NEAR_END  # others run along the axis
    place, owner = places[across].mean(1), owner[across]
    low, middle, high = (
        np.bincount(owner, flags, count) > 0
        for flags in (place < -_NEAR_END, np.abs(place) <= _NEAR_END, place > _NEAR_END)
    )
    return np.asarray(_GRADED_CUT * ~middle * (1.0 * high - low))


def _use_edge_planes(
    planes: Floats, edges: SingularEdges, owner: Ints, boxes: Boxes, surfaces: Surfaces
) -> None:
    """Replace each cell's plane by the best one through its edges, if any is good enough.

    The planes that were tried are marked as used in `edges`.
    """
    row, which = np.nonzero(edges.is_unused)
    cell, normal, ends = owner[row], edges.normals[row, which], edges.ends[row]
    own_boxes = take(boxes, cell)
    place = inner(normal, ends.mean(1) - own_boxes.centre) / own_boxes.reach_along(normal)
    length = _relative_lengths(edges, owner, boxes, surfaces.corners.shape[1])[row]
    candidate, _ = numbered(cell, *np.floor(np.vstack([normal.T, place]) / _SAME_PLANE + 0.382))
    total = np.bincount(candidate, length)
    leader = largest_by_label(candidate, length, len(total))
    balance = (1 - np.abs(place[leader])) / 2
    score = total.clip(max=4) * (balance + _BALANCE_BIAS)
    is_open = (total > _MIN_EDGE_LENGTH) & (balance > _MIN_BALANCE)
    is_tried, is_settled = np.zeros(len(total), bool), np.zeros(len(planes), bool)
    for _ in range(_CANDIDATE_TRIES):
        remaining = np.flatnonzero(is_open & ~is_tried & ~is_settled[cell[leader]])
        if not len(remaining):
            break
        best = largest_by_label(cell[leader[remaining]], score[remaining], len(planes))
        has_one, chosen = best >= 0, remaining[best]
        is_tried[chosen[has_one]] = True
        through = leader[chosen]
        tried = np.column_stack([normal[through], inner(normal[through], ends[through].mean(1))])
        cuts = has_one & really_cuts(tried, surfaces)
        planes[cuts], is_settled[cuts] = tried[cuts], True
    edges.is_unused[row, which] = ~is_tried[candidate]


def _relative_lengths(edges: SingularEdges, owner: Ints, boxes: Boxes, dimension: int) -> Floats:
    """Return each edge's length over its cell's extent along it. In 2D, its facet's serves."""
    along = edges.ends[:, 1] - edges.ends[:, 0]
    if dimension == 2:
        along = edges.normals[:, 1] * edges.facet_size[:, None]
    reach = take(boxes, owner).reach_along(units(along))
    return np.asarray((norms(along) / (2 * reach + 1e-300)).clip(max=1))


def really_cuts(planes: Floats, surfaces: Surfaces) -> Bools:
    """Return whether each cell reaches well beyond its plane on both sides."""
    low, high = (a[:, 0] for a in extents(surfaces.corners, surfaces.starts, planes[:, None, :3]))
    return np.asarray(
        np.minimum(planes[:, 3] - low, high - planes[:, 3]) > _MIN_BALANCE * (high - low)
    )


def _clear_of_faces(
    planes: Floats, partition: Partition, boxes: Boxes, surfaces: Surfaces
) -> Floats:
    """Move each plane to just outside any facets that nearly lie in it.

    A face that a file has rounded is not quite flat, and a cut through it would shave off slivers.
    """
    owner, count = surfaces.owner, len(planes)
    heights = heights_over(surfaces.corners, planes[owner])
    band = _SAME_PLANE * boxes.reach_along(planes[:, :3])[owner]
    near = np.flatnonzero(np.abs(heights[:, 0]) < band)
    cosines = inner(outward_normals(partition, surfaces, near), planes[owner[near], :3])
    flat = (np.abs(heights[near]).max(1) < band[near]) & (np.abs(cosines) > 1 - _SAME_PLANE)
    near, top = near[flat], np.full(count, -np.inf)
    sign = np.where(np.bincount(owner[near], cosines[flat], count) < 0, -1.0, 1.0)
    np.maximum.at(top, owner[near], (heights[near] * sign[owner[near], None]).max(1))
    moved = planes * sign[:, None]
    moved[:, 3] += np.where(np.isfinite(top), top, 0)
    return np.asarray(moved)
