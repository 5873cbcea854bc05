"""A medium as flat arrays for kernels, in its frame's coordinates.

*Surfaces* are what a ray can meet. *Blockers* are what can limit a star's radius.
"""

import itertools
import math
from typing import NamedTuple, cast

import numpy as np

from wos_cli.arrays import Array, Floats, Ints, Singles
from wos_cli.compiled.lanes import WIDTH
from wos_cli.geometry.arithmetic import dots, lengths
from wos_cli.geometry.measures import areas
from wos_cli.geometry.scene import Scene, build_scene
from wos_cli.geometry.tree import BoxTree, aligned_zeros, build_tree
from wos_cli.geometry.vectors import Vector, in_space
from wos_cli.walks.far_step import Enclosure
from wos_cli.walks.medium import FIXED, Medium
from wos_cli.walks.stars.silhouettes import reflex_edges

LIFT = 2.0**-36  # a walker on a wall stands this far in front of it, clear of rounding
VALUE, WALL, INTERFACE, EDGE = range(4)  # kinds of surface and of blocker
# Columns of `Surfaces.table`, after the plane's four. In front is the domain, or the higher k.
TRANSFER, FRONT, BACK, SIZE, HEATED = range(4, 9)
# Columns of `Blockers.table`, after two planes.
LEEWAY, LEAST = range(8, 10)
# Rows of `Blockers.heights`: the middle and half-width of the normals, and then these.
LOWEST, HIGHEST, LEAST_LEEWAY, FAR = range(6, 10)
_FAR = 1.5  # times its diagonal away, a node of the tree is not worth opening

# The least radius beside an edge, over its facets' size. Brownian motion comes arbitrarily close to
# an edge, so there must be one. It alters the medium in a tube, and u by that tube's share of the
# energy: at most of this order, at the tip of a crack, and its 4/3 power at a square corner.
_TUBE = 2.0**-15
_ON_A_SPHERE = 2.0**-26  # of its radius: where a walk ends, since no half-ball stands on one
_BIG = 1e15


class Surfaces(NamedTuple):
    scene: Scene
    kind: Ints
    number: Ints  # in the medium: an element, or an interface after those
    table: Floats


class Blockers(NamedTuple):
    scene: Scene
    kind: Ints
    surface: Ints
    table: Floats
    heights: Singles  # (nodes, 10, 16): bounds on a point's height over each child's planes


class Lure(NamedTuple):
    """A box round something small that matters much. Steps that reach it are sampled more."""

    low: Vector
    high: Vector
    strength: float


class Heaters(NamedTuple):
    """The walls with a flux. They may be small and matter most, so half the samples are theirs."""

    lure: Lure  # its strength is their area
    surfaces: Ints
    cumulative: Floats  # share of that area


class Spots(NamedTuple):
    """`HotSpots`, to draw from."""

    tree: BoxTree
    low: Floats
    high: Floats
    cumulative: Floats  # probability
    density: Floats


class Stars(NamedTuple):
    surfaces: Surfaces
    blockers: Blockers
    low: Vector  # the bounding box
    high: Vector
    period: Vector
    enclosure: Enclosure
    infinity: int  # its element
    widest: float  # radius
    decay: float  # λ
    has_walls: bool
    has_volume: bool
    heaters: Heaters
    sources: Lure


def stars_of(medium: Medium) -> Stars:
    if Stars not in medium.indexes:
        medium.indexes[Stars] = _lay_out(medium)
    return cast(Stars, medium.indexes[Stars])


def _lay_out(medium: Medium) -> Stars:
    domain = medium.domain
    surfaces, scene, decay = _surfaces(medium), domain.scene, medium.decay * domain.frame.scale
    halves = [period / 2 for period in scene.period if period]
    hot = spots_of(medium)
    enclosure = (
        _enclosure(surfaces.scene, hot) if domain.is_open else Enclosure((0.0, 0.0, 0.0), 0.0)
    )
    across = 2 * enclosure.radius or math.dist(scene.low, scene.high)
    widest = min([across, *halves, 2 / decay if decay else math.inf])
    return Stars(
        surfaces,
        _blockers(surfaces, float(medium.conductivities.min())),
        scene.low,
        scene.high,
        scene.period,
        enclosure,
        domain.infinity,
        widest,
        decay,
        medium.has_walls,
        medium.has_volume,
        _heaters(surfaces),
        _lure(np.vstack([hot.low, hot.high]), _hot_share(medium)),
    )


