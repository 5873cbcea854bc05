"""The control variate of the mixed fit: a quadratic, charges, and edge singularities.

Point charges and edge singularities lie outside the domain, and *soft* charges inside it. A soft
charge is a regularised fundamental solution, with r² + δ² in place of r². Its Laplacian is a bump
of width δ, so a few hundred soft charges can match a smooth source.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.channels import FEW_CHANNELS, combine
from wos_cli.estimators.control_variates.mixed.edge_singularities import (
    EdgeSingularities,
    singularity_responses,
)
from wos_cli.estimators.control_variates.mixed.packed_rows import PackedRows
from wos_cli.estimators.control_variates.potentials import (
    BLOCK,
    BLOCK_LANES,
    add_weighted,
    inverse_sqrt,
    logarithm,
)
from wos_cli.estimators.scores import CollocationRows
from wos_cli.geometry.kd_order import kd_order
from wos_cli.geometry.scene import Frame
from wos_cli.geometry.vectors import dot, in_space, load_columns, row, subtract
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import WIDTH, Lanes, load, scratch, store
from wos_cli.walks.medium import Medium

_MONOMIALS = 10  # 1, x, y, z, xy, yz, zx, x², y², z²
_ROWS_PER_BLOCK = 256  # heuristic; keeps the edge singularities' table in the cache


@dataclass(frozen=True)
class MixedExpansion:
    """A control variate g that need not be harmonic, stored in frame coordinates."""

    frame: Frame
    charges: Floats  # (charges, 4): a position, and δ², which is 0 for a point charge
    strengths: Floats  # (channels, charges)
    polynomial: Floats  # (_MONOMIALS, channels)
    singularities: EdgeSingularities
    singularity_strengths: Floats  # (channels, singularities)

    def __call__(self, points: Floats) -> Floats:
        """Return g at points in the domain's units, shape (points, channels)."""
        return self._apply(points, 1.0, np.zeros(points.shape[1]))

    def gradient(self, points: Floats) -> Floats:
        """Return ∇g in the domain's units, shape (points, channels, d)."""
        return np.stack(
            [self._apply(points, 0.0, axis) for axis in np.eye(points.shape[1])], axis=2
        )

    def at_rows(self, rows: CollocationRows) -> Floats:
        """Return a·g + b·∇g + c·Δg at each row, shape (rows, channels)."""
        if len(self.strengths) > FEW_CHANNELS:
            strengths = np.hstack([self.strengths, self.polynomial.T, self.singularity_strengths])
            return combine(lambda some: self._table(rows.take(some)), len(rows.a), strengths)
        packed, d = PackedRows.of(self.frame, rows).packed, len(self.frame.origin)
        sums = np.zeros((len(self.strengths), packed.shape[1]))
        _sum(packed, self.charges, self.strengths, d, sums)
        polynomial = _monomial_responses(self.frame, rows).T @ self.polynomial
        if len(self.singularities.depth):
            self._add_singularities(packed, sums)
        return np.asarray(sums.T[: len(rows.a)] + polynomial)

    def _table(self, rows: CollocationRows) -> Floats:
        """Return the responses of the charges, monomials and singularities, in that order."""
        at = PackedRows.of(self.frame, rows)
        families = SoftCharges(self.charges), Polynomials(np.eye(_MONOMIALS)), self.singularities
        return np.vstack([family.table(at) for family in families])

    def _add_singularities(self, packed: Floats, sums: Floats) -> None:
        order = spatial_order(packed[:3].T)
        for first in range(0, len(order), _ROWS_PER_BLOCK):
            some = order[first : first + _ROWS_PER_BLOCK]
            table = singularity_responses(
                packed.take(some, 1), self.singularities, len(self.frame.origin)
            )
            sums[:, some] += np.einsum("cb,bp->cp", self.singularity_strengths, table)

    def _apply(self, points: Floats, a: float, b: Floats) -> Floats:
        """Return a·g + b·∇g, with the same a and b at every point."""
        one = np.ones(len(points))
        return self.at_rows(
            CollocationRows(np.arange(len(one)), points, a * one, np.outer(one, b), 0 * one, one)
        )


