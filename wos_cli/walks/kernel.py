"""The walk kernel: Muller's Walk on Spheres (1956), many walks abreast.

The first step is uniform on the largest sphere around the start. Later steps may leave any empty
ball that holds the walker, centred on it or not, since the point where Brownian motion leaves a
ball is known exactly. A ball that hugs the surface brings a walk within ε in a few steps.

The kernel never sees the boundary values. It returns where each walk ended, and on which element.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Array, Floats, Ints
from wos_cli.compiled.jit import inline, kernel
from wos_cli.compiled.lanes import (
    WIDTH,
    Lanes,
    bits,
    convert,
    gather,
    load,
    lowest_bit,
    maximum,
    pick,
    prefetch,
    rint,
    select,
    sqrt,
    store,
)
from wos_cli.compiled.sharing import fence
from wos_cli.geometry.nearest import Hit
from wos_cli.geometry.scene import Scene
from wos_cli.geometry.searches import Searches, descend, finish, room_for_searches, set_search
from wos_cli.geometry.tree import aligned_zeros
from wos_cli.geometry.vectors import (
    Vector,
    add,
    column,
    dot,
    load_columns,
    row,
    scaled,
    set_row,
    store_columns,
    subtract,
)
from wos_cli.walks.atlas import (
    LEAF_SIZE,
    Atlas,
    ball_offsets,
    cell_of,
    find_leaves,
)
from wos_cli.walks.charting import make_ball, make_leaf
from wos_cli.walks.streams import draw

ABREAST = 128  # enough walks in flight to hide the wait for memory
STEPS, QUERIES, LEAKED, STALLED = range(4)  # entries of the tally
_LAUNCHED, _LANDED = range(2)  # entries of a flight's progress
_IDLE = -1
_NEARBY = 8  # times ε


class Orders(NamedTuple):
    """The walks to make, one entry each."""

    seed: int
    start: Ints  # padded to whole vectors, as is `walk`
    walk: Ints
    position: Floats  # (walks, 3): after the first step, and in the end the nearest boundary point
    element: Ints  # filled in
    step_limit: int


class Flight(NamedTuple):
    """The walks in flight, one lane each."""

    x: Floats  # (3, ABREAST)
    centre: Floats  # (3, ABREAST): of the ball that the next step leaves
    cell: Ints  # (3, ABREAST): of the atlas
    radius: Floats
    record: Ints  # its entry in the orders, or _IDLE
    start: Ints
    walk: Ints
    step: Ints
    leaf: Ints
    queue: Ints  # the lanes that need an exact distance
    searches: Searches  # for those distances
    progress: Ints


def empty_flight() -> Flight:
    def lanes(kind: type, *rows: int) -> Array:
        return aligned_zeros((*rows, ABREAST), kind)

    return Flight(
        x=lanes(np.float64, 3),
        centre=lanes(np.float64, 3),
        cell=lanes(np.int32, 3),
        radius=lanes(np.float64),
        record=lanes(np.int64),
        start=lanes(np.int64),
        walk=lanes(np.int64),
        step=lanes(np.int64),
        leaf=lanes(np.int32),
        queue=lanes(np.int32),
        searches=room_for_searches(ABREAST),
        progress=np.zeros(2, np.int64),
    )


@kernel
def walk_all(scene: Scene, atlas: Atlas, orders: Orders, flight: Flight, tally: Ints) -> bool:
    """False if the atlas filled up first. Call again with an empty one, and the walks go on."""
    progress, resuming = flight.progress, flight.progress[_LAUNCHED] > 0
    for lane in range(0 if resuming else ABREAST):
        _launch(orders, flight, lane)
    while progress[_LANDED] < len(orders.element):
        for at in range(0, 0 if resuming else ABREAST, WIDTH):
            _step(scene, orders.seed, flight, at)
        resuming = False
        if not _find_leaves(scene, atlas, flight):
            return False
        queued = _take_balls(scene, atlas, flight, orders.step_limit)
        _measure(scene, atlas.epsilon, orders, flight, queued, tally)
    return True


@inline
def leave_ball(x: Vector, centre: Vector, radius: Lanes, direction: Vector, u: Lanes) -> Vector:
    """Where Brownian motion from x leaves a ball, by Malmheden's theorem (1934).

    Draw a uniformly directed chord through x, and go to one of its ends, with the probabilities
    that make the mean displacement zero. From the centre this is the usual uniform step.
    """
    offset = subtract(x, centre)
    along = dot(offset, direction)
    half_chord = sqrt(maximum(along * along + (radius * radius - dot(offset, offset)), 0))
    forward = 2 * u * half_chord < half_chord + along
    return add(x, scaled(direction, select(forward, half_chord, 0 - half_chord) - along))


@inline
def _step(scene: Scene, seed: int, flight: Flight, at: int) -> None:
    step = load(flight.step, at)
    direction, u = draw(
        seed, load(flight.start, at), load(flight.walk, at), step, scene.facets.shape[1]
    )
    x, centre = load_columns(flight.x, at), load_columns(flight.centre, at)
    x = leave_ball(x, centre, load(flight.radius, at), direction, u)
    store_columns(flight.x, at, (_wrap(scene, x, 0), _wrap(scene, x, 1), _wrap(scene, x, 2)))
    store(flight.step, at, step + 1)


@inline
def _wrap(scene: Scene, x: Vector, axis: int) -> Lanes:
    period, middle = scene.period[axis], (scene.low[axis] + scene.high[axis]) / 2
    return x[axis] - period * rint((x[axis] - middle) * (1 / period)) if period else x[axis]


@inline
def _find_leaves(scene: Scene, atlas: Atlas, flight: Flight) -> bool:
    """False if one is missing, and the atlas has no room for it."""
    for at in range(0, ABREAST, WIDTH):
        store_columns(flight.cell, at, cell_of(atlas, load_columns(flight.x, at)))
    find_leaves(atlas, flight.cell, flight.leaf)
    for at in range(0, ABREAST, WIDTH):
        leaf = load(flight.leaf, at)
        for lane in range(WIDTH):
            prefetch(atlas.leaves, pick(leaf, lane) * LEAF_SIZE)
        unmade = bits((leaf == 0) & (load(flight.record, at) > _IDLE))
        while unmade:
            lane = lowest_bit(unmade)
            unmade &= unmade - 1
            one = column(flight.cell, at + lane)
            flight.leaf[at + lane] = make_leaf(atlas, scene, one)
            if not flight.leaf[at + lane]:
                return False
    return True


@inline
def _take_balls(scene: Scene, atlas: Atlas, flight: Flight, step_limit: int) -> int:
    """Give each walk its leaf's ball, and queue those not more than ε inside it."""
    queued = 0
    for at in range(0, ABREAST, WIDTH):
        x = load_columns(flight.x, at)
        ball = ball_offsets(atlas, load(flight.leaf, at), x)
        radius = _gather(atlas, ball + 3)
        unmade = bits(radius < 0)
        while unmade:
            make_ball(atlas, scene, pick(ball, lowest_bit(unmade)))
            radius = _gather(atlas, ball + 3)
            unmade = bits(radius < 0)
        fence()
        centre = (_gather(atlas, ball), _gather(atlas, ball + 1), _gather(atlas, ball + 2))
        store_columns(flight.centre, at, centre)
        store(flight.radius, at, radius)
        offset, inner = subtract(x, centre), maximum(radius - atlas.epsilon, 0)
        sound = _in_bounds(scene, x) & (load(flight.step, at) < step_limit)
        deep = bits(sound & (dot(offset, offset) < inner * inner))
        shallow = bits(load(flight.record, at) > _IDLE) & ~deep
        while shallow:
            flight.queue[queued] = at + lowest_bit(shallow)
            queued += 1
            shallow &= shallow - 1
    return queued


