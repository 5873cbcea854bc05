"""One start's walks against one tile: at each target, the sum of the terms and of their squares.

Usually a lane is a target, and the walks pass by one at a time. But a sphere's rim cuts through
many tiles, and would leave their lanes idle. There, given enough walks, a lane is a walk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Singles
from wos_cli.compiled.jit import inline
from wos_cli.compiled.lanes import (
    WIDTH,
    Lanes,
    bit_count,
    bits,
    fma,
    item,
    lane_numbers,
    like,
    load,
    lowest_bit,
    pick,
    select,
    splat,
    total,
)
from wos_cli.estimators.poisson import kernel_scale, kernel_slope, scaled_kernel
from wos_cli.estimators.terms import LIFT, REST, Terms, scalar
from wos_cli.estimators.tiles import Pair
from wos_cli.geometry.vectors import Vector
from wos_cli.records import Span

_RUN = 128  # terms added one after another, before rounding builds up
_TURNING_COST = 28  # of taking a target by itself, counted in walks


class Quantity(NamedTuple):
    """What is estimated. The first two are constants of a kernel, so its loops do not branch."""

    dimension: int
    gradient: bool
    channel: int
    axis: int  # of the gradient


class _Targets(NamedTuple):
    """What a term needs of its target. `lift` and `rest` are over the kernel's scale."""

    x: Vector
    gap: Lanes
    lift: Lanes
    rest: Lanes


@inline
def term_sums(of: Quantity, terms: Terms, start: int, pair: Pair) -> tuple[Lanes, Lanes]:
    scale = like(pair.gap, 1) if of.gradient else kernel_scale(pair.gap, of.dimension)
    lift, rest = scalar(terms, start, LIFT, 0), scalar(terms, start, REST, of.channel)
    inverse = 1 / scale
    targets = _Targets(pair.offset, pair.gap, inverse * lift, inverse * rest)
    walks = item(terms.walks, 2 * start), item(terms.walks, 2 * start + 1)
    n, admitted = walks[1] - walks[0], bits(pair.admitted)
    if n > _TURNING_COST and bit_count(admitted) * (n + _TURNING_COST) < WIDTH * n:
        sums, squares = _target_by_target(of, terms, walks, targets, admitted)
    else:
        sums, squares = _walk_by_walk(of, terms, walks, targets)
    return sums * scale, squares * scale * scale


@inline
def _walk_by_walk(
    of: Quantity, terms: Terms, walks: Span, targets: _Targets
) -> tuple[Lanes, Lanes]:
    sums = squares = zero = splat(np.float32(0))
    walk, end = walks
    while walk < end:
        run = these = those = zero
        run_end = min(walk + _RUN, end)
        while walk < run_end:
            term = _term(of, terms, targets, walk, item)
            # The squares go to two sums in turn, so that no addition waits for the last.
            these, those = those, fma(term, term, these)
            run, walk = run + term, walk + 1
        sums, squares = sums + run, squares + (these + those)
    return sums, squares


@inline
def _target_by_target(
    of: Quantity, terms: Terms, walks: Span, targets: _Targets, admitted: int
) -> tuple[Lanes, Lanes]:
    sums = squares = splat(np.float32(0))
    while admitted:
        lane, admitted = lowest_bit(admitted), admitted & (admitted - 1)
        its_sum, its_squares = _one_target(of, terms, walks, _only(targets, lane))
        here = lane_numbers() == lane
        sums, squares = select(here, its_sum, sums), select(here, its_squares, squares)
    return sums, squares


@inline
def _one_target(of: Quantity, terms: Terms, walks: Span, target: _Targets) -> tuple[Lanes, Lanes]:
    sums = squares = zero = splat(np.float32(0))
    walk, end = walks
    while walk < end:
        run = run_squares = zero
        run_end = min(walk + _RUN * WIDTH, end)
        while walk < run_end:
            term = select(lane_numbers() < end - walk, _term(of, terms, target, walk, load), 0)
            run, run_squares, walk = run + term, fma(term, term, run_squares), walk + WIDTH
        sums, squares = sums + run, squares + run_squares
    return total(sums), total(squares)


@inline
def _only(targets: _Targets, lane: int) -> _Targets:
    """One target, in every lane."""
    (x, y, z), gap, lift, rest = targets
    offset = _spread(x, lane), _spread(y, lane), _spread(z, lane)
    return _Targets(offset, _spread(gap, lane), _spread(lift, lane), _spread(rest, lane))


@inline
def _spread(lanes: Lanes, lane: int) -> Lanes:
    return splat(pick(lanes, lane))


@inline
def _term(
    of: Quantity, terms: Terms, targets: _Targets, walk: int, read: Callable[[Singles, int], Lanes]
) -> Lanes:
    """`read` is `item` for one walk, or `load` for sixteen."""
    d, stride = of.dimension, terms.factor.shape[1]
    y = (
        read(terms.direction, walk),
        read(terms.direction, stride + walk),
        read(terms.direction, (d - 1) * stride + walk),
    )
    factor = read(terms.factor, of.channel * stride + walk)
    if of.gradient:
        return kernel_slope(targets.x, y, targets.gap, d, of.axis) * factor
    return fma(scaled_kernel(targets.x, y, targets.gap, targets.lift, d), factor, targets.rest)
