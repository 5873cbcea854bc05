"""The stitching of cracks between patches that were tessellated, or rounded, separately.

Only rim vertices move. The narrowest cracks are closed first, so that each vertex meets its true
partner before a wider search could offer it another.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wos_cli.geometry.arithmetic import dots, lengths
from wos_cli.geometry.graph import connected_components, runs, sums_by_label
from wos_cli.geometry.half_edges import edge_keys
from wos_cli.repair.boxes import points_in_boxes
from wos_cli.repair.mesh import Mesh, units
from wos_cli.repair.weld import Frame, without_collapsed
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.phrases import counted

# All four are empirical; tests/repair/test_repair.py checks them on separately tessellated patches.
_CRACK_WIDTHS = (1e-5, 1e-4, 1e-3, 3e-3, 1e-2)  # tried in turn, as fractions of the diagonal
_MAX_CRACK_RATIO = 0.2  # the widest crack, as a fraction of the rim edges beside it
_THINNEST_WALL = 1e-4  # the thinnest wall whose sides are kept apart, as a fraction of the diagonal
_MAX_PASSES = 6  # the passes at each width; a pass splits at most one edge of each face


@dataclass(frozen=True)
class _Rim:
    """The rim edges of a mesh, which have a face on one side only, or their vertices."""

    ids: Ints  # half-edge numbers, or vertex numbers
    inward: Floats  # the direction in which the surface lies
    depth: Floats  # how far the face extends that way; for a vertex, the least over its edges
    shortest: Floats  # the length of the edge, or of the shortest rim edge at the vertex
    longest: Floats  # the length of the edge, or of the longest rim edge at the vertex

    def accepts(self, chosen: Ints, offsets: Floats, their_inward: Floats, frame: Frame) -> Bools:
        """Return whether partners at `offsets` from the chosen items may be across a crack.

        A partner may not lie well within the item's own face, nor on the other side of a thin wall,
        whose surface runs the same way.
        """
        inward = self.inward[chosen]
        parallel = dots(inward, their_inward) > 0.9
        wall = parallel & (lengths(offsets) > _THINNEST_WALL * frame.diagonal)
        return (dots(offsets, inward) < self.depth[chosen] / 2) & ~wall


def stitch(
    mesh: Mesh, frame: Frame, notes: list[str], crack_widths: Sequence[float] = _CRACK_WIDTHS
) -> Mesh:
    """Merge rim vertices that nearly coincide, and split rim edges at vertices that lie on them.

    Rims that touch are joined first, and then those within each of `crack_widths`, which are
    fractions of the diagonal.
    """
    merged: list[float] = []
    split: list[float] = []
    widths = [frame.contact, *(share * frame.diagonal for share in crack_widths)]
    for width in widths:
        mesh = _repeated(mesh, partial(_merge_vertices, width=width, frame=frame), merged)
        later_width = widths[-1] if width < widths[-1] else 0.0
        mesh = _repeated(
            mesh, partial(_split_edges, width=width, later_width=later_width, frame=frame), split
        )
    widest = max([0.0, *merged, *split])
    if split or widest > frame.rounding:
        notes.append(
            f"Stitched cracks up to {widest * frame.scale:.2g} wide"
            f" at {counted(len(merged), 'vertex', 'vertices')}"
            f" and {counted(len(split), 'T-junction')}."
        )
    return mesh


def _repeated(mesh: Mesh, step: Callable[[Mesh], tuple[Mesh, Floats]], closed: list[float]) -> Mesh:
    """Repeat a step until it closes nothing more, appending each gap's width to `closed`."""
    for _ in range(_MAX_PASSES):
        if (mesh.edges.uses != 1).all():
            break
        mesh, gaps = step(mesh)
        if not len(gaps):
            break
        closed += gaps.tolist()
    return mesh


def _rims(mesh: Mesh) -> tuple[_Rim, _Rim, Ints]:
    """Return the rim edges, the rim vertices, and each edge's ends among them, (2, edges)."""
    halves = np.sort(mesh.edges.halves[mesh.edges.starts[mesh.edges.uses == 1]])
    tails, heads = mesh.tails(halves), mesh.heads(halves)
    along = units(mesh.points[heads] - mesh.points[tails])
    across = mesh.points[mesh.apexes(halves)] - mesh.points[tails]
    across -= along * dots(across, along)[:, None]
    spans = lengths(mesh.points[heads] - mesh.points[tails])
    edges = _Rim(halves, units(across), lengths(across), spans, spans)
    points, ends = np.unique(np.r_[tails, heads], return_inverse=True)
    inward = units(sums_by_label(ends, np.r_[edges.inward, edges.inward]))
    least = np.full((3, len(points)), np.inf)
    for result, values in zip(least, (edges.depth, spans, -spans), strict=True):
        np.minimum.at(result, ends, np.tile(values, 2))
    return edges, _Rim(points, inward, least[0], least[1], -least[2]), ends.reshape(2, -1)


