"""Solutions made from formulas, with no solver."""

import numpy as np
import trimesh

from wos_cli.results.cell_mesh import TRIANGLE, CellBlock, CellMesh
from wos_cli.results.grid import Grid
from wos_cli.results.solution import Outline, Solution


def grid_of(*shape, low=-1.0, high=1.0):
    def corner(value):
        return tuple(map(float, np.broadcast_to(value, len(shape))))

    return Grid(shape, corner(low), corner(high))


def solution_at(targets, u=None, *, channels=1, gradient=False, **changes):
    """A solution on a Grid or an array of points. Whatever is not given is random."""
    grid = targets if isinstance(targets, Grid) else None
    points = grid.points() if grid else np.asarray(targets, float)
    m, d = points.shape
    rng = np.random.default_rng(0)
    values = rng.normal(size=(m, channels)) if u is None else u(*points.T).reshape(m, -1)
    c = values.shape[1]
    fields = {
        "scheme": "variance",
        "points": points,
        "grid": grid,
        "u": values,
        "stderr": np.where(np.isnan(values), np.nan, 0.01 * rng.random((m, c))),
        "bound": rng.random((m, c)),
        "inside": np.isfinite(values[:, 0]),
        "distance": 1 + rng.random(m),
        "samples": rng.integers(2**60, size=m),
        "listed": c > 1,
        "outline": Outline(np.empty((0, d, d)), np.empty((0, d + 1))),
        "statistics": {"scheme": "variance"},
        "gradient": rng.normal(size=(m, c, d)) if gradient else None,
        "gradient_stderr": rng.random((m, c, d)) if gradient else None,
    }
    return Solution(**fields | changes)


def solution_with_an_interface(centre=0.0):
    """A box's surface, on which u is 0, around a ball's, at whose top u is 3 and the peak lies."""
    box, ball = (
        trimesh.creation.box([4, 4, 4]).subdivide().subdivide(),
        trimesh.creation.icosphere(2),
    )
    both = box + ball
    inner = np.arange(len(both.faces)) >= len(box.faces)
    points, cells = both.vertices + np.array([centre, 0, 0]), np.array(both.faces)
    u = np.append(0 * box.vertices[:, 0], 2 + ball.vertices[:, 2])
    peak = {"value": 3.0, "stderr": 0.1, "target": int(u.argmax()), "point": [centre, 0, 1]}
    return solution_at(
        points,
        lambda *_: u,
        gradient=True,
        mesh=CellMesh(points, (CellBlock(TRIANGLE, cells),), {"interface": inner}),
        outline=Outline(points[cells[~inner]], np.empty((0, 4)), points[cells[inner]]),
        statistics={"peak_gradient": [peak | {"part": None, "unbounded": None}]},
    )
