"""The page's data for a solution: its fields, and the layers on which they are drawn.

A *field* is one channel of u, of |∇u| or of the error of either. A *layer* is a set of places (a
grid, a surface or points) with a value of every field at each.
"""

import math
from collections.abc import Iterator

import numpy as np

from wos_cli.export.gradient_size import size_and_error
from wos_cli.export.page import cells
from wos_cli.export.page.boundary import mesh_data
from wos_cli.export.page.document import Data
from wos_cli.export.page.simplify import simplified
from wos_cli.export.summary import error_name, peak_text, with_error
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

_LABELS = {
    "u": "u",
    "stderr": "{error} of u",
    "gradient": "|∇u|",
    "gradient_stderr": "{error} of |∇u|",
}


def solution_data(solution: Solution) -> Data:
    """Return the range of each field, the layers that show the fields, and the places to mark."""
    quantities, error = _quantities(solution), error_name(solution).lower()
    channels = range(quantities["u"].shape[1])
    fields = [
        {"quantity": quantity, "channel": channel, **_range_of(values[:, channel], quantity)}
        for quantity, values in quantities.items()
        for channel in channels
    ]
    return {
        "fields": fields,
        "labels": {name: _LABELS[name].format(error=error) for name in quantities},
        "layers": list(_layers(solution, quantities)),
        "marks": [list(_marks(solution, channel)) for channel in channels],
    }


def _quantities(solution: Solution) -> dict[str, Floats]:
    """Return the values of each quantity that the solution has, shape (targets, channels)."""
    shown = np.s_[:, :MAX_CHANNELS]
    quantities = {"u": solution.u[shown], "stderr": solution.stderr[shown]}
    if solution.gradient is not None and solution.gradient_stderr is not None:
        size, error = size_and_error(solution.gradient[shown], solution.gradient_stderr[shown])
        quantities |= {"gradient": size, "gradient_stderr": error}
    return quantities


def _marks(solution: Solution, channel: int) -> Iterator[Data]:
    """Yield a channel's highest u and its peak |∇u|, among all targets, drawn or not."""
    if np.isfinite(u := solution.u[:, channel]).any():
        target = np.where(np.isfinite(u), u, -np.inf).argmax()
        point = solution.points[target].tolist()
        text = with_error(u[target], solution.stderr[target, channel])
        yield {"quantity": "u", "label": "highest u", "point": point, "text": text}
    peaks = solution.statistics.get("peak_gradient", [])
    if channel < len(peaks) and (peak := peaks[channel]):
        point, text = solution.points[peak["target"]].tolist(), peak_text(peak)
        yield {"quantity": "gradient", "label": "peak |∇u|", "point": point, "text": text}


def _range_of(values: Floats, quantity: str) -> Data:
    """Return a field's least and greatest values, and the top of its colour scale."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return {"least": None, "most": None, "top": None}
    # |∇u| and the errors stop at the 99th percentile, since a few large values beside an
    # edge would leave all the others one colour.
    top = finite.max() if quantity == "u" else np.quantile(finite, 0.99, method="higher")
    top = top if top > finite.min() else finite.max()
    return {"least": float(finite.min()), "most": float(finite.max()), "top": float(top)}


def _layers(solution: Solution, quantities: dict[str, Floats]) -> Iterator[Data]:
    values = np.hstack(list(quantities.values()))
    if solution.grid and sum(nodes > 1 for nodes in solution.grid.shape) > 1:
        yield _grid_layer(solution.grid, values)
        return
    if solution.mesh:
        detailed = np.hstack([quantities[name] for name in ("u", "gradient") if name in quantities])
        yield from _mesh_layers(solution.mesh, values, detailed)
    valued = np.flatnonzero(np.isfinite(values).any(axis=1))
    shown = np.sort(np.random.default_rng(0).permutation(valued)[:_MAX_POINTS])
    places = list(solution.points[shown].T)
    yield {"kind": "points", "axes": places, "values": list(values[shown].T), "given": len(valued)}


def _mesh_layers(mesh: CellMesh, values: Floats, detailed: Floats) -> Iterator[Data]:
    """Yield a mesh's surface and interfaces, in 3D, and a grid that is interpolated in its cells.

    A simplified surface keeps its detail where the fields `detailed` vary.
    """
    dimension = mesh.points.shape[1]
    filling = cells.blocks_of(mesh, dimension)
    if dimension == 3 and (blocks := filling or cells.blocks_of(mesh, 2)):
        surfaces = {"surface": cells.skin_triangles(blocks)}
        if "interface" in mesh.cell_data:
            surfaces["interfaces"] = mesh.blocks[0].nodes[mesh.cell_data["interface"] > 0]
        for kind, triangles in surfaces.items():
            if len(known := triangles[np.isfinite(values[:, 0])[triangles].all(axis=1)]):
                drawn = simplified(mesh.points, known, fields=detailed)
                surface = mesh_data(mesh.points, drawn, len(known))
                yield {"kind": kind, **surface, "values": list(values[drawn.vertices].T)}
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
