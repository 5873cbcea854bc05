"""Gauss rules on facets, with as many points as each facet's size in its cell needs."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.boxes import vector_area
from wos_cli.geometry.vectors import Vector, add, corner, dot, row, scaled, set_column, subtract
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import WIDTH

# The longest side for a rule of 1, 2 and 3 points, where a cell is 2 wide. By Gauss's remainder,
# each then errs by about 10⁻⁵ on a function that varies three times faster than the coordinates.
_LONGEST_SIDES = (0.015, 0.15, 0.5)


class Rule(NamedTuple):
    """Quadrature points in runs, each of which is padded to whole vectors with zero weights."""

    points: Floats  # (3, points)
    normals: Floats  # (3, points)
    weights: Floats
    facet: Ints
    starts: Ints  # (runs + 1,)


def facet_rule(
    corners: Floats, normals: Floats, starts: Ints, metric: Floats, orders: Ints
) -> Rule:
    """Return a rule for each run of facets.

    A side v has the length √(vᵀ M v), where M is the run's `metric`. `orders` has shape (runs, 2),
    and holds the least and the most points along a side. With p + 1, a rule is exact to degree 2p.
    """
    shapes, point_starts = np.empty((len(corners), 3), np.int64), np.zeros(len(starts), np.int64)
    _plan(corners, starts, metric, orders, shapes, point_starts)
    count = point_starts[-1]
    points, at_points = np.empty((2, 3, count))
    rule = Rule(points, at_points, np.empty(count), np.empty(count, np.int64), point_starts)
    _fill(corners, normals, starts, shapes, _gauss_tables(int(orders.max(initial=1))), rule)
    return rule


@cache
def _gauss_tables(most: int) -> Floats:
    """Return the rules on [0, 1] for the weights 1 and 2s, by the method of Golub and Welsch.

    The shape is (weight functions, orders, points, 2), and the last axis has a node and its weight.
    """
    tables = np.zeros((2, most + 1, most, 2))
    for beta in (0, 1):
        k = np.arange(most, dtype=float)
        diagonal = beta / ((2 * k + 1) * (2 * k + 3))
        k, s = k[1:], 2 * k[1:] + beta
        jacobi = np.diag(diagonal) + np.diag(2 * k * (k + beta) / (s * np.sqrt(s * s - 1)), -1)
        for order in range(1, most + 1):
            nodes, vectors = np.linalg.eigh(jacobi[:order, :order])
            tables[beta, order, :order] = np.column_stack([(nodes + 1) / 2, vectors[0] ** 2])
    return tables


@inline
def _length(metric: Floats, v: Vector) -> float:
    image = dot(row(metric, 0), v), dot(row(metric, 1), v), dot(row(metric, 2), v)
    return math.sqrt(max(dot(v, image), 0.0))


@inline
def _order_for(length: float, orders: Ints) -> int:
    order = 1 + (length > _LONGEST_SIDES[0]) + (length > _LONGEST_SIDES[1])
    return int(orders[1] if length > _LONGEST_SIDES[2] else min(max(order, orders[0]), orders[1]))


@kernel
def _plan(
    corners: Floats, starts: Ints, metric: Floats, orders: Ints, shapes: Ints, point_starts: Ints
) -> None:
    """Give each facet an apex, opposite its shortest side, and its orders along and across."""
    d = corners.shape[1]
    for run in range(len(metric)):
        count = 0
        for i in range(starts[run], starts[run + 1]):
            apex, shortest, longest = 0, math.inf, 0.0
            for j in range(d):
                side = subtract(corner(corners, i, (j + 1) % d), corner(corners, i, (j + 2) % d))
                length = _length(metric[run], side)
                if length < shortest:
                    apex, shortest = j, length
                longest = max(longest, length)
            along = _order_for(longest, orders[run])
            across = _order_for(shortest, orders[run]) if d == 3 else 1
            shapes[i, 0], shapes[i, 1], shapes[i, 2] = apex, along, across
            count += along * across
        point_starts[run + 1] = point_starts[run] + (count + WIDTH - 1) // WIDTH * WIDTH


@kernel
def _fill(
    corners: Floats, normals: Floats, starts: Ints, shapes: Ints, tables: Floats, rule: Rule
) -> None:
    """Place the points. A triangle is a square whose one side has collapsed to the apex."""
    d = corners.shape[1]
    for run in range(len(starts) - 1):
        at = rule.starts[run]
        for i in range(starts[run], starts[run + 1]):
            apex, along, across = shapes[i, 0], shapes[i, 1], shapes[i, 2]
            a, b = corner(corners, i, apex), corner(corners, i, (apex + 1) % d)
            base = subtract(corner(corners, i, (apex + d - 1) % d), b)
            vector = vector_area(corners, i)
            area = math.sqrt(dot(vector, vector))
            for j in range(across):
                ray = add(subtract(b, a), scaled(base, tables[0, across, j, 0]))
                for k in range(along):
                    set_column(rule.points, at, add(a, scaled(ray, tables[d - 2, along, k, 0])))
                    set_column(rule.normals, at, row(normals, i))
                    rule.weights[at] = area * tables[0, across, j, 1] * tables[d - 2, along, k, 1]
                    rule.facet[at], at = i, at + 1
        for spare in range(at, rule.starts[run + 1]):
            for axis in range(3):
                rule.points[axis, spare] = rule.points[axis, at - 1]
                rule.normals[axis, spare] = 0.0
            rule.weights[spare], rule.facet[spare] = 0.0, rule.facet[at - 1]
