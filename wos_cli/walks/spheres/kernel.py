"""The Walk on Spheres kernel, which advances many walks at once in SIMD lanes.

The kernel never sees the boundary values. It returns where each walk ended, and on which element.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.geometry.bvh import aligned_zeros
from wos_cli.geometry.nearest import Found, Hit, hit_on
from wos_cli.geometry.scene import Scene, minimum_image
from wos_cli.geometry.searches import Searches, allocate_searches, descend, finish, set_search
from wos_cli.geometry.vectors import (
    Vector,
    add,
    column,
    dot,
    load_columns,
    row,
    scaled,
    set_column,
    set_row,
    store_columns,
    subtract,
)
from wos_cli.runtime.arrays import Array, Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel
from wos_cli.runtime.compiled.lanes import (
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
    store,
)
from wos_cli.runtime.compiled.sharing import fence
from wos_cli.walks.ball_step import leave_ball
from wos_cli.walks.far_step import Enclosure, escapes, is_far, kelvin_image
from wos_cli.walks.half_ball_step import (
    MAX_CLEARANCE_RATIO,
    MIN_CLEARANCE_RATIO,
    HalfBalls,
    allocate_half_balls,
    leave_half_balls,
    position_of,
    set_half_ball,
)
from wos_cli.walks.octree import (
    LEAF_SIZE,
    BallOctree,
    ball_offsets,
    cell_of,
    find_leaves,
)
from wos_cli.walks.octree_cells import build_ball, find_or_build_leaf
from wos_cli.walks.records import LEAKED, QUERIES, STALLED, STEPS
from wos_cli.walks.streams import draw

ACTIVE_WALKS = 128  # enough walks at once to hide the cache misses; heuristic, affects speed only
_LAUNCHED, _ENDED = range(2)  # entries of `ActiveWalks.progress`
_IDLE = -1  # the record of a lane that has no walk
# A distance query first searches this far, in octree margins. Heuristic; affects speed only.
_LIKELY_DISTANCE = 8


class WalkBatch(NamedTuple):
    """The inputs and outputs of a batch of walks, in the frame's coordinates."""

    seed: int
    start: Ints  # each walk's start; this and `walk` are padded to whole vectors
    walk: Ints  # each walk's number at its start
    position: Floats  # (walks, 3): the point after the first step, replaced by the end point
    element: Ints  # output: the element where each walk ended
    epsilon: float  # the stopping distance
    step_limit: int
    enclosure: Enclosure


class ActiveWalks(NamedTuple):
    """The state of the walks under way, with one lane for each."""

    x: Floats  # (3, lanes)
    centre: Floats  # (3, lanes): the centre of the ball that the next step leaves
    cell: Ints  # (3, lanes): the octree's finest cell that holds x
    radius: Floats  # the radius of the ball about `centre`
    record: Ints  # the walk's index in the batch, or _IDLE
    start: Ints
    walk: Ints
    step: Ints
    leaf: Ints  # the octree's leaf that holds x
    queue: Ints  # the lanes that need an exact distance
    searches: Searches  # the BVH searches for those distances
    half_balls: HalfBalls
    progress: Ints  # how many walks have been launched, and how many have ended


def allocate_active_walks() -> ActiveWalks:
    def lanes(kind: type, *rows: int) -> Array:
        return aligned_zeros((*rows, ACTIVE_WALKS), kind)

    return ActiveWalks(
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
        searches=allocate_searches(ACTIVE_WALKS),
        half_balls=allocate_half_balls(ACTIVE_WALKS),
        progress=np.zeros(2, np.int64),
    )


@kernel
def walk_on_spheres(
    scene: Scene, octree: BallOctree, batch: WalkBatch, active: ActiveWalks, tally: Ints
) -> bool:
    """Run a batch of walks to the boundary (Muller, 1956; Sawhney and Crane, 2020).

    If Δu = 0, then for any ball B in the domain and any x in it,

        u(x) = E[u(y)],  where y is drawn from the Poisson kernel of B at x.

    Repeating that step until y is on the boundary makes f(y) an unbiased estimate of u(x). The
    classical method centres B on x. Here B comes from the octree and lies close along the
    surface, which brings a walk near in fewer steps. A walker that is not well inside such a ball
    gets an exact distance query. It then ends if it is within ε of the boundary, and otherwise
    leaves a half-ball on the nearest facet, or a ball tangent to the nearest element.

    `batch.position`, of shape (walks, 3), and `batch.element` receive the ends. Return False if
    the octree fills up first; a further call with an empty octree resumes the walks.
    """
    progress = active.progress
    resuming = active.progress[_LAUNCHED] > 0
    for lane in range(0 if resuming else ACTIVE_WALKS):
        _launch_next(batch, active, lane)
    while progress[_ENDED] < len(batch.element):
        for at in range(0, 0 if resuming else ACTIVE_WALKS, WIDTH):
            _step(scene, batch.seed, active, at)
        resuming = False
        if not _find_leaves(scene, octree, active):
            return False
        queued = _assign_balls(scene, octree, batch, active)
        if batch.enclosure.radius:
            _handle_far_walks(scene, batch, active, tally)
        n_half_balls = _query_distances(
            scene, batch, active, queued, _LIKELY_DISTANCE * octree.margin, tally
        )
        _take_half_ball_steps(scene, batch, active, n_half_balls, tally)
    return True


