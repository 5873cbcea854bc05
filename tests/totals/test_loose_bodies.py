"""Bodies that nothing holds at a value are left out, unless a flux or a source acts on them."""

import json
import logging

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from shapes_and_checks import (
    EPS0,
    FARADS,
    SQUARE,
    assert_flows,
    assert_matrix,
    ball,
    box,
    by_each_method,
    capacitance,
    flux,
    outside,
)

import wos_cli
from wos_cli import InputError
from wos_cli.geometry.arrangement import exposed
from wos_cli.model.build import build_model
from wos_cli.model.loose_bodies import loose_body_count
from wos_cli.spec.load import load_geometry

ENDS = {"hot": 1, "cold": 0, "default": "insulated"}
GRAINS = [[[0.4, 2, 0.4], [0.6, 2.2, 0.6]], [[0, 3, 0.2], [0.5, 3.5, 0.7]]]


def sample(*grains, **keys):
    """A unit cube between z = 0 and 1, in one mesh with some grains."""
    cubes = [trimesh.creation.box(bounds=bounds) for bounds in ([[0] * 3, [1] * 3], *grains)]
    parts = {"hot": {"where": "z == 0"}, "cold": {"where": "z == 1"}}
    mesh = trimesh.util.concatenate(cubes)
    return {"domain": {"mesh": mesh}, "parts": parts, "boundary": ENDS, **keys}


def cut_off(**keys):
    """A strip 0.5 wide, and an island that holes cut off from the rest of the square."""
    holes = [box(None, [-1, 0.5], [2, 0.7]), box(None, [-1, 0.6], [0.2, 2])]
    holes.append(box(None, [0.8, 0.6], [2, 2]))
    boundary = {"xmin": 1, "xmax": 0, "default": "insulated"}
    return {"domain": {**SQUARE, "holes": holes}, "boundary": boundary, **keys}


def domain_of(problem):
    source = load_geometry(problem)  # which keeps a mesh from Python alive
    return build_model(source.spec).domain


def notes_in(caplog):
    return [record.message for record in caplog.records if record.levelno >= logging.WARNING]


@by_each_method
def test_grains_are_left_out_of_the_flows_areas_and_means_with_one_note(caplog, method):
    result = flux(sample(*GRAINS), 0.05, method)
    assert_flows(result, {"hot": 1, "cold": -1})
    sides = result.parts["default"]
    assert sides["area"] == pytest.approx(4) and result.loose_bodies == 2
    assert abs(sides["mean"] - 0.5) < 4 * sides["mean_stderr"] + 1e-6
    (note,) = notes_in(caplog)
    assert "2 loose bodies are left out (volume 0.133" in note
    assert "leave out the 2 loose bodies" in repr(result)


@by_each_method
def test_an_island_is_left_out_whatever_its_material(method):
    regions = [box(None, [0.5, -1], [2, 2], conductivity=3)]
    result = flux(cut_off(regions=regions), 0.05, method)
    assert_flows(result, {"xmin": 0.75, "xmax": -0.75})
    assert result.parts["default"]["area"] == pytest.approx(2)


@by_each_method
def test_a_source_elsewhere_is_no_obstacle(method):
    result = flux(cut_off(source="where(y < 0.6, 4, 0)"), 0.05, method)
    assert_flows(result, {"xmin": -0.5, "xmax": -1.5})


@by_each_method
def test_a_capacitance_leaves_them_out_even_if_they_have_a_source(method):
    result = capacitance(cut_off(source=1), 0.05, method)
    assert_matrix(result, 0.5 * EPS0 * np.array([[1, -1], [-1, 1]]))


def test_a_sealed_pocket_in_open_space_is_left_out():
    solid, pocket = (trimesh.creation.box([side] * 3) for side in (0.2, 0.1))
    pocket.invert()
    hollow = {"mesh": trimesh.util.concatenate([solid, pocket]), "translate": [9, 0, 0]}
    boundary = {"a": 1, "infinity": 0, "default": "insulated"}
    result = flux(outside(ball("a", [0, 0, 0], 1), hollow, boundary=boundary), 0.05)
    assert_flows(result, {"a": FARADS / EPS0})
    assert result.parts["default"]["area"] == pytest.approx(0.24)


