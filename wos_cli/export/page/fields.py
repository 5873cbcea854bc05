"""The page's data for a solution: its fields, and the layers on which they are drawn.

A *field* is one channel of u, |∇u| or the standard error. A *layer* is a set of places (a grid, a
surface or points) with a value of every field at each.
"""

import math
from collections.abc import Iterator

import numpy as np

from wos_cli.export.page import cells
from wos_cli.export.page.boundary import mesh_data
from wos_cli.export.page.document import Data
from wos_cli.export.page.simplify import simplified
from wos_cli.results.cell_mesh import CellMesh
from wos_cli.results.grid import Grid
from wos_cli.results.solution import Solution
from wos_cli.runtime.arrays import Floats

# Heuristic limits that keep the page small and the browser responsive.
MAX_CHANNELS = 16
_MAX_GRID_VALUES = 3_000_000  # on a grid, over all fields
_MAX_SLICE_NODES = {2: 400_000, 3: 30_000}  # nodes, by dimension
_MAX_POINTS = 20_000
_SAMPLES = 250_000  # nodes of the grid on which a mesh's values are interpolated


def solution_data(solution: Solution) -> Data:
    """Return the range of each field, and the layers that show the fields."""
    names, values = _fields(solution)
    fields = [
        {"quantity": quantity, "channel": channel, **_range_of(column, quantity)}
        for (quantity, channel), column in zip(names, values.T, strict=True)
    ]
    return {"fields": fields, "layers": list(_layers(solution, values))}


def _fields(solution: Solution) -> tuple[list[tuple[str, int]], Floats]:
    """Return each field's quantity and channel, and their values, shape (targets, fields)."""
    quantities = {"u": solution.u}
    if solution.gradient is not None:
        quantities["gradient"] = np.linalg.norm(solution.gradient[:, :MAX_CHANNELS], axis=2)
    quantities["stderr"] = solution.stderr
    channels = range(min(solution.u.shape[1], MAX_CHANNELS))
    names = [(quantity, channel) for quantity in quantities for channel in channels]
    return names, np.column_stack([quantities[quantity][:, c] for quantity, c in names])


def _range_of(values: Floats, quantity: str) -> Data:
    """Return a field's least and greatest values, and the top of its colour scale."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return {"least": None, "most": None, "top": None}
    # |∇u| and the standard error stop at the 99th percentile, since a few large values beside an
    # edge would leave all the others one colour.
    top = finite.max() if quantity == "u" else np.quantile(finite, 0.99, method="higher")
    top = top if top > finite.min() else finite.max()
    return {"least": float(finite.min()), "most": float(finite.max()), "top": float(top)}


def _layers(solution: Solution, values: Floats) -> Iterator[Data]:
    if solution.grid and sum(nodes > 1 for nodes in solution.grid.shape) > 1:
        yield _grid_layer(solution.grid, values)
        return
    if solution.mesh:
        yield from _mesh_layers(solution.mesh, values)
    valued = np.flatnonzero(np.isfinite(values).any(axis=1))
    shown = np.sort(np.random.default_rng(0).permutation(valued)[:_MAX_POINTS])
    places = list(solution.points[shown].T)
    yield {"kind": "points", "axes": places, "values": list(values[shown].T), "given": len(valued)}


def _mesh_layers(mesh: CellMesh, values: Floats) -> Iterator[Data]:
    """Yield a mesh's surface, in 3D, and a grid that is interpolated in the mesh's cells."""
    dimension = mesh.points.shape[1]
    filling = cells.blocks_of(mesh, dimension)
    if dimension == 3 and (blocks := filling or cells.blocks_of(mesh, 2)):
        triangles = cells.skin_triangles(blocks)
        triangles = triangles[np.isfinite(values[:, 0])[triangles].all(axis=1)]
        if len(triangles):
            drawn = simplified(mesh.points, triangles, fields=values[:, :1])
            surface = mesh_data(mesh.points, drawn, len(triangles))
            yield {"kind": "surface", **surface, "values": list(values[drawn.vertices].T)}
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    if filling and (low < high).all():
        step = (np.prod(high - low) / _SAMPLES) ** (1 / dimension)
        shape = np.clip((high - low) / step, 9, 1000 if dimension == 2 else 170).astype(int)
        grid = Grid(tuple(shape.tolist()), tuple(low), tuple(high))
        samples = cells.sampled(mesh.points, cells.simplices(filling), values, grid)
        yield {**_grid_layer(grid, samples), "interpolated": True}


def _grid_layer(grid: Grid, values: Floats) -> Data:
    """Return a grid's layer, thinned to evenly spread nodes if it is too large to draw."""
    shape = list(grid.shape)
    while (
        math.prod(shape) * values.shape[1] > _MAX_GRID_VALUES
        or math.prod(sorted(shape)[-2:]) > _MAX_SLICE_NODES[len(shape)]
    ):
        shape[shape.index(max(shape))] = max(shape) * 9 // 10
    kept = [
        np.linspace(0, nodes - 1, fewer).round().astype(int)
        for nodes, fewer in zip(grid.shape, shape, strict=True)
    ]
    values = values.reshape(*grid.shape, -1)[np.ix_(*kept)].reshape(-1, values.shape[1])
    axes = [axis[nodes] for axis, nodes in zip(grid.axes(), kept, strict=True)]
    return {"kind": "slices", "axes": axes, "values": list(values.T), "given": len(grid)}