@inline
def _step(scene: Scene, seed: int, active: ActiveWalks, at: int) -> None:
    """Move one vector of walkers, from lane `at`, to where they leave their balls."""
    step = load(active.step, at)
    direction, u, _ = draw(
        seed, load(active.start, at), load(active.walk, at), step, scene.facets.shape[1]
    )
    x, centre = load_columns(active.x, at), load_columns(active.centre, at)
    x = leave_ball(x, centre, load(active.radius, at), direction, u)
    store_columns(active.x, at, (_wrap(scene, x, 0), _wrap(scene, x, 1), _wrap(scene, x, 2)))
    store(active.step, at, step + 1)


@inline
def _wrap(scene: Scene, x: Vector, axis: int) -> Lanes:
    period, middle = scene.period[axis], (scene.low[axis] + scene.high[axis]) / 2
    return x[axis] - period * rint((x[axis] - middle) * (1 / period)) if period else x[axis]


@inline
def _find_leaves(scene: Scene, octree: BallOctree, active: ActiveWalks) -> bool:
    """Find or build each walker's leaf. Return False if the octree has no room for one."""
    for at in range(0, ACTIVE_WALKS, WIDTH):
        store_columns(active.cell, at, cell_of(octree, load_columns(active.x, at)))
    find_leaves(octree, active.cell, active.leaf)
    for at in range(0, ACTIVE_WALKS, WIDTH):
        leaf = load(active.leaf, at)
        for lane in range(WIDTH):
            prefetch(octree.leaves, pick(leaf, lane) * LEAF_SIZE)
        unbuilt = bits((leaf == 0) & (load(active.record, at) > _IDLE))
        while unbuilt:
            lane = lowest_bit(unbuilt)
            unbuilt &= unbuilt - 1
            cell = column(active.cell, at + lane)
            active.leaf[at + lane] = find_or_build_leaf(octree, scene, cell)
            if not active.leaf[at + lane]:
                return False
    return True


@inline
def _assign_balls(scene: Scene, octree: BallOctree, batch: WalkBatch, active: ActiveWalks) -> int:
    """Give each walk its leaf's ball. Queue those not well inside it, and return how many."""
    queued = 0
    for at in range(0, ACTIVE_WALKS, WIDTH):
        x = load_columns(active.x, at)
        ball = ball_offsets(octree, load(active.leaf, at), x)
        radius = _gather(octree, ball + 3)
        unbuilt = bits(radius < 0)
        while unbuilt:
            build_ball(octree, scene, pick(ball, lowest_bit(unbuilt)))
            radius = _gather(octree, ball + 3)
            unbuilt = bits(radius < 0)
        fence()
        centre = (_gather(octree, ball), _gather(octree, ball + 1), _gather(octree, ball + 2))
        store_columns(active.centre, at, centre)
        store(active.radius, at, radius)
        offset, inner = subtract(x, centre), maximum(radius - octree.margin, 0)
        has_ball = bits(
            (load(active.step, at) < batch.step_limit) & (dot(offset, offset) < inner * inner)
        )
        if batch.enclosure.radius:
            has_ball |= bits(is_far(batch.enclosure, x))
        else:
            has_ball &= bits(_in_bounds(scene, x))
        needs_query = bits(load(active.record, at) > _IDLE) & ~has_ball
        while needs_query:
            active.queue[queued] = at + lowest_bit(needs_query)
            queued += 1
            needs_query &= needs_query - 1
    return queued


@inline
def _handle_far_walks(scene: Scene, batch: WalkBatch, active: ActiveWalks, tally: Ints) -> None:
    """End each far walk that escapes, and set the others to reach the enclosure in one step."""
    enclosure, dimension = batch.enclosure, scene.facets.shape[1]
    for at in range(0, ACTIVE_WALKS, WIDTH):
        x = load_columns(active.x, at)
        far = bits(is_far(enclosure, x) & (load(active.record, at) > _IDLE))
        escaped = 0
        if far and dimension == 3:
            start, walk = load(active.start, at), load(active.walk, at)
            # The step itself does not use the last number of its draw.
            u = draw(batch.seed, start, walk, load(active.step, at), dimension)[2]
            escaped = bits(escapes(enclosure, x, u))
        while far:
            bit = lowest_bit(far)
            lane = at + bit
            far = far & (far - 1)
            if (escaped >> bit) & 1:
                infinity = len(scene.facets) + len(scene.spheres)
                _end_walk(batch, active, lane, (0.0, (np.inf, np.inf, np.inf), infinity), tally)
            else:
                set_column(active.x, lane, kelvin_image(enclosure, column(active.x, lane)))
                set_column(active.centre, lane, enclosure.centre)
                active.radius[lane] = enclosure.radius


