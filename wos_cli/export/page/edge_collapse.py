"""Decimation by half-edge collapses, ordered by Garland and Heckbert's quadric error metric.

A collapse moves a vertex onto one of its neighbours and removes the cells between them. All cells
at the vertex follow it, so no crack can open, and every vertex that is left is an original one. The
cells are triangles or segments. The collapses are made in passes, each of which takes the cheapest
and changes no vertex twice.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.geometry.graph import stably_sorted
from wos_cli.geometry.vectors import Vector, add, cross, dot, row, set_row, subtract
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel

# All of these are heuristic. Lengths are fractions of the mesh's diagonal.
_MAX_ERROR = 3e-3  # the root-mean-square shift that a strict collapse may cause: a few pixels
_LEAST_COSINE = 0.25  # between a triangle's original normal and its normal after a strict collapse
_FLATTEST = 1e-9  # the least height of a triangle after a strict collapse, over its length
_MAX_NEIGHBOURS = 64  # a time bound: the hub of a larger fan waits until its rim has fewer vertices
_SHARE_PER_PASS = 1 / 3  # of the possible collapses; less would be slower, and more less accurate
_LEAST_PROGRESS = 0.01  # a strict pass that removes a smaller share of the excess is the last
_SPRING = 1e-6  # the weight of a vertex's distance from its place, which keeps flat faces even


class Quadrics(NamedTuple):
    """For each vertex, a weighted sum of squared distances to planes: dᵀA d + 2 b·d + c.

    d is the offset from the vertex itself, so a tiny feature loses nothing to rounding.
    """

    a: Floats  # (vertices, 3, 3); its trace is the sum of the weights
    b: Floats  # (vertices, 3)
    c: Floats  # (vertices,)

    @classmethod
    def zeros(cls, count: int) -> "Quadrics":
        return cls(np.zeros((count, 3, 3)), np.zeros((count, 3)), np.zeros(count))

    def add_planes(self, vertices: Ints, normals: Floats, weights: Floats) -> None:
        """Add a plane through each row of `vertices` to the quadrics of those vertices."""
        _add_planes(self.a, np.ascontiguousarray(vertices), np.ascontiguousarray(normals), weights)


class Vertices(NamedTuple):
    """What decides the cost of moving each vertex."""

    points: Floats  # (vertices, 3), in a box whose diagonal is 1
    quadrics: Quadrics
    values: Floats  # (vertices, fields): a change in one costs as much as a shift of that length
    pinned: Bools  # whether no strict collapse may move it


class Cells(NamedTuple):
    """The triangles or segments of a mesh."""

    corners: Ints  # (cells, 3 or 2): vertex numbers, or −1 once the cell is removed
    patch: Ints
    normals: Floats  # (cells, 3): the original unit normals
    sources: Ints  # the original cell that each stands for

    def take(self, chosen: Ints) -> "Cells":
        return Cells._make(column.take(chosen, axis=0) for column in self)


class _Pass(NamedTuple):
    """The mesh during one pass, with the cells that were at each vertex when it began."""

    vertices: Vertices
    cells: Cells
    strict: bool
    around: Ints  # cell numbers, vertex by vertex
    starts: Ints  # (vertices + 1,): where each vertex begins in `around`
    # Scratch space, with an entry for each neighbour of one vertex.
    neighbours: Ints
    uses: Ints  # the number of cells on the edge to it
    patches: Ints  # the patch of those cells, or −1 if they differ
    costs: Floats


def decimated(vertices: Vertices, cells: Cells, most: int, strict: bool) -> Cells:
    """Collapse edges until `most` cells are left. The quadrics and the corners are overwritten.

    `strict` collapses keep the topology, every patch and the borders between patches, and they fold
    no triangle over. They may run out while there are still too many cells.
    """
    count, sizes = len(vertices.points), np.bincount(cells.patch)
    while (excess := len(cells.corners) - most) > 0:
        order, ordered = stably_sorted(cells.corners.ravel())
        starts = np.append(0, np.bincount(ordered, minlength=count).cumsum())
        neighbours, uses, patches = np.empty((3, _MAX_NEIGHBOURS), np.int64)
        scratch = neighbours, uses, patches, np.empty(_MAX_NEIGHBOURS)
        mesh = _Pass(vertices, cells, strict, order // cells.corners.shape[1], starts, *scratch)
        targets, costs = np.full(count, -1), np.empty(count)
        _choose_targets(mesh, targets, costs)
        movable = np.flatnonzero(targets >= 0)
        cheapest = movable[np.argsort(costs[movable])][: 1 + int(_SHARE_PER_PASS * len(movable))]
        removed = _collapse_in_turn(mesh, cheapest, targets, np.zeros(count, bool), sizes, excess)
        cells = cells.take(np.flatnonzero(cells.corners[:, 0] >= 0))
        if removed <= strict * _LEAST_PROGRESS * excess:
            break
    return cells


@kernel
def _add_planes(a: Floats, vertices: Ints, normals: Floats, weights: Floats) -> None:
    for plane in range(len(vertices)):
        for k in range(vertices.shape[1]):
            for i in range(3):
                for j in range(3):
                    entry = normals[plane, i] * normals[plane, j] + _SPRING * (i == j)
                    a[vertices[plane, k], i, j] += weights[plane] * entry


@kernel
def _choose_targets(mesh: _Pass, targets: Ints, costs: Floats) -> None:
    """Find the cheapest neighbour that each vertex may move to, if any, and the cost."""
    for vertex in range(len(targets)):
        count = _list_neighbours(mesh, vertex)
        for i in range(count):
            mesh.costs[i] = _cost(mesh, vertex, mesh.neighbours[i])
        for _ in range(count):
            best = 0
            for i in range(count):
                if mesh.costs[i] < mesh.costs[best]:
                    best = i
            if mesh.costs[best] == np.inf:
                break
            if _is_allowed(mesh, vertex, mesh.neighbours[best], count):
                targets[vertex] = mesh.neighbours[best]
                costs[vertex] = mesh.costs[best] + _cost_in_values(mesh, vertex, count)
                break
            mesh.costs[best] = np.inf


@kernel
def _collapse_in_turn(
    mesh: _Pass, order: Ints, targets: Ints, changed: Bools, sizes: Ints, excess: int
) -> int:
    """Move vertices to their targets until `excess` cells are gone, and return how many are.

    `sizes` counts the cells of each patch.
    """
    removed = 0
    for vertex in order:
        target = targets[vertex]
        if removed >= excess or changed[vertex] or changed[target]:
            continue
        # Earlier collapses in this pass may have changed the cells around it.
        if not _is_allowed(mesh, vertex, target, _list_neighbours(mesh, vertex)):
            continue
        if mesh.strict and _empties_a_patch(mesh, vertex, target, sizes):
            continue
        removed += _move(mesh, vertex, target, sizes)
        _merge_quadrics(mesh.vertices, vertex, target)
        changed[vertex] = changed[target] = True
    return removed


@inline
def _list_neighbours(mesh: _Pass, vertex: int) -> int:
    """Fill the scratch space with a vertex's neighbours, and count them.

    Under strict rules, a vertex that is pinned or has too many neighbours gets none.
    """
    count, corners = 0, mesh.cells.corners
    if mesh.strict and (mesh.vertices.pinned[vertex] or _is_hub(mesh, vertex)):
        return 0
    for at in range(mesh.starts[vertex], mesh.starts[vertex + 1]):
        cell = mesh.around[at]
        for k in range(corners.shape[1]):
            other, patch = corners[cell, k], mesh.cells.patch[cell]
            if other < 0 or other == vertex:
                continue
            i = _place_of(mesh, other, count)
            if i < count:
                mesh.uses[i] += 1
                mesh.patches[i] = patch if mesh.patches[i] == patch else -1
            elif count < _MAX_NEIGHBOURS:
                mesh.neighbours[i], mesh.uses[i], mesh.patches[i] = other, 1, patch
                count += 1
            elif mesh.strict:
                return 0
    return count


@inline
def _is_hub(mesh: _Pass, vertex: int) -> bool:
    return bool(mesh.starts[vertex + 1] - mesh.starts[vertex] > _MAX_NEIGHBOURS)


@inline
def _place_of(mesh: _Pass, vertex: int, count: int) -> int:
    """Return a vertex's place among the `count` listed neighbours, or `count` if it has none."""
    i = 0
    while i < count and mesh.neighbours[i] != vertex:
        i += 1
    return i


