"""The normals by which a surface of targets is shaded, outlined and cut away.

The targets of a finely meshed part are thinned out, which folds some triangles over and tilts some
slivers. Their own normals would draw creases on a smooth face.
"""

import numpy as np

from wos_cli.export.faceted_outline import all_facets
from wos_cli.geometry.domain import facet_index
from wos_cli.geometry.graph import connected_components
from wos_cli.geometry.half_edges import HalfEdges
from wos_cli.geometry.measures import areas, inner, unit_normals
from wos_cli.results.solution import Outline
from wos_cli.runtime.arrays import Floats, Ints

# Heuristics, which affect only the look of a picture.
_FOLD_COSINE = -0.9  # between the normals of two neighbours, one of which is folded over
_CLEAR_MAJORITY = 0.5  # the least margin, by area, by which a patch faces with or against facets


def true_normals(points: Floats, triangles: Ints, outline: Outline) -> Floats:
    """Return each triangle's unit normal, or that of the facet that it stands for if any is folded.

    A normal points to the same side as most of the triangles that it is connected to.
    """
    corners = points[triangles]
    own, sizes = unit_normals(corners), areas(corners)
    one, other = HalfEdges.of_cells(triangles).pairs()
    if (inner(own[one // 3], own[other // 3]) > _FOLD_COSINE).all():
        return own
    facets = all_facets(outline)
    if outline.interfaces is not None:
        facets = np.concatenate([facets, outline.interfaces])
    if not len(facets):
        return own
    nearest = unit_normals(facets)[facet_index(facets).nearest(corners.mean(axis=1)).element]
    # A hole's facets face into the domain, and a sheet's serve both of its sides.
    links = triangles[:, [0, 0]].ravel(), triangles[:, 1:].ravel()
    patch = connected_components(len(points), *links)[triangles[:, 0]]
    vote = np.bincount(patch, sizes * inner(own, nearest)) / np.bincount(patch, sizes).clip(1e-300)
    vote = vote[patch, None]
    return np.where(np.abs(vote) > _CLEAR_MAJORITY, np.sign(vote) * nearest, own)
