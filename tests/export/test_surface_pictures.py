"""Surfaces in pictures: what hides what, and which colour lands where."""

import re

import numpy as np
import pytest
import trimesh
from export.synthetic_solutions import solution_at, solution_with_an_interface
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import wos_cli
from wos_cli.export import export_solution
from wos_cli.export.picture import surface_view
from wos_cli.export.picture.raster import rasterised
from wos_cli.export.picture.true_normals import true_normals
from wos_cli.geometry.measures import unit_normals
from wos_cli.results.cell_mesh import LINE, TRIANGLE, CellBlock, CellMesh
from wos_cli.results.solution import Outline

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def figures(monkeypatch):
    """The figures that are saved."""
    figures, save = [], Figure.savefig

    def save_and_keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", save_and_keep)
    return figures


def test_each_pixel_shows_the_nearest_of_triangles_that_cut_through_each_other():
    corners = np.random.default_rng(0).uniform(-8, 40, (30, 3, 3))
    corners[0, :, 1] = [3, 3, 20]  # with a level edge
    raster = rasterised(corners, np.arange(30), 32)
    y, x = np.mgrid[:32, :32].reshape(2, -1) + 0.5
    flat = np.dstack([corners[..., :2], np.ones((30, 3))]).transpose(0, 2, 1)
    weights = np.linalg.inv(flat) @ np.array([x, y, 0 * x + 1])
    near = np.where((weights >= 0).all(1), (weights * corners[..., 2:]).sum(1), -np.inf)
    expected = np.where(np.isfinite(near.max(0)), near.argmax(0), -1)
    assert (raster.triangle.ravel() == expected).all()
    assert np.allclose(
        raster.blend(corners[..., 2]).ravel()[expected >= 0], near.max(0)[expected >= 0]
    )


def test_walls_are_cut_away_only_to_show_what_is_inside():
    tank, ball = trimesh.creation.box([4, 4, 4]), trimesh.creation.icosphere(2)
    ball.invert()
    both = tank + ball
    points, inner = np.array(both.vertices), np.arange(len(both.vertices)) >= 8
    view = surface_view.best_view(points, np.array(both.faces), 1.0 * inner, None)
    assert view.cut_away and view.shows(view.basis[2]) and not view.shows(-view.basis[2])
    assert not surface_view.best_view(points, np.array(both.faces), points[:, 0], None).cut_away


@pytest.mark.parametrize("d", [2, 3])
def test_higher_values_are_drawn_higher_up(tmp_path, d):
    if d == 3:
        ball = trimesh.creation.icosphere(2)
        mesh = CellMesh(np.array(ball.vertices), (CellBlock(TRIANGLE, np.array(ball.faces)),))
    else:
        turns, number = np.linspace(0, 2 * np.pi, 64, endpoint=False), np.arange(64)
        block = CellBlock(LINE, np.c_[number, np.roll(number, -1)])
        mesh = CellMesh(np.c_[np.cos(turns), np.sin(turns)], (block,))
    solution = solution_at(mesh.points, lambda *axes: axes[-1], mesh=mesh)
    export_solution(solution, "png", tmp_path / "skin.png")
    pixels = np.asarray(Image.open(tmp_path / "skin.png").convert("RGB")) / 255
    pixels = pixels[:, : pixels.shape[1] // 4]
    hue = pixels / np.linalg.norm(pixels, axis=2, keepdims=True).clip(1e-9)
    rows = []
    for share in (0.9, 0.5, 0.25):
        colour = np.array(colormaps["viridis"](share)[:3])
        found = np.nonzero(hue @ colour > 0.9995 * np.linalg.norm(colour))[0]
        assert len(found) > 20
        rows.append(np.median(found))
    assert rows == sorted(rows)


@pytest.mark.parametrize("d", [2, 3])
def test_the_peak_of_the_gradient_is_ringed_and_quoted(tmp_path, figures, d):
    """Between concentric shells the field is largest on the inner one, and is known exactly."""
    core = {"name": "core", "ball": {"center": [0] * d, "radius": 0.5}}
    shells = {"ball": {"center": [0] * d, "radius": 1}, "holes": [core]}
    spec = {"domain": shells, "boundary": {"core": 1, "default": 0}, "surface": {"spacing": 0.3}}
    result = wos_cli.solve(spec, n=64, gradient=True, workers=1)
    result.save(tmp_path / "field.png")
    lines = [line for panel in figures[0].axes for line in panel.lines]
    assert "the largest |∇u|" in [line.get_label() for line in lines]
    texts = " ".join(text.get_text() for text in figures[0].findobj(Text))
    value, error = map(float, re.search(r"largest \|∇u\|: (\S+) ± (\S+)", texts).groups())
    assert abs(value - (4 if d == 3 else 2 / np.log(2))) < 4 * error + 1e-3


@pytest.mark.parametrize("cut_away", [False, True])
@pytest.mark.parametrize("is_hole", [False, True])
def test_triangles_that_are_folded_over_draw_no_lines_on_a_flat_face(cut_away, is_hole):
    box = trimesh.creation.box()
    fine = box.subdivide().subdivide().subdivide()
    even, triangles = np.array(fine.vertices), np.array(fine.faces)
    within = (np.abs(even) < 0.3) & ((np.abs(even) < 0.3).sum(1, keepdims=True) == 2)
    uneven = even + within * np.random.default_rng(0).uniform(-0.12, 0.12, even.shape)
    assert ((unit_normals(uneven[triangles]) * fine.face_normals).sum(1) < 0).sum() > 20
    outline = Outline(np.array(box.triangles[:, :: -1 if is_hole else 1]), np.empty((0, 4)))
    look = np.array([0.55, -0.68, 0.485]), cut_away
    normals = true_normals(uneven, triangles, outline)
    drawn = surface_view.SurfaceView(uneven, triangles, *look, pixels=200, normals=normals)
    plain = surface_view.SurfaceView(even, triangles, *look, pixels=200)
    assert plain._lines.sum() > 500 and (drawn._lines == plain._lines).all()


def test_interfaces_get_rows_of_their_own_which_show_a_hidden_peak(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(surface_view, "_PIXELS", 100)
    export_solution(solution_with_an_interface(), "png", tmp_path / "field.png")
    ringed = {
        panel.get_title(): "the largest |∇u|" in [line.get_label() for line in panel.lines]
        for panel in figures[0].axes
    }
    assert ringed["|∇u| on the interfaces"] and not ringed["|∇u|"]
    assert "Solution u on the interfaces" in ringed and "Standard error of |∇u|" in ringed
