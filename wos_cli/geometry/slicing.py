"""The splitting of facets wherever other facets, called cutters, cross or touch them.

The pieces may meet in T-junctions.
"""

import numpy as np

from wos_cli.geometry.box_pairs import Boxes, overlapping_pairs
from wos_cli.geometry.half_edges import shared_sides
from wos_cli.geometry.measures import inner, norms, unit_normals, units
from wos_cli.geometry.winding import facet_boxes
from wos_cli.runtime.arrays import Bools, Floats, Ints

_NEXT = [1, 2, 0]  # the corner after each corner of a triangle
_PREVIOUS = [2, 0, 1]


def _default_tolerance(facets: Floats) -> float:
    """Return a length well above the rounding of exact shapes, and far below their features."""
    corners = facets.reshape(-1, facets.shape[-1])
    return max(
        1e-10 * float(np.ptp(corners, axis=0).max()), 2.0**-44 * float(np.abs(corners).max())
    )


def cut(
    facets: Floats,
    cutters: Floats,
    tolerance: float | None = None,
    owners: tuple[Ints, Ints] | None = None,
) -> tuple[Floats, Ints]:
    """Split facets into pieces that no cutter crosses or partly covers.

    Return the pieces, and the facet of each in ascending order. Pieces keep their facet's
    orientation, and an uncut facet is unchanged.

    Surfaces within `tolerance` of each other count as touching. `owners` labels the facets and the
    cutters, and a facet is not cut by a cutter with the same label.
    """
    if not len(facets) or not len(cutters):
        return facets, np.arange(len(facets))
    gap = tolerance or _default_tolerance(facets)
    owners = owners or (np.zeros(len(facets), np.int64), np.ones(len(cutters), np.int64))
    batches = overlapping_pairs(
        Boxes(*facet_boxes(facets), owners[0]), Boxes(*facet_boxes(cutters), owners[1]), gap
    )
    if facets.shape[1] == 2:
        crossings = [_segment_crossings(facets, one, cutters[other], gap) for one, other in batches]
        crossed, distances = map(np.concatenate, zip(*crossings, strict=True))
        return _split_segments(facets, crossed, distances, gap)
    normals, borders = unit_normals(facets), _planar_borders(cutters)
    intersections = [
        _intersection_segments(facets, normals, one, cutters[other], borders[other], gap)
        for one, other in batches
    ]
    triangle, segments = map(np.concatenate, zip(*intersections, strict=True))
    return _split_triangles(facets, normals, triangle, segments, gap)


def _segment_crossings(
    facets: Floats, chosen: Ints, cutters: Floats, gap: float
) -> tuple[Ints, Floats]:
    """Return a segment's index, and the distance along it, wherever a cutter meets its line."""
    start, along = facets[chosen, :1], units(facets[chosen, 1:] - facets[chosen, :1])
    ahead, aside = inner(cutters - start, along), inner(cutters - start, along[..., ::-1] * [1, -1])
    touches, ends = np.nonzero(np.abs(aside) <= gap)
    crosses = np.flatnonzero((aside.min(1) < -gap) & (aside.max(1) > gap))
    (one, other), (before, after) = ahead[crosses].T, aside[crosses].T
    distances = np.append(ahead[touches, ends], one + before / (before - after) * (other - one))
    return chosen[np.append(touches, crosses)], distances


def _split_segments(
    facets: Floats, crossed: Ints, distances: Floats, gap: float
) -> tuple[Floats, Ints]:
    """Split the `crossed` segments at the given distances, merging cuts within `gap`."""
    lengths = norms(facets[:, 1] - facets[:, 0])
    within = (distances > gap) & (distances < lengths[crossed] - gap)
    parent = np.append(np.arange(len(facets)), crossed[within])
    begin = np.append(np.zeros(len(facets)), distances[within])
    order = np.lexsort((begin, parent))
    parent, begin = parent[order], begin[order]
    distinct = (begin == 0) | (np.diff(begin, prepend=0) > gap)
    parent, begin = parent[distinct], begin[distinct]
    pieces, later = facets[parent], np.flatnonzero(begin)
    start, end = pieces[later].transpose(1, 0, 2)
    points = start + (begin[later] / lengths[parent[later]])[:, None] * (end - start)
    pieces[later, 0] = pieces[later - 1, 1] = points
    return pieces, parent