def spatial_order(local: Floats) -> Ints:
    """Return an order that keeps neighbouring points together.

    An edge singularity costs less to evaluate when all the lanes of a vector are far from it.
    """
    return kd_order(np.minimum(local, 1e9))


class SoftCharges(NamedTuple):
    """The family of unit charges. A point charge is a soft one with δ = 0."""

    charges: Floats  # (charges, 4): a position in frame coordinates, and δ²

    @property
    def functions(self) -> int:
        return len(self.charges)

    def table(self, at: PackedRows) -> Floats:
        table = np.empty((len(self.charges), at.packed.shape[1]))
        _tabulate(at.packed, self.charges, len(at.frame.origin), table)
        return table[:, : len(at.rows.a)]


class Polynomials(NamedTuple):
    """A family of quadratics."""

    coefficients: Floats  # (functions, _MONOMIALS)

    @classmethod
    def of(cls, medium: Medium) -> "Polynomials":
        """Return the harmonic quadratics, and x² too if the walks sample the volume."""
        domain, each = medium.domain, np.eye(_MONOMIALS)
        if domain.is_open:
            return cls(each[:1])
        plane = [*each[[0, 1, 2, 4]], each[7] - each[8], *each[7 : 7 + medium.has_volume]]
        space = [*plane, *each[[3, 5, 6]], each[7] - each[9]]
        return cls(np.array(plane if domain.dimension == 2 else space))

    @property
    def functions(self) -> int:
        return len(self.coefficients)

    def table(self, at: PackedRows) -> Floats:
        return self.coefficients @ _monomial_responses(at.frame, at.rows)


def _monomial_responses(frame: Frame, rows: CollocationRows) -> Floats:
    """Return the rows' operators applied to each monomial, shape (_MONOMIALS, rows).

    At infinity the linear term is dropped, as it is in f.
    """
    x = frame.to_local(np.where(np.isinf(rows.points), 0.0, rows.points)).T
    a, b, c = rows.a, in_space(rows.b).T / frame.scale, rows.c / frame.scale**2
    y, next_b = np.roll(x, -1, axis=0), np.roll(b, -1, axis=0)
    return np.vstack([a, a * x + b, a * x * y + b * y + next_b * x, (a * x + 2 * b) * x + 2 * c])


@kernel
def _tabulate(packed: Floats, charges: Floats, dimension: int, table: Floats) -> None:
    for charge in range(len(charges)):
        for at in range(0, packed.shape[1], WIDTH):
            store(
                table,
                charge * packed.shape[1] + at,
                _response(packed, at, charges, charge, dimension),
            )


@kernel
def _sum(packed: Floats, charges: Floats, strengths: Floats, dimension: int, sums: Floats) -> None:
    block = scratch(BLOCK_LANES, np.float64)
    for at in range(0, packed.shape[1], WIDTH):
        for first in range(0, len(charges), BLOCK):
            count = min(BLOCK, len(charges) - first)
            for i in range(count):
                store(block, i * WIDTH, _response(packed, at, charges, first + i, dimension))
            for channel in range(len(strengths)):
                place, own = channel * packed.shape[1] + at, channel * len(charges) + first
                store(sums, place, add_weighted(block, count, strengths, own, load(sums, place)))


@inline
def _response(packed: Floats, at: int, charges: Floats, charge: int, dimension: int) -> Lanes:
    """Return aG + b·∇G + cΔG, where G is ln q in 2D and 1/√q in 3D, and q = r² + δ²."""
    stride, softness = packed.shape[1], charges[charge, 3]
    offset = subtract(load_columns(packed, at), row(charges, charge))
    q, along = dot(offset, offset) + softness, dot(offset, load_columns(packed, 3 * stride + at))
    a, c, root = load(packed, 6 * stride + at), load(packed, 7 * stride + at), inverse_sqrt(q)
    inverse = root * root
    if dimension == 2:
        return a * logarithm(q) + (along * 2 + c * (4 * softness) * inverse) * inverse
    return (a - (along + c * (3 * softness) * inverse) * inverse) * root
