"""The width over which the boundary's shape and data are smooth around a point.

The test looks through a *window*: a few lines of points in the tangent plane, each projected onto
the boundary. The same test serves an interface, which has no data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.geometry.bisection import longest_sides
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.measures import areas, inner, least_smooth_cosine, norms, units
from wos_cli.geometry.sampling import surface_samples
from wos_cli.runtime.arrays import Bools, Floats, Ints

# These are heuristic. tests/pipeline/test_boundary_gradients.py checks the gradients that result.
_MAX_TURN = np.radians(62)  # the most that the normal may turn from end to end of a window
_FLAT_ANGLE = 2e-3  # in radians; a smaller crease is taken as rounding
_MAX_MISFIT = 0.02  # the error of a cubic along a line, relative to the values' range
_SHRINK_FACTOR = 0.6  # applied to the width of a window that is not smooth
# The nodes are uneven, so that no wave in the data can vanish at all of them.
_NODES = np.array([-1, -0.78, -0.47, -0.2, 0, 0.23, 0.52, 0.74, 1])
_CUBICS = np.vander(_NODES, 4)
# This matrix turns values at the nodes into the residual of their least-squares cubic.
_CUBIC_RESIDUAL = np.eye(len(_NODES)) - _CUBICS @ np.linalg.pinv(_CUBICS)


class _Window(NamedTuple):
    """The boundary at the nodes of some windows, as arrays of shape (windows, lines, nodes, …)."""

    offset: Floats  # from the window's centre
    element: Ints
    normal: Floats
    value: Floats


@dataclass(frozen=True)
class SmoothnessTest:
    """A test of whether a domain's boundary and its data f are smooth within a window."""

    domain: Domain
    f: BoundaryFunction
    slope: Floats  # (channels,): the range of f divided by the diagonal
    sides: tuple[int, ...] = (1,)  # 1 for the side that rays enter, and −1 for the other

    @classmethod
    def on(cls, domain: Domain, f: BoundaryFunction) -> "SmoothnessTest":
        return cls(domain, f, boundary_range(domain, f) / domain.diagonal)

    @classmethod
    def on_interfaces(cls, interfaces: Domain) -> "SmoothnessTest":
        return cls(interfaces, _no_data, np.zeros(1), (1, -1))

    def widest_smooth(
        self, centre: Floats, normal: Floats, widest: Floats, min_length: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return each point's widest smooth half-width, with the facet width and crease within it.

        The half-width is at most `widest`. It is 0 if not even a half-width of `min_length` is
        smooth.
        """
        found, faceting = np.zeros(len(centre)), np.zeros((2, len(centre)))
        tangents, width = _tangents(normal), np.maximum(widest, min_length)
        narrowest = np.full(len(centre), min_length)
        smooth = self._is_smooth(self._project(centre, tangents, narrowest), narrowest)
        active = np.flatnonzero(smooth & (widest > 0))
        while len(active):
            window = self._project(centre[active], tangents[active], width[active])
            done = self._is_smooth(window, width[active])
            some, lines = active[done], _Window._make(part[done] for part in window)
            done[done] = self._stands_alone(lines, centre[some], normal[some], width[some])
            done |= width[active] <= min_length
            found[active[done]] = np.minimum(width, widest)[active[done]]
            faceting[:, active[done]] = self._faceting(window)[:, done]
            active = active[~done]
            width[active] *= _SHRINK_FACTOR
        return found, faceting[0], faceting[1]

    def _project(self, centre: Floats, tangents: Floats, width: Floats) -> _Window:
        domain = self.domain
        steps = width[:, None, None, None] * _NODES[:, None] * tangents[:, :, None]
        near = domain.nearest((centre[:, None, None] + steps).reshape(-1, domain.dimension))
        offset = domain.shortest(near.point.reshape(steps.shape) - centre[:, None, None])
        return _Window(
            offset,
            near.element.reshape(steps.shape[:-1]),
            domain.normals_at(near.point, near.element).reshape(steps.shape),
            self.f(near.point, near.element).reshape(*steps.shape[:-1], -1),
        )

    def _is_smooth(self, window: _Window, width: Floats) -> Bools:
        return _has_smooth_shape(window, width) & self._has_smooth_values(window, width)

    def _stands_alone(
        self, window: _Window, centre: Floats, inward: Floats, width: Floats
    ) -> Bools:
        """Return whether no other surface comes within `width` of each window's centre.

        A wire beside the ray is on none of the lines, so balls that rest on the nodes look for it.
        """
        domain, normal = self.domain, window.normal[:, :, ::2]
        facing = inner(normal, inward[:, None, None])
        nodes = centre[:, None, None] + window.offset[:, :, ::2]
        up = (width[:, None, None] * np.sign(facing))[..., None] * normal
        # The surface's own creases cut into a ball by at most the cosine of their turn.
        radius = width * (np.abs(facing).min((1, 2)) - _FLAT_ANGLE)
        count, alone = facing.shape[1] * facing.shape[2], np.ones(len(width), bool)
        for side in self.sides:
            balls = (nodes + side * up).reshape(-1, domain.dimension)
            near = domain.nearest(balls, radius.repeat(count))
            hit = np.flatnonzero(near.element >= 0)
            apart = norms(domain.shortest(near.point[hit] - centre[hit // count]))
            alone[hit[apart < width[hit // count]] // count] = False
        return alone

    def _has_smooth_values(self, window: _Window, width: Floats) -> Bools:
        """Return whether f is close to a cubic on every line, or is NaN throughout the window."""
        given = np.isfinite(window.value)
        values = np.where(given, window.value, 0)
        spread, size = _range(values, (1, 2)), np.abs(values).max((1, 2))
        slope = np.maximum(spread / width[:, None], self.slope)
        # Smooth values on facets are as uneven as the facets are.
        uneven = norms(_CUBIC_RESIDUAL @ window.offset).max((1, 2)) + 1e-3 * width
        allowed = _MAX_MISFIT * spread + 2 * slope * uneven[:, None] + 1e-12 * size
        fitted = np.abs(_CUBIC_RESIDUAL @ values).max((1, 2)) <= allowed
        return np.asarray((fitted & (given.all((1, 2)) == given.any((1, 2)))).all(1))

    def _faceting(self, window: _Window) -> Floats:
        """Return the narrower facet's width and the angle, averaged over a window's creases."""
        offset, element, normal, _ = window
        flat = element < len(self.domain.facets)
        facets, widths = self.domain.facets[element[flat]], np.zeros(element.shape)
        widths[flat] = areas(facets)
        if self.domain.dimension == 3:
            widths[flat] *= 2 / longest_sides(facets)
        turn = norms(np.diff(normal, axis=2))
        narrower = np.minimum(widths[..., 1:], widths[..., :-1])
        steps = norms(np.diff(offset, axis=2))
        angle = turn * np.minimum(narrower / steps.clip(1e-300), 1)  # a step may cross several
        creased = turn > _FLAT_ANGLE
        sums = (np.array([narrower, angle]) * creased).sum((2, 3))
        return np.asarray(sums / creased.sum((1, 2)).clip(1))


def boundary_range(domain: Domain, f: BoundaryFunction) -> Floats:
    """Return the range of f over samples of the boundary, shape (channels,)."""
    if domain.is_empty_space:
        return np.zeros(1)
    points, elements, _ = surface_samples(domain)
    return _range(f(points, elements), (0,))


def _no_data(points: Floats, elements: Ints) -> Floats:
    return np.zeros((len(points), 1))


def _has_smooth_shape(window: _Window, width: Floats) -> Bools:
    normal = window.normal
    no_edge = inner(normal[:, :, 1:], normal[:, :, :-1]) > least_smooth_cosine()
    # Points beyond a re-entrant edge all land on it.
    apart = norms(np.diff(window.offset, axis=2)) > 0.5 * np.diff(_NODES) * width[:, None, None]
    gentle = inner(normal[:, :, 0], normal[:, :, -1]) > np.cos(_MAX_TURN)
    return np.asarray((no_edge & apart).all((1, 2)) & gentle.all(1))


def _tangents(normal: Floats) -> Floats:
    """Return unit tangents, shape (points, lines, d). There is one line in 2D, and three in 3D."""
    if normal.shape[1] == 2:
        return np.asarray(normal[:, None, ::-1] * [1, -1])
    first = units(np.cross(normal, np.eye(3)[np.abs(normal).argmin(1)]))
    turns = np.pi / 3 * np.arange(3)[:, None]
    second = np.cross(normal, first)
    return np.asarray(np.cos(turns) * first[:, None] + np.sin(turns) * second[:, None])


def _range(values: Floats, axes: tuple[int, ...]) -> Floats:
    """Return the range of the finite values along some axes, or 0 if there are none."""
    given = np.isfinite(values)
    high = values.max(axes, where=given, initial=-np.inf)
    return np.asarray((high - values.min(axes, where=given, initial=np.inf)).clip(0))
