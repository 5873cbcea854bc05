"""Harmonic functions built from a polynomial and point charges."""

import math
from dataclasses import dataclass

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.compiled.jit import inline, kernel
from wos_cli.compiled.lanes import (
    WIDTH,
    Lanes,
    convert,
    fma,
    load,
    reinterpret,
    rough_inverse_sqrt,
    splat,
    store,
)
from wos_cli.geometry.scene import Frame
from wos_cli.geometry.vectors import Vector, row, subtract

# 2 atanh(s)/s in powers of s², highest first: enough for 1e-16 at |s| ≤ 3 − 2√2.
_LOGARITHM = tuple(2 / (2 * k + 1) for k in reversed(range(11)))
_AS_INFINITE = 2.0**62  # where escaped walks end; its square still fits float32
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@dataclass(frozen=True)
class Harmonic:
    """h(x) = constant + slope·x + Σ strength·G(x − charge), in a frame's coordinates."""

    frame: Frame
    charges: Floats  # (charges, 3), all outside the domain
    strengths: Floats  # (channels, charges)
    slope: Floats  # (3, channels)
    constant: Floats  # (channels,)

    def __call__(self, points: Floats) -> Floats:
        local = self.frame.to_local(points)
        sums = np.empty((len(self.constant), _whole_vectors(len(points))))
        _sum_potentials(_by_axis(local), self.charges, self.strengths, len(self.frame.origin), sums)
        if np.isinf(local[:, 0]).any():  # as in f, a linear term counts for nothing at infinity
            local = self.frame.to_local(np.where(np.isinf(points), 0.0, points))
        return np.asarray(sums.T[: len(points)] + local @ self.slope + self.constant)

    def gradient(self, points: Floats) -> Floats:
        """(points, channels, d), in the domain's units."""
        dimension = len(self.frame.origin)
        sums = np.empty((len(self.constant), dimension, _whole_vectors(len(points))))
        _sum_fields(_by_axis(self.frame.to_local(points)), self.charges, self.strengths, sums)
        local = sums.transpose(2, 0, 1)[: len(points)] + self.slope.T[:, :dimension]
        return np.asarray(local / self.frame.scale)


def potentials(points: Floats, charges: Floats, dimension: int) -> Floats:
    """G(point − charge) for local points, as (charges, points)."""
    table = np.empty((len(charges), _whole_vectors(len(points))))
    _tabulate(_by_axis(points), charges, dimension, table)
    return table[:, : len(points)]


def _whole_vectors(count: int) -> int:
    return count + -count % WIDTH


def _by_axis(points: Floats) -> Floats:
    axes = np.zeros((3, _whole_vectors(len(points))))
    axes[:, : len(points)] = np.minimum(points.T, _AS_INFINITE)
    return axes


@kernel
def _tabulate(axes: Floats, charges: Floats, dimension: int, table: Floats) -> None:
    for charge in range(len(charges)):
        for at in range(0, axes.shape[1], WIDTH):
            gap = subtract(_points_at(axes, at), row(charges, charge))
            store(table, charge * axes.shape[1] + at, _potential(gap, dimension))


@kernel
def _sum_potentials(
    axes: Floats, charges: Floats, strengths: Floats, dimension: int, sums: Floats
) -> None:
    for channel in range(len(strengths)):
        for at in range(0, axes.shape[1], WIDTH):
            x, total = _points_at(axes, at), splat(0.0)
            for charge in range(len(charges)):
                potential = _potential(subtract(x, row(charges, charge)), dimension)
                total = fma(potential, strengths[channel, charge], total)
            store(sums, channel * axes.shape[1] + at, total)


@kernel
def _sum_fields(axes: Floats, charges: Floats, strengths: Floats, sums: Floats) -> None:
    dimension = sums.shape[1]
    for quantity in range(len(strengths) * dimension):
        for at in range(0, axes.shape[1], WIDTH):
            x, total = _points_at(axes, at), splat(0.0)
            for charge in range(len(charges)):
                slope = _slope(subtract(x, row(charges, charge)), quantity % dimension, dimension)
                total = fma(slope, strengths[quantity // dimension, charge], total)
            store(sums, quantity * axes.shape[1] + at, total)


@inline
def _potential(gap: Vector, dimension: int) -> Lanes:
    """G = ln r² in 2D, and 1/r in 3D."""
    squared = _squared_length(gap)
    return _logarithm(squared) if dimension == 2 else _inverse_root(squared)


@inline
def _slope(gap: Vector, axis: int, dimension: int) -> Lanes:
    squared = _squared_length(gap)
    return gap[axis] / squared * (splat(2.0) if dimension == 2 else 0 - _inverse_root(squared))


@inline
def _squared_length(gap: Vector) -> Lanes:
    return fma(gap[0], gap[0], fma(gap[1], gap[1], gap[2] * gap[2]))


@inline
def _inverse_root(x: Lanes) -> Lanes:
    """To 1e-12, by Halley's step from a rough value: fitted charges cancel too much for float32."""
    y = convert(rough_inverse_sqrt(convert(x, np.float32)), np.float64)
    defect = fma(x * y, y, -1)
    return fma(y * defect, fma(defect, 0.375, -0.5), y)


@inline
def _logarithm(x: Lanes) -> Lanes:
    """With x = 2ᵉm and m within a factor √2 of 1, ln x = e ln 2 + 2 atanh((m − 1)/(m + 1))."""
    pattern = reinterpret(x, np.int64)
    exponent = ((pattern - _ROOT_HALF + (1023 << 52)) >> 52) - 1023
    m = reinterpret(pattern - (exponent << 52), np.float64)
    s, series = (m - 1) / (m + 1), splat(0.0)
    for coefficient in _LOGARITHM:
        series = fma(series, s * s, coefficient)
    return fma(convert(exponent, np.float64), math.log(2), series * s)


@inline
def _points_at(axes: Floats, at: int) -> Vector:
    return load(axes, at), load(axes, axes.shape[1] + at), load(axes, 2 * axes.shape[1] + at)
