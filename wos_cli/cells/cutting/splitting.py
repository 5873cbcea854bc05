"""The cutting of cells by planes, and the first cells: each material's connected pieces."""

from dataclasses import replace

import numpy as np

from wos_cli.cells.cutting.caps import caps
from wos_cli.cells.cutting.clipping import clipped
from wos_cli.cells.cutting.components import pieces_of, sound_volumes
from wos_cli.cells.cutting.frames import cell_boxes
from wos_cli.cells.cutting.merging import merged
from wos_cli.cells.cutting.partition import FLAT, Cells, Facets, Origins, Partition, surfaces_of
from wos_cli.cells.tables import joined, run_starts, take
from wos_cli.geometry.measures import units
from wos_cli.runtime.arrays import Bools, Floats, Ints


def first_partition(facets: Facets, origins: Origins, tolerance: float) -> Partition | None:
    """Return a cell for each piece of each material, or None if some material's surface is open.

    `facets.cells` holds the materials on the two sides of each facet.
    """
    count = int(facets.cells.max()) + 1
    surfaces = surfaces_of(facets, origins, facets.cells, count)
    volumes = sound_volumes(surfaces.corners, surfaces.owner, count, tolerance)
    if not volumes[np.diff(surfaces.starts) > 0].all():
        return None
    owners, material, cells = _cells_of(facets, origins, facets.cells, count, tolerance)
    cells = cells._replace(material=material)
    return Partition(facets._replace(cells=owners), origins, cells, tolerance)


def split(partition: Partition, cells: Ints, planes: Floats) -> tuple[Partition, Bools]:
    """Cut some leaves, each by its plane (n, n·x), and make a cell of each connected piece.

    Return the new partition, and whether each cut was made. A cut is verified and not trusted: if
    either half is open, empty or a mere sliver, the cell stays as it was. The halves' volumes add
    up by construction, since they share their cap.
    """
    tolerance, position = partition.tolerance, partition.positions(cells)
    touched = (position[partition.facets.cells] >= 0).any(1)
    origins = joined(partition.origins, _origins_of(planes, len(partition.origins.plane)))
    facets, halves = clipped(take(partition.facets, touched), origins, position, planes, tolerance)
    lower = surfaces_of(facets, origins, np.where(halves % 2, -1, halves // 2), len(cells))
    along = _direction_in(planes, partition.cells.axes[cells])
    corners, row = caps(lower.corners, lower.owner, planes, along, tolerance)
    cap_facets = Facets(corners, np.tile(cells[row, None], 2), len(partition.origins.plane) + row)
    facets, halves = joined(facets, cap_facets), np.vstack([halves, 2 * row[:, None] + [0, 1]])

    surfaces = surfaces_of(facets, origins, halves, 2 * len(cells))
    volumes = sound_volumes(surfaces.corners, surfaces.owner, 2 * len(cells), tolerance)
    made = np.asarray(volumes.reshape(-1, 2).all(1))
    if not made.all():
        return split(partition, cells[made], planes[made])[0] if made.any() else partition, made
    owners, half, children = _cells_of(facets, origins, halves, 2 * len(cells), tolerance)
    first = len(partition.cells.volume)
    facets = facets._replace(cells=np.where(owners >= 0, first + owners, facets.cells))
    parent = cells[half // 2]
    children = children._replace(
        material=partition.cells.material[parent], parent=parent, is_above=half % 2 == 1
    )
    table, starts = joined(partition.cells, children), first + run_starts(half // 2, len(cells))
    table.cut[cells], table.children[cells] = planes, np.column_stack([starts[:-1], starts[1:]])
    facets = joined(take(partition.facets, ~touched), merged(facets, origins, tolerance))
    return replace(partition, facets=facets, origins=origins, cells=table), made


def _cells_of(
    facets: Facets, origins: Origins, solids: Ints, count: int, tolerance: float
) -> tuple[Ints, Ints, Cells]:
    """Make a cell of each piece of `count` solids, given the solid on each side of each facet.

    Return the new cell on each side of each facet, or -1; each cell's solid; and the cells.
    """
    surfaces = surfaces_of(facets, origins, solids, count)
    piece, solid = pieces_of(surfaces.corners, surfaces.owner, count, tolerance)
    owners, count = np.full(solids.shape, -1), len(solid)
    owners[surfaces.facet, surfaces.side] = piece
    if not np.array_equal(solid, np.arange(len(surfaces.starts) - 1)):
        surfaces = surfaces_of(facets, origins, owners, count)
    cells = Cells(
        np.zeros(count, np.int64),
        sound_volumes(surfaces.corners, surfaces.owner, count, tolerance),
        *cell_boxes(surfaces, origins, facets.origin[surfaces.facet], tolerance),
        parent=np.full(count, -1),
        is_above=np.zeros(count, bool),
        cut=np.zeros((count, 4)),
        children=np.zeros((count, 2), np.int64),
    )
    return owners, solid, cells


def _origins_of(planes: Floats, first: int) -> Origins:
    count = len(planes)
    return Origins(
        normal=planes[:, :3],
        plane=first + np.arange(count),
        face=first + np.arange(count),
        patch=np.full(count, FLAT),
        shift=np.zeros((count, 3)),
    )


def _direction_in(planes: Floats, axes: Floats) -> Floats:
    """Return a direction in each plane, as near as possible to one of its cell's axes."""
    cosines = np.einsum("cij,cj->ci", axes, planes[:, :3])
    rows, nearest = np.arange(len(planes)), np.abs(cosines).argmin(1)
    return units(axes[rows, nearest] - cosines[rows, nearest, None] * planes[:, :3])
