"""The flow to infinity in open 3D space, from the mean of u over an enclosing sphere."""

import math
from dataclasses import dataclass

import numpy as np

from wos_cli.estimators.applied_field import applied_field
from wos_cli.geometry.measures import units
from wos_cli.geometry.open_space import ball_around
from wos_cli.geometry.shapes import Ball
from wos_cli.runtime.arrays import Floats
from wos_cli.totals.context import RandomStream, SamplingContext
from wos_cli.totals.sums import Sums
from wos_cli.totals.values import EquationValues, UnitValues
from wos_cli.walks.records import Tally
from wos_cli.walks.spheres.walker import Ends

_RADIUS_FACTOR = 1.01  # keeps the sphere just clear of the bodies; any factor above 1 is exact


@dataclass(frozen=True)
class Escape:
    """The term 4πkb times the mean of u − u(∞) over an enclosing sphere of radius b.

    A sample is an antithetic pair of walks, from opposite points of the sphere.
    """

    def plan(self, context: SamplingContext, stream: RandomStream) -> None:
        return None

    def typical_points(self, context: SamplingContext, rng: np.random.Generator) -> Floats:
        return _on_sphere(context, rng, 512)[0]

    def sample(
        self, context: SamplingContext, plan: None, stream: RandomStream, count: int
    ) -> Sums:
        values, columns = context.values, np.arange(len(context.values.spread))
        starts, radius = _on_sphere(context, stream.generator(), count)
        ends, far = context.walk(starts, stream.walk_number(0)), np.full((1, 3), np.inf)
        weight = 2 * math.pi * radius * context.materials.conductivities[0]
        if isinstance(values, UnitValues):  # there may be thousands of columns
            walk, column, score = values.sparse_scores(ends, columns[:0])
            sums = Sums.of_sparse(
                walk % count, column, weight * score, count, weight * values.spread
            )
            return sums.with_walks(ends)
        u, infinity = values.scores(ends, columns), np.array([context.domain.infinity])
        if isinstance(values, EquationValues):
            field = applied_field(context.domain, values.data)
            u += (values.control(starts) if values.control else 0) - (field(starts) if field else 0)
            u -= values.data(far, infinity)
        else:
            u -= values.scores(Ends(np.empty((1, 3), np.float32), far, infinity, Tally()), columns)
        samples = weight * (u[:count] + u[count:])
        return Sums.of(samples, count, weight * values.spread).with_walks(ends)


def enclosing_sphere(context: SamplingContext) -> Ball:
    """Return the sphere on which the walks of `Escape` start."""
    ball = ball_around([*context.domain.bodies[1:], *context.materials.regions])
    return Ball(ball.centre, _RADIUS_FACTOR * ball.radius)


def _on_sphere(
    context: SamplingContext, rng: np.random.Generator, count: int
) -> tuple[Floats, float]:
    """Return `count` random points of the sphere, then their antipodes; and the radius."""
    ball = enclosing_sphere(context)
    offsets = ball.radius * units(rng.standard_normal((count, 3)))
    return ball.centre + np.vstack([offsets, -offsets]), ball.radius