def spots_of(medium: Medium) -> Spots:
    frame, d = medium.domain.frame, medium.domain.dimension
    low, high, share = medium.hot_spots or (np.empty((0, d)), np.empty((0, d)), np.empty(0))
    low, high, chance = frame.to_local(low), frame.to_local(high), share / (share.sum() or 1)
    density = chance / (high - low)[:, :d].prod(1)
    return Spots(build_tree(low, high), low, high, np.cumsum(chance), density)


def _heaters(surfaces: Surfaces) -> Heaters:
    heated = np.flatnonzero(surfaces.table[:, HEATED])
    facets = surfaces.scene.facets[heated]
    running = np.cumsum(areas(facets[..., : facets.shape[1]]))
    area = float(running.max(initial=0))
    return Heaters(_lure(facets.reshape(-1, 3), area), heated, running / (area or 1))


def _enclosure(scene: Scene, hot: Spots) -> Enclosure:
    boxes = scene.tree.boxes[0].astype(np.float64)
    low, high = np.vstack([boxes[:3].T, hot.low]).min(0), np.vstack([boxes[3:].T, hot.high]).max(0)
    return Enclosure(tuple(((low + high) / 2).tolist()), 0.51 * math.dist(low, high))


def _hot_share(medium: Medium) -> float:
    return min(float(medium.hot_spots.share.sum()), 0.98) if medium.hot_spots else 0.0


def _lure(corners: Floats, strength: float) -> Lure:
    low, high = corners.min(0, initial=_BIG).tolist(), corners.max(0, initial=-_BIG).tolist()
    return Lure(tuple(low), tuple(high), strength)


def _surfaces(medium: Medium) -> Surfaces:
    """The boundary's facets, the interfaces and the spheres, with their periodic images."""
    domain, between, frame = medium.domain, medium.interfaces, medium.domain.frame
    facets = frame.to_local(np.concatenate([domain.facets, between.facets]))
    walls, elements = len(domain.facets), len(medium.transfer)
    number = np.r_[:walls, elements : elements + len(between.facets)]
    inward, area = -in_space(medium.normals[number]), areas(facets[..., : domain.dimension])
    table = np.zeros((len(facets), HEATED + 1))
    table[:, :3] = inward
    table[:walls, TRANSFER] = medium.transfer[:walls] * frame.scale
    table[walls:, FRONT], table[walls:, BACK] = between.high, between.low
    table[:, SIZE] = area if domain.dimension == 2 else 2 * area / _longest_sides(facets)
    table[:walls, HEATED] = medium.heated[:walls]
    kind = np.where(
        number < elements, np.where(table[:, TRANSFER] == FIXED, VALUE, WALL), INTERFACE
    )

    spheres, shifts = domain.scene.spheres, _image_shifts(domain.scene)
    facets = np.concatenate([facets + shift for shift in shifts])
    spheres = np.concatenate([spheres + np.append(shift, 0) for shift in shifts])
    table = np.tile(table, (len(shifts), 1))
    table[:, 3] = -dots(table[:, :3], facets[:, 0])
    balls = walls + np.arange(len(domain.balls))
    return Surfaces(
        _scene_of(facets, spheres, domain.scene),
        np.append(np.tile(kind, len(shifts)), np.full(len(spheres), VALUE)),
        np.append(np.tile(number, len(shifts)), np.tile(balls, len(shifts))),
        np.pad(table, [(0, len(spheres)), (0, 0)]),
    )


def _image_shifts(scene: Scene) -> Floats:
    """Whole periods, enough to bring every element within half a period of the cell."""
    boxes = scene.tree.boxes[0].astype(np.float64)
    reach = np.maximum(np.array(scene.low) - boxes[:3].min(1), boxes[3:].max(1) - scene.high)
    laps = [
        np.arange(-(n := math.ceil(max(beyond, 0) / period + 0.5)), n + 1) * period
        if period
        else [0.0]
        for beyond, period in zip(reach, scene.period, strict=True)
    ]
    return np.array(list(itertools.product(*laps)))


def _longest_sides(facets: Floats) -> Floats:
    return np.asarray(lengths(facets - np.roll(facets, 1, axis=1)).max(1) + 1e-300)


