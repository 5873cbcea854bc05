"""The placing of charges: behind chosen points of the boundary, and verified to lie outside."""

import numpy as np

from wos_cli.estimators.control_variates.neighbours import farthest_points, nearest_sites
from wos_cli.geometry.domain import Domain
from wos_cli.runtime.arrays import Floats, Ints

MAX_DISTANCE = 4.0  # in frame coordinates, no two boundary points are this far apart

# These are heuristic. They decide how many sites get a charge, never whether a charge is valid.
_MAX_HALVINGS = 10  # times that an offset is halved, to fit a thin wall or a small hole
_MIN_CLEARANCE = 0.6  # as a share of the offset


def more_sites(
    sites: Floats, places: Floats, need: Floats, size: int
) -> tuple[Ints, Floats, Floats]:
    """Choose places by farthest-point sampling, until there are `size` sites.

    Return the chosen indices, all the sites, and each new site's distance to its second nearest.
    """
    spacing = np.minimum(nearest_sites(sites, places)[1], MAX_DISTANCE)
    new = farthest_points(places, need, spacing, max(size - len(sites), 0))
    sites = np.vstack([sites, places[new]])
    return new, sites, np.minimum(nearest_sites(sites, places[new])[2], MAX_DISTANCE / 4)


def charges_behind(
    domain: Domain, sites: Floats, elements: Ints, offsets: Floats
) -> tuple[Floats, Floats]:
    """Return points outside the domain, about `offsets` from the sites, and their clearances.

    A charge inside the domain would make g not harmonic, and the answer wrong. So each point is
    tested, and must clear the boundary by a good part of its offset. A site with no such point is
    left out.
    """
    return points_beside(domain, sites, elements, offsets, inside=False)[1:]


def points_beside(
    domain: Domain, sites: Floats, elements: Ints, offsets: Floats, inside: bool
) -> tuple[Ints, Floats, Floats]:
    """Find a point about `offsets` from each site, either inside the domain or outside it.

    Return the indices of the sites that have one, the points, and their distances from the
    boundary.
    """
    pending, normals = np.arange(len(sites)), _normals(domain, sites, elements)
    found = [(pending[:0], sites[:0], offsets[:0])]
    for _ in range(_MAX_HALVINGS):
        for side in (-1, 1) if inside else (1, -1):
            tried = sites[pending] + side * offsets[pending, None] * normals[pending]
            good, places, clearance = _with_clearance(domain, tried, offsets[pending], inside)
            found.append((pending[good], places, clearance))
            pending = np.delete(pending, good)
        if not len(pending):
            break
        offsets = offsets / 2
    which, places, clearances = map(np.concatenate, zip(*found, strict=True))
    return which, places, clearances


def _with_clearance(
    domain: Domain, tried: Floats, offsets: Floats, inside: bool
) -> tuple[Ints, Floats, Floats]:
    """Return the indices, positions and clearances of the tried points that have enough room.

    A point that is too near another face first moves away from it, towards the two faces' bisector.
    """
    which = np.flatnonzero(domain.contains(tried) == inside)
    places, needed = tried[which], _MIN_CLEARANCE * offsets[which]
    clearance, foot, _ = domain.nearest(places)
    cramped = (clearance <= needed) & (clearance > 0.01 * needed)
    if cramped.any():
        stretch = offsets[which[cramped]] / clearance[cramped]
        moved = foot[cramped] + (places[cramped] - foot[cramped]) * stretch[:, None]
        places[cramped] = moved
        clearance[cramped] = domain.nearest(moved).distance * (domain.contains(moved) == inside)
    clear = clearance > needed
    return which[clear], places[clear], clearance[clear]


def _normals(domain: Domain, sites: Floats, elements: Ints) -> Floats:
    """Return unit normals at the sites, which may point to either side."""
    normals = np.empty_like(sites)
    flat = elements < len(domain.facets)
    edges = np.diff(domain.facets[elements[flat]], axis=1) / domain.diagonal
    normals[flat] = (
        np.cross(edges[:, 0], edges[:, 1]) if domain.dimension == 3 else edges[:, 0, ::-1] * [1, -1]
    )
    normals[~flat] = sites[~flat] - domain.balls[elements[~flat] - len(domain.facets), :-1]
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))
