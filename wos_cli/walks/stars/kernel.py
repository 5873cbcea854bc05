"""The walk kernel for walls, sources and materials: one walk at a time, with a lane for each facet.

Like the kernel for fixed values it never sees the data. It returns where each walk ended, and a few
of its steps, in whose balls `samples` then finds points for the walls' fluxes and for the source.
"""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.compiled.jit import inline, kernel
from wos_cli.compiled.lanes import WIDTH
from wos_cli.geometry.nearest import hit_on
from wos_cli.geometry.vectors import Vector, row, set_row
from wos_cli.walks.far_step import is_far
from wos_cli.walks.landing import LEAST_ROOM, MOST_ROOM, Landings, room_for_landings
from wos_cli.walks.stars.dice import AFTERWARDS, Dice, throw
from wos_cli.walks.stars.layout import INTERFACE, LEAST, LIFT, SIZE, TRANSFER, VALUE, Lure, Stars
from wos_cli.walks.stars.queries import room_beside, star_radius
from wos_cli.walks.stars.steps import (
    ARRIVED,
    ESCAPED,
    GOING,
    LEAKED_OUT,
    Place,
    come_back,
    follow_ray,
    land,
    lift_off,
    mean_conductivity,
    set_out,
    standing_on,
)
from wos_cli.walks.stars.trace import Trace, note, pick_from

STEPS, QUERIES, LEAKED, STALLED = range(4)  # entries of the tally
NOWHERE = -1  # the element of a walk that was absorbed on its way
_WALK, _COUNTER, _ON, _STRAYED = range(4)  # entries of a journey's progress
_STEPS_A_CALL = 1 << 19  # so that Python soon sees a signal, however long a walk is
# A landing gathers no source and loses nothing to absorption. So with either, its height times its
# room must be this small beside the square of the walk's largest radius.
_NEGLIGIBLE = 2.0**-24


class Orders(NamedTuple):
    """The walks to make, one entry each."""

    dice: Dice
    position: Floats  # (walks, 3): after the first step, and then the end
    conductivity: Floats
    element: Ints  # filled in, as are the picks
    wall_picks: Floats  # (walks, picks, 5)
    for_heat: int  # the last so many of each walk's
    volume_picks: Floats
    step_limit: int


class Journey(NamedTuple):
    """The walk under way."""

    progress: Ints
    largest: Floats  # radius so far
    walls: Trace
    heat: Trace
    volume: Trace
    landings: Landings

    @classmethod
    def new(cls) -> "Journey":
        progress = np.array([0, 1, -1, 0])
        return cls(
            progress,
            np.zeros(1),
            Trace.empty(),
            Trace.empty(),
            Trace.empty(),
            room_for_landings(WIDTH),
        )


@kernel
def walk_stars(stars: Stars, orders: Orders, journey: Journey, tally: Ints) -> bool:
    """False if there is more to do. Call again, and the walks go on."""
    progress, until = journey.progress, tally[STEPS] + _STEPS_A_CALL
    while progress[_WALK] < len(orders.element):
        walk, counter = progress[_WALK], progress[_COUNTER]
        place = Place(row(orders.position, walk), progress[_ON], orders.conductivity[walk], GOING)
        while place.fate == GOING and counter < orders.step_limit and tally[STEPS] < until:
            place, counter = _step(stars, orders.dice, journey, place, counter)
            tally[STEPS] += 1
            if place.fate == LEAKED_OUT or not _in_bounds(stars, place.x):
                place, progress[_STRAYED] = _brought_back(stars, place), 1
        set_row(orders.position, walk, place.x)
        orders.conductivity[walk] = place.conductivity
        progress[_COUNTER], progress[_ON] = counter, place.on
        if place.fate == GOING and counter < orders.step_limit:
            return False
        _finish(stars, orders, journey, place, tally)
    return True


@inline
def _step(
    stars: Stars, dice: Dice, journey: Journey, place: Place, counter: int
) -> tuple[Place, int]:
    place = Place(_wrapped(stars, place.x), place.on, place.conductivity, GOING)
    walk, table = journey.progress[_WALK], stars.surfaces.table
    if stars.enclosure.radius and is_far(stars.enclosure, place.x):
        return come_back(stars, place, throw(dice, walk, counter)), counter + 1
    cooled = place.on >= 0 and table[place.on, TRANSFER] > 0
    radius, blocker, near, foot, staying = stars.widest, -1, place.on, place.x, 1.0
    if not cooled:
        radius, blocker = star_radius(stars.blockers, place.x, radius)
        near = _facing(stars, blocker)
    limit = radius if cooled else _landing_room(stars, journey, place, near, radius)
    if near >= 0 and not cooled:
        height, foot, _ = hit_on(stars.surfaces.scene, near, place.x)
        if height <= _close_enough(stars, blocker):
            return standing_on(stars, foot, near, place.conductivity), counter + 1
    room = room_beside(stars.surfaces, place.x, near, limit)[0] if limit else 0.0
    if cooled:
        radius, staying = lift_off(stars, place, max(room, 16 * LIFT))
    elif room > LEAST_ROOM * radius:
        return land(stars, place, (near, foot, room), journey.landings, (dice, walk, counter))
    direction, u, v = throw(dice, walk, counter)
    factor = staying / mean_conductivity(stars, place)
    if cooled and v >= staying:
        went = Place(place.x, place.on, place.conductivity, ARRIVED)
    else:
        leaving, direction = set_out(stars, place, direction, v)
        went = follow_ray(stars, leaving, direction, radius, u)
    _note_step(stars, journey, place, went, (radius, factor, v * 2.0**16 % 1))
    return went, counter + 1