def _scene_of(facets: Floats, spheres: Floats, whole: Scene) -> Scene:
    low, high = np.array(whole.low), np.array(whole.high)
    return build_scene(np.ascontiguousarray(facets), spheres, low, high, np.zeros(3, bool))


def _blockers(surfaces: Surfaces, least_conductivity: float) -> Blockers:
    """Reflex edges; and fixed values, interfaces and convective walls, as facets."""
    facets, spheres, kind = surfaces.scene.facets, surfaces.scene.spheres, surfaces.kind
    planes, transfer, size = (surfaces.table[:, at] for at in (slice(4), TRANSFER, SIZE))
    outer = np.flatnonzero((kind[: len(facets)] != INTERFACE) & (size[: len(facets)] > 0))
    edges = reflex_edges(facets[outer], planes[outer, :3], kind[outer] == WALL)
    one, other = outer[edges.sides].T
    of_edges = np.column_stack(
        [
            planes[one],
            planes[other],
            np.full(len(one), _BIG),
            _TUBE * np.minimum(size[one], size[other]),
        ]
    )
    of_edges[edges.sides[:, 1] < 0, :8] = [0, 0, 0, -1, 0, 0, 0, 1]  # a silhouette from everywhere

    whole = np.flatnonzero((kind != WALL) | (transfer > 0))
    cooled, between = kind[whole] == WALL, kind[whole] == INTERFACE
    length = least_conductivity / np.where(cooled, transfer[whole], 1)
    # With R² ≤ leeway × height, the chance that a ray's wall absorbs it is at most 1.
    leeway = np.where(cooled, (2 * math.e if facets.shape[1] == 2 else 27 / 4) * length, _BIG)
    least = np.where(cooled, np.minimum(_TUBE * size[whole], 1e-6 * length), _TUBE * size[whole])
    of_facets = np.column_stack([planes[whole], planes[whole], leeway.clip(0, _BIG), least])

    table = np.vstack([of_edges, of_facets])
    table[:, LEAST] = np.maximum(table[:, LEAST], 256 * LIFT)
    table[len(one) + np.flatnonzero(~cooled & ~between), LEAST] = 0
    table[len(table) - len(spheres) :, LEAST] = _ON_A_SPHERE * spheres[:, 3]
    corners = np.concatenate([edges.corners, facets[whole[whole < len(facets)]]])
    scene, kinds = (
        _scene_of(corners, spheres, surfaces.scene),
        np.r_[[EDGE] * len(one), kind[whole]],
    )
    heights = _heights(scene, table, kinds)
    return Blockers(scene, kinds.astype(np.int64), np.append(one, whole), table, heights)


def _heights(scene: Scene, table: Floats, kind: Array) -> Singles:
    """Each child's planes as intervals, about the centre of its box."""
    tree = scene.tree
    heights = aligned_zeros((len(tree.boxes), FAR + 1, WIDTH), np.float32)
    if not len(table):
        return heights
    table, kind = table[tree.order], kind[tree.order]
    normals, offsets = table[:, :8].reshape(-1, 2, 4)[..., :3], table[:, [3, 7]]
    below = np.where(kind == VALUE, _BIG, 0) + 4 * scene.slack
    above = np.where((kind == VALUE) | (kind == INTERFACE), _BIG, 0) + 4 * scene.slack
    end = len(tree.boxes)
    for level in range(tree.height):
        begins = np.arange(0, len(table), WIDTH**level)
        first = end - -(-len(begins) // WIDTH)
        node, lane = np.divmod(first * WIDTH + np.arange(len(begins)), WIDTH)
        boxes = tree.boxes[node, :, lane].astype(np.float64)
        centres = (boxes[:, :3] + boxes[:, 3:])[np.arange(len(table)) // WIDTH**level] / 2
        at_centre = dots(normals, centres[:, None]) + offsets
        low = np.minimum.reduceat(normals.min(1), begins)
        high = np.maximum.reduceat(normals.max(1), begins)
        far = np.maximum(_FAR * lengths(boxes[:, 3:] - boxes[:, :3]), 64 * scene.slack)
        heights[node, :, lane] = np.column_stack(
            [
                (low + high) / 2,
                (high - low) / 2,
                np.minimum.reduceat(at_centre.min(1) - below, begins),
                np.maximum.reduceat(at_centre.max(1) + above, begins),
                np.minimum.reduceat(table[:, LEEWAY], begins),
                np.where(level > 0, far**2, _BIG),
            ]
        )
        end = first
    return heights
