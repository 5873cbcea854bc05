"""The polynomials that stand for the source in each cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.cells.cutting.locating import Locator
from wos_cli.cells.cutting.partition import Partition
from wos_cli.cells.galerkin.equation import SourceFit
from wos_cli.cells.galerkin.polynomials import monomials
from wos_cli.cells.tables import summed, take
from wos_cli.geometry.scene import Frame
from wos_cli.model.boundary_values import coordinates
from wos_cli.model.sources import Source
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.spans import even_spans

# These are heuristic. tests/cells/test_data.py checks the error bars on peaks and on jumps.
_POINTS_PER_CELL = 256
_HOT_POINTS = 1 << 15  # in all of the source's hot spots
_RIDGE = 1e-12  # on the normal equations, for a cell with too few points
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
        d, count, boxes = partition.dimension, len(cells), take(partition.cells.boxes, cells)
        offsets = (2 * _even_points(_POINTS_PER_CELL, d) - 1) * (np.arange(3) < d)
        points = (
            boxes.centre[:, None] + offsets @ (boxes.axes * boxes.half_widths[:, :, None])
        ).reshape(-1, 3)
        row = np.arange(count).repeat(_POINTS_PER_CELL)
        inside = locator.leaves_holding(points) == cells[row]
        hot_row = partition.positions(cells)[hot_cell]
        points = np.vstack([points[inside], self._hot_points[hot_row >= 0]])
        row = np.append(row[inside], hot_row[hot_row >= 0])
        density = _POINTS_PER_CELL / (2 * boxes.half_widths[:, :d]).prod(1)
        weight = 1 / (density[row] + self._hot_density(points))
        weight /= np.bincount(row, weight, count)[row]
        values = self._values(points, partition.cells.material[cells[row]])
        terms = monomials(d, degree).at(
            np.einsum("pij,pj->pi", boxes.scaled_axes[row], points - boxes.centre[row])
        )
        weighted = weight[:, None] * terms
        normal = summed(weighted[:, :, None] * terms[:, None], row, count) + _RIDGE * np.eye(
            terms.shape[1]
        )
        coefficients = np.linalg.solve(
            normal, summed(weighted * values[:, None], row, count)[..., None]
        )[..., 0]
        squares = (values - (terms * coefficients[row]).sum(1)) ** 2
        misfit, doubt = (np.sqrt(np.bincount(row, w * squares, count)) for w in (weight, weight**2))
        # With too few points the fit is exact on them, and says nothing of its own error.
        unknown = np.bincount(row, minlength=count) < 2 * terms.shape[1]
        mean = np.bincount(row, weight * values, count)
        spread = np.sqrt(np.bincount(row, weight * (values - mean[row]) ** 2, count))
        coefficients[unknown] = mean[unknown, None] * (np.arange(terms.shape[1]) == 0)
        misfit[unknown] = doubt[unknown] = spread[unknown]
        return SourceFit(
            np.asarray(coefficients, np.float64), misfit, doubt * partition.cells.volume[cells]
        )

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


def _even_points(count: int, d: int) -> Floats:
    """Return a Kronecker sequence in the unit square or cube, shape (count, 3).

    Its steps are the inverse powers of the root of xᵈ⁺¹ = x + 1, a generalised golden ratio.
    """
    root = np.roots([1, *[0] * (d - 1), -1, -1]).real.max()
    return np.asarray((0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, 4)) % 1)
