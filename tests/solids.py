"""Measures of a solid, and a way to read one from text, for the tests of geometry files."""

import math

import numpy as np

from wos_cli.geometry.paint import barycentric
from wos_cli.readers import read_solid


def measure(solid):
    """The signed area or volume within the hull. In 2D, the loops must close exactly."""
    dimension = solid.hull.shape[1]
    if dimension == 2:
        assert solid.hull is solid.facets
        starts, ends = (solid.facets[..., 0] + 1j * solid.facets[..., 1]).T
        assert (starts != ends).all()
        np.testing.assert_array_equal(np.sort(starts), np.sort(ends))
    return np.linalg.det(solid.hull - solid.hull[0, 0]).sum() / math.factorial(dimension)


def sizes(solid):
    """Each facet's length or area."""
    edges = solid.facets[:, 1:] - solid.facets[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / edges.shape[1]


def group_sizes(solid):
    return dict(zip(solid.group_names, np.bincount(solid.groups, sizes(solid)), strict=True))


def colour_at(solid, point):
    points = np.broadcast_to(np.array(point, float), solid.facets[:, 0].shape)
    weights = barycentric(solid.facets, points)
    misses = np.linalg.norm(np.einsum("kc,kcx->kx", weights, solid.facets) - points, axis=1)
    assert misses.min() < 1e-6
    return solid.paint.at(misses.argmin()[None], weights[misses.argmin()][None])[0]


def read_text(path, content, **placement):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_solid(path, **placement)
