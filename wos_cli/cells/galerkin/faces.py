"""The integrals over faces. A face is all the facets of one patch that lie between two cells.

Every integral is of a product of two *traces*: the value φ or the flux k ∂φ/∂n of a basis function,
or the data f.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.boxes import Boxes, boxes_along, moments_of, principal_axes
from wos_cli.cells.cutting.partition import CURVED, Facets, Partition
from wos_cli.cells.galerkin.equation import DIRICHLET_COEFFICIENT, Equation
from wos_cli.cells.galerkin.polynomials import Monomials, monomials
from wos_cli.cells.galerkin.quadrature import Rule, facet_rule
from wos_cli.cells.galerkin.traces import Bases, fill_moments, fill_traces
from wos_cli.cells.tables import joined, summed, take
from wos_cli.geometry.graph import positions_in_runs, runs, stably_sorted
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.compiled.lanes import WIDTH

VALUE, FLUX = 0, 1  # the two kinds of trace
MIN_ORDER_FOR_DATA = 3  # of a rule on which f varies; `boundary_data.py` sizes the facets for it
_FACETS_PER_RUN = 256  # Heuristic, to stay in the processor's cache; affects speed only.
_RUNS_PER_BATCH = 64  # A memory bound: at most 25 MB of quadrature points.
_JITTER = 2e-15  # per row, added to a scaled Gram matrix so that rounding leaves it definite


class InteriorFaces(NamedTuple):
    """Faces between two cells, on which ∫ ab = Σ (trace a)(trace b) over a few rows.

    A flat face needs only as many rows as there are polynomials in its plane. A curved face needs
    more, and so has several entries in this table.
    """

    cells: Ints  # (faces, 2): the normal points from the first into the second
    traces: Floats  # (faces, 2 kinds, 2 sides, functions, rows)
    area: Floats
    diameter: Floats
    normal_tensor: Floats  # (faces, 3, 3): the mean of n nᵀ


class BoundaryFaces(NamedTuple):
    """Faces on the boundary, with the integrals of all products of their traces."""

    cell: Ints
    patch: Ints
    gram: Floats  # (faces, 2 kinds, functions, 2 kinds, functions)
    data: Floats  # (faces, 2 kinds, functions, channels): with f
    data_squared: Floats  # (faces, channels)
    robin_coefficient: Floats
    load_factor: Floats
    offset: Floats
    area: Floats
    diameter: Floats
    normal_tensor: Floats

    @property
    def is_dirichlet(self) -> Bools:
        return self.robin_coefficient > DIRICHLET_COEFFICIENT / 2


class _Grouped(NamedTuple):
    """Facets in the order of their faces."""

    facets: Facets
    normals: Floats
    face: Ints
    starts: Ints
    areas: Floats
    covariance: Floats  # (faces, 3, 3)
    normal_tensor: Floats  # (faces, 3, 3)

    @classmethod
    def of(cls, partition: Partition, chosen: Bools) -> "_Grouped":
        origins, rows = partition.origins, np.flatnonzero(chosen)
        (behind, front), origin = partition.facets.cells[rows].T, partition.facets.origin[rows]
        patch = origins.patch[origin]
        kind = np.where((patch >= 0) | (patch == CURVED), patch.clip(0), origins.plane[origin])
        cell_pair = behind * (len(partition.cells.volume) + 1) + front + 1
        order, keys = stably_sorted(cell_pair * (kind.max(initial=0) + 1) + kind)
        facets, (starts, lengths) = take(partition.facets, rows[order]), runs(keys)
        face = np.arange(len(starts)).repeat(lengths)
        moments = moments_of(facets.corners, face, len(starts))
        return cls(
            facets,
            origins.normal.take(facets.origin, axis=0),
            face,
            np.append(starts, len(face)),
            moments.area.clip(1e-300),
            moments.covariance,
            moments.normal_squared / moments.area.clip(1e-300)[:, None, None],
        )

    @property
    def first(self) -> Facets:
        """The first facet of each face."""
        return take(self.facets, self.starts[:-1])

    @property
    def sizes(self) -> tuple[Floats, Floats, Floats]:
        """Each face's area, its diameter, and its mean of n nᵀ."""
        spread = np.trace(self.covariance, axis1=1, axis2=2).clip(0)
        return self.areas, np.sqrt(12 * spread), self.normal_tensor

    def rules(self, metric: Floats, orders: Ints) -> Iterator[tuple[Ints, Rule]]:
        """Yield rules for runs of facets, a batch at a time, with the face of each run."""
        counts = -(-np.diff(self.starts) // _FACETS_PER_RUN)
        face = np.arange(len(counts)).repeat(counts)
        starts = self.starts[face] + _FACETS_PER_RUN * positions_in_runs(counts)
        starts = np.append(starts, self.starts[-1])
        batch = starts[:-1] // (_FACETS_PER_RUN * _RUNS_PER_BATCH)
        for begin, length in zip(*runs(batch), strict=True):
            own = face[begin : begin + length]
            bounds = starts[begin : begin + length + 1]
            yield (
                own,
                facet_rule(self.facets.corners, self.normals, bounds, metric[own], orders[own]),
            )


def boundary_faces(
    partition: Partition,
    equation: Equation,
    bases: Bases,
    position: Ints,
    chosen: Bools,
    degree: int,
) -> BoundaryFaces:
    """Integrate over the `chosen` boundary facets. `position` maps cells to rows of `bases`."""
    group = _Grouped.of(partition, chosen)
    first, count, m = group.first, len(group.areas), bases.size
    rows = position[first.cells[:, 0]]
    least = np.where(equation.varies[first.origin], MIN_ORDER_FOR_DATA, 1)
    orders = np.column_stack([least, np.full(count, max(degree + 1, MIN_ORDER_FOR_DATA))])
    gram, data = np.zeros((count, 2 * m, 2 * m)), np.zeros((count, 2 * m, equation.channels))
    squared, no_shift = np.zeros((count, equation.channels)), np.zeros((1, 3))
    weights = np.zeros(len(group.face))
    for faces, rule in group.rules(_metric(partition, first.cells[:, 0]), orders):
        f = (
            equation.data(rule.points.T, group.facets.origin[rule.facet])
            * np.sqrt(rule.weights)[:, None]
        )
        squared += summed(np.add.reduceat(f * f, rule.starts[:-1]), faces, count)
        weights += np.bincount(rule.facet, rule.weights, len(weights))
        for run, face in enumerate(faces.tolist()):
            traces = _traces(bases, rule, run, rows[face : face + 1], no_shift)
            gram[face] += traces @ traces.T
            data[face] += traces @ f[rule.starts[run] : rule.starts[run + 1]]
    robin_coefficient, load_factor, offset = (
        np.bincount(group.face, weights * by_origin[group.facets.origin], count) / group.areas
        for by_origin in (equation.robin_coefficient, equation.load_factor, equation.offset)
    )
    return BoundaryFaces(
        first.cells[:, 0].copy(),
        partition.origins.patch[first.origin],
        gram.reshape(count, 2, m, 2, m),
        data.reshape(count, 2, m, equation.channels),
        squared,
        robin_coefficient,
        load_factor,
        offset,
        *group.sizes,
    )


def interior_faces(
    partition: Partition, bases: Bases, position: Ints, chosen: Bools, degree: int
) -> InteriorFaces:
    """Integrate over the `chosen` interior facets. `position` maps cells to rows of `bases`."""
    in_plane = monomials(partition.dimension - 1, degree)
    curved = chosen & (partition.origins.patch[partition.facets.origin] == CURVED)
    flat = _flat_faces(
        partition, bases, position, _Grouped.of(partition, chosen & ~curved), in_plane
    )
    if not curved.any():
        return flat
    return joined(
        flat, _curved_faces(partition, bases, position, _Grouped.of(partition, curved), in_plane)
    )


def _flat_faces(
    partition: Partition, bases: Bases, position: Ints, group: _Grouped, in_plane: Monomials
) -> InteriorFaces:
    """Return flat faces, whose traces are polynomials in the plane, and so are known from nodes.

    If P holds the plane's monomials at the nodes, and L Lᵀ their integrals in pairs, then the rows
    are Lᵀ P⁻¹ times the traces at the nodes.
    """
    first, count, d = group.first, len(group.areas), partition.dimension
    normals = partition.origins.normal[first.origin]
    boxes = _plane_boxes(group, normals, partition.tolerance)
    doubled = monomials(d - 1, 2 * in_plane.degree)
    orders, moments = np.tile([1, in_plane.degree + 1], (count, 1)), np.zeros((count, len(doubled)))
    scaled_axes = boxes.scaled_axes * (np.arange(3) < d - 1)[:, None]
    for faces, rule in group.rules(scaled_axes.mT @ scaled_axes, orders):
        part = np.empty((len(faces), len(doubled)))
        fill_moments(doubled.recurrence, rule, boxes.centre[faces], scaled_axes[faces], part)
        moments += summed(part, faces, count)
    nodes = _nodes(in_plane)
    to_rows = np.linalg.inv(in_plane.at(nodes)).T @ _square_root(moments[:, in_plane.products])

    padded = np.resize(nodes, (-(-len(nodes) // WIDTH) * WIDTH, 3))
    points = boxes.points_at(padded)
    points, normals = points.reshape(-1, 3).T.copy(), normals.repeat(len(padded), 0).T.copy()
    starts, total = np.arange(count + 1) * len(padded), count * len(padded)
    rule = Rule(points, normals, np.ones(total), np.zeros(total, np.int64), starts)
    traces = np.empty((count, 2, 2, bases.size, len(nodes)))
    at_nodes = np.empty((2 * bases.size, total))
    for side in (0, 1):
        shifts = partition.origins.shift[first.origin] * side
        fill_traces(bases, rule, position[first.cells[:, side]], shifts, at_nodes)
        by_face = at_nodes.reshape(2, bases.size, count, len(padded)).transpose(2, 0, 1, 3)
        traces[:, :, side] = by_face[..., : len(nodes)] @ to_rows[:, None]
    return InteriorFaces(first.cells, traces, *group.sizes)


def _plane_boxes(group: _Grouped, normals: Floats, tolerance: float) -> Boxes:
    """Return a rectangle round each flat face, as a box whose axes in the plane come first."""
    d, corners = group.facets.corners.shape[1], group.facets.corners
    spread = np.trace(group.covariance, axis1=1, axis2=2) + tolerance**2
    axes = principal_axes(
        group.covariance + 2 * spread[:, None, None] * normals[:, None] * normals[:, :, None], d
    )
    return boxes_along(corners, group.starts, axes, tolerance)


def _nodes(in_plane: Monomials) -> Floats:
    """Return nodes in [−1, 1] that determine a polynomial: Chebyshev's, or the Padua points."""
    p = in_plane.degree
    if in_plane.dimension == 1:
        return np.array([[np.cos(np.pi * i / p), 0, 0] for i in range(p + 1)])
    pairs = [(i, j) for i in range(p + 1) for j in range(i % 2, p + 2, 2)]
    return np.array([[np.cos(np.pi * i / p), np.cos(np.pi * j / (p + 1)), 0] for i, j in pairs])


def _curved_faces(
    partition: Partition, bases: Bases, position: Ints, group: _Grouped, in_plane: Monomials
) -> InteriorFaces:
    """Return curved interfaces, whose rows are a square root of all their traces' integrals."""
    cells, count, m, q = group.first.cells, len(group.areas), bases.size, len(in_plane)
    metric = _metric(partition, cells[:, 0]) + _metric(partition, cells[:, 1])
    gram, no_shift = np.zeros((count, 4 * m, 4 * m)), np.zeros((1, 3))
    for faces, rule in group.rules(metric, np.tile([1, in_plane.degree + 1], (count, 1))):
        for run, face in enumerate(faces.tolist()):
            sides = [_traces(bases, rule, run, position[[cell]], no_shift) for cell in cells[face]]
            traces = np.stack([side.reshape(2, m, -1) for side in sides], axis=1).reshape(4 * m, -1)
            gram[face] += traces @ traces.T
    entries = -(-4 * m // q)
    rows = np.pad(_square_root(gram), [(0, 0), (0, 0), (0, entries * q - 4 * m)])
    traces = rows.reshape(count, 2, 2, m, entries, q).transpose(0, 4, 1, 2, 3, 5)
    # A cell's trace constant must still hold when a neighbour's split divides this face. So the
    # depth behind it is taken to be the least, whichever way its pieces face.
    sizes = (*group.sizes[:2], np.tile(np.eye(3), (count, 1, 1)))
    repeated = (column.repeat(entries, axis=0) for column in sizes)
    return InteriorFaces(cells.repeat(entries, axis=0), traces.reshape(-1, 2, 2, m, q), *repeated)


def _square_root(gram: Floats) -> Floats:
    """Return L with L Lᵀ = G, for Gram matrices G that may be singular."""
    size = gram.shape[1]
    scale = np.sqrt(np.diagonal(gram, axis1=1, axis2=2).clip(0))[:, :, None]
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    unit = inverse * gram * inverse.mT + size * _JITTER * np.eye(size)
    try:
        return np.asarray(scale * np.linalg.cholesky(unit))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        return np.asarray(scale * vectors * np.sqrt(values.clip(0))[:, None])


def _metric(partition: Partition, cells: Ints) -> Floats:
    """Return the metric in which to judge a facet's size in each cell.

    A cell that fills little of its box needs finer rules, since its integrals nearly cancel.
    """
    boxes, d = take(partition.cells.boxes, cells), partition.dimension
    fill = partition.cells.volume[cells] / (2 * boxes.half_widths[:, :d]).prod(1)
    return np.asarray(boxes.scaled_axes.mT @ boxes.scaled_axes / fill[:, None, None])


def _traces(bases: Bases, rule: Rule, run: int, cell: Ints, shift: Floats) -> Floats:
    """Return one cell's weighted traces on one run of a rule, shape (2 × functions, points)."""
    starts = rule.starts[run : run + 2]
    traces = np.empty((2 * bases.size, starts[1] - starts[0]))
    fill_traces(bases, rule._replace(starts=starts), cell, shift, traces)
    return traces
