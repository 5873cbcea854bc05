"""The basis of each cell, and its integrals. After a split, only new cells are integrated.

Without absorption the basis is Trefftz's: the harmonic polynomials, with a particular solution of
the source. All integrals are then over faces. With absorption it is every polynomial.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.partition import OUTSIDE, Partition, outward_normals
from wos_cli.cells.galerkin.equation import Equation, SourceFit
from wos_cli.cells.galerkin.faces import (
    FLUX,
    VALUE,
    BoundaryFaces,
    InteriorFaces,
    boundary_faces,
    interior_faces,
)
from wos_cli.cells.galerkin.polynomials import Monomials, monomials
from wos_cli.cells.galerkin.quadrature import facet_rule
from wos_cli.cells.galerkin.traces import Bases, fill_moments
from wos_cli.cells.tables import joined, summed, take
from wos_cli.runtime.arrays import Bools, Floats, Ints

# A cell's stiffness has no eigenvalue below this share of its largest, once its diagonal is scaled
# to 1. Quadrature cannot resolve less, and could otherwise make one negative.
_LEAST_EIGENVALUE = 1e-9


@dataclass(frozen=True)
class Space:
    """The layout of every cell's basis.

    The functions ascend in degree, from the constant 1. One more follows them, whose coefficient is
    fixed at 1: the particular solution of the source, which is 0 with absorption.
    """

    monomials: Monomials
    is_trefftz: bool

    @cached_property
    def degrees(self) -> Ints:
        """The degree of each function but the last."""
        terms = self.monomials
        return terms.degrees[terms.exponents[:, 0] < 2] if self.is_trefftz else terms.degrees

    @property
    def size(self) -> int:
        """The number of unknowns in a cell."""
        return len(self.degrees)

    def basis(self, half_widths: Floats, laplacian: Floats) -> Floats:
        """Return each box's functions, shape (boxes, monomials, size + 1)."""
        if self.is_trefftz:
            return self.monomials.trefftz_basis(half_widths, laplacian)
        return np.tile(np.eye(self.size, self.size + 1), (len(half_widths), 1, 1))

    @cached_property
    def pattern(self) -> tuple[Ints, Ints]:
        """The function and the monomial of each coefficient that may not be 0."""
        laplacian = np.pi ** np.arange(len(self.monomials))[None] * (
            self.monomials.degrees <= self.monomials.degree - 2
        )
        function, monomial = np.nonzero(self.basis(np.array([[1, np.e, np.pi]]), laplacian)[0].T)
        return function, monomial


class CellIntegrals(NamedTuple):
    """What each cell has by itself. Matrices include the particular solution."""

    basis: Floats  # (cells, monomials, functions)
    stiffness: Floats  # (cells, functions, functions): ∫ k ∇u·∇v + σuv − sv, for a column u
    mean_square: Floats  # (cells, functions, functions): the mean of uv over the surface
    trace_constant: Floats  # the largest Σ (depth / k) ∫ (k ∂v/∂n)² over ∫ k |∇v|²
    residual: Floats  # (cells, functions, functions) with absorption: ∫ (s + kΔu − σu)²; else empty
    integral: Floats  # (cells, functions) with absorption: ∫ u; else empty
    source: Floats  # ∫ s
    source_misfit: Floats
    source_doubt: Floats


