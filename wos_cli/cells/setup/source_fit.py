"""The polynomials that stand for the source in each cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.cells.cutting.boxes import facet_areas
from wos_cli.cells.cutting.locating import Locator
from wos_cli.cells.cutting.partition import Partition, outward_normals
from wos_cli.cells.galerkin.discretisation import mass_matrices
from wos_cli.cells.galerkin.equation import SourceFit
from wos_cli.cells.galerkin.polynomials import monomials
from wos_cli.cells.tables import summed, take
from wos_cli.geometry.scene import Frame
from wos_cli.model.boundary_values import coordinates
from wos_cli.model.sources import Source
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.spans import even_spans

# These are heuristic. tests/cells/test_data.py checks the error bars on peaks and on jumps.
_POINTS_PER_CELL = 256
_HOT_POINTS = 1 << 15  # in all of the source's hot spots
_MIN_POINTS = 40  # over twice the terms of a fit
# A spot has this many times the density of its cell's own points, and at most this share of it.
_SPOT_DENSITY = 16
_SPOT_SHARE = 0.25
_RIDGE = 1e-12  # for terms that a cell's shape does not tell apart
_CELLS_PER_BATCH = 128  # a memory bound


@dataclass(frozen=True)
class SampledSource:
    """A `SourceFitter` that fits by weighted least squares, at points inside each cell.

    The points fill the cell's box evenly, and the source's hot spots more densely, so that a small
    source is seen even by a large cell. A constant source needs no points.
    """

    source: Source
    frame: Frame

    def __call__(self, partition: Partition, cells: Ints, degree: int) -> SourceFit:
        terms, material = monomials(partition.dimension, degree), partition.cells.material[cells]
        fit = SourceFit(np.zeros((len(cells), len(terms))), *np.zeros((2, len(cells))))
        expressions = self.source.expressions
        constants = np.array([np.nan if e.variables else e({}) for e in expressions])[material]
        fit.coefficients[:, 0] = constants * self._factor
        if len(varying := np.flatnonzero(np.isnan(constants))):
            locator = Locator.of(partition, np.ones(len(expressions)))
            hot = self._hot_points
            hot_cell = locator.leaves_holding(hot)
            for span in even_spans(0, len(varying), _CELLS_PER_BATCH):
                rows = varying[slice(*span)]
                part = self._fitted(partition, locator, cells[rows], degree, hot_cell)
                for whole, column in zip(fit, part, strict=True):
                    whole[rows] = column
        return fit

    @property
    def _factor(self) -> float:
        return self.source.factor * self.frame.scale**2

    def _fitted(
        self, partition: Partition, locator: Locator, cells: Ints, degree: int, hot_cell: Ints
    ) -> SourceFit:
        count, boxes = len(cells), take(partition.cells.boxes, cells)
        points, row, density, is_thin = _spread_points(partition, locator, cells)
        hot_row = partition.positions(cells)[hot_cell]
        points = np.vstack([points, self._hot_points[hot_row >= 0]])
        row = np.append(row, hot_row[hot_row >= 0])
        hot_density = self._hot_density(points)
        volume = 1 / (density[row] + hot_density)  # that each point stands for
        weight = volume / np.bincount(row, volume, count)[row]
        values = self._values(points, partition.cells.material[cells[row]])
        basis = monomials(partition.dimension, degree)
        terms = basis.at(
            np.einsum("pij,pj->pi", boxes.scaled_axes[row], points - boxes.centre[row])
        )

        # Least squares would lose a small spot's integral, so its excess is projected instead.
        in_spot = hot_density > _SPOT_DENSITY * density[row]
        in_spot &= (np.bincount(row, weight * in_spot, count) < _SPOT_SHARE)[row]
        coefficients = _least_squares(terms, values, weight * ~in_spot, row, count)
        excess = values - (terms * coefficients[row]).sum(1)
        if len(spotted := np.unique(row[in_spot])):
            moments = summed((in_spot * volume * excess)[:, None] * terms, row, count)[spotted]
            coefficients[spotted] += _solved(
                mass_matrices(partition, cells[spotted], basis), moments
            )

        squares = (values - (terms * coefficients[row]).sum(1)) ** 2
        misfit = np.sqrt(np.bincount(row, weight * squares, count))
        doubt = np.sqrt(np.bincount(row, (weight * excess) ** 2, count))
        # A thin cell's points are not quite even, so their errors need not cancel.
        doubt = np.where(is_thin, np.maximum(misfit, doubt), doubt)
        return SourceFit(coefficients, misfit, doubt * partition.cells.volume[cells])

    def _values(self, points: Floats, material: Ints) -> Floats:
        world, values = self.frame.to_world(points), np.empty(len(points))
        for number in np.unique(material):
            values[material == number] = self.source.expressions[number](
                coordinates(world[material == number])
            )
        return np.nan_to_num(values, posinf=0, neginf=0) * self._factor

    @cached_property
    def _hot_boxes(self) -> tuple[Floats, Floats, Ints]:
        """The hot spots' low and high corners, and the number of points in each."""
        low, high, share = self.source.hot_spots
        counts = np.ceil(_HOT_POINTS * share).astype(np.int64)
        return self.frame.to_local(low), self.frame.to_local(high), counts

    @cached_property
    def _hot_points(self) -> Floats:
        low, high, counts = self._hot_boxes
        within = _even_points(int(counts.sum()), len(self.frame.origin))
        return np.asarray(low.repeat(counts, 0) + within * (high - low).repeat(counts, 0))

    def _hot_density(self, points: Floats) -> Floats:
        """Return the number of the hot spots' points per unit of volume, at some points."""
        density, d = np.zeros(len(points)), len(self.frame.origin)
        order = np.argsort(points[:, 0])
        ordered = points[order]
        for low, high, count in zip(*self._hot_boxes, strict=True):
            begin, end = np.searchsorted(ordered[:, 0], [low[0], high[0]])
            near = ordered[begin:end, 1:d]
            inside = ((low[1:d] <= near) & (near < high[1:d])).all(1)
            density[order[begin:end][inside]] += count / (high - low)[:d].prod()
        return density


