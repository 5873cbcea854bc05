"""The shapes that a domain is made of."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.arrays import Bools, Floats
from wos_cli.geometry.solid import Solid
from wos_cli.geometry.winding import Hull

AXES = "xyz"


@dataclass(frozen=True)
class Ball:
    centre: Floats
    radius: float


@dataclass(frozen=True)
class Body:
    """The domain's outer shape, or one of its holes."""

    kind: str  # its key in the spec: box, ball, polygon, julia or mesh
    name: str  # "" if it has none
    shape: Solid | Ball

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        if isinstance(self.shape, Ball):
            return self.shape.centre - self.shape.radius, self.shape.centre + self.shape.radius
        axes = self.shape.hull.reshape(-1, self.shape.hull.shape[-1]).T + 0.0  # min(0, −0) varies
        return np.array([axis.min() for axis in axes]), np.array([axis.max() for axis in axes])

    @property
    def group_names(self) -> tuple[str, ...]:
        return ("",) if isinstance(self.shape, Ball) else self.shape.group_names

    @property
    def notes(self) -> tuple[str, ...]:
        return () if isinstance(self.shape, Ball) else self.shape.notes

    def contains(self, points: Floats) -> Bools:
        """A point on the surface itself may fall either way."""
        if isinstance(self.shape, Ball):
            return np.asarray(
                np.linalg.norm(points - self.shape.centre, axis=1) < self.shape.radius
            )
        inside = np.ones(len(points), bool)
        for axis, low, high in zip(points.T, *self.bounds, strict=True):
            inside &= (low < axis) & (axis < high)
        if self.kind != "box" and inside.any():
            inside[inside] = self._hull.winding_numbers(points[inside]) > 0
        return inside

    @cached_property
    def _hull(self) -> Hull:
        assert isinstance(self.shape, Solid)
        return Hull(self.shape.hull)


def box_solid(low: Floats, high: Floats, open_axes: tuple[int, ...] = ()) -> Solid:
    """A box with a group for each face. Faces across `open_axes` are not boundary."""
    dimension = len(low)
    faces = list(itertools.product(range(dimension), (0, 1)))
    hull = np.array([np.where(_unit_face(dimension, *face), high, low) for face in faces])
    walls = [i for i, (axis, _) in enumerate(faces) if axis not in open_axes]
    names = tuple(AXES[faces[i][0]] + ("min", "max")[faces[i][1]] for i in walls)
    groups = np.repeat(np.arange(len(walls), dtype=np.int32), dimension - 1)
    layout = (-1, dimension, dimension)
    return Solid(hull[walls].reshape(layout), hull.reshape(layout), groups, names)


def _unit_face(dimension: int, axis: int, side: int) -> Bools:
    """The outward facets of one face of the unit square or cube."""
    across = (
        [[[0], [1]]] if dimension == 2 else [[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]]
    )
    facets = np.insert(np.array(across, bool), axis, side, axis=2)
    return facets[:, ::-1] if side == axis % 2 else facets
