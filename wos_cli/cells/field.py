"""A polynomial in each cell, and its values at points."""

from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.partition import Partition
from wos_cli.cells.galerkin.polynomials import Monomials, Recurrence
from wos_cli.geometry.vectors import dot, row, subtract
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.jit import kernel
from wos_cli.runtime.compiled.lanes import item, scratch


class Field(NamedTuple):
    """Polynomials in the coordinates of some cells' boxes, with any number of columns."""

    position: Ints  # from a cell's number to its row in the arrays below
    centre: Floats
    scaled_axes: Floats
    coefficients: Floats  # (rows, columns, monomials)
    recurrence: Recurrence

    @classmethod
    def of(cls, partition: Partition, terms: Monomials, coefficients: Floats) -> "Field":
        """Make a field from the leaves' coefficients, shape (leaves, monomials, columns)."""
        leaves, boxes = partition.leaves, partition.cells.boxes
        by_column = np.ascontiguousarray(coefficients.mT)
        return cls(
            partition.positions(leaves),
            boxes.centre[leaves],
            boxes.scaled_axes[leaves],
            by_column,
            terms.recurrence,
        )

    def combination(self, points: Floats, cells: Ints, a: Floats, b: Floats) -> Floats:
        """Return a·g + b·∇g at points (n, 3), by each point's cell's g. The cell -1 has g = 0."""
        result = np.empty((len(points), self.coefficients.shape[1]))
        points, a, b = (np.ascontiguousarray(array, np.float64) for array in (points, a, b))
        _combine(self, points, self.position[cells], a, b, result)
        return result

    def values(self, points: Floats, cells: Ints) -> Floats:
        """Return the polynomials at points, shape (points, columns)."""
        return self.combination(points, cells, np.ones(len(points)), np.zeros(points.shape))

    def gradients(self, points: Floats, cells: Ints, dimension: int) -> Floats:
        """Return the polynomials' gradients at points, shape (points, columns, d)."""
        zero = np.zeros(len(points))
        slopes = [
            self.combination(points, cells, zero, np.tile(axis, (len(points), 1)))
            for axis in np.eye(3)[:dimension]
        ]
        return np.stack(slopes, axis=2)


@kernel
def _combine(
    field: Field, points: Floats, rows: Ints, a: Floats, b: Floats, result: Floats
) -> None:
    """Find a·m + b·∇m for each monomial m by the product rule, and sum the polynomials."""
    parent, axis = field.recurrence.parent, field.recurrence.axis
    values, combined = field.recurrence.scratch[0], field.recurrence.scratch[1]
    y, slope = scratch(3, np.float64), scratch(3, np.float64)
    for i in range(len(points)):
        if rows[i] < 0:
            for column in range(result.shape[1]):
                result[i, column] = 0.0
            continue
        axes, offset = (
            field.scaled_axes[rows[i]],
            subtract(row(points, i), row(field.centre, rows[i])),
        )
        for j in range(3):
            y[j], slope[j] = dot(row(axes, j), offset), dot(row(axes, j), row(b, i))
        values[0], combined[0] = 1.0, a[i]
        for j in range(1, len(parent)):
            earlier, along = item(parent, j), item(axis, j)
            values[j] = item(values, earlier) * item(y, along)
            combined[j] = item(combined, earlier) * item(y, along) + item(values, earlier) * item(
                slope, along
            )
        for column in range(result.shape[1]):
            coefficients, total = field.coefficients[rows[i], column], 0.0
            for j in range(len(parent)):
                total += item(coefficients, j) * item(combined, j)
            result[i, column] = total
