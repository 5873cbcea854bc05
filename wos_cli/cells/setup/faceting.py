"""How far our own facets lie from the curved faces that they stand for, to first order.

A STEP file's facets are chords, and so lose volume and area. A ball's or a cylinder's have the true
volume. Any other mesh is the user's own geometry, and is taken as exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.bisection import longest_sides
from wos_cli.geometry.domain import Domain, facet_index
from wos_cli.geometry.half_edges import HalfEdges
from wos_cli.geometry.measures import areas, inner, norms, unit_normals
from wos_cli.geometry.shapes import Body
from wos_cli.geometry.solid import Solid
from wos_cli.runtime.arrays import Floats, Ints

# The share of the facets' mean sag that the error bar keeps. Heuristic; the tests check both.
_DOUBT_AFTER_CORRECTION = 0.25
_DOUBT_AT_TRUE_VOLUME = 0.05
_CREASE_SINE = 0.3  # two faces that meet at a smaller angle are taken to be tangent


class Faceting(NamedTuple):
    """The difference between each of a body's facets and its true face."""

    offset: Floats  # the mean distance out of the body to the true face
    doubt: Floats  # the uncertainty of that distance
    area_ratio: Floats  # the true area over the facet's, where `Domain.area_ratios` lacks it
    ripple: Floats  # how far the distance to the true face strays from its mean, within the facet


@dataclass(frozen=True)
class Ripple:
    """The facets that stand for curved faces, beside which u ripples with the facets' width."""

    corners: Floats
    amplitude: Floats

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the ripple's size over |∇u| at some points, and its wavelength.

        A harmonic function with the wavelength L along a surface decays as exp(−2π depth / L).
        """
        near = self._index.nearest(points, self._widths.max())
        width = self._widths[near.element]
        size = self.amplitude[near.element] * np.exp(-2 * np.pi * near.distance / width)
        return np.where(near.element >= 0, size, 0), width

    @cached_property
    def _index(self) -> Domain:
        return facet_index(self.corners)

    @cached_property
    def _widths(self) -> Floats:
        sizes = areas(self.corners)
        return sizes if self.corners.shape[1] == 2 else 2 * sizes / longest_sides(self.corners)


def faceting_of(body: Body) -> Faceting:
    """Return the faceting of a body that has facets."""
    assert isinstance(body.shape, Solid)
    facets, faces = body.shape.facets, body.shape.faces
    zero = np.zeros(len(facets))
    if body.kind == "ball":
        d, radius = facets.shape[1], float(np.ptp(body.bounds, axis=0).max()) / 2
        side = areas(facets) if d == 2 else np.sqrt(areas(facets) * 4 / np.sqrt(3))
        sag = side**2 / (8 * radius)
        return Faceting(zero, _DOUBT_AT_TRUE_VOLUME * sag, zero + 1, sag / 2)
    if faces is None:
        return Faceting(zero, zero, zero + 1, zero)
    sag, growth, roughness = (by_face[faces] for by_face in _chords(facets, faces))
    if body.kind == "cylinder":
        return Faceting(zero, _DOUBT_AT_TRUE_VOLUME * np.abs(sag), 1 - roughness, np.abs(sag))
    return Faceting(sag, _DOUBT_AFTER_CORRECTION * np.abs(sag), 1 + growth - roughness, np.abs(sag))


def _chords(facets: Floats, faces: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each face's mean sag, the relative area that filling it adds, and that of its ridges.

    Take an edge of length ℓ within a face, between facets of total area A, that turns by θ. It cuts
    off the volume θA²/12ℓ, and has Aθ²/24 more area than a smooth face with the same volume. Both
    are exact to first order for strips on a cylinder and for equilateral triangles on a sphere.
    """
    one, other = HalfEdges.of_facets(facets).manifold_pairs()
    edge = facets[one // 3, (one + 1) % 3] - facets[one // 3, one % 3]
    one, other, length = one // 3, other // 3, norms(edge).clip(1e-300)
    normals, area = unit_normals(facets), areas(facets)
    sine = inner(np.cross(normals[one], normals[other]), edge) / length
    cosine = inner(normals[one], normals[other])
    turn, pair = np.arctan2(sine, cosine), area[one] + area[other]
    one, other, face_area = faces[one], faces[other], np.bincount(faces, area).clip(1e-300)

    def per_area(face: Ints, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(face, amounts, len(face_area)) / face_area)

    within = one == other
    sag = per_area(one, within * turn * pair**2 / (12 * length))
    is_crease, growth = ~within & (np.abs(sine) > _CREASE_SINE), np.zeros(len(face_area))
    for own, beside in ((one, other), (other, one)):
        at_crease = (sag[beside] - sag[own] * cosine) / np.where(is_crease, sine, 1)
        growth += per_area(own, length * np.where(is_crease, at_crease, sag[own] * sine / 2))
    return sag, growth, per_area(one, within * pair * turn**2 / 24)
