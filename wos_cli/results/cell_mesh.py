"""Targets that are the nodes of cells: a finite-element mesh, or a surface."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wos_cli.results.grid import Grid
from wos_cli.runtime.arrays import Array, Bools, Floats, Ints

# VTK's numbers for these types of cell.
LINE = 3
TRIANGLE = 5


class CellBlock(NamedTuple):
    """The cells of a mesh that are all of one type."""

    kind: int  # VTK's number for the type of cell
    nodes: Ints  # (cells, nodes of one cell), in VTK's order: indices into the points


@dataclass(frozen=True)
class CellMesh:
    """A mesh whose nodes are the targets. Its cells are kept for exports and pictures."""

    points: Floats  # (points, d)
    blocks: tuple[CellBlock, ...]
    cell_data: dict[str, Array] = field(default_factory=dict)  # a row for each cell, by block
    part_names: tuple[str, ...] = ()  # the names that `cell_data["part"]` indexes

    @classmethod
    def of_facets(
        cls, points: Floats, nodes: Ints, cell_data: dict[str, Array], part_names: tuple[str, ...]
    ) -> "CellMesh":
        """Return a mesh of segments or triangles, without the points that none of them uses."""
        used, renumbered = np.unique(nodes, return_inverse=True)
        kind = LINE if points.shape[1] == 2 else TRIANGLE
        block = CellBlock(kind, renumbered.reshape(nodes.shape))
        return cls(points[used], (block,), cell_data, part_names)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def on_interface(self) -> Bools:
        """Whether each node belongs to a `surface`'s interfaces. Those nodes come last."""
        nodes = np.zeros(len(self), bool)
        if "interface" in self.cell_data:
            nodes[self.blocks[0].nodes[self.cell_data["interface"] > 0]] = True
        return nodes

    def without_interfaces(self) -> "CellMesh":
        """Return the boundary's part of a `surface` that has interfaces."""
        outer, part = self.cell_data["interface"] == 0, self.cell_data["part"]
        names = self.part_names[: part[~outer].min()]
        return self.of_facets(
            self.points, self.blocks[0].nodes[outer], {"part": part[outer]}, names
        )


Places = Grid | CellMesh | Floats  # the forms in which targets can be given


def points_of(places: Places) -> Floats:
    """Return the points of a grid, a mesh or an array, shape (points, d)."""
    if isinstance(places, Grid):
        return places.points()
    return places.points if isinstance(places, CellMesh) else places
