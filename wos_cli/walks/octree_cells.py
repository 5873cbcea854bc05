"""The lazy construction of the octree's cells and their balls, as walks reach them."""

import math

import numpy as np

from wos_cli.geometry.closest import squared_distance
from wos_cli.geometry.nearest import nearest
from wos_cli.geometry.scene import Scene, minimum_image
from wos_cli.geometry.vectors import Vector, add, dot, scaled, subtract
from wos_cli.runtime.arrays import Singles
from wos_cli.runtime.compiled.jit import inline
from wos_cli.runtime.compiled.lanes import pick, splat
from wos_cli.runtime.compiled.sharing import fence, fetch_and_add
from wos_cli.walks.octree import (
    BALLS,
    FOOT,
    LEAF_SIZE,
    LEAVES,
    NODES,
    PLANE,
    UNBUILT,
    BallOctree,
    cell_of,
    octant,
    top_entry,
)

# Both are heuristic, and affect speed, not accuracy.
_GROWTH = 1.8  # the ratio between the sizes of successive trial balls
_SAG = 0.2  # across a leaf, a ball of radius R curves about _SAG·width²/R away from the surface


@inline
def ball_around(octree: BallOctree, scene: Scene, x: Vector) -> tuple[Vector, float]:
    """Return the centre and radius of the octree's ball for a single point x.

    The radius is 0 if x is not a margin inside that ball, and −1 if the octree is full.
    """
    i, j, k = cell_of(octree, (splat(x[0]), splat(x[1]), splat(x[2])))
    leaf = find_or_build_leaf(octree, scene, (pick(i, 0), pick(j, 0), pick(k, 0)))
    if not leaf:
        return x, -1.0
    fence()
    normal, offset = _load_quad(octree.leaves, leaf, PLANE)
    slot = BALLS if dot(normal, x) + offset >= 0 else BALLS + 4
    if octree.leaves[leaf, slot + 3] < 0:
        build_ball(octree, scene, leaf * LEAF_SIZE + slot)
    fence()
    centre, radius = _load_quad(octree.leaves, leaf, slot)
    return centre, radius * (math.sqrt(squared_distance(x, centre)) < radius - octree.margin)


@inline
def find_or_build_leaf(octree: BallOctree, scene: Scene, cell: Vector) -> int:
    """Return the leaf that holds a finest cell, building what is missing, or 0 if out of room."""
    at, level = top_entry(octree, cell), octree.levels
    while True:
        entry = int(octree.nodes[at])
        if entry == UNBUILT:
            entry = _new_entry(octree, scene, cell, level)
            if entry == UNBUILT:
                return 0
            fence()
            octree.nodes[at] = entry
        if entry < 0:
            return -entry
        level -= 1
        at = entry + octant(cell, level)


@inline
def _new_entry(octree: BallOctree, scene: Scene, cell: Vector, level: int) -> int:
    """Build the node at `level` that holds `cell`, and return its entry for `nodes`.

    A node is split if the boundary is nearer to its centre than its side is long. Otherwise it is
    a leaf, whose balls are built later. The entry is `UNBUILT` if the octree is full.
    """
    side = octree.finest * (1 << level)
    corner = (cell[0] >> level << level, cell[1] >> level << level, cell[2] >> level << level)
    centre = add(octree.corner, add(scaled(corner, octree.finest), (side / 2, side / 2, side / 2)))
    if scene.facets.shape[1] == 2:
        centre = (centre[0], centre[1], 0.0)
    distance, foot, _ = nearest(scene, centre, np.inf)
    if level > 0 and distance < side:
        children = int(fetch_and_add(octree.used, NODES, 8))
        return children if children + 8 <= len(octree.nodes) else UNBUILT
    leaf = int(fetch_and_add(octree.used, LEAVES, 1))
    if leaf >= len(octree.leaves):
        return UNBUILT
    away = minimum_image(scene.period, subtract(centre, foot))
    normal = scaled(away, 1 / distance) if distance > 0 else (1.0, 0.0, 0.0)
    foot = subtract(centre, away)
    _store_quad(octree.leaves, leaf, PLANE, normal, -dot(normal, foot))
    _store_quad(octree.leaves, leaf, FOOT, foot, max(side, distance))
    octree.leaves[leaf, BALLS + 3] = octree.leaves[leaf, BALLS + 7] = -1
    return -leaf


@inline
def build_ball(octree: BallOctree, scene: Scene, offset: int) -> None:
    """Build the ball that belongs at a flat offset in `leaves`."""
    leaf, slot = offset // LEAF_SIZE, offset % LEAF_SIZE
    foot, width = _load_quad(octree.leaves, leaf, FOOT)
    normal = scaled(_load_quad(octree.leaves, leaf, PLANE)[0], 1.0 if slot == BALLS else -1.0)
    centre, radius = _tangent_ball(scene, foot, normal, width, octree.margin)
    _store_quad(octree.leaves, leaf, slot, centre, radius)


@inline
def _tangent_ball(
    scene: Scene, foot: Vector, normal: Vector, width: float, margin: float
) -> tuple[Vector, float]:
    """Return the centre and radius of an empty ball that lies close to the surface round `foot`.

    The centre moves out along `normal` while that narrows the gap between ball and surface. A
    larger ball is flatter, but in the end other surfaces limit it, and a gap opens at the foot.
    """
    best = (foot, 0.0)
    standoff, best_gap = width, np.inf
    while best_gap > margin / 4 and standoff < 8:
        centre = _in_single_precision(add(foot, scaled(normal, standoff)))
        radius = max(nearest(scene, centre, standoff)[0] * (1 - 2.0**-22), 1e-30)
        gap_at_foot = standoff - radius
        gap = gap_at_foot + _SAG * width**2 / radius
        if gap >= best_gap:
            break
        best = (centre, radius)
        if gap_at_foot > 0.6 * gap:
            break
        standoff, best_gap = standoff * _GROWTH, gap
    return best


@inline
def _in_single_precision(a: Vector) -> Vector:
    return np.float64(np.float32(a[0])), np.float64(np.float32(a[1])), np.float64(np.float32(a[2]))


@inline
def _store_quad(leaves: Singles, leaf: int, slot: int, a: Vector, last: float) -> None:
    leaves[leaf, slot], leaves[leaf, slot + 1], leaves[leaf, slot + 2] = a
    fence()  # other workers take a ball's radius as the sign that its centre is written
    leaves[leaf, slot + 3] = last


@inline
def _load_quad(leaves: Singles, leaf: int, slot: int) -> tuple[Vector, float]:
    a = (leaves[leaf, slot], leaves[leaf, slot + 1], leaves[leaf, slot + 2])
    return _in_single_precision(a), np.float64(leaves[leaf, slot + 3])
