"""Oriented bounding boxes of runs of facets, and the sums over facets that they are made from."""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.vectors import Vector, add, corner, cross, dot, row, scaled, subtract
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel


class Boxes(NamedTuple):
    """Oriented boxes. In 2D the last axis is z, and its half-width is 1."""

    centre: Floats  # (boxes, 3)
    axes: Floats  # (boxes, 3, 3): orthonormal rows
    half_widths: Floats  # (boxes, 3)

    @property
    def scaled_axes(self) -> Floats:
        """The matrices that map x − centre to coordinates in [−1, 1], shape (boxes, 3, 3)."""
        return self.axes / self.half_widths[:, :, None]

    def points_at(self, coordinates: Floats) -> Floats:
        """Return the points with these coordinates in every box, shape (boxes, points, 3)."""
        return self.centre[:, None] + coordinates @ (self.axes * self.half_widths[:, :, None])

    def reach_along(self, directions: Floats) -> Floats:
        """Return how far each box extends from its centre in one direction each."""
        return np.asarray(
            (np.abs(np.einsum("bij,bj->bi", self.axes, directions)) * self.half_widths).sum(1)
        )


class Moments(NamedTuple):
    """Integrals over surfaces, with x measured from a corner of each surface."""

    area: Floats  # ∫ 1
    normal: Floats  # (surfaces, 3): ∫ n, which is 0 for a closed surface
    normal_squared: Floats  # (surfaces, 3, 3): ∫ n nᵀ
    volume: Floats  # (surfaces, 3, 3): ∫ x nᵀ, which is the identity times the volume inside
    first: Floats  # (surfaces, 3): ∫ x
    second: Floats  # (surfaces, 3, 3): ∫ x xᵀ

    @property
    def covariance(self) -> Floats:
        """The covariance of a uniform point on each surface, shape (surfaces, 3, 3)."""
        area = self.area.clip(1e-300)
        mean = self.first / area[:, None]
        return np.asarray(self.second / area[:, None, None] - mean[:, None] * mean[:, :, None])


def moments_of(corners: Floats, label: Ints, count: int) -> Moments:
    """Return the moments of the facets that carry each of `count` labels."""
    moments = Moments(
        *(np.zeros((count, *shape)) for shape in ((), (3,), (3, 3), (3, 3), (3,), (3, 3)))
    )
    _add_moments(corners, label, np.full(count, -1), moments)
    return moments


def facet_areas(corners: Floats) -> Floats:
    """Return the area of each facet, or its length in 2D."""
    areas = np.empty(len(corners))
    _find_areas(corners, areas)
    return areas


def extents(corners: Floats, starts: Ints, directions: Floats) -> tuple[Floats, Floats]:
    """Return the least and greatest x·direction on each run of facets.

    `directions` has shape (runs, k, 3), and both results have shape (runs, k).
    """
    low, high = np.empty((2, *directions.shape[:2]))
    _find_extents(corners, starts, np.ascontiguousarray(directions), low, high)
    return low, high


def boxes_along(corners: Floats, starts: Ints, axes: Floats, least_width: float) -> Boxes:
    """Return the box with the given axes that holds each run of facets."""
    low, high = extents(corners, starts, axes)
    half_widths = ((high - low) / 2).clip(least_width)
    half_widths[:, corners.shape[1] :] = 1
    return Boxes(np.einsum("bi,bij->bj", (low + high) / 2, axes), axes, half_widths)


def principal_axes(covariance: Floats, dimension: int) -> Floats:
    """Return the eigenvectors as rows, that of the least eigenvalue first. In 2D, z stays last."""
    axes = np.tile(np.eye(3), (len(covariance), 1, 1))
    axes[:, :dimension, :dimension] = np.linalg.eigh(covariance[:, :dimension, :dimension])[1].mT
    return axes


@inline
def vector_area(corners: Floats, i: int) -> Vector:
    """Return a facet's unit normal times its area."""
    a, b = corner(corners, i, 0), corner(corners, i, 1)
    if corners.shape[1] == 2:
        return b[1] - a[1], a[0] - b[0], 0.0
    return scaled(cross(subtract(b, a), subtract(corner(corners, i, 2), a)), 0.5)


@inline
def _add_product(matrices: Floats, i: int, a: Vector, b: Vector) -> None:
    for j in range(3):
        matrices[i, j, 0] += a[j] * b[0]
        matrices[i, j, 1] += a[j] * b[1]
        matrices[i, j, 2] += a[j] * b[2]


@kernel
def _find_areas(corners: Floats, areas: Floats) -> None:
    for i in range(len(corners)):
        vector = vector_area(corners, i)
        areas[i] = math.sqrt(dot(vector, vector))


@kernel
def _add_moments(corners: Floats, label: Ints, first_facet: Ints, moments: Moments) -> None:
    """Add up the moments. On a simplex with d corners xᵢ, x xᵀ has the mean

    (Σ xᵢ xᵢᵀ + (Σ xᵢ)(Σ xᵢ)ᵀ) / d(d + 1).
    """
    d = corners.shape[1]
    for i in range(len(corners)):
        at, vector = label[i], vector_area(corners, i)
        if first_facet[at] < 0:
            first_facet[at] = i
        base, area = corner(corners, first_facet[at], 0), math.sqrt(dot(vector, vector))
        weight, total = area / (d * (d + 1)), (0.0, 0.0, 0.0)
        for j in range(d):
            x = subtract(corner(corners, i, j), base)
            total = add(total, x)
            _add_product(moments.second, at, x, scaled(x, weight))
        _add_product(moments.second, at, total, scaled(total, weight))
        _add_product(moments.volume, at, total, scaled(vector, 1 / d))
        _add_product(moments.normal_squared, at, vector, scaled(vector, 1 / (area + 1e-300)))
        moments.area[at] += area
        for axis in range(3):
            moments.normal[at, axis] += vector[axis]
            moments.first[at, axis] += area * total[axis] / d


@kernel
def _find_extents(
    corners: Floats, starts: Ints, directions: Floats, low: Floats, high: Floats
) -> None:
    for run in range(len(directions)):
        for k in range(directions.shape[1]):
            direction, least, greatest = row(directions[run], k), math.inf, -math.inf
            for i in range(starts[run], starts[run + 1]):
                for j in range(corners.shape[1]):
                    height = dot(corner(corners, i, j), direction)
                    least, greatest = min(least, height), max(greatest, height)
            low[run, k], high[run, k] = least, greatest
