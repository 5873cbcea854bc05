"""Kernels for the potentials of point charges: G = ln r² in 2D, and G = 1/r in 3D.

A SIMD lane is a point. Points and charges are in frame coordinates, with three columns.
"""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.vectors import Vector
from wos_cli.runtime.arrays import Array, Bools, Floats, Ints, Singles
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import (
    WIDTH,
    Lanes,
    convert,
    fma,
    item,
    load,
    reinterpret,
    scratch,
    splat,
    store,
)
from wos_cli.runtime.compiled.roots import estimated_inverse_sqrt

# The series of 2 atanh(s)/s in powers of s², highest first. It reaches 1e-16 for |s| ≤ 3 − 2√2.
_LOG_SERIES = tuple(2 / (2 * k + 1) for k in reversed(range(11)))
AS_INFINITE = 2.0**62  # stands for infinity, where escaped walks end; its square fits float32
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
BLOCK = 64  # charges whose potentials are kept for all channels; at most 8 kB, to stay in cache
BLOCK_LANES = BLOCK * WIDTH


def potentials(points: Floats, charges: Floats, dimension: int) -> Floats:
    """Return G(point − charge), shape (charges, points)."""
    table = np.empty((len(charges), padded_length(len(points))))
    _tabulate(by_axis(points), _contiguous(charges), dimension, table)
    return table[:, : len(points)]


def sum_potentials(points: Floats, charges: Floats, strengths: Floats, dimension: int) -> Floats:
    """Return Σ strength·G, shape (points, channels). `strengths` has shape (channels, charges)."""
    sums = np.zeros((len(strengths), padded_length(len(points))))
    _sum_doubles(by_axis(points), _contiguous(charges), _contiguous(strengths), dimension, sums)
    return sums.T[: len(points)]


class Float32Charges(NamedTuple):
    """Point charges in 3D, in float32."""

    places: Singles  # (charges, 3)
    strengths: Singles  # (channels, charges)
    unit: Floats  # (channels, 1): the unit of the strengths, which keeps them in float32's range

    @classmethod
    def of(cls, places: Array, strengths: Floats) -> "Float32Charges":
        unit = np.abs(strengths).max(1, keepdims=True, initial=1e-300)
        return cls(_contiguous(places, np.float32), _contiguous(strengths / unit, np.float32), unit)

    def take(self, which: Bools) -> "Float32Charges":
        places, strengths = self.places.compress(which, 0), self.strengths.compress(which, 1)
        return Float32Charges(places, strengths, self.unit)


class Float32Points:
    """Points in 3D, in float32. Sums are several times as fast, and good to about 1e-7 a term."""

    def __init__(self, points: Array) -> None:
        self._count, self._axes = len(points), by_axis(points, np.float32)

    def potential(self, charges: Float32Charges, spans: Ints | None = None) -> Floats:
        """Return Σ strength·G, shape (points, channels).

        `spans`, of shape (vectors, 2), limits each vector of 16 points to a range of the charges.
        """
        return self._sum(charges, spans, False)

    def nearness(self, others: Float32Charges) -> Floats:
        """Return Σ strength/r⁴ to three digits, shape (points,)."""
        return self._sum(others, None, True)[:, 0]

    def potentials(self, charges: Array, factors: Floats) -> Singles:
        """Return G times a factor for each point, shape (charges, points padded with zeros)."""
        table = np.empty((len(charges), self._axes.shape[1]), np.float32)
        padded = np.zeros(table.shape[1], np.float32)
        padded[: self._count] = factors
        _tabulate_singles(self._axes, _contiguous(charges, np.float32), padded, table)
        return table

    def _sum(self, charges: Float32Charges, spans: Ints | None, fourth_power: bool) -> Floats:
        sums = np.zeros((len(charges.strengths), self._axes.shape[1]))
        spans = np.array([[0, len(charges.places)]]) if spans is None else spans
        _sum_singles(self._axes, charges.places, charges.strengths, spans, fourth_power, sums)
        sums *= charges.unit
        return sums.T[: self._count]


def sum_gradients(points: Floats, charges: Floats, strengths: Floats, dimension: int) -> Floats:
    """Return Σ strength·∇G, shape (points, channels, d)."""
    sums = np.empty((len(strengths), dimension, padded_length(len(points))))
    _sum_gradients(by_axis(points), _contiguous(charges), _contiguous(strengths), sums)
    return sums.transpose(2, 0, 1)[: len(points)]


def padded_length(count: int) -> int:
    """Return `count` rounded up to a whole number of vectors."""
    return count + -count % WIDTH


def by_axis(points: Array, dtype: type = np.float64) -> Array:
    """Return the points as shape (3, padded length), with infinity replaced by `AS_INFINITE`."""
    axes: Array = np.zeros((3, padded_length(len(points))), dtype)
    np.minimum(points.T, AS_INFINITE, out=axes[:, : len(points)])
    return axes


def _contiguous(array: Array, dtype: type = np.float64) -> Array:
    return np.ascontiguousarray(array, dtype)


@kernel
def _tabulate(axes: Floats, charges: Floats, dimension: int, table: Floats) -> None:
    for charge in range(len(charges)):
        for at in range(0, axes.shape[1], WIDTH):
            squared = squared_distance(points_at(axes, at), charges, charge)
            store(table, charge * axes.shape[1] + at, _potential(squared, dimension))


