"""The search for places where |∇u| is unbounded.

They are re-entrant edges, jumps in f, and obtuse junctions of a Dirichlet part with a wall.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.estimators.at_boundary.rays import shortest_length
from wos_cli.estimators.at_boundary.windows import boundary_range
from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.geometry.domain import Domain, Nearest
from wos_cli.geometry.measures import inner, least_smooth_cosine, norms, units
from wos_cli.runtime.arrays import Floats

# These are heuristic. tests/pipeline/test_boundary_gradients.py checks what they find.
_SAMPLES_PER_BALL = 2048
_PAIRED_SAMPLES = 256  # the samples that are compared in pairs, to find a jump
_BISECTIONS = 40
_OBTUSE_COSINE = 0.1  # faces whose normals have a larger cosine meet at over about 96°


class Singularity(NamedTuple):
    """A place near a point where |∇u| is unbounded."""

    kind: str  # "jump", "edge", "border" between a Dirichlet part and a wall, or "interface"
    distance: float  # an upper bound; 0 if the point is on the singularity


def singularity_near(
    domain: Domain, f: BoundaryFunction, channel: int, point: Floats, radius: float
) -> Singularity | None:
    """Return the nearest singularity that is found in ever larger balls, up to `radius`.

    `f` must be NaN on walls.
    """
    if domain.is_empty_space:
        return None
    rng, min_length = np.random.default_rng(0), shortest_length(domain)
    ball = units(rng.normal(size=(_SAMPLES_PER_BALL, len(point)))) * rng.random(
        (_SAMPLES_PER_BALL, 1)
    )
    rounding = 1e-6 * boundary_range(domain, f)[channel]
    for size in (
        np.geomspace(4 * min_length, radius, 6) if radius > 4 * min_length else [4 * min_length]
    ):
        samples = point + size * ball
        samples = samples[domain.contains(samples)]
        feet = domain.nearest(samples)
        found = {
            "jump": _jump(domain, f, channel, feet, rounding),
            "edge": _reentrant_edges(domain, samples, feet),
            "border": _border(domain, f, feet),
        }
        for kind, places in found.items():
            if (distance := norms(places - point).min(initial=np.inf)) <= size:
                return Singularity(kind, float(distance) if distance > 4 * min_length else 0.0)
    return None


def _reentrant_edges(domain: Domain, samples: Floats, feet: Nearest) -> Floats:
    """Return points on re-entrant edges. `feet` holds the samples' nearest boundary points.

    Only such an edge can be nearest to a sample that lies well off its facets' normals.
    """
    away = domain.shortest(samples - feet.point)
    along = np.abs(inner(units(away), domain.normals_at(feet.point, feet.element)))
    off_normal = (along < least_smooth_cosine()) & (feet.distance > 64 * domain.resolution)
    return np.asarray((samples - away)[off_normal])


def _jump(
    domain: Domain, f: BoundaryFunction, channel: int, feet: Nearest, rounding: float
) -> Floats:
    """Return one point where f jumps, or an empty array."""
    step = _discontinuity(domain, lambda *where: f(*where)[:, channel], feet, rounding)
    return step.point[:1] if step else feet.point[:0]


def _border(domain: Domain, f: BoundaryFunction, feet: Nearest) -> Floats:
    """Return one point where a Dirichlet part meets a wall obtusely, or an empty array.

    Where they meet at a right angle or less, the gradient is bounded.
    """
    if step := _discontinuity(domain, lambda *where: 1.0 * np.isnan(f(*where)[:, 0]), feet, 0.5):
        one, other = domain.normals_at(step.point, step.element)
        if inner(one, other) > _OBTUSE_COSINE:
            return step.point[:1]
    return feet.point[:0]


def _discontinuity(
    domain: Domain, function: BoundaryFunction, feet: Nearest, rounding: float
) -> Nearest | None:
    """Return a point on each side of a jump in `function`, or None if it has no jump.

    The search bisects between the two feet that have the steepest difference quotient.
    """
    points, elements = feet.point[:_PAIRED_SAMPLES], feet.element[:_PAIRED_SAMPLES]
    values = function(points, elements)
    steps = np.nan_to_num(np.abs(values[:, None] - values), posinf=0)
    steps[steps < rounding + 1e-12 * np.abs(values)] = 0
    if not steps.any():
        return None
    slopes = steps / (norms(points[:, None] - points) + domain.resolution)
    pair = list(np.unravel_index(slopes.argmax(), slopes.shape))
    ends, on, at_ends = points[pair], elements[pair], values[pair]
    for _ in range(_BISECTIONS):
        middle = domain.nearest(ends.mean(0, keepdims=True))
        value = function(middle.point, middle.element)[0]
        side = np.abs(at_ends - value).argmin()
        ends[side], on[side], at_ends[side] = middle.point[0], middle.element[0], value
    converged = norms(ends[0] - ends[1]) < shortest_length(domain)
    persists = np.ptp(at_ends) > 0.1 * np.ptp(values[pair])
    return Nearest(np.zeros(2), ends, on) if converged and persists else None