def _planar_borders(cutters: Floats) -> Bools:
    """Flag the edges that a cutter shares with no coplanar neighbour, shape (cutters, 3)."""
    (one, other), normals = shared_sides(cutters), unit_normals(cutters)
    flat = inner(normals[one // 3], normals[other // 3]) > 1 - 1e-12
    borders = np.ones(3 * len(cutters), bool)
    borders[one[flat]] = borders[other[flat]] = False
    return borders.reshape(-1, 3)


def _sides(heights: Floats, gap: float) -> Ints:
    """Return the sign of each height, or 0 if it is within `gap` of zero."""
    return np.asarray((heights > gap).astype(np.int8) - (heights < -gap))


def _crossing(start: Floats, end: Floats, before: Floats, after: Floats) -> Floats:
    """Return the point between `start` and `end` at which a linear height is 0."""
    share = before / np.where(before == after, 1, before - after)
    return np.asarray(start + share[..., None] * (end - start))


def _intersection_segments(
    facets: Floats, normals: Floats, chosen: Ints, cutters: Floats, borders: Bools, gap: float
) -> tuple[Ints, Floats]:
    """Return the index of the triangle, and the segment (2, 3), wherever a cutter meets one.

    A coplanar cutter contributes those of its edges that `borders` flags.
    """
    heights = inner(cutters - facets[chosen, :1], normals[chosen, None])
    sides = _sides(heights, gap)
    met = np.abs(sides.sum(1)) < 3
    chosen, cutters, heights, sides, borders = (
        a[met] for a in (chosen, cutters, heights, sides, borders)
    )
    crossings = _crossing(cutters, cutters[:, _NEXT], heights, heights[:, _NEXT])
    found = np.hstack([sides == 0, sides * sides[:, _NEXT] < 0])
    two = found.sum(1) == 2
    across = np.hstack([cutters, crossings])[two][found[two]].reshape(-1, 2, 3)
    flush, edge = np.nonzero(borders & ~sides.any(1)[:, None])
    along = np.stack([cutters[flush, edge], cutters[flush, (edge + 1) % 3]], axis=1)
    chosen, segments = np.append(chosen[two], chosen[flush]), np.concatenate([across, along])
    kept = _crosses_interior(
        _inward_normals(facets[chosen], normals[chosen]), facets[chosen], segments, gap
    )
    return chosen[kept], segments[kept]


def _inward_normals(triangles: Floats, normals: Floats) -> Floats:
    """Return the in-plane unit normals into each triangle from its edges, shape (n, 3, 3)."""
    return units(np.cross(normals[:, None], triangles[:, _NEXT] - triangles))


def _crosses_interior(inward: Floats, triangles: Floats, segments: Floats, gap: float) -> Bools:
    """Return whether each segment enters its triangle, rather than just running along an edge."""
    before, after = (inner(segments[:, [end]] - triangles, inward) - gap for end in (0, 1))
    with np.errstate(all="ignore"):
        share = before / (before - after)
    first, last = np.where(before < 0, share, 0).max(1), np.where(after < 0, share, 1).min(1)
    outside = ((before < 0) & (after < 0)).any(1)
    return np.asarray(~outside & (first < last) & (norms(segments[:, 1] - segments[:, 0]) > gap))


def _split_triangles(
    facets: Floats, normals: Floats, holder: Ints, segments: Floats, gap: float
) -> tuple[Floats, Ints]:
    """Split triangles by a binary space partition along the segments that lie in them.

    `holder` gives each segment's triangle. In each round, every piece that still holds segments is
    split along the line of its first, and hands the others on to its parts.
    """
    # A scrambled order keeps the pieces few. The multiplier is near 2³² over the golden ratio.
    order = np.argsort(np.arange(len(holder)) * 2654435761 % 2**32, kind="stable")
    holder, segments = holder[order], segments[order]
    pieces, parent, done = facets, np.arange(len(facets)), []
    while len(holder):
        active, first, holder = np.unique(holder, return_index=True, return_inverse=True)
        finished = np.ones(len(pieces), bool)
        finished[active] = False
        done.append((pieces[finished], parent[finished]))
        parent, (start, end) = parent[active], segments[first].transpose(1, 0, 2)
        across = units(np.cross(normals[parent], end - start))
        pieces, exists = split_at_zero(
            pieces[active], inner(pieces[active] - start[:, None], across[:, None]), gap
        )
        parent, waiting = parent.repeat(3), np.ones(len(holder), bool)
        waiting[first] = False
        segment, part = np.nonzero(exists[holder] & waiting[:, None])
        holder, segments = 3 * holder[segment] + part, segments[segment]
        kept = _crosses_interior(
            _inward_normals(pieces, normals[parent])[holder], pieces[holder], segments, gap
        )
        exists = exists.ravel()
        holder, segments = (np.cumsum(exists) - 1)[holder[kept]], segments[kept]
        pieces, parent = pieces[exists], parent[exists]
    pieces, parent = map(np.concatenate, zip(*done, (pieces, parent), strict=True))
    order = np.argsort(parent, kind="stable")
    return pieces[order], parent[order]


def split_at_zero(triangles: Floats, heights: Floats, gap: float) -> tuple[Floats, Bools]:
    """Split each triangle at height 0 into up to three triangles that each keep to one side.

    Return three triangles for each, shape (3n, 3, 3), and which of them exist, shape (n, 3).
    """
    sides = _sides(heights, gap)
    split = (sides.min(1) < 0) & (sides.max(1) > 0)
    # Start from a corner that is alone on its side, and make any corner at height 0 the last.
    alone = (sides * sides[:, _NEXT] < 0) & (sides != sides[:, _PREVIOUS])
    order = (alone.argmax(1)[:, None] * split[:, None] + np.arange(3)) % 3
    rows = np.arange(len(triangles))
    (a, b, c), (ha, hb, hc) = triangles[rows, order.T], heights[rows, order.T]
    both = split & (sides[rows, order[:, 2]] != 0)
    p = np.where(split[:, None], _crossing(a, b, ha, hb), b)
    q = np.where(both[:, None], _crossing(a, c, ha, hc), c)
    pieces = np.stack([a, p, q, p, b, c, p, c, q], axis=1).reshape(-1, 3, 3)
    return pieces, np.column_stack([np.ones_like(split), split, both])
