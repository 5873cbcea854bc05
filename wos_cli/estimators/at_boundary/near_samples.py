"""Importance sampling of a ball round each ray's origin, for the integrals of `local_source`.

The density is a mixture. One component is uniform in log r about the origin, and so finds a layer
of any thickness there. Others are uniform in r about each point where a gradient is taken, which
cancels the kernel's pole. The last is the source's hot spots.
"""

import numpy as np

from wos_cli.geometry.box_pairs import Boxes, overlapping_pairs
from wos_cli.geometry.measures import SPHERE_AREA, norms, units
from wos_cli.geometry.scene import image_shifts
from wos_cli.model.definition import Model
from wos_cli.model.interfaces import THINNEST_LAYER
from wos_cli.runtime.arrays import Floats, Ints

# The components' shares, with the rest for the poles. Heuristic; they affect only the variance.
_LAYER_SHARE = 0.4
_HOT_SHARE = 0.3


def sample_near(
    model: Model, poles: Floats, radius: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return points, shape (rays, count, d), and one over their density; or 0 outside the ball.

    `poles` has shape (poles, rays, d), and the first is the ball's centre.
    """
    d, shape, radius = poles.shape[2], (len(radius), count), radius[:, None]
    spots = _HotSpotsInBalls(model, poles[0], radius)
    hot_share = _HOT_SHARE * (spots.total > 0)[:, None]
    pole_share = (1 - _LAYER_SHARE - hot_share) / len(poles)
    folds = np.log(radius / (THINNEST_LAYER * model.domain.frame.scale)).clip(1)
    choice, u = rng.random((2, *shape))
    in_layer, is_hot = choice < _LAYER_SHARE, choice > 1 - hot_share
    pole = rng.integers(len(poles), size=shape) * ~in_layer
    r = radius * np.where(in_layer, np.exp(-folds * u), u)
    points = poles[pole, np.arange(shape[0])[:, None]] + r[..., None] * units(
        rng.normal(size=(*shape, d))
    )
    points[is_hot] = spots.draw(np.nonzero(is_hot)[0], rng)
    distances = norms(points - poles[:, :, None]).clip(1e-100)
    r, sphere = distances[0], SPHERE_AREA[d] * distances ** (d - 1)
    density = pole_share / radius * ((distances < radius) / sphere).sum(0)
    density += _LAYER_SHARE * (r >= radius * np.exp(-folds)) / (folds * r * sphere[0])
    density += hot_share * spots.density(points)
    return points, np.where(r < radius, 1 / density.clip(1e-300), 0)


class _HotSpotsInBalls:
    """The source's hot spots, and their periodic images, clipped to the box round each ball."""

    def __init__(self, model: Model, centres: Floats, radius: Floats) -> None:
        assert model.source
        spots, domain = model.source.hot_spots, model.domain
        low, high = centres - radius, centres + radius
        shifts = image_shifts(low.min(0), high.max(0), domain.bounds[0], domain.period)[:, None]
        self._low, self._high = (
            (a + shifts).reshape(-1, domain.dimension) for a in (spots.low, spots.high)
        )
        self._density = np.tile(spots.share / (spots.high - spots.low).prod(1), len(shifts))
        ray, spot = self._overlaps(low, high)
        self._corner = np.maximum(low[ray], self._low[spot])
        self._size = (np.minimum(high[ray], self._high[spot]) - self._corner).clip(0)
        mass = self._density[spot] * self._size.prod(1)
        self.total = np.bincount(ray, mass, len(centres))
        # Each ball's pieces span one unit of this sum, or none if it has no hot spot.
        self._cumulative = np.cumsum(mass / self.total[ray].clip(1e-300))

    def draw(self, rays: Ints, rng: np.random.Generator) -> Floats:
        """Return a point in the hot spots of each of `rays`, which must have some."""
        before = np.cumsum(self.total > 0)[rays] - 1
        piece = np.searchsorted(self._cumulative[:-1], before + rng.random(len(rays)))
        size = self._size[piece]
        return np.asarray(self._corner[piece] + size * rng.random(size.shape))

    def density(self, points: Floats) -> Floats:
        """Return the density of `draw` at points in the balls, of shape (rays, count, d)."""
        density, flat = (
            np.zeros(points.shape[:2]),
            points[self.total > 0].reshape(-1, points.shape[2]),
        )
        point, spot = self._overlaps(flat, flat)
        sums = np.bincount(point, self._density[spot], len(flat)).reshape(-1, points.shape[1])
        density[self.total > 0] = sums / self.total[self.total > 0, None]
        return density

    def _overlaps(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Return the pairs of a given box and a hot spot that overlap, in the boxes' order."""
        given = Boxes(low, high, np.zeros(len(low), int))
        spots = Boxes(self._low, self._high, np.ones(len(self._low), int))
        box, spot = np.hstack([np.empty((2, 0), int), *overlapping_pairs(given, spots, 0.0)])
        meet = ((low[box] <= self._high[spot]) & (self._low[spot] <= high[box])).all(1)
        return box[meet], spot[meet]
