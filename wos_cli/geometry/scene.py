"""The boundary's elements, which are facets and spheres, as flat arrays for kernels."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.bvh import BVH, aligned_zeros, build_bvh
from wos_cli.geometry.closest import SLIVER_SINE_SQUARED
from wos_cli.geometry.vectors import Vector, corner, cross, dot, in_space, scaled, subtract
from wos_cli.geometry.winding import facet_boxes
from wos_cli.runtime.arrays import Bools, Floats, Ints, Singles
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import WIDTH

# A float32 bound is trusted to this fraction of the largest coordinate: about 16 roundings of 2⁻²⁴.
_FLOAT32_ERROR = 1e-6


class Frame(NamedTuple):
    """Local coordinates, in which the domain has a size near 1 and lies near the origin.

    The scale is a power of two, and an axis is shifted only when the subtraction is exact
    (Sterbenz's lemma), so corners convert in both directions without losing a bit.
    """

    origin: Floats  # (d,)
    scale: float

    @classmethod
    def around(cls, low: Floats, high: Floats) -> "Frame":
        """Return the frame for the bounding box [low, high]."""
        centre, extent = (low + high) / 2, high - low
        # `frexp` is exact, whereas a logarithm's last bit varies with the processor.
        mantissa, exponent = math.frexp(extent.max())
        scale = math.ldexp(1.0, exponent - (mantissa == 0.5))
        return cls(np.where(np.abs(centre) >= extent, centre, 0.0), scale)

    def to_local(self, points: Floats) -> Floats:
        """Convert points (…, d) to local coordinates in 3D, shape (…, 3)."""
        return in_space((points - self.origin) / self.scale)

    def to_world(self, points: Floats) -> Floats:
        """Convert local points (n, 3) to the domain's coordinates, shape (n, d)."""
        return np.asarray(points[:, : len(self.origin)] * self.scale + self.origin)


class Scene(NamedTuple):
    """A boundary with its BVH, in a `Frame`'s coordinates. A 2D scene lies in the plane z = 0."""

    tree: BVH  # over the elements: first the facets, then the spheres
    facets: Floats  # (facets, d, 3)
    spheres: Floats  # (spheres, 4): centre and radius
    # (leaves, 4 planes, 4 coefficients, 16 lanes): each facet's plane, and then the planes that are
    # perpendicular to it through its edges, facing outward.
    prisms: Singles
    slack: float  # the largest error of a float32 distance bound
    low: Vector  # the domain's bounding box
    high: Vector
    period: Vector  # 0 on an axis that does not wrap
    shifts: Floats  # (images, 3): the periodic shifts that a query must try, shortest first


def build_scene(
    facets: Floats,
    spheres: Floats,
    low: Floats,
    high: Floats,
    wraps: Bools,
    index: Callable[[Floats, Floats], BVH] = build_bvh,
) -> Scene:
    """Build the scene of facets (n, d, 3) and spheres (m, 4) in a domain with the box [low, high].

    All are in local coordinates. `wraps` flags the periodic axes, and `index` builds the BVH.
    """
    facet_low, facet_high = facet_boxes(facets)
    centres, radii = spheres[:, :3], spheres[:, 3:]
    lows, highs = np.vstack([facet_low, centres - radii]), np.vstack([facet_high, centres + radii])
    tree = index(lows, highs)
    prisms = aligned_zeros((len(tree.boxes) - tree.first_leaf, 4, 4, WIDTH), np.float32)
    _fill_prisms(facets, tree.order, prisms)
    bounds = np.array([tree.boxes[0, :3].min(1), tree.boxes[0, 3:].max(1)], np.float64)
    period = np.where(wraps, high - low, 0.0)
    slack = _FLOAT32_ERROR * float(np.abs([*bounds, low, high]).max())
    shifts = image_shifts(bounds[0] - period / 2, bounds[1] + period / 2, low, period)
    low_corner, high_corner, periods = (tuple(map(float, v)) for v in (low, high, period))
    return Scene(tree, facets, spheres, prisms, slack, low_corner, high_corner, periods, shifts)  # type: ignore[arg-type]


def image_shifts(low: Floats, high: Floats, cell_low: Floats, period: Floats) -> Floats:
    """Return the shifts by whole periods that take some point of the cell into [low, high].

    The shape is (images, d), and the shortest shift comes first.
    """
    per_axis = [
        length * np.arange(np.ceil((a - corner) / length) - 1, np.floor((b - corner) / length) + 1)
        if length
        else [0.0]
        for a, b, corner, length in zip(low, high, cell_low, period, strict=True)
    ]
    shifts = np.array(list(itertools.product(*per_axis)))
    return shifts[np.argsort(np.linalg.norm(shifts, axis=1), kind="stable")]


@inline
def minimum_image(period: Vector, offset: Vector) -> Vector:
    """Return a displacement with whole periods taken out (the minimum-image convention)."""
    return (
        _shortest(offset[0], period[0]),
        _shortest(offset[1], period[1]),
        _shortest(offset[2], period[2]),
    )


@inline
def _shortest(length: float, period: float) -> float:
    return float(length - period * np.rint(length / period)) if period else length


@inline
def in_periodic_box(low: Vector, period: Vector, x: Vector) -> Vector:
    """Return the image of x in the periodic cell whose low corner is `low`."""
    return (
        _wrap(x[0], low[0], period[0]),
        _wrap(x[1], low[1], period[1]),
        _wrap(x[2], low[2], period[2]),
    )


@inline
def _wrap(x: float, low: float, period: float) -> float:
    return float(x - period * math.floor((x - low) / period)) if period else x


@kernel
def _fill_prisms(facets: Floats, order: Ints, prisms: Singles) -> None:
    """Write each facet's planes. Spheres and slivers keep zeros, which give a bound of 0."""
    for slot in range(len(order)):
        if order[slot] >= len(facets):
            continue
        a, b = corner(facets, order[slot], 0), corner(facets, order[slot], 1)
        c = corner(facets, order[slot], facets.shape[1] - 1)
        ab, bc, ca = subtract(b, a), subtract(c, b), subtract(a, c)
        normal = cross(ca, ab)
        if facets.shape[1] == 2 and dot(ab, ab) > 0:
            _set_plane(prisms, slot, 0, (ab[1], -ab[0], 0.0), a)
            _set_plane(prisms, slot, 1, ab, b)
            _set_plane(prisms, slot, 2, ca, a)
        elif dot(normal, normal) > SLIVER_SINE_SQUARED * dot(ab, ab) * dot(ca, ca):
            _set_plane(prisms, slot, 0, normal, a)
            _set_plane(prisms, slot, 1, cross(ab, normal), a)
            _set_plane(prisms, slot, 2, cross(bc, normal), b)
            _set_plane(prisms, slot, 3, cross(ca, normal), c)


@inline
def _set_plane(prisms: Singles, slot: int, plane: int, normal: Vector, through: Vector) -> None:
    unit = scaled(normal, 1 / np.sqrt(dot(normal, normal)))
    leaf, lane = slot // WIDTH, slot % WIDTH
    for axis in range(3):
        prisms[leaf, plane, axis, lane] = unit[axis]
    prisms[leaf, plane, 3, lane] = -dot(unit, through)