def _spread_points(
    partition: Partition, locator: Locator, cells: Ints
) -> tuple[Floats, Ints, Floats, Bools]:
    """Return points in some cells, their rows, each cell's density of them, and whether it is thin.

    A thin cell is one that fills too little of its box for points in the box to find it.
    """
    d, count, boxes = partition.dimension, len(cells), take(partition.cells.boxes, cells)
    offsets = (2 * _even_points(_POINTS_PER_CELL, d) - 1) * (np.arange(3) < d)
    points = boxes.points_at(offsets)
    inside = locator.leaves_holding(points.reshape(-1, 3)).reshape(count, -1) == cells[:, None]
    density = _POINTS_PER_CELL / (2 * boxes.half_widths[:, :d]).prod(1)
    if (is_thin := inside.sum(1) < _MIN_POINTS).any():
        points[is_thin], inside[is_thin] = _points_under_surface(partition, cells[is_thin]), True
        density[is_thin] = _POINTS_PER_CELL / partition.cells.volume[cells[is_thin]]
    return points[inside], inside.nonzero()[0], density, is_thin


def _points_under_surface(partition: Partition, cells: Ints) -> Floats:
    """Return points under each cell's surface, to the depth volume / area, which fills a slab."""
    surfaces, d = partition.surfaces(cells), partition.dimension
    area, even = facet_areas(surfaces.corners), _even_points(_POINTS_PER_CELL, 3)
    whole = np.bincount(surfaces.owner, area, len(cells))
    shares = (np.arange(_POINTS_PER_CELL) + 0.5) / _POINTS_PER_CELL
    running = np.cumsum(area / whole[surfaces.owner])
    facet = np.searchsorted(running, np.arange(len(cells))[:, None] + shares)
    barycentric = np.diff(np.sort(even[:, : d - 1]), prepend=0, append=1)
    outward = outward_normals(partition, surfaces, facet)
    depth = (partition.cells.volume[cells] / whole)[:, None] * even[:, 2]
    on_surface = np.einsum("pi,cpij->cpj", barycentric, surfaces.corners[facet])
    return np.asarray(on_surface - depth[..., None] * outward)


def _least_squares(terms: Floats, values: Floats, weight: Floats, row: Ints, count: int) -> Floats:
    """Return each row's coefficients of the terms, fitted to the values at its points."""
    weighted = weight[:, None] * terms
    normal = summed(weighted[:, :, None] * terms[:, None], row, count)
    return _solved(normal, summed(weighted * values[:, None], row, count))


def _solved(gram: Floats, moments: Floats) -> Floats:
    """Solve each Gram matrix. The ridge spares the constant, and so keeps the integral."""
    ridge = _RIDGE * gram[:, :1, :1] * np.diag(np.arange(gram.shape[1]) > 0)
    return np.asarray(np.linalg.solve(gram + ridge, moments[..., None])[..., 0], np.float64)


def _even_points(count: int, d: int) -> Floats:
    """Return a Kronecker sequence in the unit square or cube, shape (count, 3).

    Its steps are the inverse powers of the root of xᵈ⁺¹ = x + 1, a generalised golden ratio.
    """
    root = np.roots([1, *[0] * (d - 1), -1, -1]).real.max()
    return np.asarray((0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, 4)) % 1)
