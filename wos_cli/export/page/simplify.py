"""The simplification of a mesh to as many cells as a browser can draw, and the lines to draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wos_cli.export.page.edge_collapse import Cells, Quadrics, Vertices, decimated
from wos_cli.geometry.half_edges import HalfEdges
from wos_cli.geometry.measures import areas, inner, least_smooth_cosine, norms, unit_normals, units
from wos_cli.geometry.vectors import in_space
from wos_cli.runtime.arrays import Bools, Floats, Ints

# Heuristic limits that keep the browser responsive.
MAX_CELLS = {2: 20_000, 3: 100_000}  # by dimension
_MAX_EDGES = 30_000

# Heuristic weights, which share the cells out.
_SMALL_PATCH = 0.1  # a patch under this fraction of the mean width counts as if it were that wide
_MAX_MAGNIFICATION = 1e4
_BORDER_WIDTH = 10  # a border weighs as much as a strip that is this many drawn cells wide
_FIELD_HEIGHT = 0.1  # a field's whole range counts as this fraction of the diagonal


class SimplifiedMesh(NamedTuple):
    """A simplified mesh of triangles or segments."""

    vertices: Ints  # the indices of the original points that are kept
    cells: Ints  # indices into `vertices`
    sources: Ints  # the original cell that each cell stands for
    edges: Ints  # (edges, 2): creases, or the borders of patches


def simplified(
    points: Floats, cells: Ints, labellings: Sequence[Ints] = (), fields: Floats | None = None
) -> SimplifiedMesh:
    """Simplify a mesh that has too many cells, and find the edges to draw on it.

    Each of `labellings` divides the cells into patches, with the finest division first. Its patches
    and their borders are kept if they can be drawn, and otherwise those of the next. The topology
    changes only if even that leaves too many cells, as with a great many small bodies. `fields` has
    a row of values for each point, and more cells are kept where they vary.
    """
    most, kept, sources = MAX_CELLS[points.shape[1]], cells, np.arange(len(cells))
    patchings = list(labellings) or [np.zeros(len(cells), np.int64)]
    for patch, strict in [*((patch, True) for patch in patchings), (patchings[-1], False)]:
        if len(kept) > most:
            left = _decimated(points, kept, patch[sources], fields, most, strict)
            kept, sources = left.corners, sources[left.sources]
    if cells.shape[1] == 2:
        edges = np.empty((0, 2), np.int64)
    elif labellings:
        edges = _borders(kept, labellings[0][sources])
    else:
        edges = _creases(points, kept)
        if kept is not cells:  # coarser facets on a curved face make no new creases
            edges = edges[np.isin(edges, _creases(points, cells)).all(axis=1)]
    if len(edges) > _MAX_EDGES:
        edges = _decimated(points, edges, 0 * edges[:, 0], None, _MAX_EDGES, strict=True).corners
    vertices, drawn = np.unique(kept, return_inverse=True)
    edges = vertices.searchsorted(edges if len(edges) <= _MAX_EDGES else edges[:0])
    return SimplifiedMesh(vertices, drawn.reshape(kept.shape), sources, edges)


def _decimated(
    points: Floats, corners: Ints, patch: Ints, fields: Floats | None, most: int, strict: bool
) -> Cells:
    """Weigh each vertex's planes, and decimate the mesh."""
    rank = corners.shape[1] - 1  # 1 for segments, 2 for triangles
    points = in_space((points - points.min(axis=0)) / norms(np.ptp(points, axis=0)))
    sound = np.flatnonzero((corners != np.roll(corners, 1, axis=1)).all(axis=1))
    corners, patch = corners[sound].astype(np.int64), patch[sound].astype(np.int64)
    sizes, normals = _sizes_and_normals(points[corners])
    magnification = _magnifications(patch, sizes, rank)
    quadrics = Quadrics.zeros(len(points))
    for each in normals:
        quadrics.add_planes(corners, each, sizes * magnification ** (rank + 2))
    halves, pinned = _border_halves(corners, patch, len(points))
    if rank == 2:  # a plane across the surface holds each border in its place
        ends, cell = _ends(corners, halves), halves // 3
        along = points[ends[:, 1]] - points[ends[:, 0]]
        width = _BORDER_WIDTH * np.sqrt(sizes.sum() / most)
        weights = width * norms(along) * magnification[cell] ** 3
        quadrics.add_planes(ends, units(np.cross(along, normals[0][cell])), weights)
    values = np.zeros((len(points), 0)) if fields is None else _as_heights(fields)
    vertices = Vertices(points, quadrics, values, pinned)
    return decimated(vertices, Cells(corners, patch, normals[0], sound), most, strict)


