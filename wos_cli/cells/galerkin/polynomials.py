"""Polynomials in a cell's own coordinates, as vectors of the coefficients of monomials."""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.lanes import WIDTH


class Recurrence(NamedTuple):
    """The rules by which kernels find the monomials, each from an earlier one."""

    parent: Ints  # each monomial is its parent times one coordinate
    axis: Ints  # that coordinate
    lowered: Ints  # (monomials, 3): the monomial with one power fewer of each coordinate, or 0
    exponents: Floats  # (monomials, 3)
    scratch: Floats  # (2, monomials × 16); on the stack, it would take LLVM many seconds


@dataclass(frozen=True)
class Monomials:
    """The monomials up to a degree, in ascending order of degree."""

    dimension: int
    degree: int

    def __len__(self) -> int:
        return len(self.exponents)

    @cached_property
    def exponents(self) -> Ints:
        """The power of each coordinate, shape (monomials, 3)."""
        every = itertools.product(range(self.degree + 1), repeat=self.dimension)
        kept = sorted((powers for powers in every if sum(powers) <= self.degree), key=sum)
        return np.pad(np.array(kept), [(0, 0), (0, 3 - self.dimension)])

    @property
    def degrees(self) -> Ints:
        return np.asarray(self.exponents.sum(1))

    def index(self, exponents: Ints) -> Ints:
        """Return the positions of the monomials with these exponents, shape (…, 3)."""
        table = np.zeros([self.degree + 1] * 3, np.int64)
        table[*self.exponents.T] = np.arange(len(self))
        return np.asarray(table[*np.moveaxis(exponents, -1, 0)])

    @property
    def recurrence(self) -> Recurrence:
        """The rules, with scratch space that no other caller has."""
        return self._recurrence._replace(scratch=np.empty_like(self._recurrence.scratch))

    @cached_property
    def _recurrence(self) -> Recurrence:
        lowered = self.index((self.exponents[:, None] - np.eye(3, dtype=int)).clip(0))
        axis = self.exponents.argmax(1)
        parent = lowered[np.arange(len(self)), axis]
        exponents, scratch = self.exponents.astype(np.float64), np.empty((2, len(self) * WIDTH))
        return Recurrence(parent, axis, lowered * (self.exponents > 0), exponents, scratch)

    @cached_property
    def derivatives(self) -> Floats:
        """The matrices that differentiate along each axis, shape (3, monomials, monomials)."""
        matrices, column = np.zeros((3, len(self), len(self))), np.arange(len(self))
        for axis in range(3):
            matrices[axis, self.recurrence.lowered[:, axis], column] = self.exponents[:, axis]
        return matrices

    @cached_property
    def products(self) -> Ints:
        """The position of each pair's product, among the monomials of twice the degree."""
        doubled = monomials(self.dimension, 2 * self.degree)
        return doubled.index(self.exponents[:, None] + self.exponents)

    def at(self, points: Floats) -> Floats:
        """Return the monomials at points (…, 3), shape (…, monomials)."""
        values, (parent, axis) = np.ones((len(self), *points.shape[:-1])), self.recurrence[:2]
        for i in range(1, len(self)):
            values[i] = values[parent[i]] * points[..., axis[i]]
        return np.moveaxis(values, 0, -1)

    def laplacians(self, half_widths: Floats) -> Floats:
        """Return the Laplacian as a matrix for each box, shape (boxes, monomials, monomials)."""
        return np.tensordot(half_widths**-2.0, self.derivatives @ self.derivatives, 1)

    def trefftz_basis(self, half_widths: Floats, laplacian: Floats) -> Floats:
        """Return each box's harmonic polynomials, and last a polynomial with the given Laplacian.

        Let x be the box's first and thinnest axis, I the double integral along x from 0, and Δ′ the
        Laplacian along the other axes. For any q of degree 0 or 1 in x, the finite series

            φ = Σⱼ (−I Δ′)ʲ (q + I f)

        has Δφ = f. Its terms shrink with the box's aspect ratio, so a thin box does no harm.
        The result has shape (boxes, monomials, harmonics + 1), in ascending order of degree.
        """
        second = self.derivatives @ self.derivatives
        integral = np.divide(1, second[0].T, out=np.zeros_like(second[0]), where=second[0].T > 0)
        step = np.tensordot(
            (half_widths[:, :1] / half_widths[:, 1:]) ** 2, -integral @ second[1:], 1
        )
        seeds = np.eye(len(self))[:, self.exponents[:, 0] < 2]
        term = np.empty((len(half_widths), len(self), seeds.shape[1] + 1))
        term[..., :-1], term[..., -1] = seeds, half_widths[:, :1] ** 2 * laplacian @ integral.T
        basis = term
        for _ in range(self.degree // 2):
            term = step @ term
            basis = basis + term
        return basis


@cache
def monomials(dimension: int, degree: int) -> Monomials:
    """Return the one shared instance for this dimension and degree."""
    return Monomials(dimension, degree)