def _merge_vertices(mesh: Mesh, width: float, frame: Frame) -> tuple[Mesh, Floats]:
    """Merge rim vertices up to `width` apart; return the mesh and the distances moved."""
    _, rim, _ = _rims(mesh)
    points = mesh.points[rim.ids]
    likely_within = np.minimum(_MAX_CRACK_RATIO * rim.shortest, width)
    certain_within = np.minimum(_MAX_CRACK_RATIO * rim.longest, frame.contact)
    radius = np.maximum(likely_within, certain_within)[:, None]
    one, other = points_in_boxes(points, points - radius, points + radius, max_per_box=16)
    offsets = points[other] - points[one]
    gaps = lengths(offsets)
    likely = gaps <= np.minimum(likely_within[one], likely_within[other])
    likely &= rim.accepts(one, offsets, rim.inward[other], frame)
    likely &= rim.accepts(other, -offsets, rim.inward[one], frame)
    close = likely | (gaps <= np.minimum(certain_within[one], certain_within[other]))
    targets = connected_components(len(points), one[close], other[close])
    moves = lengths(points - points[targets])[targets != np.arange(len(points))]
    if not len(moves):
        return mesh, moves
    renumbering = np.arange(len(mesh.points))
    renumbering[rim.ids] = rim.ids[targets]
    return without_collapsed(replace(mesh, faces=renumbering[mesh.faces])), moves


def _split_edges(mesh: Mesh, width: float, later_width: float, frame: Frame) -> tuple[Mesh, Floats]:
    """Split one rim edge of each face at its T-junctions; return the mesh, and the gap at each.

    `later_width` is the widest crack that a later pass will try, or 0 if there is no such pass.
    """
    edges, rim, ends = _rims(mesh)
    points = mesh.points[rim.ids]
    tails, heads = points[ends]
    radius = np.minimum(width, _MAX_CRACK_RATIO * edges.longest)
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    edge, vertex = points_in_boxes(points, low - radius[:, None], high + radius[:, None])
    along, offsets = (heads - tails)[edge], points[vertex] - tails[edge]
    fractions = dots(offsets, along) / dots(along, along)
    offsets -= along * fractions[:, None]
    gaps = lengths(offsets)
    likely = edges.accepts(edge, offsets, rim.inward[vertex], frame)
    likely &= rim.accepts(vertex, -offsets, edges.inward[edge], frame)
    close = (
        (fractions > 0)
        & (fractions < 1)
        & (gaps <= radius[edge])
        & (likely | (gaps <= frame.contact))
    )
    # A vertex that a wider search may yet merge with an end of the edge waits for that.
    mergeable = np.minimum(_MAX_CRACK_RATIO * rim.shortest, later_width)
    nearer = ends[(fractions > 0.5).astype(int), edge]
    waits = lengths(points[vertex] - points[nearer]) < np.minimum(
        mergeable[vertex], mergeable[nearer]
    )
    close &= ~waits | (gaps <= frame.rounding)
    close &= (mesh.faces[edges.ids[edge] // 3] != rim.ids[vertex, None]).all(axis=1)
    close &= ~_joined_to_apex(mesh, edges.ids[edge], rim.ids[vertex], close)
    chosen = np.flatnonzero(close)
    if not len(chosen):
        return mesh, gaps[chosen]
    # Give each vertex its nearest edge, and then order the vertices along each edge.
    chosen = chosen[np.lexsort((gaps[chosen], vertex[chosen]))]
    chosen = chosen[runs(vertex[chosen])[0]]
    chosen = chosen[np.lexsort((fractions[chosen], edge[chosen]))]
    halves = edges.ids[edge[chosen]]
    starts, sizes = runs(halves // 3)
    first = halves == np.repeat(halves[starts], sizes)
    return _fanned(mesh, halves[first], rim.ids[vertex[chosen[first]]]), gaps[chosen[first]]


def _joined_to_apex(mesh: Mesh, halves: Ints, points: Ints, to_test: Bools) -> Bools:
    """Return whether an edge already joins each point to its half-edge's opposite vertex.

    Only the rows that `to_test` flags are tested.
    """
    joined = np.zeros(len(halves), bool)
    if to_test.any():
        edges = mesh.edges.halves[mesh.edges.starts]
        known = edge_keys(mesh.tails(edges), mesh.heads(edges))
        keys = edge_keys(mesh.apexes(halves[to_test]), points[to_test])
        joined[to_test] = known[np.searchsorted(known, keys) % len(known)] == keys
    return joined


def _fanned(mesh: Mesh, halves: Ints, points: Ints) -> Mesh:
    """Replace faces by fans through new points, which are listed in order along their half-edges.

    Each fan takes its face's place in the order of the faces.
    """
    starts, sizes = runs(halves)
    copies = np.ones(len(mesh), np.int64)
    copies[halves[starts] // 3] += sizes
    fanned = mesh.take(np.repeat(np.arange(len(mesh)), copies))
    before = halves // 3 + np.arange(len(halves))
    fanned.faces[before, (halves + 1) % 3] = points
    fanned.faces[before + 1, halves % 3] = points
    return fanned