def _sizes_and_normals(facets: Floats) -> tuple[Floats, list[Floats]]:
    """Return each facet's size, and the normals of the planes that define it: two for a segment."""
    if facets.shape[1] == 3:
        return areas(facets), [unit_normals(facets)]
    along = facets[:, 1] - facets[:, 0]
    first = units(np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)]))
    return norms(along), [first, units(np.cross(along, first))]


def _magnifications(patch: Ints, sizes: Floats, rank: int) -> Floats:
    """Return how much each cell's patch is enlarged, so that a small one keeps its shape."""
    totals = np.bincount(patch, sizes)
    least = _SMALL_PATCH * (sizes.sum() / np.count_nonzero(np.bincount(patch))) ** (1 / rank)
    widths = np.maximum(totals ** (1 / rank), least / _MAX_MAGNIFICATION).clip(1e-300)
    return np.asarray(np.maximum(least / widths, 1)[patch])


def _border_halves(corners: Ints, patch: Ints, count: int) -> tuple[Ints, Bools]:
    """Return the half-edges on borders and rims, and which of `count` vertices may not move.

    For segments, those are the ends of patches. For triangles, they are on rims, since two rims
    may lie against each other.
    """
    edges, d = HalfEdges.of_cells(corners), corners.shape[1]
    one, other = edges.manifold_pairs()
    differ = patch[one // d] != patch[other // d]
    halves = np.concatenate([one[differ], other[differ], edges.select(edges.uses != 2)[0]])
    pinned = np.zeros(count, bool)
    if d == 2:
        pinned[corners.ravel()[halves]] = True
    else:
        pinned[_ends(corners, edges.select(edges.uses == 1)[0])] = True
    return halves, pinned


def _as_heights(fields: Floats) -> Floats:
    """Scale each field to the range `_FIELD_HEIGHT`. A missing value lies far below the rest."""
    low, high = np.fmin.reduce(fields), np.fmax.reduce(fields)
    shares = (fields - low) / np.where(high > low, high - low, 1)
    return np.ascontiguousarray(_FIELD_HEIGHT * np.where(np.isfinite(shares), shares, -1))


def _borders(triangles: Ints, patch: Ints) -> Ints:
    """Return the edges between patches."""
    one, other = HalfEdges.of_cells(triangles).pairs()
    return _ends(triangles, one[patch[one // 3] != patch[other // 3]])


def _creases(points: Floats, triangles: Ints) -> Ints:
    """Return the sharp edges, whichever way their triangles face."""
    one, other = HalfEdges.of_cells(triangles).pairs()
    normals = unit_normals(points[triangles])
    cosines = np.abs(inner(normals[one // 3], normals[other // 3]))
    has_normal = norms(normals) > 0
    sharp = (cosines < least_smooth_cosine()) & has_normal[one // 3] & has_normal[other // 3]
    return _ends(triangles, one[sharp])


def _ends(triangles: Ints, halves: Ints) -> Ints:
    """Return the vertices at the tail and the head of each half-edge."""
    return np.asarray(
        triangles[halves[:, None] // 3, (halves[:, None] + np.arange(2)) % 3], np.int64
    )
