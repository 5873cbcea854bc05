"""The spacing of a `surface`'s targets, and the limit on their number."""

from typing import NamedTuple

import numpy as np

from wos_cli.errors import InputError
from wos_cli.geometry.measures import areas
from wos_cli.geometry.remeshing import edge_pieces
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.spec.limits import MAX_SURFACE_POINTS

# Heuristic defaults, which give about 1,000 targets in 2D and 10,000 in 3D. A size here is an area
# over spacing^(d − 1), and the keys are dimensions.
_DEFAULT_SIZE = {2: 1000, 3: 4000}  # of the whole boundary
_MIN_PATCH_SIZE = {2: 64, 3: 250}  # of each patch, unless there are many


class Cells(NamedTuple):
    """Segments or triangles on the boundary or on the interfaces."""

    corners: Floats  # (cells, d, d), facing out of the domain or the poorer conductor
    element: Ints

    def with_corners(self, corners: Floats, sources: Ints) -> "Cells":
        """Return cells with new corners, on the elements of the cells that `sources` indexes."""
        return Cells(corners, self.element[sources])


def default_spacings(cells: Cells, patch: Ints) -> Floats:
    """Return each element's spacing. It is finer on a small patch, which is often an electrode."""
    d = cells.corners.shape[1]
    area = np.bincount(patch[cells.element], areas(cells.corners), patch.max() + 1)
    least = np.clip(_DEFAULT_SIZE[d] / len(area), 1, _MIN_PATCH_SIZE[d])
    each = np.minimum(area.sum() / _DEFAULT_SIZE[d], area / least)
    return np.asarray(each if d == 2 else np.sqrt(each))[patch]


def _estimated_nodes(cells: Cells, spacings: Floats) -> float:
    """Estimate the number of nodes, supposing that no facet is finer than the spacing."""
    d = cells.corners.shape[1]
    with np.errstate(over="ignore", divide="ignore"):
        size = float((areas(cells.corners) / spacings[cells.element] ** (d - 1)).sum())
    return size if d == 2 else 2.4 * size


def check_size(cells: Cells, spacings: Floats) -> None:
    """Refuse spacings that would give too many targets."""
    if (count := _estimated_nodes(cells, spacings)) > MAX_SURFACE_POINTS:
        enough = 1.1 * _spacing_for(cells, MAX_SURFACE_POINTS)
        raise InputError(
            f"a spacing of {spacings.max():g} makes about {count:.2g} targets, over the limit of "
            f"{MAX_SURFACE_POINTS:,}. Make it at least {enough:.2g}, or use `surface: true`.",
            ("surface", "spacing"),
        )


def _spacing_for(cells: Cells, count: int) -> float:
    """Return the uniform spacing that gives about `count` nodes."""
    at_one = _estimated_nodes(cells, np.ones(cells.element.max() + 1))
    return float((at_one / count) ** (1 / (cells.corners.shape[1] - 1)))


def is_too_fine(cells: Cells, spacings: Floats, allowed: int = 0) -> bool:
    """Return whether the facets alone give over `allowed` nodes, and far more than needed."""
    d = cells.corners.shape[1]
    own = max(len(cells.corners) / (d - 1), edge_pieces(cells.corners, spacings[cells.element]))
    return own > max(allowed, 2 * _estimated_nodes(cells, spacings))
