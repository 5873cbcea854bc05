"""The three questions that a star asks: how large it may be, what a ray meets, what else is near.

Each is the least of some length over a tree's items. Bounds in float32 only rule items out.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.compiled.jit import inline
from wos_cli.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    bits,
    fma,
    item,
    load,
    lowest_bit,
    maximum,
    minimum,
    pick,
    scratch,
    select,
    store,
)
from wos_cli.geometry.nearest import (
    Trail,
    distance_bound,
    hit_on,
    reach_of,
    rounded,
    squared_bounds,
    take_nearest,
)
from wos_cli.geometry.scene import Scene
from wos_cli.geometry.tree import MAX_DEPTH, STACK_SIZE, sides
from wos_cli.geometry.vectors import Vector, add, dot, scaled
from wos_cli.walks.stars.layout import (
    EDGE,
    FAR,
    HIGHEST,
    INTERFACE,
    LEAST,
    LEAST_LEEWAY,
    LEEWAY,
    LIFT,
    LOWEST,
    VALUE,
    WALL,
    Blockers,
    Surfaces,
)

Least = tuple[float, int]  # a length and its item, which is -1 if none is within the limit


class _Ray(NamedTuple):
    origin: Vector
    direction: Vector
    rough: Vector  # the origin in float32, as are the next two
    heading: Vector
    inverse: Vector
    walls_only: bool


@inline
def star_radius(blockers: Blockers, x: Vector, limit: float) -> Least:
    """Within it there is no fixed value, and along each ray k never rises and walls come once."""
    return _least(blockers, (x, rounded(x)), limit, _blocker_bounds, _will_do, _blocker_reach)


@inline
def room_beside(surfaces: Surfaces, x: Vector, own: int, limit: float) -> Least:
    """The nearest surface but one."""
    return _least(surfaces, (x, rounded(x), own), limit, _distance_bounds, _never, _distance)


@inline
def first_hit(
    surfaces: Surfaces, x: Vector, direction: Vector, limit: float, walls_only: bool
) -> Least:
    heading = rounded(direction)
    inverse = _inverse(heading[0]), _inverse(heading[1]), _inverse(heading[2])
    ray = _Ray(x, direction, rounded(x), heading, inverse, walls_only)
    return _least(surfaces, ray, limit, _ray_bounds, _never, _ray_length)


@inline
def normal_of(table: Floats, row: int) -> Vector:
    at = row * table.shape[1]
    return item(table, at), item(table, at + 1), item(table, at + 2)


@inline
def _height(table: Floats, row: int, first: int, x: Vector) -> float:
    at = row * table.shape[1] + first
    normal = item(table, at), item(table, at + 1), item(table, at + 2)
    return float(dot(normal, x) + item(table, at + 3))


@inline
def _least(
    items: Any,
    query: Any,
    limit: float,
    bounds: Callable[..., Lanes],
    will_do: Callable[..., bool],
    length: Callable[..., float],
) -> Least:
    """Depth first, into the child with the least squared bound, unless that bound will do."""
    scene, best, found, depth = items.scene, limit, -1, 0
    tree, reach = scene.tree, reach_of(scene, limit)
    trail = Trail(scratch(MAX_DEPTH, np.int32), scratch(STACK_SIZE, np.float32))
    node, entering = 0, True
    while depth >= 0:
        if entering:
            trail.path[depth] = node
            store(trail.bounds, depth * WIDTH, bounds(items, query, node))
        children, node = load(trail.bounds, depth * WIDTH), item(trail.path, depth) + 0
        worthwhile, entering = bits(children < reach), False
        if worthwhile & (worthwhile - 1):
            lane = take_nearest(trail, depth, children)
        else:
            lane, depth = lowest_bit(worthwhile | 1 << WIDTH), depth - 1
        if worthwhile and will_do(items, node, lane, pick(children, lane)):
            reach = pick(children, lane)
            its = distance_bound(scene, reach)
            best, found = min(best, its), -1 if its < best else found
        elif worthwhile and node < tree.first_leaf:
            node, depth, entering = item(tree.first_child, node) + lane, depth + 1, True
        elif worthwhile:
            which = item(tree.order, (node - tree.first_leaf) * WIDTH + lane) + 0
            its = length(items, query, which, best)
            if its < best:
                best, found, reach = its, which, reach_of(scene, its)
    return best, found


@inline
def _will_do(blockers: Blockers, node: int, lane: int, bound: float) -> bool:
    """A smaller star is as valid, so what is small and far off is taken to block, unopened."""
    at = (node * blockers.heights.shape[1] + FAR) * WIDTH + lane
    return bool(bound > item(blockers.heights, at))


@inline
def _never(surfaces: Surfaces, node: int, lane: int, bound: float) -> bool:
    return False


@inline
def _blocker_bounds(blockers: Blockers, query: tuple[Vector, Vector], node: int) -> Lanes:
    x, at = query[1], node * blockers.heights.shape[1] * WIDTH
    middle, spread = _height_along(blockers, node, x, 0)
    more, wider = _height_along(blockers, node, x, 1)
    middle, spread = middle + more, spread + wider
    more, wider = _height_along(blockers, node, x, 2)
    middle, spread = middle + more, spread + wider
    lowest = middle - spread + load(blockers.heights, at + LOWEST * WIDTH)
    highest = middle + spread + load(blockers.heights, at + HIGHEST * WIDTH)
    allowed = load(blockers.heights, at + LEAST_LEEWAY * WIDTH) * lowest
    return select(highest > 0, maximum(squared_bounds(blockers.scene, node, x), allowed), np.inf)


@inline
def _height_along(blockers: Blockers, node: int, x: Vector, axis: int) -> tuple[Lanes, Lanes]:
    low, high = sides(blockers.scene.tree, node, axis)
    offset, at = x[axis] - (low + high) * 0.5, (node * blockers.heights.shape[1] + axis) * WIDTH
    half = load(blockers.heights, at + 3 * WIDTH)
    return load(blockers.heights, at) * offset, half * absolute(offset)


@inline
def _blocker_reach(blockers: Blockers, query: tuple[Vector, Vector], i: int, best: float) -> float:
    x, kind, table = query[0], item(blockers.kind, i), blockers.table
    height, allowed = _height(table, i, 0, x), table[i, LEAST]
    if kind == EDGE and (height < 0) == (_height(table, i, 4, x) < 0):
        return np.inf
    if (kind == INTERFACE and height > 0) or (kind == WALL and height < 0):
        return np.inf
    if kind == WALL:
        allowed = max(allowed, math.sqrt(table[i, LEEWAY] * height))
    if kind == VALUE:
        allowed = 0.0
    return max(allowed, hit_on(blockers.scene, i, x)[0]) if allowed < best else np.inf


@inline
def _distance_bounds(surfaces: Surfaces, query: tuple[Vector, Vector, int], node: int) -> Lanes:
    return squared_bounds(surfaces.scene, node, query[1])


@inline
def _distance(surfaces: Surfaces, query: tuple[Vector, Vector, int], i: int, _: float) -> float:
    return np.inf if i == query[2] else hit_on(surfaces.scene, i, query[0])[0]


@inline
def _inverse(component: np.float32) -> np.float32:
    return np.float32(1 / component if abs(component) > 1e-12 else 1e12)


@inline
def _ray_bounds(surfaces: Surfaces, ray: _Ray, node: int) -> Lanes:
    scene = surfaces.scene
    (a, b), (c, d) = _slab(scene, ray, node, 0), _slab(scene, ray, node, 1)
    e, f = _slab(scene, ray, node, 2)
    enters, leaves = maximum(maximum(a, c), maximum(e, 0)), minimum(minimum(b, d), f)
    bounds = select(enters <= leaves, enters * enters, np.inf)
    leaf = node - scene.tree.first_leaf
    return bounds if leaf < 0 else select(_misses(scene, ray, leaf), np.inf, bounds)


@inline
def _slab(scene: Scene, ray: _Ray, node: int, axis: int) -> tuple[Lanes, Lanes]:
    low, high = sides(scene.tree, node, axis)
    to_low = (low - np.float32(ray.rough[axis] + scene.slack)) * ray.inverse[axis]
    to_high = (high - np.float32(ray.rough[axis] - scene.slack)) * ray.inverse[axis]
    return (to_low, to_high) if ray.inverse[axis] > 0 else (to_high, to_low)


@inline
def _misses(scene: Scene, ray: _Ray, leaf: int) -> Lanes:
    """Whether a ray surely meets each facet's plane behind it or beside the facet."""
    height, rate = _on_plane(scene, ray, leaf, 0)
    inverse = 1 / rate
    length, doubt = 0 - height * inverse, fma(absolute(inverse), 4 * scene.slack, scene.slack)
    beside = maximum(_beyond(scene, ray, leaf, 1, length), _beyond(scene, ray, leaf, 2, length))
    beside = maximum(beside, _beyond(scene, ray, leaf, 3, length))
    return (beside > doubt) | (0 - length > doubt)