@inline
def _facing(stars: Stars, blocker: int) -> int:
    """The surface that a walk may be about to arrive at, or -1."""
    arrives = blocker >= 0 and stars.blockers.kind[blocker] in (VALUE, INTERFACE)
    return int(stars.blockers.surface[blocker]) if arrives else -1


@inline
def _close_enough(stars: Stars, blocker: int) -> float:
    fixed = stars.blockers.kind[blocker] == VALUE
    return float(max(stars.blockers.table[blocker, LEAST], 4 * LIFT)) if fixed else LIFT / 2


@inline
def _landing_room(stars: Stars, journey: Journey, place: Place, near: int, height: float) -> float:
    """How far to look for room to land in; 0 where it is not worth looking."""
    if near < 0 or place.on >= 0 or height > stars.surfaces.table[near, SIZE] / 4:
        return 0.0
    room = min(MOST_ROOM * height, stars.widest)
    if stars.has_volume:
        room = min(room, _NEGLIGIBLE * journey.largest[0] ** 2 / height)
    return room if room > 4 * height else 0.0


@inline
def _note_step(
    stars: Stars, journey: Journey, place: Place, went: Place, step: tuple[float, float, float]
) -> None:
    radius, factor, u = step
    if stars.has_walls:
        priority = radius if place.on >= 0 or went.on >= 0 else radius / 8
        note(journey.walls, place.x, radius, factor, priority, u)
        away = _distance_to(stars.heaters.lure, place.x)
        if away < radius:
            note(journey.heat, place.x, radius, factor, _heat_priority(stars, radius, away), u)
    if stars.has_volume:
        hot = stars.sources
        priority = (1 - hot.strength) * radius * radius
        if _distance_to(hot, place.x) < radius:
            priority += hot.strength * min(2 * radius / (hot.high[0] - hot.low[0]), 1.0) ** 2 / 16
        note(journey.volume, place.x, radius, factor, priority, u)
        journey.largest[0] = max(journey.largest[0], radius)


@inline
def _heat_priority(stars: Stars, radius: float, away: float) -> float:
    """About ∫ G over a patch as wide as the heaters, or as the ball."""
    area = stars.heaters.lure.strength
    width = min(area if stars.surfaces.scene.facets.shape[1] == 2 else math.sqrt(area), radius)
    return (1.05 - away / radius) * width * width / (width + 2 * away)


@inline
def _distance_to(lure: Lure, x: Vector) -> float:
    squared = 0.0
    for axis in range(3):
        squared += max(lure.low[axis] - x[axis], x[axis] - lure.high[axis], 0.0) ** 2
    return math.sqrt(squared)


@inline
def _wrapped(stars: Stars, x: Vector) -> Vector:
    """Standing on a surface means only knowing its plane's normal, which every image shares."""
    return _wrap(stars, x, 0), _wrap(stars, x, 1), _wrap(stars, x, 2)


@inline
def _wrap(stars: Stars, x: Vector, axis: int) -> float:
    period = stars.period[axis]
    return float(
        x[axis] - period * math.floor((x[axis] - stars.low[axis]) / period) if period else x[axis]
    )


@inline
def _in_bounds(stars: Stars, x: Vector) -> bool:
    inside = True
    for axis in range(3):
        margin = stars.period[axis] + 1e-9
        inside &= stars.low[axis] - margin <= x[axis] <= stars.high[axis] + margin
    return inside or stars.enclosure.radius > 0


@inline
def _brought_back(stars: Stars, place: Place) -> Place:
    """A walk that has slipped through a crack goes on from the nearest surface, and is counted."""
    surface = room_beside(stars.surfaces, place.x, -1, 1e6)[1]
    foot = hit_on(stars.surfaces.scene, surface, place.x)[1]
    return standing_on(stars, foot, surface, place.conductivity)


@inline
def _finish(stars: Stars, orders: Orders, journey: Journey, place: Place, tally: Ints) -> None:
    progress, plain = journey.progress, orders.wall_picks.shape[1] - orders.for_heat
    walk, elsewhere = progress[_WALK], stars.infinity if place.fate == ESCAPED else NOWHERE
    orders.element[walk] = stars.surfaces.number[place.on] if place.fate == ARRIVED else elsewhere
    tally[LEAKED] += progress[_STRAYED]
    tally[STALLED] += place.fate == GOING
    _, u, v = throw(orders.dice, walk, AFTERWARDS)
    pick_from(journey.walls, orders.wall_picks[walk, :plain], u)
    pick_from(journey.heat, orders.wall_picks[walk, plain:], u)
    pick_from(journey.volume, orders.volume_picks[walk], v)
    progress[_WALK], progress[_COUNTER], progress[_ON], progress[_STRAYED] = walk + 1, 1, -1, 0
    journey.largest[0] = 0
