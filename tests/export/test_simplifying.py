"""Simplified meshes for the page, against the shapes that they stand for."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from wos_cli.export.page import simplify
from wos_cli.export.page.boundary import parts_data
from wos_cli.export.page.simplify import simplified
from wos_cli.geometry.arrangement import exposed
from wos_cli.geometry.measures import areas, enclosed_volume, unit_normals
from wos_cli.model.build import read_domain
from wos_cli.spec.load import load_geometry


def allow(monkeypatch, cells, dimension=3):
    monkeypatch.setitem(simplify.MAX_CELLS, dimension, cells)


def mesh_of(points, drawn):
    return trimesh.Trimesh(points[drawn.vertices], drawn.cells, process=False)


def edge_uses(cells):
    return np.unique(np.sort(trimesh.geometry.faces_to_edges(cells)), axis=0, return_counts=True)[1]


def flat_square(steps):
    x, y = np.mgrid[: steps + 1, : steps + 1].reshape(2, -1) / steps
    first = np.flatnonzero((x < 1) & (y < 1))[:, None]
    cells = np.vstack([np.add(first, [0, steps + 1, steps + 2]), np.add(first, [0, steps + 2, 1])])
    return np.c_[x, y, 0 * x], cells


@pytest.mark.parametrize("height", [1, 1.9])
def test_a_box_with_24_round_holes_stays_closed_and_uses_its_budget(monkeypatch, height):
    """The higher holes break through the lid, where the cut triangles meet in T-junctions."""
    allow(monkeypatch, 12_000)
    holes = [
        {"ball": {"center": [x + 0.5, y + 0.5, height], "radius": 0.3}} for x, y in np.ndindex(6, 4)
    ]
    spec = {"domain": {"box": {"min": [0, 0, 0], "max": [6, 4, 2]}, "holes": holes}}
    surface = exposed(read_domain(load_geometry(spec, ()).spec), fineness=3)
    face = np.maximum(surface.elements - 11, 0)  # the box has 12 facets
    data = parts_data(surface.facets, face, 0 * face, ["default"], surface.areas)
    cells = np.column_stack(data["cells"])
    assert data["given"] > 24_000 and 11_998 <= len(cells) <= 12_000
    assert (edge_uses(cells) == 2).all()
    depth = min(2 - height, 0.3)
    exact = [88 - 24 * np.pi * (0.09 - depth**2), *[2 * np.pi * 0.3 * (0.3 + depth)] * 24]
    drawn = np.bincount(data["patch"], areas(np.column_stack(data["axes"])[cells]))
    assert drawn == pytest.approx(exact, rel=0.02)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(900, 3000), st.booleans())
def test_a_bumpy_body_keeps_its_topology_its_volume_and_its_patches(seed, most, has_handle):
    rng = np.random.default_rng(seed)
    body = trimesh.creation.torus(1, 0.4, 64, 32) if has_handle else trimesh.creation.icosphere(4)
    points = body.vertices * (1 + 0.1 * np.sin(body.vertices @ rng.normal(size=(3, 1)) * 2))
    facets = points[body.faces]
    patch = (facets.mean(axis=1) @ rng.normal(size=(3, 5))).argmax(axis=1)
    with pytest.MonkeyPatch.context() as monkeypatch:
        allow(monkeypatch, most)
        drawn = simplified(points, body.faces, [patch])
    mesh = mesh_of(points, drawn)
    assert most - 1 <= len(mesh.faces) <= most
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert mesh.euler_number == body.euler_number
    assert mesh.volume == pytest.approx(enclosed_volume(facets), rel=0.03)
    assert set(patch[drawn.sources]) == set(patch)
    # A vertex of a patch's triangle was in that patch before, so no border has moved off its line.
    before = set(zip(body.faces.ravel(), patch.repeat(3), strict=True))
    after = zip(drawn.vertices[drawn.cells].ravel(), patch[drawn.sources].repeat(3), strict=True)
    assert set(after) <= before


def test_a_flat_sheet_keeps_its_rim_and_the_detail_of_a_hot_spot(monkeypatch):
    allow(monkeypatch, 2000)
    points, cells = flat_square(120)
    hot = np.exp(-((points[:, :1] - 0.3) ** 2 + (points[:, 1:2] - 0.6) ** 2) / 0.03**2)
    drawn = simplified(points, cells, fields=np.c_[hot, np.full(len(hot), np.nan)])
    triangles = points[drawn.vertices][drawn.cells]
    assert areas(triangles).sum() == pytest.approx(1) and (unit_normals(triangles)[:, 2] > 0).all()
    assert (edge_uses(drawn.cells) == 1).sum() == 4 * 120
    at_middles = np.exp(-((triangles.mean(axis=1)[:, :2] - [0.3, 0.6]) ** 2).sum(axis=1) / 0.03**2)
    assert hot[drawn.vertices, 0][drawn.cells].mean(axis=1) == pytest.approx(at_middles, abs=0.05)
    assert hot[drawn.vertices].max() == hot.max()


def test_parts_keep_their_border_when_faces_are_too_many(monkeypatch):
    allow(monkeypatch, 500)
    points, cells = flat_square(40)
    part = (points[cells].mean(axis=1)[:, 0] > 0.25).astype(int)
    drawn = simplified(points, cells, [np.arange(len(cells)), part])
    sizes = areas(points[drawn.vertices][drawn.cells])
    assert len(sizes) <= 500
    assert np.bincount(part[drawn.sources], sizes) == pytest.approx([0.25, 0.75])


def test_too_many_specks_give_way_and_leave_the_large_body_whole(monkeypatch):
    allow(monkeypatch, 1000)
    speck = trimesh.creation.icosphere(0, radius=1e-3)
    places = np.random.default_rng(0).uniform(-0.4, 0.4, (500, 3))
    specks = [speck.copy().apply_translation(place) for place in places]
    whole = trimesh.util.concatenate([trimesh.creation.box(), *specks])
    drawn = simplified(np.array(whole.vertices), np.array(whole.faces))
    assert 990 <= len(drawn.cells) <= 1000 and (edge_uses(drawn.cells) % 2 == 0).all()
    assert mesh_of(whole.vertices, drawn).volume == pytest.approx(1, rel=1e-4)
    assert len(drawn.edges) >= 12


def test_the_fans_of_a_fine_cylinder_thin_out_and_its_rims_are_still_drawn(monkeypatch):
    allow(monkeypatch, 2000)
    monkeypatch.setattr(simplify, "_MAX_EDGES", 300)
    rod = trimesh.creation.cylinder(1, 2, sections=3000)
    drawn = simplified(np.array(rod.vertices), np.array(rod.faces))
    mesh = mesh_of(rod.vertices, drawn)
    assert mesh.is_watertight and mesh.volume == pytest.approx(2 * np.pi, rel=1e-3)
    lengths = np.linalg.norm(np.diff(mesh.vertices[drawn.edges], axis=1), axis=2)
    assert len(lengths) <= 300 and lengths.sum() == pytest.approx(4 * np.pi, rel=1e-3)


def test_an_outline_in_2d_stays_closed_and_keeps_the_ends_of_its_parts(monkeypatch):
    allow(monkeypatch, 200, dimension=2)
    turn, number = np.linspace(0, 2 * np.pi, 5000, endpoint=False), np.arange(5000)
    points, cells = np.c_[2 * np.cos(turn), np.sin(turn)], np.c_[number, np.roll(number, -1)]
    part = np.searchsorted([1234, 1237], number, side="right")
    drawn = simplified(points, cells, [part])
    assert len(drawn.cells) == 200 and (np.bincount(drawn.cells.ravel()) == 2).all()
    assert {0, 1234, 1237} <= set(drawn.vertices)
    segments = points[drawn.vertices][drawn.cells]
    assert enclosed_volume(segments) == pytest.approx(2 * np.pi, rel=1e-3)
