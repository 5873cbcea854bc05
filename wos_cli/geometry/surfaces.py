"""Sample points on the bodies' surfaces, of which only some may border the domain."""

from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.geometry.domain import Domain

_SAMPLES = 8192  # random ones, shared among the bodies
_LEAST_A_BODY = 64


class SurfaceSamples(NamedTuple):
    points: Floats
    elements: Ints
    bodies: Ints


def surface_samples(domain: Domain) -> SurfaceSamples:
    """Corners and midpoints, where formulas tend to fail, and random points; body by body."""
    count = max(_LEAST_A_BODY, _SAMPLES // len(domain.bodies))
    points, elements = zip(*(_on_body(domain, run, count) for run in domain.elements), strict=True)
    bodies = np.repeat(np.arange(len(points)), [len(some) for some in points])
    return SurfaceSamples(np.vstack(points), np.concatenate(elements), bodies)


def _on_body(domain: Domain, run: slice, count: int) -> tuple[Floats, Ints]:
    rng, d = np.random.default_rng(0), domain.dimension
    if run.start >= len(domain.facets) and run.stop > run.start:
        *centre, radius = domain.balls[run.start - len(domain.facets)]
        outward = np.vstack([np.eye(d), -np.eye(d), rng.normal(size=(count, d))])
        points = centre + radius * outward / np.linalg.norm(outward, axis=1, keepdims=True)
        return points, np.full(len(points), run.start)
    every = np.arange(run.start, run.stop, 1 + (run.stop - run.start) // count)
    corners = domain.facets[every]
    special = np.concatenate([corners, (corners + np.roll(corners, 1, axis=1)) / 2], axis=1)
    some = rng.integers(run.start, run.stop, count) if len(every) else every
    first, edges = domain.facets[some, 0], domain.facets[some, 1:] - domain.facets[some, :1]
    scattered = first + (rng.dirichlet(np.ones(d), len(some))[:, 1:, None] * edges).sum(1)
    return np.vstack([special.reshape(-1, d), scattered]), np.append(every.repeat(2 * d), some)
