"""The surfaces inside the domain at which the conductivity changes."""

from typing import NamedTuple

import numpy as np

from wos_cli.geometry.arrangement import contact_gap, cut
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.exposure import probe_behind
from wos_cli.geometry.measures import areas, unit_normals
from wos_cli.geometry.scene import image_shifts
from wos_cli.geometry.shapes import Ball, Body, box_solid
from wos_cli.geometry.solid import Solid
from wos_cli.model.materials import Materials, material_at
from wos_cli.runtime.arrays import Bools, Floats

# The thinnest layer that is resolved, over the domain's size: the square root of float64's ulp.
THINNEST_LAYER = 2.0**-26


class Interfaces(NamedTuple):
    """Facets between two conductivities, across which u and k ∂u/∂n are continuous."""

    facets: Floats  # (facets, d, d)
    normals: Floats  # (facets, d), pointing into the lower conductivity
    high: Floats  # (facets,): the higher conductivity
    low: Floats  # (facets,): the lower


def interfaces_of(materials: Materials, values: Floats | None = None) -> Interfaces:
    """Cut each region's surface where others meet it, and keep the pieces whose sides differ.

    If `values` gives a number for each material, it takes the place of the conductivity.
    """
    domain, regions, d = materials.domain, materials.regions, materials.domain.dimension
    conductivities = materials.conductivities if values is None else values
    surfaces = [body.shape.facets for body in regions if isinstance(body.shape, Solid)]
    if not np.ptp(conductivities):
        return Interfaces(np.empty((0, d, d)), np.empty((0, d)), np.empty(0), np.empty(0))
    outer = [_cell_walls(domain), *_images(domain, domain.facets)]
    gap, found = material_gap(domain, regions), []
    for number, facets in enumerate(surfaces):
        cutters = np.concatenate([*outer, *surfaces[:number], *surfaces[number + 1 :]])
        found.append(
            _between_materials(materials, conductivities, facets, cutters, gap, number + 1)
        )
    # Regions end at the periodic faces, so k can change there even where no region has a surface.
    for axis in domain.periodic:
        faces = outer[0][unit_normals(outer[0])[:, axis] > 0.5]
        images = np.concatenate(surfaces) + domain.period * np.eye(d)[axis]
        cutters = np.concatenate([*outer[1:], *surfaces, images])
        found.append(_between_materials(materials, conductivities, faces, cutters, gap, None))
    return Interfaces(*(np.concatenate(column) for column in zip(*found, strict=True)))


def material_gap(domain: Domain, regions: tuple[Body, ...]) -> float:
    """Return the distance within which the surfaces of regions and of the domain are flush."""
    return max(contact_gap(Domain((*domain.bodies, *regions))), THINNEST_LAYER * domain.frame.scale)


def _between_materials(
    materials: Materials,
    conductivities: Floats,
    facets: Floats,
    cutters: Floats,
    gap: float,
    material: int | None,
) -> Interfaces:
    """Return the interfaces on some `facets`, cut by the `cutters`.

    The facets are those of one material's region, or of a periodic face if `material` is None.
    """
    domain, regions = materials.domain, materials.regions
    pieces, parent = cut(facets, cutters, gap)
    has_area = areas(pieces) > 0
    pieces, normals = pieces[has_area], unit_normals(facets)[parent[has_area]]
    centres, step = pieces.mean(1), 2 * gap * normals
    front, back = (material_at(domain, regions, centres + side * step) for side in (1, -1))
    kept = conductivities[front] != conductivities[back]
    if material:
        # Where surfaces coincide, the piece belongs to a periodic face, or to the later material.
        low, high = domain.bounds
        in_cell = (domain.period == 0) | ((low + gap < centres) & (centres < high - gap))
        kept &= in_cell.all(1) & (np.maximum(front, back) == material)
    kept &= _is_inside(domain, centres, normals, gap)
    ahead, behind = conductivities[front[kept]], conductivities[back[kept]]
    normals = normals[kept] * np.where(ahead < behind, 1, -1)[:, None]
    return Interfaces(pieces[kept], normals, np.maximum(ahead, behind), np.minimum(ahead, behind))


def _is_inside(domain: Domain, centres: Floats, normals: Floats, gap: float) -> Bools:
    """Return whether each piece has the domain on both sides.

    Balls are ignored, since they cut no pieces. A piece that a ball hides does no harm, because no
    walk reaches it.
    """
    (outer, *holes), (low, high) = domain.bodies, domain.bounds
    if isinstance(outer.shape, Ball):
        outer = Body("box", "", box_solid(low - domain.diagonal, high + domain.diagonal))
    solid = Domain(
        (outer, *(hole for hole in holes if isinstance(hole.shape, Solid))), domain.periodic
    )
    under = domain.nearest(centres, gap).element
    covered = (under >= 0) & (under < len(domain.facets))  # lying on the boundary, as on a sheet
    front, back = (probe_behind(solid, centres, side * normals, 2 * gap)[1] for side in (-1, 1))
    return np.asarray(front & back & ~covered)


def _cell_walls(domain: Domain) -> Floats:
    """Return the facets of the periodic cell, or none if the domain is not periodic."""
    outer = domain.bodies[0].shape
    return outer.hull if domain.periodic and isinstance(outer, Solid) else domain.facets[:0]


def _images(domain: Domain, facets: Floats) -> list[Floats]:
    """Return the periodic images of the facets that may meet the cell."""
    if not (domain.periodic and len(facets)):
        return [facets]
    low, high = facets.min((0, 1)), facets.max((0, 1))
    return [facets - shift for shift in image_shifts(low, high, domain.bounds[0], domain.period)]