@inline
def _measure(
    scene: Scene, epsilon: float, orders: Orders, flight: Flight, queued: int, tally: Ints
) -> None:
    """Find the queued walks' true distances, and replace those that have ended."""
    for i in range(queued):
        set_search(scene, flight.searches, i, column(flight.x, flight.queue[i]))
    descend(scene, flight.searches, queued)
    tally[QUERIES] += queued
    for i in range(queued):
        lane, hit = flight.queue[i], finish(scene, flight.searches, i, _NEARBY * epsilon)
        if _has_ended(scene, epsilon, orders, flight, lane, hit, tally):
            flight.progress[_LANDED] += 1
            _launch(orders, flight, lane)


@inline
def _has_ended(
    scene: Scene, epsilon: float, orders: Orders, flight: Flight, lane: int, hit: Hit, tally: Ints
) -> bool:
    """Record the end, or else give the walk the largest sphere around it."""
    x, (distance, point, element) = column(flight.x, lane), hit
    if distance > epsilon:
        if not _in_bounds(scene, x):
            tally[LEAKED] += 1
        elif flight.step[lane] >= orders.step_limit:
            tally[STALLED] += 1
        else:
            _centre_on(flight, lane, x, distance)
            return False
    tally[STEPS] += flight.step[lane]
    set_row(orders.position, flight.record[lane], point)
    orders.element[flight.record[lane]] = element
    return True


@inline
def _in_bounds(scene: Scene, x: Vector) -> Lanes:
    return _between(scene, x, 0) & _between(scene, x, 1) & _between(scene, x, 2)


@inline
def _between(scene: Scene, x: Vector, axis: int) -> Lanes:
    margin = scene.period[axis]  # nothing leaks along an axis that wraps
    return (x[axis] >= scene.low[axis] - margin) & (x[axis] <= scene.high[axis] + margin)


@inline
def _launch(orders: Orders, flight: Flight, lane: int) -> None:
    """Put the next walk in a lane, if one is left. It stands still for the step that follows."""
    record = flight.progress[_LAUNCHED]
    if record == len(orders.element):
        flight.record[lane] = _IDLE
        return
    flight.progress[_LAUNCHED] += 1
    flight.record[lane], flight.step[lane] = record, 0
    flight.start[lane], flight.walk[lane] = orders.start[record], orders.walk[record]
    _centre_on(flight, lane, row(orders.position, record), 0.0)


@inline
def _centre_on(flight: Flight, lane: int, x: Vector, radius: float) -> None:
    for axis in range(3):
        flight.x[axis, lane] = flight.centre[axis, lane] = x[axis]
    flight.radius[lane] = radius


@inline
def _gather(atlas: Atlas, offsets: Lanes) -> Lanes:
    return convert(gather(atlas.leaves, offsets), np.float64)
