"""The cuts that a problem needs before it is first solved."""

import numpy as np

from wos_cli.cells.cutting.partition import PERIODIC, Partition
from wos_cli.cells.cutting.planes import really_cuts
from wos_cli.cells.cutting.splitting import split
from wos_cli.cells.tables import hashed, largest_by_label, take
from wos_cli.geometry.measures import inner
from wos_cli.runtime.arrays import Bools, Floats, Ints

# The ratio of the sizes of two successive boxes in open space, and the size of the first over the
# shapes' radius. Heuristic; they affect only the number of cells.
_SHELL_RATIO = 3.0
_FIRST_SHELL = 1.2
_MAX_SHEET_CELLS = 2000  # a bound on time; the refinement cuts along any sheets that remain


def with_far_shells(partition: Partition, centre: Floats, radius: float, reach: float) -> Partition:
    """Cut open space into nested boxes, from `reach` times the shapes' `radius` inwards.

    Otherwise the planes through the shapes' edges would make slivers all the way out.
    """
    count = int(np.log(reach / 2 / _FIRST_SHELL) / np.log(_SHELL_RATIO)) + 1
    axes = np.eye(3)[: partition.dimension]
    for half_width in radius * _FIRST_SHELL * _SHELL_RATIO ** np.arange(count)[::-1]:
        for normal in np.stack([axes, -axes], axis=1).reshape(-1, 3):
            leaves = partition.leaves
            boxes = take(partition.cells.boxes, leaves)
            offsets = np.abs(np.einsum("cij,cj->ci", boxes.axes, centre - boxes.centre))
            inner_cells = leaves[
                (offsets < boxes.half_widths).all(1) & (partition.cells.is_above[leaves] == 0)
            ]
            partition = _cut_where_possible(
                partition, inner_cells, np.append(normal, normal @ centre + half_width)
            )
    return partition


def with_periods_halved(partition: Partition) -> Partition:
    """Cut across each periodic axis, so that no cell is its own neighbour."""
    origins = partition.origins
    for patch in np.unique(origins.patch[origins.patch <= PERIODIC]):
        facet = np.argmax(partition.origins.patch[partition.facets.origin] == patch)
        origin, point = partition.facets.origin[facet], partition.facets.corners[facet, 0]
        middle = origins.normal[origin] @ (point + origins.shift[origin] / 2)
        partition = _cut_where_possible(
            partition, partition.leaves, np.append(origins.normal[origin], middle)
        )
    return partition


def with_sheets_cut(partition: Partition, is_sheet: Bools) -> Partition:
    """Cut along the origins that are sheets, since no polynomial has a kink across one."""
    rng, tried = np.random.default_rng(0), np.empty(0, np.uint64)
    while is_sheet.any() and len(partition.leaves) < _MAX_SHEET_CELLS:
        facets, origins = partition.facets, partition.origins
        rows = np.flatnonzero(
            np.pad(is_sheet, (0, len(origins.plane) - len(is_sheet)))[facets.origin]
        )
        cell, origin = facets.cells[rows, 0], facets.origin[rows]
        keys = hashed(cell, origins.plane[origin])
        planes = np.column_stack(
            [origins.normal[origin], inner(origins.normal[origin], facets.corners[rows, 0])]
        )
        boxes = take(partition.cells.boxes, cell)
        room = inner(planes[:, :3], boxes.centre) + boxes.reach_along(planes[:, :3]) - planes[:, 3]
        was_tried = np.isin(keys, tried, kind="sort")  # NumPy 2.0's table overflows on large keys
        open_ = np.flatnonzero((room > 4 * partition.tolerance) & ~was_tried)
        if not len(open_):
            break
        # A random order keeps a binary space partition small (Paterson and Yao, 1990).
        cells, label = np.unique(cell[open_], return_inverse=True)
        chosen = open_[largest_by_label(label, rng.random(len(label)), len(cells))]
        partition, tried = (
            split(partition, cells, planes[chosen])[0],
            np.append(tried, keys[chosen]),
        )
    return partition


def _cut_where_possible(partition: Partition, cells: Ints, plane: Floats) -> Partition:
    planes = np.tile(plane, (len(cells), 1))
    cuts = really_cuts(planes, partition.surfaces(cells))
    return split(partition, cells[cuts], planes[cuts])[0] if cuts.any() else partition
