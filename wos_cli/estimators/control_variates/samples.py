"""The collocation points of the Dirichlet fit: ends of pilot walks, dense where it needs detail.

The first walks come from the problem's own starts, so they end where the recorded walks do. Later
ones start just above chosen boundary points. Their weights keep the whole set representative of the
recorded walks' ends, as in stratified sampling.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.control_variates.charge_sites import MAX_DISTANCE, points_beside
from wos_cli.estimators.control_variates.charges import HarmonicFunction
from wos_cli.estimators.control_variates.neighbours import farthest_points, nearest_sites
from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.runtime.arrays import Array, Bools, Floats, Ints
from wos_cli.walks.spheres.walker import FIT_WALKS, Walker

# A start's height above the boundary, relative to the width that its walks should cover. Heuristic.
_START_HEIGHT = {2: 0.3, 3: 0.7}


class BoundarySamples(NamedTuple):
    """Points on the boundary, and the data there."""

    points: Floats  # (samples, d)
    elements: Ints  # (samples,)
    values: Floats  # (samples, channels)

    def take(self, which: Array | slice) -> "BoundarySamples":
        return BoundarySamples(self.points[which], self.elements[which], self.values[which])

    def residual(self, control: HarmonicFunction | None) -> Floats:
        """Return f − g, shape (samples, channels)."""
        return self.values - control(self.points) if control else self.values


def sample_boundary(
    walker: Walker, boundary: BoundaryFunction, start: Ints, first: int
) -> BoundarySamples:
    """Return the ends of pilot walks from the starts `start`, numbered from `first`."""
    ends = walker.walk(start, FIT_WALKS + first + np.arange(len(start)))
    return BoundarySamples(ends.end, ends.element, boundary(ends.end, ends.element))


@dataclass
class VoronoiSamples:
    """Weighted boundary samples, some of which are *sites* that get a charge behind them.

    A site's Voronoi cell is the set of samples that are nearest to it.
    """

    walker: Walker
    boundary: BoundaryFunction
    samples: BoundarySamples
    walks_made: int  # so that further walks get numbers of their own

    def __post_init__(self) -> None:
        count = len(self.samples.points)
        self.local = self.walker.domain.frame.to_local(self.samples.points)
        self.weights = np.full(count, 1 / count)
        self.sites = np.empty(0, np.int64)  # indices of samples
        self.widths = np.empty(0)  # from each site to its second nearest, in frame coordinates
        self.cell = np.zeros(count, np.int64)  # by sample; escaped walks have an extra, last cell
        self._spacing = np.full(count, MAX_DISTANCE)  # from each sample to its nearest site

    @property
    def landed(self) -> Bools:
        """Whether each sample is on the boundary, and not at infinity."""
        return np.asarray(self.samples.elements != self.walker.domain.infinity)

    def add_sites(self, need: Floats, count: int) -> slice:
        """Choose up to `count` more sites, densest where `need` is greatest. Return their slice."""
        before, landed, spacing = len(self.sites), self.landed, self._spacing.copy()
        solid = landed & ~self.walker.domain.on_sheet(self.samples.elements)
        self.sites = np.append(
            self.sites, farthest_points(self.local, need * solid, spacing, count)
        )
        if len(self.sites) > before:
            places, moved = self.local[self.sites], landed & (spacing < self._spacing)
            self.cell[moved] = before + nearest_sites(places[before:], self.local[moved])[0]
            self.cell[~landed], self._spacing = len(self.sites), spacing
            self.widths = np.minimum(nearest_sites(places, places)[2], MAX_DISTANCE / 4)
        return slice(before, len(self.sites))

    def fill(self, least: int) -> None:
        """Add samples to the cells that have fewer than `least`."""
        lacking = least - self.sum_by_cell(np.ones(len(self.cell)))[:-1]
        self._add(self.sites, self.widths, np.ceil(1.2 * lacking).astype(np.int64))

    def refine_worst(self, misfit: Floats, count: int) -> None:
        """Add up to `count` samples around the cells' worst ones, in proportion to cell error."""
        error = self.sum_by_cell(self.weights * misfit)[:-1]
        by_misfit, worst = np.argsort(misfit, kind="stable"), np.zeros(len(error) + 1, np.int64)
        worst[self.cell[by_misfit]] = by_misfit
        shares = count * error / (error.sum() + 1e-300)
        # Cells of only average error are left to `fill`.
        counts = np.where(shares > 2 * count / len(error), shares, 0).astype(np.int64)
        self._add(worst[:-1], self.widths, counts)

    def sum_by_cell(self, amounts: Floats) -> Floats:
        """Return the sum of `amounts` over each cell's samples, shape (sites + 1,)."""
        return np.asarray(np.bincount(self.cell, amounts, len(self.sites) + 1), np.float64)

    def _add(self, around: Ints, widths: Floats, counts: Ints) -> None:
        """Add the ends of `counts` walks from just above each of the samples `around`."""
        domain, wanted = self.walker.domain, counts > 0
        around, counts = around[wanted], counts[wanted]
        heights = _START_HEIGHT[domain.dimension] * domain.frame.scale * widths[wanted]
        heights = np.maximum(heights, 64 * domain.resolution)
        places, elements = self.samples.points[around], self.samples.elements[around]
        which, centres, _ = points_beside(domain, places, elements, heights, inside=True)
        if not len(which):
            return
        self.walks_made += 1
        ends = self.walker.walk_from(centres.repeat(counts[which], 0), FIT_WALKS + self.walks_made)
        more = BoundarySamples(ends.end, ends.element, self.boundary(ends.end, ends.element))
        self._append(more.take(more.elements != domain.infinity))

    def _append(self, more: BoundarySamples) -> None:
        """Append samples. Each cell keeps its total weight, and shares it equally among its own."""
        local, mass = self.walker.domain.frame.to_local(more.points), self.sum_by_cell(self.weights)
        cell, spacing, _ = nearest_sites(self.local[self.sites], local)
        columns: list[Array] = [np.concatenate(two) for two in zip(self.samples, more, strict=True)]
        self.samples = BoundarySamples(*columns)
        self.local, self.cell = np.vstack([self.local, local]), np.append(self.cell, cell)
        self._spacing = np.append(self._spacing, spacing)
        self.weights = mass[self.cell] / np.bincount(self.cell)[self.cell]
