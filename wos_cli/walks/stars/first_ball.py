"""A walk's first step, and a sample of the source in its first ball. Reuse needs both.

With absorption, u(x) cos λw is harmonic in one more dimension, w, where λ² = σ/k. The first ball is
then *lifted*: it gains the axis w, and the step and the sample are projected back into space. Reuse
can thus use the ordinary Poisson kernel and Green's function of dimension d + 1.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.geometry.measures import SPHERE_AREA
from wos_cli.runtime.arrays import Floats
from wos_cli.walks.stars.flat_medium import HotSpotSampler
from wos_cli.walks.stars.rng import AFTER_WALK, WalkRng
from wos_cli.walks.stars.samples import draw_for_all, hot_spot_densities, hot_spot_scratch

_FIRST_BALL_COUNTER = AFTER_WALK + (3 << 16)


class FirstSample(NamedTuple):
    """One weighted point for each walk, in its first ball scaled to radius 1."""

    offset: Floats  # (walks, 4): three axes of space, and then w
    weight: Floats  # one over the point's density, or 0 if it fell outside the ball


def first_step(rng: WalkRng, lifted: bool) -> Floats:
    """Return a uniform point on the unit sphere for each walk, shape (walks, 4), with w last."""
    return _on_sphere(_draws(rng, 0, 1)[:, 0], rng.dimension, lifted)


def first_sample(
    rng: WalkRng, lifted: bool, spots: HotSpotSampler, centre: Floats, radius: Floats
) -> FirstSample:
    """Draw one point in each walk's first ball, for the integral of the source over that ball.

    The point is uniform in direction and in radius, which suits a target anywhere in the ball. If
    there are hot spots, half of the points come from those, and the weight is that of the mixture.
    """
    d = rng.dimension
    draws = _draws(rng, _FIRST_BALL_COUNTER, 4)
    rho, choice = draws[:, 1, 3:].T
    box, height = draws[:, 2, 3:].T
    offset = _on_sphere(draws[:, 0], d, lifted) * rho[:, None]
    spot_share = 0.5 if len(spots.density) else 0.0
    if (hot := choice < spot_share).any():
        box = np.searchsorted(spots.cumulative[:-1], box[hot])
        within = np.column_stack([rho, draws[:, 3, 3:]])[hot]
        point = spots.low[box] + within * (spots.high - spots.low)[box]
        arm, period = point - centre[hot], np.array(spots.period)
        arm -= period * np.rint(arm / np.where(period, period, np.inf))
        offset[hot, :3] = arm / radius[hot, None].clip(1e-100)
        offset[hot, 3] = (2 * height[hot] - 1) * lifted
    rho, spot_density = np.linalg.norm(offset, axis=1), np.zeros(len(offset))
    if spot_share:
        points = centre + radius[:, None] * offset[:, :3]
        hot_spot_densities(spots, points, hot_spot_scratch(spots), spot_density)
    density = (1 - spot_share) / (SPHERE_AREA[d + lifted] * rho ** (d + lifted - 1))
    density += spot_share * spot_density * radius**d / (1 + lifted)
    inside = rho < 1
    return FirstSample(np.where(inside[:, None], offset, 0.25), inside / density)


def _draws(rng: WalkRng, counter: int, count: int) -> Floats:
    """Return `count` successive draws for each walk, shape (walks, count, 5)."""
    draws = np.empty((len(rng.start), count, 5))
    draw_for_all(rng, counter, draws)
    return draws


def _on_sphere(draws: Floats, dimension: int, lifted: bool) -> Floats:
    """Map draws to uniform points on the unit sphere, which has the extra axis w if `lifted`.

    On a 2-sphere, w is uniform. On a 3-sphere, it is one coordinate of a uniform point in a disc.
    """
    u, v = draws[:, 3:].T
    w = lifted * (2 * u - 1 if dimension == 2 else np.sqrt(u) * np.cos(np.pi * v))
    return np.column_stack([draws[:, :3] * np.sqrt(1 - w * w)[:, None], w])