@inline
def _query_distances(
    scene: Scene,
    batch: WalkBatch,
    active: ActiveWalks,
    queued: int,
    likely_distance: float,
    tally: Ints,
) -> int:
    """End each queued walk or choose its next step. Return how many were given a half-ball."""
    for i in range(queued):
        set_search(scene, active.searches, i, column(active.x, active.queue[i]))
    descend(scene, active.searches, queued)
    tally[QUERIES] += queued
    n_half_balls = 0
    for i in range(queued):
        lane, found = active.queue[i], finish(scene, active.searches, i, likely_distance)
        if found.nearest[0] <= batch.epsilon or _is_lost(scene, batch, active, lane, tally):
            _end_walk(batch, active, lane, found.nearest, tally)
        else:
            n_half_balls += _choose_near_step(scene, active, lane, found, n_half_balls)
    return n_half_balls


@inline
def _choose_near_step(
    scene: Scene, active: ActiveWalks, lane: int, found: Found, n_half_balls: int
) -> bool:
    """Give a walk a half-ball and return True, or else a ball tangent to its nearest element."""
    height, foot, element = found.nearest
    x = column(active.x, lane)
    above = minimum_image(scene.period, subtract(x, foot))
    clearance = min(found.clearance, MAX_CLEARANCE_RATIO * height)
    sphere = element - len(scene.facets)  # negative for a facet
    if sphere < 0 and clearance > MIN_CLEARANCE_RATIO * height:
        set_half_ball(active.half_balls, n_half_balls, foot, above, clearance)
        _copy_to_half_ball(active, lane, element, n_half_balls)
        return True
    radius = max((clearance + height) / 2, height)
    if sphere >= 0 and dot(above, subtract(foot, row(scene.spheres, sphere))) < 0:
        radius = min(radius, scene.spheres[sphere, 3])
    set_column(active.centre, lane, add(x, scaled(above, radius / height - 1)))
    active.radius[lane] = radius
    return False


@inline
def _take_half_ball_steps(
    scene: Scene, batch: WalkBatch, active: ActiveWalks, count: int, tally: Ints
) -> None:
    """End the walks that leave their half-ball on its facet. The others go on from their exits."""
    half_balls = active.half_balls
    leave_half_balls(half_balls, count, batch.seed, scene.facets.shape[1])
    for i in range(count):
        lane, x = half_balls.lane[i], position_of(half_balls, i)
        hit = hit_on(scene, half_balls.element[i], x)
        active.step[lane] = half_balls.step[i]
        if hit[0] <= batch.epsilon:
            _end_walk(batch, active, lane, hit, tally)
        else:
            _hold_at(active, lane, x)


@inline
def _copy_to_half_ball(active: ActiveWalks, lane: int, element: int, i: int) -> None:
    half_balls = active.half_balls
    half_balls.lane[i], half_balls.element[i] = lane, element
    half_balls.step[i] = active.step[lane]
    half_balls.start[i], half_balls.walk[i] = active.start[lane], active.walk[lane]


@inline
def _is_lost(scene: Scene, batch: WalkBatch, active: ActiveWalks, lane: int, tally: Ints) -> bool:
    """Return whether a walk has leaked or stalled, and count it in the tally if so."""
    leaked = not (batch.enclosure.radius > 0 or _in_bounds(scene, column(active.x, lane)))
    stalled = not leaked and active.step[lane] >= batch.step_limit
    tally[LEAKED] += leaked
    tally[STALLED] += stalled
    return bool(leaked or stalled)


@inline
def _end_walk(batch: WalkBatch, active: ActiveWalks, lane: int, hit: Hit, tally: Ints) -> None:
    """Record where a walk ended, and give its lane to the next walk."""
    tally[STEPS] += active.step[lane]
    set_row(batch.position, active.record[lane], hit[1])
    batch.element[active.record[lane]] = hit[2]
    active.progress[_ENDED] += 1
    _launch_next(batch, active, lane)


@inline
def _in_bounds(scene: Scene, x: Vector) -> Lanes:
    return _between(scene, x, 0) & _between(scene, x, 1) & _between(scene, x, 2)


@inline
def _between(scene: Scene, x: Vector, axis: int) -> Lanes:
    margin = scene.period[axis] + scene.slack  # nothing leaks along a periodic axis
    return (x[axis] >= scene.low[axis] - margin) & (x[axis] <= scene.high[axis] + margin)


@inline
def _launch_next(batch: WalkBatch, active: ActiveWalks, lane: int) -> None:
    """Put the batch's next walk in a lane, or leave the lane idle if none is left."""
    record = active.progress[_LAUNCHED]
    if record == len(batch.element):
        active.record[lane] = _IDLE
        return
    active.progress[_LAUNCHED] += 1
    active.record[lane], active.step[lane] = record, 0
    active.start[lane], active.walk[lane] = batch.start[record], batch.walk[record]
    _hold_at(active, lane, row(batch.position, record))


@inline
def _hold_at(active: ActiveWalks, lane: int, x: Vector) -> None:
    """Place a walker at x in a ball of radius 0, so that the next step does not move it."""
    set_column(active.x, lane, x)
    set_column(active.centre, lane, x)
    active.radius[lane] = 0


@inline
def _gather(octree: BallOctree, offsets: Lanes) -> Lanes:
    return convert(gather(octree.leaves, offsets), np.float64)