@by_each_method
def test_a_layer_that_wraps_round_a_periodic_cell_is_left_out(method):
    slit = box("slit", [-1, 0.5], [2, 0.7])
    boundary = {"ymin": 0, "slit.ymin": {"convection": 2, "ambient": 1}, "default": "insulated"}
    problem = {"domain": {**SQUARE, "periodic": ["x"], "holes": [slit]}, "boundary": boundary}
    assert_flows(flux(problem, 0.05, method), {"ymin": -1})
    points = [[0, 0.25], [0, 0.9], [1, 0.9], [0.5, 1]]
    result = wos_cli.solve(problem, points=points, tolerance=0.02, method=method, workers=1)
    assert result.inside.tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("keys", "naming"),
    [
        ({"source": 1}, "has a source"),
        (
            {"source": "where(hypot(x-0.3, y-3.1, z-0.6) < 1e-4, 1, 0)"},
            r", 3\.(1|099).*has a source",
        ),
        ({"regions": [ball(None, [0.1, 3.4, 0.3], 1e-3, source=1)]}, "has a source"),
        ({"source": lambda points: 1.0 * (points[:, 1] > 3.2)}, "has a source"),
        ({"boundary": ENDS | {"default": {"power": 1}}}, "has a flux"),
        (
            {"boundary": ENDS | {"default": {"flux": "where(hypot(x-0.1, y-3.3) < 1e-3, 1, 0)"}}},
            r", 3\..*has a flux",
        ),
    ],
)
def test_a_loose_body_with_a_flux_or_a_source_is_refused_with_its_place(keys, naming):
    with pytest.raises(InputError, match=f"separate body at .*{naming} but .* no unique solution"):
        flux(sample(*GRAINS, **keys), 0.1)


@pytest.mark.parametrize("given", [0, "where(y < 1.5, 1, 0)"])
def test_a_flux_that_is_0_on_them_is_none(given):
    problem = sample(*GRAINS, boundary=ENDS | {"default": {"flux": given}})
    assert loose_body_count(domain_of(problem)) == 2


def voxel_mesh(solid):
    """Return the faces between solid and empty voxels."""
    padded, triangles = np.pad(solid, 1).astype(int), []
    for axis in range(3):
        along, a, b = np.roll(np.eye(3), -axis, 0)
        jumps = np.diff(padded, axis=axis)
        for voxel in np.argwhere(jumps):
            corner = voxel - 1 + along
            quad = [corner, corner + a, corner + a + b, corner + b][:: -jumps[tuple(voxel)]]
            triangles += [quad[:3], [quad[0], *quad[2:]]]
    vertices = np.reshape(triangles, (-1, 3))
    return trimesh.Trimesh(vertices, np.arange(len(vertices)).reshape(-1, 3))


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0.3, 0.5, 0.8]))
def test_voxels_are_kept_just_if_faces_join_them_to_a_fixed_one(seed, share):
    """Many touch the others only along an edge or at a corner."""
    solid = np.random.default_rng(seed).random((6, 6, 6)) < share
    solid[0, 0, 0] = True
    label, count = ndimage.label(solid)
    held = np.setdiff1d(label[..., 0], 0)
    problem = {"domain": {"mesh": voxel_mesh(solid)}, "parts": {"hot": {"where": "z == 0"}}}
    domain = domain_of(problem | {"boundary": {"hot": 1, "default": "insulated"}})
    kept = np.isin(label, held)
    assert loose_body_count(domain) == count - len(held)
    assert (domain.contains(np.argwhere(label >= 0) + 0.5) == kept.ravel()).all()
    assert exposed(domain).volume == pytest.approx(kept.sum())


@by_each_method
def test_a_field_has_no_value_in_them(method):
    points = [[0.5, 0.5, 0.25], [0.5, 2.1, 0.5], [0.4, 2.1, 0.5]]
    result = wos_cli.solve(sample(*GRAINS), points=points, tolerance=0.02, method=method, workers=1)
    assert abs(result.u[0] - 0.75) < 4 * result.stderr[0] + 1e-6 and np.isnan(result.u[1:]).all()


def test_check_and_stored_walks_leave_them_out(wos):
    problem = cut_off(points=[[0.5, 0.25], [0.5, 0.9]], n=64)
    done = wos.call("check", wos.spec(problem), "--json")
    assert "loose body at" in done.stderr and "holes: 3" in done.stderr
    assert json.loads(done.stdout)["volume"] == pytest.approx(0.5)
    assert wos.solve(problem, "plain").inside.tolist() == [True, False]


def test_a_fixed_ball_holds_a_body_whose_other_walls_are_all_insulated(caplog):
    shell = {**ball(None, [0, 0, 0], 1), "holes": [ball("core", [0, 0, 0], 0.5)]}
    problem = {"domain": shell, "boundary": {"core": 0, "default": {"power": 1}}}
    assert_flows(flux(problem, 0.2), {"core": -1})
    assert not caplog.text
