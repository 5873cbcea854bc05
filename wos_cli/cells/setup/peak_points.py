"""Quadrature points on the peaks of a source, by randomised quasi-Monte Carlo."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.box_pairs import Boxes, overlapping_pairs
from wos_cli.geometry.vectors import in_space
from wos_cli.model.peaks.search import rounded
from wos_cli.model.sources import Source
from wos_cli.runtime.arrays import Bools, Floats, Ints

# The points come in independent replicates, whose scatter measures the quadrature's error. With
# these numbers, a ball of source is integrated to about 5 parts in 10,000.
REPLICATES = 8
_POINTS_PER_REPLICATE = 1 << 14  # if the peaks are the whole of the source
_MAX_OVERSAMPLING = 16  # a bound on time
_BOXES_ACROSS = 8  # a peak is about this many of its boxes thick


class Coverage(NamedTuple):
    """What the peaks amount to at some points."""

    density: Floats  # the number of their points per unit of volume, over all the replicates
    thickness: Floats  # about that of the peak, and infinite off the peaks


@dataclass(frozen=True)
class PeakPoints:
    """Points in the boxes that hold a source's peaks, less those outside the domain or the source.

    Points and densities are in the frame's coordinates.
    """

    source: Source
    low: Floats  # (boxes, d)
    high: Floats
    material: Ints
    expected: Floats  # the mean number of points that one replicate draws in each box

    @classmethod
    def of(cls, source: Source) -> "PeakPoints":
        """Cover the peaks of the materials whose source is more than a constant.

        Half of the points follow the source's size, and half its variation within a box.
        """
        peaks, d, frame = source.peaks, source.domain.dimension, source.domain.frame
        low, high, share = peaks.spots
        uneven = peaks.variation * (high - low).prod(1)
        varies = np.array([bool(one.variables) for one in source.expressions])[peaks.material]
        # Like boxes are put together, so that systematic sampling takes the right number of each.
        order = np.argsort(rounded(uneven / share.clip(1e-300)), kind="stable")
        order = order[varies[order]]
        share, uneven = share[order], uneven[order]
        odds = share / (share.sum() or 1) + uneven / (uneven.sum() or 1)
        expected = np.ceil(_POINTS_PER_REPLICATE * np.sqrt(share.sum())) * odds / (odds.sum() or 1)
        low, high = (frame.to_local(corner[order])[:, :d] for corner in (low, high))
        trial = cls(source, low, high, peaks.material[order], expected)
        # Boxes round a slanted wire are mostly empty, and so are given more draws.
        factor = int(expected.sum() / (len(trial._replicate(0)) + 1))
        return replace(trial, expected=expected * np.clip(factor, 1, _MAX_OVERSAMPLING))

    @cached_property
    def _replicates(self) -> list[Floats]:
        return [self._replicate(number) for number in range(REPLICATES)]

    def _replicate(self, number: int) -> Floats:
        count, d, rng = round(self.expected.sum()), self.low.shape[1], np.random.default_rng(number)
        box = np.searchsorted(np.cumsum(self.expected)[:-1], np.arange(count) + rng.random())
        within = (even_points(count)[:, :d] + rng.random(d)) % 1
        points = in_space(self.low[box] + within * (self.high - self.low)[box])
        points = points[self._has_source(points, box)]
        return points[self.source.domain.contains(self.source.domain.frame.to_world(points))]

    def _has_source(self, points: Floats, box: Ints) -> Bools:
        world = self.source.domain.frame.to_world(points)
        return np.asarray(self.source.in_materials(world, self.material[box]) != 0)

    @cached_property
    def points(self) -> Floats:
        """The points, shape (points, 3)."""
        return np.vstack(self._replicates)

    @cached_property
    def replicate(self) -> Ints:
        """The replicate of each point."""
        return np.arange(REPLICATES).repeat([len(one) for one in self._replicates])

    @cached_property
    def at_own_points(self) -> Coverage:
        return self.at(self.points)

    def at(self, points: Floats) -> Coverage:
        """Return how the peaks cover some points."""
        d, sides = self.low.shape[1], self.high - self.low
        found = Coverage(np.zeros(len(points)), np.full(len(points), np.inf))
        asked = Boxes(points[:, :d], points[:, :d], np.ones(len(points), np.int64))
        boxes = Boxes(self.low, self.high, np.zeros(len(sides), np.int64))
        for point, box in overlapping_pairs(asked, boxes, 0):
            inside = (self.low[box] <= asked.low[point]) & (asked.low[point] < self.high[box])
            kept = np.flatnonzero(inside.all(1))
            kept = kept[self._has_source(points[point[kept]], box[kept])]
            point, box = point[kept], box[kept]
            np.add.at(found.density, point, REPLICATES * self.expected[box] / sides[box].prod(1))
            found.thickness[point] = _BOXES_ACROSS * sides[box].min(1)
        return found


@lru_cache(4)
def even_points(count: int) -> Floats:
    """Return the first points of Halton's sequence in the unit cube, shape (count, 3)."""
    bases, points = np.array([2, 3, 5]), np.zeros((count, 3))
    for place in range(1, count.bit_length() + 1):
        points += np.arange(1, count + 1)[:, None] // bases ** (place - 1) % bases / bases**place
    return points