@dataclass(frozen=True)
class Discretisation:
    """A partition with its integrals. The rows of `cells` are the partition's leaves."""

    partition: Partition
    equation: Equation
    space: Space
    cells: CellIntegrals
    interior: InteriorFaces
    boundary: BoundaryFaces

    @classmethod
    def of(
        cls,
        partition: Partition,
        equation: Equation,
        degree: int,
        old: "Discretisation | None" = None,
    ) -> "Discretisation":
        """Integrate on a partition, keeping what `old` has for the cells that were not split."""
        space = (
            old.space
            if old
            else Space(monomials(partition.dimension, degree), not equation.absorption)
        )
        first_new, leaves = len(old.partition.cells.volume) if old else 0, partition.leaves
        new, position = leaves[leaves >= first_new], partition.positions(leaves)
        source = _source_in(partition, equation, space, new)
        conductivity = equation.conductivity[partition.cells.material[new]]
        basis = space.basis(
            partition.cells.half_widths[new], -source.coefficients / conductivity[:, None]
        )
        kept = take(old.cells, position[old.partition.leaves] >= 0) if old else None
        bases = _bases(
            partition, equation, space, np.concatenate([kept.basis, basis]) if kept else basis
        )
        behind, front = partition.facets.cells.T
        changed, outer = np.maximum(behind, front) >= first_new, front == OUTSIDE
        interior = interior_faces(partition, bases, position, changed & ~outer, degree)
        boundary = boundary_faces(partition, equation, bases, position, changed & outer, degree)
        cells = _cell_integrals(partition, equation, space, new, basis, source, interior, boundary)
        if old and kept:
            cells = joined(kept, cells)
            interior = joined(
                take(old.interior, (position[old.interior.cells] >= 0).all(1)), interior
            )
            boundary = joined(take(old.boundary, position[old.boundary.cell] >= 0), boundary)
        return cls(partition, equation, space, cells, interior, boundary)

    @cached_property
    def position(self) -> Ints:
        """The table from a leaf's number to its row in `cells`."""
        return self.partition.positions(self.partition.leaves)

    @cached_property
    def conductivity(self) -> Floats:
        """k in each row of `cells`."""
        return self.equation.conductivity[self.partition.cells.material[self.partition.leaves]]


def depths(partition: Partition, cells: Ints, normal_tensor: Floats) -> Floats:
    """Return each cell's depth behind a face: its box's half-width along the face's normal."""
    axes = take(partition.cells.boxes, cells).scaled_axes
    return np.asarray(((axes @ normal_tensor) * axes).sum((1, 2)).clip(1e-100) ** -0.5)


def _bases(partition: Partition, equation: Equation, space: Space, basis: Floats) -> Bases:
    (function, monomial), boxes = space.pattern, take(partition.cells.boxes, partition.leaves)
    return Bases(
        boxes.centre,
        boxes.scaled_axes,
        equation.conductivity[partition.cells.material[partition.leaves]],
        np.ascontiguousarray(basis[:, monomial, function]),
        np.ascontiguousarray(monomial),
        np.searchsorted(function, np.arange(space.size + 2)),
        space.monomials.recurrence,
    )


def _source_in(partition: Partition, equation: Equation, space: Space, cells: Ints) -> SourceFit:
    """Return the source's polynomials, of degree p − 2 but padded to all of the monomials."""
    padded = np.zeros((len(cells), len(space.monomials)))
    if not equation.source:
        return SourceFit(padded, *np.zeros((2, len(cells))))
    fit = equation.source(partition, cells, space.monomials.degree - 2)
    padded[:, : fit.coefficients.shape[1]] = fit.coefficients
    return fit._replace(coefficients=padded)


def _cell_integrals(
    partition: Partition,
    equation: Equation,
    space: Space,
    cells: Ints,
    basis: Floats,
    source: SourceFit,
    interior: InteriorFaces,
    boundary: BoundaryFaces,
) -> CellIntegrals:
    """Return the integrals of some new cells, given all of their faces."""
    k, n = equation.conductivity[partition.cells.material[cells]], space.size
    squares, stiffness, fluxes = _surface_sums(partition, cells, k, interior, boundary)
    residual, integral = np.empty((len(cells), 0, 0)), np.empty((len(cells), 0))
    if space.is_trefftz:
        stiffness[:, :n, :n] = (stiffness[:, :n, :n] + stiffness[:, :n, :n].mT) / 2
        stiffness[:, 0, :n] = stiffness[:, :n, 0] = 0  # exactly, so that heat is conserved
    else:
        mass, half_widths = (
            mass_matrices(partition, cells, space.monomials),
            partition.cells.half_widths[cells],
        )
        slopes = space.monomials.derivatives / half_widths[:, :, None, None]
        stiffness[:, :n, :n] = k[:, None, None] * (slopes.mT @ mass[:, None] @ slopes).sum(1)
        stiffness[:, :n, n:] = -mass @ source.coefficients[:, :, None]
        operator = k[:, None, None] * space.monomials.laplacians(
            half_widths
        ) - equation.absorption * np.eye(n)
        operator = np.concatenate([operator, source.coefficients[:, :, None]], axis=2)
        residual, integral = operator.mT @ mass @ operator, np.pad(mass[:, 0], [(0, 0), (0, 1)])
    produced = -stiffness[:, 0, n]
    stiffness[:, 1:n, 1:n], constant = _trace_constants(stiffness[:, 1:n, 1:n], fluxes[:, 1:n, 1:n])
    if not space.is_trefftz:
        stiffness[:, :n, :n] += equation.absorption * mass
    mean_square = squares / squares[:, :1, :1]
    return CellIntegrals(
        basis,
        stiffness,
        mean_square,
        constant,
        residual,
        integral,
        produced,
        source.misfit,
        source.doubt,
    )


