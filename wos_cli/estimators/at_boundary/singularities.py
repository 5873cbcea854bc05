"""Places where |∇u| has no limit: sharp edges that jut into the domain, and jumps in f."""

from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.estimators.at_boundary.rays import shortest_length
from wos_cli.estimators.at_boundary.windows import SHARP, range_of
from wos_cli.estimators.live_walks import Boundary
from wos_cli.geometry.domain import Domain, Nearest
from wos_cli.geometry.measures import inner, norms, units

_SAMPLES = 2048  # in each ball
_PAIRED = 256  # of those
_HALVINGS = 40


class Singularity(NamedTuple):
    kind: str  # "edge" or "jump"
    distance: float  # at most; 0 if the point is on it


def singularity_near(
    domain: Domain, f: Boundary, channel: int, point: Floats, radius: float
) -> Singularity | None:
    """The nearest that is found in ever larger balls. A jump is the stronger kind."""
    rng, least = np.random.default_rng(0), shortest_length(domain)
    ball = units(rng.normal(size=(_SAMPLES, len(point)))) * rng.random((_SAMPLES, 1))
    rounding = 1e-6 * range_of(domain, f)[channel]
    for size in np.geomspace(min(4 * least, radius), radius, 6):
        samples = point + size * ball
        samples = samples[domain.contains(samples)]
        feet = domain.nearest(samples)
        jump = _jump(domain, f, channel, feet, rounding)
        for kind, places in ("jump", jump), ("edge", _edges(domain, samples, feet)):
            if (distance := norms(places - point).min(initial=np.inf)) <= size:
                return Singularity(kind, float(distance) if distance > 4 * least else 0.0)
    return None


def _edges(domain: Domain, samples: Floats, feet: Nearest) -> Floats:
    """Only an edge that juts out is nearest to points that are well off its facets' normals."""
    away, period = samples - feet.point, domain.period
    away -= period * np.rint(away / np.where(period, period, np.inf))
    along = np.abs(inner(units(away), domain.normals_at(feet.point, feet.element)))
    askew = (along < np.cos(SHARP)) & (feet.distance > 64 * domain.resolution)
    return np.asarray((samples - away)[askew])


def _jump(domain: Domain, f: Boundary, channel: int, feet: Nearest, rounding: float) -> Floats:
    """Bisect between the two feet whose values differ most steeply. It gives one point, or none."""
    points, none = feet.point[:_PAIRED], feet.point[:0]
    values = f(points, feet.element[:_PAIRED])[:, channel]
    steps = np.nan_to_num(np.abs(values[:, None] - values), posinf=0)
    steps[steps < rounding + 1e-12 * np.abs(values)] = 0
    if not steps.any():
        return none
    slopes = steps / (norms(points[:, None] - points) + domain.resolution)
    pair = list(np.unravel_index(slopes.argmax(), slopes.shape))
    ends, at_ends = points[pair], values[pair]
    for _ in range(_HALVINGS):
        middle = domain.nearest(ends.mean(0, keepdims=True))
        value = f(middle.point, middle.element)[0, channel]
        like = np.abs(at_ends - value).argmin()
        ends[like], at_ends[like] = middle.point[0], value
    met = norms(ends[0] - ends[1]) < shortest_length(domain)
    return ends[:1] if met and np.ptp(at_ends) > 0.1 * np.ptp(values[pair]) else none
