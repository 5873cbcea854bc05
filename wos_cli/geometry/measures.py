"""Normals, areas and volumes of facets: segments in 2D, triangles in 3D."""

import math

import numpy as np

from wos_cli.arrays import Floats


def vector_areas(facets: Floats) -> Floats:
    """(facets, d): each one's area, or length in 2D, times its normal."""
    first = facets[:, 1] - facets[:, 0]
    if facets.shape[1] == 2:
        return np.asarray(first[:, ::-1] * [1, -1])
    return np.cross(first, facets[:, 2] - facets[:, 0]) / 2


def areas(facets: Floats) -> Floats:
    return norms(vector_areas(facets))


def unit_normals(facets: Floats) -> Floats:
    """To the right of a segment, or the side on which a triangle is counter-clockwise; else 0."""
    return units(vector_areas(facets))


def enclosed_volume(facets: Floats) -> float:
    """Of a closed surface that faces outward; an area in 2D."""
    terms = (facets[:, 0] - facets[:1, 0]) * vector_areas(facets)
    return math.fsum(terms.ravel().tolist()) / int(facets.shape[1])


def inner(first: Floats, second: Floats) -> Floats:
    """Scalar products along the last axis, with the same bits on every processor."""
    return np.asarray(sum(first[..., k] * second[..., k] for k in range(first.shape[-1])))


def norms(vectors: Floats) -> Floats:
    return np.sqrt(inner(vectors, vectors))


def units(vectors: Floats) -> Floats:
    """The vectors scaled to length 1; one of length 0 stays as it is."""
    return np.asarray(vectors / norms(vectors)[..., None].clip(1e-300))
