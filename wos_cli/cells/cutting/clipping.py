"""The splitting of facets by the planes that cut the cells on their two sides."""

import numpy as np

from wos_cli.cells.cutting.partition import Facets, Origins
from wos_cli.cells.tables import joined, take
from wos_cli.geometry.slicing import split_at_zero
from wos_cli.runtime.arrays import Bools, Floats, Ints


def heights_over(corners: Floats, planes: Floats) -> Floats:
    """Return the height of each facet's corners over its own plane, shape (facets, d)."""
    return np.asarray((corners @ planes[:, :3, None])[..., 0] - planes[:, 3:])


def clipped(
    facets: Facets, origins: Origins, position: Ints, planes: Floats, tolerance: float
) -> tuple[Facets, Ints]:
    """Split facets so that none crosses the plane of a cell that it bounds.

    `position` maps a cell's number to its row in `planes`, or to -1. Return the pieces, and the
    half of a cell that each of their sides faces: twice that row, plus 1 above the plane. It is
    negative for a cell with no plane. A piece in the plane goes to the half that it bounds.
    """
    halves = np.full(facets.cells.shape, -2)
    for side in (0, 1):
        row = position[facets.cells[:, side]]
        chosen = np.flatnonzero(row >= 0)
        origin, plane = facets.origin[chosen], planes[row[chosen]]
        if side:
            plane[:, 3] -= (plane[:, :3] * origins.shift[origin]).sum(1)
        corners = facets.corners.take(chosen, axis=0)
        heights = heights_over(corners, plane)
        above, below = _any(heights > tolerance), _any(heights < -tolerance)
        flat = np.flatnonzero(~above & ~below)
        above[flat] = ((origins.normal[origin[flat]] * plane[flat, :3]).sum(1) > 0) == side
        halves[chosen, side] = 2 * row[chosen] + above
        crossing = np.flatnonzero(above & below)
        pieces, parent = _split(corners[crossing], heights[crossing], tolerance)
        source = chosen[crossing[parent]]
        piece_halves = halves[source]
        piece_heights = heights_over(pieces, plane[crossing[parent]])
        piece_halves[:, side] = 2 * row[source] + (piece_heights.sum(1) > 0)
        whole = np.ones(len(halves), bool)
        whole[source] = False
        new = Facets(pieces, facets.cells[source], facets.origin[source])
        facets, halves = joined(take(facets, whole), new), np.vstack([halves[whole], piece_halves])
    return facets, halves


def _any(flags: Bools) -> Bools:
    """Return `flags.any(1)`, which NumPy finds slowly for such short rows."""
    return np.asarray(flags[:, 0] | flags[:, 1] | flags[:, -1])


def _split(corners: Floats, heights: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """Split facets that cross height 0. Return the pieces, and the facet that each came from."""
    if corners.shape[1] == 3:
        pieces, exists = split_at_zero(corners, heights, tolerance)
        return pieces[exists.ravel()], np.nonzero(exists)[0]
    start, end = corners[:, 0], corners[:, 1]
    middle = start + heights[:, :1] / (heights[:, :1] - heights[:, 1:]) * (end - start)
    pieces = np.stack([start, middle, middle, end], axis=1).reshape(-1, 2, 3)
    return pieces, np.arange(len(corners)).repeat(2)
