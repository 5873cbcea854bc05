"""The edges at which u is not smooth: reflex creases, and borders between two conditions.

Cuts are laid through these edges, and cells are graded towards them. They only guide the cuts, so
an edge that is missed costs cells and not accuracy. In 2D an edge is a point.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.partition import Partition, outward_normals, surfaces_of
from wos_cli.cells.tables import joined, numbered, take
from wos_cli.geometry.graph import positions_in_runs
from wos_cli.geometry.half_edges import HalfEdges
from wos_cli.geometry.measures import inner, least_smooth_cosine, norms, units
from wos_cli.runtime.arrays import Bools, Floats, Ints

# A border between conditions on a convex edge that turns by over 60° is nearly smooth. Heuristic.
_SMOOTH_BORDER_COSINE = 0.5
# Edges at a T-junction count as collinear to this precision. Heuristic; it allows for float32.
_LINE_RESOLUTION = 2.0**-14
_BOX_MARGIN = 1e-3  # of a box's half-widths, so that an edge on its face counts as in it


class SingularEdges(NamedTuple):
    """Singular edges, with a row for each facet that has one and each leaf that it touches."""

    cell: Ints
    ends: Floats  # (rows, 2, 3), clipped to the cell's box
    normals: Floats  # (rows, 2, 3): of the facet's plane, and of the plane at right angles to it
    is_unused: Bools  # (rows, 2): whether each of those planes may still cut the cell
    facet_size: Floats  # the facet's extent away from the edge

    def in_leaves(self, partition: Partition) -> "SingularEdges":
        """Hand the edges of cells that have been split on to the leaves that they touch."""
        first, end = partition.cells.children[self.cell].T
        if (first == end).all():
            return self
        count = end - first
        copies = take(self, np.arange(len(count)).repeat(count))
        children = copies._replace(cell=first.repeat(count) + positions_in_runs(count))
        return joined(take(self, count == 0), _clipped(children, partition)).in_leaves(partition)


def singular_edges(partition: Partition, sheet_side: Ints) -> SingularEdges:
    """Return the singular edges of a partition that has not been cut yet.

    `sheet_side` is 1 and 2 for the origins on the two sides of a free sheet, and otherwise 0.
    """
    facets, origins = partition.facets, partition.origins
    materials = np.append(partition.cells.material, -1)[facets.cells]
    owners = np.where(sheet_side[facets.origin, None] == 2, -1, materials)
    surfaces = surfaces_of(facets, origins, owners, materials.max() + 1)
    origin = facets.origin[surfaces.facet]
    normals = outward_normals(partition, surfaces)
    kind = (
        origins.patch[origin] * (materials.max() + 2) + materials[surfaces.facet, 1 - surfaces.side]
    )
    found = joined(
        *(
            _edges_of(
                surfaces.corners[rows], normals[rows], kind[rows], sheet_side[origin[rows]] > 0
            )
            for rows in map(slice, surfaces.starts[:-1], surfaces.starts[1:])
        )
    )
    batches = np.array_split(partition.leaves, 1 + len(found.cell) * len(partition.leaves) // 2**20)
    copies = (
        take(found, np.tile(np.arange(len(found.cell)), len(roots)))._replace(
            cell=roots.repeat(len(found.cell))
        )
        for roots in batches
    )
    return joined(*(_clipped(some, partition) for some in copies))


def _edges_of(corners: Floats, normals: Floats, kind: Ints, on_sheet: Bools) -> SingularEdges:
    """Return the singular edges of one material's surface. `kind` tells conditions apart."""
    d, twin = corners.shape[1], _twins(corners)
    facet, other = np.arange(twin.size) // d, twin // d
    cosine = inner(normals.repeat(d, axis=0), normals[other])
    is_crease, is_border = cosine < least_smooth_cosine(), kind[facet] != kind[other]
    half = np.flatnonzero(is_crease | is_border | (twin < 0))
    facet, other, cosine = facet[half], other[half], cosine[half]
    ends = half_edge_ends(corners, half)
    inward = corners[facet].mean(1) - ends[:, 0]
    tangent = units(ends[:, 1] - ends[:, 0])
    inward -= inner(inward, tangent)[:, None] * tangent
    is_reflex = (inner(inward, normals[other]) > 0) | on_sheet[facet]
    is_singular = np.where(
        is_reflex,
        is_crease[half] | is_border[half],
        is_border[half] & (cosine > _SMOOTH_BORDER_COSINE),
    )
    edges = SingularEdges(
        np.zeros(len(half), np.int64),
        ends,
        np.stack([normals[facet], units(inward)], axis=1),
        np.ones((len(half), 2), bool),
        d * norms(inward),
    )
    return take(edges, np.where(twin[half] < 0, on_sheet[facet], is_singular))


def half_edge_ends(corners: Floats, half: Ints) -> Floats:
    """Return the two ends of some half-edges, which are the same point in 2D."""
    d = corners.shape[1]
    facet, start = np.divmod(half, d)
    return np.asarray(corners[facet[:, None], (start[:, None] + [0, d - 2]) % d])


def _twins(corners: Floats) -> Ints:
    """Return the half-edge that runs back along each one, or -1. T-junctions are allowed for."""
    twin = np.full(corners.shape[0] * corners.shape[1], -1)
    one, other = HalfEdges.of_facets(corners).manifold_pairs()
    twin[one], twin[other] = other, one
    if len(loose := np.flatnonzero(twin < 0)):
        ends = half_edge_ends(corners, loose)
        tangent = units(ends[:, 1] - ends[:, 0])
        forward = tangent @ [1, 0.618, 0.382] > 0 if corners.shape[1] == 3 else loose % 2 == 0
        found = _opposite_on_line(ends, tangent * np.where(forward, 1, -1)[:, None], forward)
        twin[loose] = np.where(found < 0, -1, loose[found])
    return twin


def _opposite_on_line(ends: Floats, direction: Floats, forward: Bools) -> Ints:
    """Return, for each edge, one that covers its midpoint and runs the other way, or -1."""
    along = inner(ends, direction[:, None])
    foot = ends[:, 0] - along[:, :1] * direction
    line = numbered(*np.floor(np.hstack([direction, foot]).T / _LINE_RESOLUTION + 0.382))[0]
    width = 4 * np.abs(along).max() + 1
    begin, end = (width * (2 * line + forward) + at for at in (along.min(1), along.max(1)))
    middle = width * (2 * line + ~forward) + along.mean(1)
    order = np.argsort(begin)
    found = order[np.searchsorted(begin[order], middle, side="right") - 1]
    return np.where((begin[found] <= middle) & (middle <= end[found]), found, -1)


def _clipped(edges: SingularEdges, partition: Partition) -> SingularEdges:
    """Return the parts of the edges that lie in their cells' boxes."""
    boxes = take(partition.cells.boxes, edges.cell)
    start, end = ((edges.ends - boxes.centre[:, None]) @ boxes.scaled_axes.mT).transpose(1, 0, 2)
    limit = 1 + _BOX_MARGIN + 2 * partition.tolerance / boxes.half_widths
    step = np.where(start == end, 1e-100, end - start)
    one, other = (-limit - start) / step, (limit - start) / step
    shares = np.column_stack([np.minimum(one, other).max(1), np.maximum(one, other).min(1)])
    kept = np.flatnonzero((shares[:, 0] <= shares[:, 1].clip(max=1)) & (shares[:, 1] >= 0))
    edges, shares = take(edges, kept), shares[kept, :, None].clip(0, 1)
    return edges._replace(ends=(1 - shares) * edges.ends[:, :1] + shares * edges.ends[:, 1:])
