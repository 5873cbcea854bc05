"""Where the fit's charges go: behind chosen points of the boundary, and surely outside."""

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.compiled.jit import kernel
from wos_cli.geometry.domain import Domain

_HALVINGS = 10  # of a charge's offset, to fit it into a thin wall or a small hole


def spread_out(points: Floats, need: Floats, spacing: Floats, count: int) -> Ints:
    """Choose points one by one, each where need × the distance from those chosen is greatest.

    `spacing` holds each point's distance from the nearest chosen one, and is kept up to date.
    """
    chosen = np.full(count, -1)
    squared = spacing**2
    _choose_farthest(np.ascontiguousarray(points.T), need**2, squared, chosen)
    spacing[:] = np.sqrt(squared)
    return chosen[chosen >= 0]


@kernel
def _choose_farthest(axes: Floats, need: Floats, squared: Floats, chosen: Ints) -> None:
    for turn in range(len(chosen)):
        best, most = -1, 0.0
        for i in range(len(need)):
            if need[i] * squared[i] > most:
                best, most = i, need[i] * squared[i]
        if best < 0:
            return
        chosen[turn] = best
        x, y, z = axes[0, best], axes[1, best], axes[2, best]
        for i in range(len(need)):
            to_best = (axes[0, i] - x) ** 2 + (axes[1, i] - y) ** 2 + (axes[2, i] - z) ** 2
            squared[i] = to_best if to_best < squared[i] else squared[i]


def charges_behind(
    domain: Domain, sites: Floats, elements: Ints, offsets: Floats
) -> tuple[Floats, Floats]:
    """Points outside the domain, about `offsets` from the sites, and their true clearances.

    A charge inside would make h not harmonic and the answer wrong, so each is tested, and must
    clear the boundary by a good part of its offset.
    """
    normals = _normals(domain, sites, elements)
    charges, clearances = [np.empty((0, domain.dimension))], [np.empty(0)]
    for _ in range(_HALVINGS):
        placed = np.zeros(len(sites), bool)
        for side in (1, -1):
            tried = sites + side * offsets[:, None] * normals
            clearance = domain.nearest(tried).distance
            good = ~placed & ~domain.contains(tried) & (clearance > 0.6 * offsets)
            charges.append(tried[good])
            clearances.append(clearance[good])
            placed |= good
        sites, normals, offsets = sites[~placed], normals[~placed], offsets[~placed] / 2
    return np.concatenate(charges), np.concatenate(clearances)


def _normals(domain: Domain, sites: Floats, elements: Ints) -> Floats:
    """Unit normals, to either side."""
    normals = np.empty_like(sites)
    flat = elements < len(domain.facets)
    edges = np.diff(domain.facets[elements[flat]], axis=1) / domain.diagonal
    normals[flat] = (
        np.cross(edges[:, 0], edges[:, 1]) if domain.dimension == 3 else edges[:, 0, ::-1] * [1, -1]
    )
    normals[~flat] = sites[~flat] - domain.balls[elements[~flat] - len(domain.facets), :-1]
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))
