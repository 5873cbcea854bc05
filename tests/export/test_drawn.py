"""What a page is given to draw, against the whole model and exact fields."""

import base64

import numpy as np
import pytest
import skfem
import trimesh
from driver import CUBE
from export.page_data import data_in
from export.synthetic_solutions import grid_of, solution_at

import wos_cli
from wos_cli.errors import InputError
from wos_cli.export.page import fields, page_of, simplify, view
from wos_cli.export.page.boundary import parts_data
from wos_cli.export.page.document import page_text
from wos_cli.geometry.measures import areas, enclosed_volume
from wos_cli.results.cell_mesh import CellBlock, CellMesh


def test_simplifying_keeps_the_shape_and_a_tiny_face(monkeypatch):
    monkeypatch.setitem(simplify.MAX_CELLS, 3, 3000)
    speck = trimesh.creation.icosphere(2, radius=1e-3).triangles + np.array([2, 0, 0])
    ball = trimesh.creation.icosphere(5).triangles
    face = np.r_[1 + (ball[:, :, 2].mean(axis=1) > 0.5), np.full(len(speck), 3)]
    data = parts_data(both := np.r_[ball, speck], face, 0 * face, ["default"], areas(both))
    drawn = np.column_stack(data["axes"])[np.column_stack(data["cells"])]
    assert len(drawn) <= 3000
    assert enclosed_volume(drawn) == pytest.approx(4 / 3 * np.pi, rel=0.02)
    exact = np.pi * np.array([3, 1, 4e-6])
    assert data["patches"]["area"] == pytest.approx(exact, rel=0.02)
    assert np.bincount(data["patch"], areas(drawn)) == pytest.approx(exact, rel=0.15)


def test_more_faces_than_can_be_drawn(monkeypatch):
    monkeypatch.setitem(simplify.MAX_CELLS, 3, 1000)
    ball = trimesh.creation.icosphere(4).triangles
    data = parts_data(
        ball, np.arange(len(ball)), np.zeros(len(ball), int), ["default"], areas(ball)
    )
    assert 300 < len(data["patch"]) <= 1000


def test_each_point_for_at_picks_its_face_on_a_thin_plate(wos):
    trimesh.creation.box(bounds=[[0, 0, 7], [300, 200, 7.02]]).export(wos.folder / "foil.off")
    before = data_in(page_of(wos.folder / "foil.off"))["parts"]["patches"]
    parts = {f"p{i}": {"at": point} for i, point in enumerate(before["at"])}
    after = data_in(page_of(wos.spec({"domain": {"mesh": "foil.off"}, "parts": parts})))["parts"]
    named = dict(zip(after["names"], after["areas"], strict=True))
    assert len(parts) == 6 and [named[name] for name in parts] == pytest.approx(before["area"])


@pytest.mark.parametrize(("mesh", "kind"), [(skfem.MeshTri(), 5), (skfem.MeshTet(), 10)])
def test_cells_are_sampled_exactly_for_a_linear_field(monkeypatch, mesh, kind):
    monkeypatch.setattr(fields, "_SAMPLES", 2000)
    mesh = mesh.refined(2)
    points, kept = mesh.p.T, mesh.p[:2, mesh.t].mean(axis=1).min(axis=0) < 0.5  # an L
    targets = CellMesh(points, (CellBlock(kind, mesh.t.T[kept]),))
    solution = solution_at(points, lambda x, y, *z: x - 2 * y + sum(z), mesh=targets)
    layer = next(one for one in fields.solution_data(solution)["layers"] if one["kind"] == "slices")
    x, y, *z = np.meshgrid(*layer["axes"], indexing="ij")
    exact = np.where((x > 0.5 + 1e-9) & (y > 0.5 + 1e-9), np.nan, x - 2 * y + sum(z))
    assert layer["values"][0] == pytest.approx(exact.ravel(), nan_ok=True)


def test_a_large_grid_is_thinned_to_true_nodes():
    solution = solution_at(grid_of(400, 300, 2), lambda x, y, z: x * y + z)
    (layer,) = fields.solution_data(solution)["layers"]
    x, y, z = np.meshgrid(*layer["axes"], indexing="ij")
    assert x.size <= 60_000 and (x.min(), x.max()) == (-1, 1)
    assert layer["values"][0] == pytest.approx((x * y + z).ravel())


def test_small_differences_in_large_values_survive():
    values = 1e9 + np.array([0, 1e-3, np.nan])
    packed = data_in(page_text("", {"values": values}))["values"]
    read = np.frombuffer(base64.b64decode(packed["floats"]), "<f4").astype(float)
    assert packed["base"] + packed["scale"] * read == pytest.approx(values, abs=1e-6, nan_ok=True)


def test_a_page_replaces_no_other_kind_of_file(wos):
    spec = wos.spec({"domain": CUBE})
    with pytest.raises(InputError, match=r"\.html"):
        view(spec, spec)


def test_solve_writes_the_page_of_a_surface(wos):
    problem = {"domain": CUBE, "unit": "mm", "boundary": "x", "surface": {"spacing": 1}, "n": 2}
    wos_cli.solve(problem, workers=1).save(wos.folder / "u.html")
    data = data_in((wos.folder / "u.html").read_text("utf-8"))
    assert (data["unit"], data["layers"][0]["kind"]) == ("mm", "surface")
    assert data["layers"][0]["values"][0] == data["layers"][0]["axes"][0]


def test_regions_alone_in_open_space_are_drawn(wos):
    block = {"name": "glass", "box": {"min": [0, 0, 0], "max": [1, 2, 3]}, "permittivity": 4}
    parts = data_in(page_of(wos.spec({"domain": {"outside": []}, "regions": [block]})))["parts"]
    assert (parts["names"], parts["areas"]) == (["glass"], [22])
