"""The straight edges where the solid sticks out into the domain, and so gathers charge."""

from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.measures import inner, norms, units

_MOST_FACETS = 400_000  # a finer mesh is a scan or is curved, and has few straight edges
_FLAT, _KNIFE = 0.9995, -0.9  # cosines between the normals of two facets
_ALIKE = 1e-5


class Creases(NamedTuple):
    first: Floats  # (creases, 3), as are the others
    last: Floats
    inward: Floats  # the step that goes one unit deep under both faces


def creases_of(domain: Domain) -> Creases:
    if domain.dimension == 2 or not 0 < len(domain.facets) <= _MOST_FACETS:
        return Creases(*np.empty((3, 0, 3)))
    tail, head = (np.roll(domain.facets, -k, axis=1).reshape(-1, 3) for k in (0, 1))
    # Two facets that share an edge give it the same midpoint, to the bit.
    middle = tail + head
    order = np.lexsort(middle.T)
    shared = np.flatnonzero((middle[order[1:]] == middle[order[:-1]]).all(1))
    one, other = order[shared], order[shared + 1]
    normal, beside = domain.normals[one // 3], domain.normals[other // 3]
    cosine = inner(normal, beside)
    far_corner = domain.facets[other // 3, (other + 2) % 3]
    kept = (cosine < _FLAT) & (cosine > _KNIFE) & (inner(far_corner - tail[one], normal) > 0)
    inward = (normal + beside)[kept] / (1 + cosine[kept, None])
    return _joined(Creases(tail[one[kept]], head[one[kept]], inward), domain)


def _joined(edges: Creases, domain: Domain) -> Creases:
    """A mesh cuts one edge into many."""
    if not len(edges.first):
        return edges
    backward = (inner(edges.last - edges.first, np.array([1, 0.618, 0.271])) < 0)[:, None]
    first, last = (
        np.where(backward, edges.last, edges.first),
        np.where(backward, edges.first, edges.last),
    )
    direction, local = units(last - first), domain.frame.to_local(first)
    along = inner(local, direction)
    line = np.rint(
        np.hstack([direction, local - along[:, None] * direction, edges.inward]) / _ALIKE
    )
    order = np.lexsort([along, *line.T])
    first, last, line = first[order], last[order], line[order]
    goes_on = (line[1:] == line[:-1]).all(1) & (norms(first[1:] - last[:-1]) == 0)
    begins, ends = np.append(True, ~goes_on), np.append(~goes_on, True)
    return Creases(first[begins], last[ends], edges.inward[order][begins])