@inline
def _beyond(scene: Scene, ray: _Ray, leaf: int, plane: int, length: Lanes) -> Lanes:
    height, rate = _on_plane(scene, ray, leaf, plane)
    return fma(rate, length, height)


@inline
def _on_plane(scene: Scene, ray: _Ray, leaf: int, plane: int) -> tuple[Lanes, Lanes]:
    """The origin's height over one plane of each prism, and its rate of change along the ray."""
    at, prisms = (4 * leaf + plane) * 4 * WIDTH, scene.prisms
    normal = load(prisms, at), load(prisms, at + WIDTH), load(prisms, at + 2 * WIDTH)
    return dot(normal, ray.rough) + load(prisms, at + 3 * WIDTH), dot(normal, ray.heading)


@inline
def _ray_length(surfaces: Surfaces, ray: _Ray, i: int, best: float) -> float:
    approach, kind = -dot(normal_of(surfaces.table, i), ray.direction), item(surfaces.kind, i)
    length = _height(surfaces.table, i, 0, ray.origin) / approach
    if not 0 < length < best or (ray.walls_only and kind != WALL):
        return np.inf
    # From in front each facet is taken a little large, so that no ray slips between two.
    miss = hit_on(surfaces.scene, i, add(ray.origin, scaled(ray.direction, length)))[0]
    return (
        float(length)
        if miss < (LIFT / 4 if approach > 0 or kind != WALL else LIFT / 2**14)
        else np.inf
    )