def _surface_sums(
    partition: Partition, cells: Ints, k: Floats, interior: InteriorFaces, boundary: BoundaryFaces
) -> tuple[Floats, Floats, Floats]:
    """Return each cell's ∮ uv, its ∮ v k ∂u/∂n, and its Σ (depth / k) ∫ k ∂u/∂n k ∂v/∂n.

    The last sum is over the faces that may be penalised, which leaves out weakly cooled walls.
    """
    position, count = partition.positions(cells), len(cells)
    row, gram = position[boundary.cell], boundary.gram
    resistance = depths(partition, boundary.cell, boundary.normal_tensor) / k[row]
    is_stiff: Bools = boundary.robin_coefficient * resistance > 1
    squares, stiffness = (summed(gram[:, VALUE, :, kind], row, count) for kind in (VALUE, FLUX))
    fluxes = summed(gram[:, FLUX, :, FLUX] * (is_stiff * resistance)[:, None, None], row, count)
    for side in (0, 1):
        faces = np.flatnonzero(position[interior.cells[:, side]] >= 0)
        cell = interior.cells[faces, side]
        row, value, flux = position[cell], *interior.traces[faces, :, side].swapaxes(0, 1)
        resistance = depths(partition, cell, interior.normal_tensor[faces]) / k[row]
        squares += summed(value @ value.mT.copy(), row, count)
        stiffness += (1 - 2 * side) * summed(value @ flux.mT, row, count)
        fluxes += summed((resistance[:, None, None] * flux) @ flux.mT, row, count)
    return squares, stiffness, fluxes


def _trace_constants(stiffness: Floats, fluxes: Floats) -> tuple[Floats, Floats]:
    """Return the stiffness, made definite, and the largest eigenvalue of `fluxes` against it."""
    diagonal = np.abs(np.diagonal(stiffness, axis1=1, axis2=2))
    scale = np.sqrt(np.maximum(diagonal, _LEAST_EIGENVALUE * diagonal.max(1, keepdims=True)))[
        :, :, None
    ]
    unit = stiffness / scale / scale.mT
    try:
        factor = np.linalg.cholesky(unit + _LEAST_EIGENVALUE * np.eye(unit.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        factor = vectors * np.sqrt(np.maximum(np.abs(values), _LEAST_EIGENVALUE))[:, None]
    whitening = np.linalg.inv(factor) / scale.mT
    largest = np.linalg.eigvalsh(whitening @ fluxes @ whitening.mT)[:, -1]
    return (scale * factor) @ (scale * factor).mT.copy(), largest.clip(1)


def mass_matrices(partition: Partition, cells: Ints, terms: Monomials) -> Floats:
    """Return ∫ ab over each cell, for each pair of monomials a and b.

    By the divergence theorem, a monomial m of degree j has ∫ m = ∮ m (x − centre)·n / (d + j).
    """
    surfaces, boxes = partition.surfaces(cells), take(partition.cells.boxes, cells)
    doubled = monomials(terms.dimension, 2 * terms.degree)
    normals = outward_normals(partition, surfaces)
    axes, moments = boxes.scaled_axes, np.empty((len(cells), len(doubled)))
    orders = np.tile([2, terms.degree + 1], (len(cells), 1))
    rule = facet_rule(surfaces.corners, normals, surfaces.starts, 4 * axes.mT @ axes, orders)
    heights = ((surfaces.corners[:, 0] - boxes.centre[surfaces.owner]) * normals).sum(1)
    rule.weights[:] *= heights[rule.facet]
    fill_moments(doubled.recurrence, rule, boxes.centre, axes, moments)
    return np.asarray((moments / (terms.dimension + doubled.degrees))[:, terms.products])
