"""The box of each cell, whose axes scale its polynomials and direct its later cuts."""

import numpy as np

from wos_cli.cells.cutting.boxes import Boxes, boxes_along, facet_areas, moments_of, principal_axes
from wos_cli.cells.cutting.partition import Origins, Surfaces
from wos_cli.cells.tables import largest_by_label, numbered
from wos_cli.geometry.measures import inner, norms, units
from wos_cli.runtime.arrays import Floats, Ints

# The principal axes are used if their box has less than this share of the other's volume.
# Heuristic: a box along the flat faces also lies along their edges, which is worth some volume.
_PRINCIPAL_VOLUME_RATIO = 0.7


def cell_boxes(surfaces: Surfaces, origins: Origins, origin: Ints, tolerance: float) -> Boxes:
    """Return a tight box for each cell, with its thinnest axis first.

    The box lies along the cell's largest flat faces, or along its principal axes if that is much
    tighter. `origin` holds the origin of each of the surfaces' facets.
    """
    corners, starts, d = surfaces.corners, surfaces.starts, surfaces.corners.shape[1]
    moments = moments_of(corners, surfaces.owner, len(starts) - 1)
    flat, principal = (
        boxes_along(corners, starts, axes, tolerance)
        for axes in (_face_axes(surfaces, origins, origin), principal_axes(moments.covariance, d))
    )
    tighter = principal.half_widths.prod(1) < _PRINCIPAL_VOLUME_RATIO * flat.half_widths.prod(1)
    for ours, theirs in zip(flat, principal, strict=True):
        ours[tighter] = theirs[tighter]
    rows, order = (
        np.arange(len(tighter))[:, None],
        np.argsort(flat.half_widths[:, :d], kind="stable"),
    )
    flat.axes[:, :d], flat.half_widths[:, :d] = (
        flat.axes[rows, order],
        flat.half_widths[rows, order],
    )
    return flat


def _face_axes(surfaces: Surfaces, origins: Origins, origin: Ints) -> Floats:
    """Return axes along the normal of each cell's largest flat face, and along one of its edges."""
    owner, count = surfaces.owner, len(surfaces.starts) - 1
    face, first_facet = numbered(owner, origins.plane[origin])
    area = np.bincount(face, facet_areas(surfaces.corners))
    owner, normal = owner[first_facet], origins.normal[origin[first_facet]]
    first = normal[largest_by_label(owner, area, count)]
    if surfaces.corners.shape[1] == 2:
        third = np.tile([0.0, 0.0, 1.0], (count, 1))
    else:
        edges = np.cross(first[owner], normal)
        third = edges[largest_by_label(owner, area * inner(edges, edges), count)]
        third = np.where(norms(third)[:, None] > 1e-6, third, perpendiculars(first))
        third = units(third - inner(third, first)[:, None] * first)
    return np.stack([first, np.cross(third, first), third], axis=1)


def perpendiculars(normals: Floats) -> Floats:
    """Return some unit vector at right angles to each of the normals."""
    return units(np.cross(np.eye(3)[np.abs(normals).argmin(1)], normals))