@inline
def _has_corner(corners: Ints, cell: int, vertex: int) -> bool:
    last = corners.shape[1] - 1
    return bool(
        (corners[cell, 0] == vertex)
        | (corners[cell, 1] == vertex)
        | (corners[cell, last] == vertex)
    )


@inline
def _cost(mesh: _Pass, vertex: int, target: int) -> float:
    """Return the cost of moving a vertex onto its neighbour, or infinity if that shows too much."""
    error, _ = _quadric_at(mesh.vertices, vertex, target)
    return np.inf if mesh.strict and error > _weight(mesh, vertex) * _MAX_ERROR**2 else error


@inline
def _cost_in_values(mesh: _Pass, vertex: int, count: int) -> float:
    """Return the cost of losing a vertex's values, from how much its `count` neighbours differ."""
    values, change = mesh.vertices.values, 0.0
    for field in range(values.shape[1]):
        for i in range(count):
            change = max(change, abs(values[mesh.neighbours[i], field] - values[vertex, field]))
    return _weight(mesh, vertex) * change**2


@inline
def _weight(mesh: _Pass, vertex: int) -> float:
    a = mesh.vertices.quadrics.a
    return float(a[vertex, 0, 0] + a[vertex, 1, 1] + a[vertex, 2, 2])


@inline
def _quadric_at(vertices: Vertices, vertex: int, target: int) -> tuple[float, Vector]:
    """Return the value of a vertex's quadric at another vertex, and half its gradient there."""
    a, b, c = vertices.quadrics
    d = subtract(row(vertices.points, target), row(vertices.points, vertex))
    own = a[vertex]
    slope = add((dot(row(own, 0), d), dot(row(own, 1), d), dot(row(own, 2), d)), row(b, vertex))
    return dot(add(slope, row(b, vertex)), d) + c[vertex], slope


