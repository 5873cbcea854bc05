"""`surface` targets: where they are, what they hold, and how they are exported."""

import meshio
import numpy as np
import pytest
import trimesh
from driver import CUBE, SQUARE

from wos_cli.errors import InputError
from wos_cli.export import export_solution
from wos_cli.geometry.measures import areas, enclosed_volume
from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec


def on_surface(wos, domain, boundary, surface=True):
    return wos.solve({"domain": domain, "boundary": boundary, "surface": surface, "n": 8})


def cells_of(solution):
    return solution.mesh.blocks[0].nodes, solution.mesh.cell_data["part"]


@pytest.mark.parametrize("d", [2, 3])
def test_a_boss_on_a_wall_hides_what_it_covers(wos, d):
    boss = {"name": "boss", "ball": {"center": [1] + [0] * (d - 1), "radius": 0.5}}
    domain = {**(SQUARE, CUBE)[d - 2], "holes": [boss]}
    solution = on_surface(wos, domain, {"boss": 5, "default": 0, "ymin": 2}, {"spacing": 0.1})
    nodes, part = cells_of(solution)
    part = np.array([{"boss": 0, "ymin": 2}.get(name, 1) for name in solution.mesh.part_names])[
        part
    ]
    dome, disc, half = [(np.pi / 2, 1, np.pi / 8), (np.pi / 2, np.pi / 4, np.pi / 12)][d - 2]
    face, corners = 2 ** (d - 1), solution.points[nodes]
    expected = [dome, (2 * d - 1) * face - disc, face]
    np.testing.assert_allclose(np.bincount(part, areas(corners)), expected, rtol=0.01)
    assert enclosed_volume(corners) == pytest.approx(2**d - half, rel=2e-3)
    assert (solution.u[nodes, 0] == np.array([5, 0, 2])[part, None]).all()
    assert solution.distance.max() < 1e-11


def test_the_export_has_the_cells_and_their_parts(wos):
    solution = on_surface(wos, CUBE, {"zmax": "x", "default": 3}, {"spacing": 0.5})
    export_solution(solution, "vtk", wos.folder / "skin.vtu")
    written = meshio.read(wos.folder / "skin.vtu")
    corners, part = written.cells_dict["triangle"], written.cell_data["part"][0].ravel()
    top = part == solution.mesh.part_names.index("zmax")
    u, points = written.point_data["u"].ravel()[corners], written.points[corners]
    assert areas(points[top]).sum() == pytest.approx(4) and (points[top][..., 2] == 1).all()
    assert (u[~top] == 3).all() and np.allclose(u[top], points[top][..., 0])


def test_each_side_of_a_sheet_has_its_own_field(wos):
    foil = {"name": "foil", "box": {"min": [-1, 0.5], "max": [1, 0.5]}}
    boundary = {"foil": 1, "default": "min((y + 1)/1.5, 2 - 2*y)"}
    spec = {"domain": {**SQUARE, "holes": [foil]}, "boundary": boundary, "n": 256}
    solution = wos.reuse(wos.cache(spec, surface={"spacing": 0.25}), gradient=True)
    x, y = solution.points.T
    for side, field in (1, -2), (-1, 1 / 1.5):
        here = (np.abs(x) < 0.9) & (np.abs(y - 0.5) < 1e-9) & (side * (y - 0.5) > 0)
        slope, stderr = solution.gradient[here, 0, 1], solution.gradient_stderr[here, 0, 1]
        assert here.sum() == 7 and (np.abs(slope - field) < 5 * stderr).all()
        assert slope.mean() == pytest.approx(field, abs=0.4)


def test_a_fine_mesh_gets_few_targets_that_are_on_it(wos):
    rod = trimesh.creation.cylinder(1, 30, sections=2000)
    rod.export(wos.folder / "rod.ply")
    solution = on_surface(wos, {"mesh": "rod.ply"}, "z")
    assert len(solution.points) < 30_000 and solution.distance.max() < 1e-10
    assert areas(solution.points[cells_of(solution)[0]]).sum() == pytest.approx(rod.area, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"surface": {"spacing": 1e-200}}, "over the limit"),
        ({"surface": {"spacing": 0}}, "spacing"),
        ({"surface": 0.1}, "true or {spacing"),
        ({"surface": False}, "give one of"),
        ({"points": [[0, 0, 0]]}, "not both"),
    ],
)
def test_refusals(wos, changes, words):
    with pytest.raises(InputError, match=words):
        prepare(
            load_spec(wos.spec({"domain": CUBE, "boundary": 0, "surface": True, "n": 1} | changes))
        )
