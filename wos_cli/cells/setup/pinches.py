"""Places where two good conductors touch only along an edge, like the squares of a chessboard.

At a contrast c, u varies there as r to the power (4/π) arctan(1/√c). The error then falls far more
slowly than the residuals show, so its estimate would not hold.
"""

import numpy as np

from wos_cli.cells.cutting.frames import perpendiculars
from wos_cli.cells.cutting.partition import OUTSIDE
from wos_cli.cells.cutting.singular_edges import half_edge_ends
from wos_cli.cells.setup.surfaces import MaterialFacets
from wos_cli.geometry.half_edges import HalfEdges
from wos_cli.geometry.measures import inner, least_smooth_cosine, norms, units
from wos_cli.model.definition import Model
from wos_cli.model.interfaces import material_gap
from wos_cli.runtime.arrays import Bools, Floats, Ints

_MAX_CONTRAST = 6.0  # the power is then ½, as at the tip of a crack, where the estimate does hold
_DIRECTIONS = 16
_RADIUS = 64  # of the circle on which the conductivity is sampled, in gaps between flush surfaces
_MAX_EDGES = 20_000  # a bound on time; more are sampled evenly


def pinch_point(model: Model, facets: MaterialFacets) -> Floats | None:
    """Return a point on an edge round which the conductivity has two high peaks, or None."""
    k, d = model.materials.conductivities, model.domain.dimension
    corners, normals = (
        a[facets.materials[:, 1] != OUTSIDE] for a in (facets.corners, facets.normal)
    )
    if k.max() <= _MAX_CONTRAST * k.min() or not len(corners):
        return None
    one, other = HalfEdges.of_facets(corners).manifold_pairs()
    smooth = np.abs(inner(normals[one // d], normals[other // d])) > least_smooth_cosine()
    half = np.setdiff1d(np.arange(len(corners) * d), np.append(one[smooth], other[smooth]))
    begin, end = half_edge_ends(corners, half[:: 1 + len(half) // _MAX_EDGES]).swapaxes(0, 1)
    axes = np.tile(np.eye(2), (len(begin), 1, 1))
    if d == 3:
        tangent = units(end - begin)
        across = perpendiculars(tangent)
        axes = np.stack([across, np.cross(tangent, across)], axis=1)
    turn, middle = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.37) / _DIRECTIONS, (begin + end) / 2
    radius = _RADIUS * material_gap(model.domain, model.materials.regions)
    points = (
        middle[:, None] + radius * np.column_stack([np.cos(turn), np.sin(turn)]) @ axes
    ).reshape(-1, d)
    around = np.where(
        model.domain.contains(points), model.materials.conductivity_at(points), np.nan
    )
    around = around.reshape(-1, _DIRECTIONS)
    is_pinched = np.zeros(len(middle), bool)
    for level in np.unique(k):
        good, poor = around >= level, around < level / _MAX_CONTRAST
        is_pinched |= _arcs_between(good, poor, np.isnan(around)) >= 2
    is_pinched &= (d == 2) | (
        norms(end - begin) > _RADIUS * radius
    )  # else it is only near a corner
    return middle[is_pinched.argmax()] if is_pinched.any() else None


def _arcs_between(good: Bools, poor: Bools, outside: Bools) -> Ints:
    """Count the good arcs that poor ones separate, or return 0 if no arc is poor.

    Points outside the domain separate arcs too. Values between good and poor are passed over.
    """
    kind = np.tile(1 * good - (poor | outside), 2)
    latest = np.maximum.accumulate(np.where(kind != 0, np.arange(kind.shape[1]), 0), axis=1)
    held = np.take_along_axis(kind, latest, 1)[:, _DIRECTIONS - 1 :]
    return np.asarray((np.diff(held) == 2).sum(1) * poor.any(1))
