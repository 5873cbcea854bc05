"""A division of the domain into cells: the facets between them, and the tree of their cuts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.cells.cutting.boxes import Boxes
from wos_cli.cells.tables import run_labels, run_starts
from wos_cli.geometry.graph import stably_sorted
from wos_cli.runtime.arrays import Bools, Floats, Ints

OUTSIDE = -1  # the cell in front of a boundary facet
# The patches of facets that are not on the boundary: cuts and large flat interfaces, all other
# interfaces, and periodic faces, which have `PERIODIC - axis`.
FLAT, CURVED, PERIODIC = -1, -2, -3


class Origins(NamedTuple):
    """The original facets and the cutting planes, of which the present facets are pieces."""

    normal: Floats  # (origins, 3)
    plane: Ints  # equal for origins that lie in one plane and face one way
    face: Ints  # equal for origins in one plane that may stand for each other
    patch: Ints  # on the boundary, equal for origins with one condition; else `FLAT` or the like
    shift: Floats  # (origins, 3): from a periodic face to where the cell in front has it; else 0


class Facets(NamedTuple):
    """Segments or triangles, each shared by the cells on its two sides."""

    corners: Floats  # (facets, d, 3)
    cells: Ints  # (facets, 2): the cell behind the facet, and the one that its normal points into
    origin: Ints


class Cells(NamedTuple):
    """Every cell that was ever made. Those that were not split since are the leaves."""

    material: Ints
    volume: Floats
    centre: Floats  # this and the next two are the cell's `Boxes`
    axes: Floats
    half_widths: Floats
    parent: Ints  # -1 for a root
    is_above: Bools  # whether the cell lies above its parent's cut
    cut: Floats  # (cells, 4): the plane that split the cell, as its normal n and offset n·x
    children: Ints  # (cells, 2): the range of the cell's children, which is empty for a leaf

    @property
    def boxes(self) -> Boxes:
        return Boxes(self.centre, self.axes, self.half_widths)


class Surfaces(NamedTuple):
    """The closed surfaces of some cells, one after another, with every facet facing outward."""

    corners: Floats  # (facets, d, 3)
    facet: Ints  # each one's row in the `Facets`
    side: Ints  # 0 if the cell is behind that facet, and 1 if it is in front
    starts: Ints  # (cells + 1,): where each cell's facets begin

    @property
    def owner(self) -> Ints:
        """The position of each facet's cell among those that were asked for."""
        return run_labels(self.starts)


@dataclass(frozen=True)
class Partition:
    """Cells that fill the domain. Splitting returns a new partition, and keeps cells' numbers."""

    facets: Facets
    origins: Origins
    cells: Cells
    tolerance: float  # the distance within which a point counts as lying in a plane

    @property
    def dimension(self) -> int:
        return int(self.facets.corners.shape[1])

    @cached_property
    def leaves(self) -> Ints:
        """The present cells, in ascending order."""
        return np.flatnonzero(self.cells.children[:, 0] == self.cells.children[:, 1])

    def positions(self, cells: Ints) -> Ints:
        """Return a table from a cell's number to its position in `cells`, or to -1.

        The table has a last entry of -1, which serves `OUTSIDE`.
        """
        position = np.full(len(self.cells.volume) + 1, -1)
        position[cells] = np.arange(len(cells))
        return position

    def surfaces(self, cells: Ints) -> Surfaces:
        """Return the surfaces of some leaves."""
        return surfaces_of(
            self.facets, self.origins, self.positions(cells)[self.facets.cells], len(cells)
        )


def outward_normals(
    partition: Partition, surfaces: Surfaces, rows: Ints | slice = slice(None)
) -> Floats:
    """Return the unit normal, out of its cell, of some or all of the surfaces' facets."""
    normals = partition.origins.normal[partition.facets.origin[surfaces.facet[rows]]]
    return np.asarray(normals * (1 - 2 * surfaces.side[rows])[..., None])


def surfaces_of(facets: Facets, origins: Origins, owners: Ints, count: int) -> Surfaces:
    """Return `count` surfaces, given the owner of each side of each facet, or -1 for none."""
    owners = owners.ravel()
    halves = np.flatnonzero(owners >= 0)
    order, owner = stably_sorted(owners[halves])
    facet, side = np.divmod(halves[order], 2)
    corners, in_front = facets.corners.take(facet, axis=0), np.flatnonzero(side)
    corners[in_front] = (
        corners[in_front, ::-1] + origins.shift[facets.origin[facet[in_front]], None]
    )
    return Surfaces(corners, facet, side, run_starts(owner, count))