@inline
def _merge_quadrics(vertices: Vertices, vertex: int, target: int) -> None:
    a, b, c = vertices.quadrics
    error, slope = _quadric_at(vertices, vertex, target)
    c[target] += error
    set_row(b, target, add(row(b, target), slope))
    for i in range(3):
        for j in range(3):
            a[target, i, j] += a[vertex, i, j]


@inline
def _is_allowed(mesh: _Pass, vertex: int, target: int, count: int) -> bool:
    """Return whether a vertex, whose `count` neighbours are listed, may move onto `target`."""
    if not mesh.strict:
        return True
    place = _place_of(mesh, target, count)
    return (
        place < count
        and not _is_hub(mesh, target)
        and _keeps_borders(mesh, place, count)
        and _keeps_topology(mesh, vertex, target, count)
        and not _folds(mesh, vertex, target)
    )


@inline
def _keeps_borders(mesh: _Pass, place: int, count: int) -> bool:
    """Return whether the vertex is on no border, or would slide along its only one.

    A border is an edge that does not have two cells of one patch, so every segment is one.
    """
    borders, slides = 0, False
    for i in range(count):
        if mesh.uses[i] != 2 or mesh.patches[i] < 0:
            borders += 1
            slides |= i == place
    return borders == 0 or (borders == 2 and slides)


@inline
def _keeps_topology(mesh: _Pass, vertex: int, target: int, count: int) -> bool:
    """Test the link condition: an edge's ends share no neighbour but the apexes of its triangles.

    The target must also have no triangle on two of those, since a tetrahedron would go flat.
    """
    corners = mesh.cells.corners
    for at in range(mesh.starts[target], mesh.starts[target + 1]):
        cell, shared = mesh.around[at], 0
        if _has_corner(corners, cell, vertex):
            continue
        for k in range(corners.shape[1]):
            other = corners[cell, k]
            if other != target and _place_of(mesh, other, count) < count:
                shared += 1
                if shared == 2 or not _is_apex(mesh, vertex, target, other):
                    return False
    return True


@inline
def _is_apex(mesh: _Pass, vertex: int, target: int, apex: int) -> bool:
    """Return whether three vertices are the corners of a triangle."""
    corners, found = mesh.cells.corners, False
    for at in range(mesh.starts[vertex], mesh.starts[vertex + 1]):
        cell = mesh.around[at]
        found |= _has_corner(corners, cell, target) & _has_corner(corners, cell, apex)
    return found


@inline
def _folds(mesh: _Pass, vertex: int, target: int) -> bool:
    """Return whether the move would turn a triangle far from its original normal, or flatten it."""
    points, corners = mesh.vertices.points, mesh.cells.corners
    if corners.shape[1] == 2:
        return False
    for at in range(mesh.starts[vertex], mesh.starts[vertex + 1]):
        cell = mesh.around[at]
        if corners[cell, 0] < 0 or _has_corner(corners, cell, target):
            continue
        k = (corners[cell, 1] == vertex) + 2 * (corners[cell, 2] == vertex)
        one = subtract(row(points, corners[cell, (k + 1) % 3]), row(points, target))
        other = subtract(row(points, corners[cell, (k + 2) % 3]), row(points, target))
        new, old = cross(one, other), row(mesh.cells.normals, cell)
        least = _LEAST_COSINE * np.sqrt(dot(new, new))
        least += _FLATTEST * max(dot(one, one), dot(other, other))
        if dot(new, old) < least * dot(old, old):  # a triangle that had no normal may turn freely
            return True
    return False


@inline
def _empties_a_patch(mesh: _Pass, vertex: int, target: int, sizes: Ints) -> bool:
    """Return whether the move would remove a cell of a patch that has only one or two."""
    for at in range(mesh.starts[vertex], mesh.starts[vertex + 1]):
        cell = mesh.around[at]
        if _has_corner(mesh.cells.corners, cell, target) and sizes[mesh.cells.patch[cell]] <= 2:
            return True
    return False


@inline
def _move(mesh: _Pass, vertex: int, target: int, sizes: Ints) -> int:
    """Put `target` in the vertex's place in its cells. Remove those with both, and count them."""
    corners, removed = mesh.cells.corners, 0
    for at in range(mesh.starts[vertex], mesh.starts[vertex + 1]):
        cell = mesh.around[at]
        collapses = _has_corner(corners, cell, target)
        removed += collapses
        sizes[mesh.cells.patch[cell]] -= collapses
        for k in range(corners.shape[1]):
            if collapses:
                corners[cell, k] = -1
            elif corners[cell, k] == vertex:
                corners[cell, k] = target
    return removed
