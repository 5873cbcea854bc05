"""The merging of a flat face's triangles, which repeated cuts would otherwise multiply."""

import numpy as np

from wos_cli.cells.cutting.boxes import facet_areas
from wos_cli.cells.cutting.caps import triangles_within
from wos_cli.cells.cutting.partition import Facets, Origins
from wos_cli.cells.tables import joined, largest_by_label, numbered, take
from wos_cli.geometry.measures import inner, units

# A face is triangulated anew if it has more triangles than this. Heuristic; affects speed only.
_MIN_TRIANGLES = 5


def merged(facets: Facets, origins: Origins, tolerance: float) -> Facets:
    """Return the same surfaces, with each flat face in fewer triangles where that is possible."""
    if facets.corners.shape[1] == 2:
        return facets
    face = numbered(*facets.cells.T, origins.face[facets.origin])[0]
    rows = np.flatnonzero(np.bincount(face)[face] > _MIN_TRIANGLES)
    if not len(rows):
        return facets
    corners, face = facets.corners[rows], np.unique(face[rows], return_inverse=True)[1]
    count, areas = face.max() + 1, facet_areas(corners)
    largest = take(facets, rows[largest_by_label(face, areas, count)])
    normals = origins.normal[largest.origin]
    # The slabs lie along the middle side of the largest triangle, as a trapezoid's own sides do.
    sides = largest.corners - largest.corners[:, [1, 2, 0]]
    lengths = inner(sides, sides)
    along = units(np.cross(normals, sides[np.arange(count), np.argsort(lengths)[:, 1]]))
    edges = corners[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 3)
    triangles, owner = triangles_within(edges, face.repeat(3), normals, along, tolerance)
    lost = np.bincount(face, areas) - np.bincount(owner, facet_areas(triangles), count)
    is_better = np.bincount(owner, minlength=count) < np.bincount(face)
    is_better &= np.abs(lost) <= tolerance * np.sqrt(lengths.max(1))
    kept = np.ones(len(facets.origin), bool)
    kept[rows[is_better[face]]] = False
    new = take(largest, owner)._replace(corners=triangles)
    return joined(take(facets, kept), take(new, is_better[owner]))