@kernel
def _sum_doubles(
    axes: Floats, charges: Floats, strengths: Floats, dimension: int, sums: Floats
) -> None:
    block = scratch(BLOCK_LANES, np.float64)
    for at in range(0, axes.shape[1], WIDTH):
        x = points_at(axes, at)
        for first in range(0, len(charges), BLOCK):
            count = min(BLOCK, len(charges) - first)
            for i in range(count):
                squared = squared_distance(x, charges, first + i)
                store(block, i * WIDTH, _potential(squared, dimension))
            for channel in range(len(strengths)):
                total = add_weighted(
                    block, count, strengths, channel * len(charges) + first, splat(0.0)
                )
                _add(sums, channel * axes.shape[1] + at, total)


@kernel
def _tabulate_singles(axes: Singles, charges: Singles, factors: Singles, table: Singles) -> None:
    for charge in range(len(charges)):
        for at in range(0, axes.shape[1], WIDTH):
            squared = squared_distance(points_at(axes, at), charges, charge)
            y = _newton_step(estimated_inverse_sqrt(squared), squared)
            store(table, charge * axes.shape[1] + at, y * load(factors, at) * -0.5)


@kernel
def _sum_singles(
    axes: Singles,
    charges: Singles,
    strengths: Singles,
    spans: Ints,
    fourth_power: bool,
    sums: Floats,
) -> None:
    """Add Σ strength/r, or Σ strength/r⁴, to the sums.

    Vector i of the points takes the charges in span i, or in the last span if there are too few.
    """
    block, zero = scratch(BLOCK_LANES, np.float32), splat(np.float32(0))
    for at in range(0, axes.shape[1], WIDTH):
        x, span = points_at(axes, at), min(at // WIDTH, len(spans) - 1)
        for first in range(spans[span, 0], spans[span, 1], BLOCK):
            count, total = min(BLOCK, spans[span, 1] - first), zero
            for i in range(count):
                squared = squared_distance(x, charges, first + i)
                y = estimated_inverse_sqrt(squared)
                y = (y * y) * (y * y) * -2 if fourth_power else _newton_step(y, squared)
                store(block, i * WIDTH, y)
                total = fma(y, item(strengths, first + i), total)
            for channel in range(len(strengths)):
                if channel:
                    total = add_weighted(
                        block, count, strengths, channel * len(charges) + first, zero
                    )
                _add(sums, channel * axes.shape[1] + at, convert(total * -0.5, np.float64))


@kernel
def _sum_gradients(axes: Floats, charges: Floats, strengths: Floats, sums: Floats) -> None:
    dimension = sums.shape[1]
    for channel in range(len(strengths)):
        for at in range(0, axes.shape[1], WIDTH):
            x = points_at(axes, at)
            along_x = along_y = along_z = splat(0.0)
            for charge in range(len(charges)):
                squared = squared_distance(x, charges, charge)
                y = inverse_sqrt(squared)
                radial = y * y * (splat(2.0) if dimension == 2 else 0 - y)
                radial = radial * strengths[channel, charge]
                along_x = fma(x[0] - charges[charge, 0], radial, along_x)
                along_y = fma(x[1] - charges[charge, 1], radial, along_y)
                along_z = fma(x[2] - charges[charge, 2], radial, along_z)
            field = along_x, along_y, along_z
            for axis in range(dimension):
                store(sums, (channel * dimension + axis) * axes.shape[1] + at, field[axis])


@inline
def add_weighted(block: Array, count: int, strengths: Array, first: int, total: Lanes) -> Lanes:
    """Return `total` plus `count` vectors of the block, times the strengths from `first` on."""
    for i in range(count):
        total = fma(load(block, i * WIDTH), item(strengths, first + i), total)
    return total


@inline
def _newton_step(y: Lanes, x: Lanes) -> Lanes:
    """Return Newton's step from y towards 1/√x, without its factor of −½."""
    return y * fma(x * y, y, -3)


@inline
def _add(sums: Floats, at: int, amount: Lanes) -> None:
    store(sums, at, load(sums, at) + amount)


@inline
def _potential(squared: Lanes, dimension: int) -> Lanes:
    return logarithm(squared) if dimension == 2 else inverse_sqrt(squared)


@inline
def squared_distance(x: Vector, others: Array, other: int) -> Lanes:
    """Return the squared distances from a vector of points to row `other` of `others`."""
    a = x[0] - item(others, 3 * other)
    b = x[1] - item(others, 3 * other + 1)
    c = x[2] - item(others, 3 * other + 2)
    return fma(a, a, fma(b, b, c * c))


@inline
def inverse_sqrt(x: Lanes) -> Lanes:
    """Return 1/√x to 1e-13, by a series about the processor's estimate."""
    y = convert(estimated_inverse_sqrt(convert(x, np.float32)), np.float64)
    defect = fma(x * y, y, -1)
    return fma(y * defect, fma(defect, fma(defect, -0.3125, 0.375), -0.5), y)


@inline
def logarithm(x: Lanes) -> Lanes:
    """Return ln x = e ln 2 + 2 atanh((m − 1)/(m + 1)), where x = 2ᵉm and 1/√2 ≤ m < √2."""
    pattern = reinterpret(x, np.int64)
    exponent = ((pattern - _ROOT_HALF_BITS + (1023 << 52)) >> 52) - 1023
    m = reinterpret(pattern - (exponent << 52), np.float64)
    s, series = (m - 1) / (m + 1), splat(0.0)
    for coefficient in _LOG_SERIES:
        series = fma(series, s * s, coefficient)
    return fma(convert(exponent, np.float64), math.log(2), series * s)


@inline
def points_at(axes: Array, at: int) -> Vector:
    """Return the vector of 16 points that begins at column `at` of a `by_axis` array."""
    return load(axes, at), load(axes, axes.shape[1] + at), load(axes, 2 * axes.shape[1] + at)
