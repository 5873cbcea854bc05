"""A `surface` on the interfaces: its mesh, its peak field, singular corners and older files."""

import shutil

import meshio
import numpy as np
import pytest
from driver import ROOT, SERIAL
from totals.shapes_and_checks import CUBE, SQUARE, ball, box

from wos_cli import solve
from wos_cli.estimators.at_boundary.wedges import _least_exponent, singularities_at
from wos_cli.export.summary import facts_of, peak_text
from wos_cli.geometry.measures import areas, norms
from wos_cli.pipeline import one_step
from wos_cli.pipeline.options import ReuseOptions
from wos_cli.pipeline.solving import gradients
from wos_cli.pipeline.solving.dirichlet_values import DirichletValues
from wos_cli.problem.prepare import prepare
from wos_cli.run import run
from wos_cli.spec.load import load_spec
from wos_cli.storage.cache import open_cache

FIXTURES = ROOT / "tests" / "fixtures"
PLATES = {"ymin": 0, "ymax": 1, "default": "insulated"}
SLEEVE = {
    "domain": {**ball(None, [0, 0], 4), "holes": [ball("hv", [0, 0], 1)]},
    "regions": [ball("sleeve", [0, 0], 2, permittivity=4)],
    "boundary": {"hv": 100, "default": 0},
}


def field(problem, **keys):
    result = solve(problem, gradient=True, workers=1, **keys)
    return result, result.statistics["peak_gradient"][0]


def test_the_peak_is_in_the_air_beside_a_sleeve(tmp_path):
    result, peak = field(SLEEVE, surface=True, tolerance=0.05)
    charge = 100 / (np.log(2) / 4 + np.log(2))
    assert norms(result.gradient[result.interface]) == pytest.approx(charge / 2, rel=0.01)
    assert peak["value"] == pytest.approx(charge / 2, rel=0.01) and not peak["unbounded"]
    assert peak_text(peak).endswith("just outside sleeve")
    assert peak["boundary"]["value"] == pytest.approx(charge / 4, rel=0.03)
    assert facts_of(result.solution)[2][1].startswith("on the boundary, 0 to 100")
    written = meshio.read(result.save(tmp_path / "sleeve.vtu"))
    inner = written.cell_data["interface"][0].ravel() > 0
    assert (written.cell_data["part"][0].ravel()[inner] == written.field_data["sleeve"]).all()
    length = areas(written.points[written.cells_dict["line"][inner], :2]).sum()
    assert length == pytest.approx(4 * np.pi, rel=1e-3)


def test_walks_give_each_side_of_an_interface_its_own_field(monkeypatch):
    """A target on the interface belongs to the poorer conductor."""
    monkeypatch.setattr(gradients, "_MIN_PEAK_WALKS", 0)
    layer = box("gap", [0, 0], [4, 0.5], permittivity=1)
    problem = {
        "domain": box(None, [0, 0], [4, 1]),
        "permittivity": 4,
        "regions": [layer],
        "boundary": PLATES,
    }
    result, peak = field(problem, points=[[1, 0.5], [3, 0.5 + 1e-6]], n=20_000)
    error = result.gradient_stderr[:, 1]
    assert (np.abs(result.gradient[:, 1] - [1.6, 0.4]) < 4 * error).all() and error.max() < 0.3
    assert peak_text(peak).endswith("at (1, 0.5) just inside gap")


def test_a_region_in_empty_space_is_the_whole_surface():
    problem = {
        "domain": {"outside": []},
        "regions": [box("block", [0] * 3, [1] * 3, permittivity=2)],
    }
    mesh = prepare(
        load_spec(problem | {"boundary": {"infinity": "z"}, "surface": {"spacing": 0.5}, "n": 1})
    ).targets.mesh
    assert mesh.part_names == ("block",) and areas(mesh.points[mesh.blocks[0].nodes]).sum() == 6


@pytest.mark.parametrize("effort", [{"n": 2000}, {"method": "cells"}])
def test_a_region_flush_with_a_round_electrode_has_no_interface_there(monkeypatch, effort):
    """The outer ring is now the region, so the field on its electrode is 100/(5 ln 2) V over 4."""
    monkeypatch.setattr(gradients, "_MIN_PEAK_WALKS", 0)
    rings = [ball("ring", [0, 0], 4, permittivity=4), ball("air", [0, 0], 2, permittivity=1)]
    turns = np.linspace(0, 6, 7)
    points = 4 * np.column_stack([np.cos(turns), np.sin(turns)])
    result, _ = field({**SLEEVE, "regions": rings}, points=points, **effort)
    radial = (result.gradient * points / 4).sum(1).mean()
    error = np.sqrt(np.mean(result.gradient_stderr**2) / len(points))
    assert abs(radial + 100 / (20 * np.log(2))) < 4 * error < 8


def test_the_boundary_keeps_its_targets_and_its_names():
    hole, layer = (
        ball("core", [0.5, 0.5, 0.5], 0.3),
        box("core", [0, 0, 0], [1, 0.4, 1], conductivity=2),
    )
    problem = {
        "domain": {**CUBE, "holes": [hole]},
        "regions": [layer],
        "boundary": {"core": 1, "default": 0},
        "n": 1,
    }
    whole, outer = (
        prepare(load_spec(problem | {"surface": {"spacing": 0.04, "interfaces": wanted}})).targets
        for wanted in (True, False)
    )
    assert whole.inside.all() and np.array_equal(whole.points[: len(outer.points)], outer.points)
    assert whole.mesh.part_names == (*outer.mesh.part_names, "core (interface)")
    cells = whole.points[whole.mesh.blocks[0].nodes[whole.mesh.cell_data["interface"] > 0]]
    assert areas(cells).sum() == pytest.approx(1 - np.pi * 0.08, rel=0.005)


@pytest.mark.parametrize("targets", [{"surface": True}, {"grid": {"shape": [60, 60]}}])
def test_a_corner_of_a_region_is_no_true_peak(targets):
    block = box("block", [0.3, 0.3], [0.7, 0.7], permittivity=10)
    result, peak = field({"domain": SQUARE, "regions": [block], "boundary": PLATES}, **targets)
    assert peak["unbounded"]["kind"] == "interface" and "no true peak" in peak_text(peak)
    assert result.statistics["singular_targets"] == 4 * ("surface" in targets)


def test_the_cells_give_no_plausible_gradient_on_a_sharp_edge():
    notched = {**SQUARE, "holes": [box("notch", [0.5, 0.5], [2, 2])]}
    problem = {"domain": notched, "boundary": {"notch": 1, "xmin": 0, "default": "insulated"}}
    result, _ = field(problem, points=[[0.5, 0.5], [0.5, 0.8], [0, 0]], method="cells")
    share = result.gradient_stderr.max(1) / norms(result.gradient)
    assert share[0] >= 1 and share[1:].max() < 0.1
    assert "no limit at 1 target " in facts_of(result.solution)[-1][1]


def test_the_exponents_of_wedges():
    free, quarter = np.zeros(180, bool), np.arange(180) < 45
    square = 2 / np.pi * np.arccos(9 / 22)  # for a contrast of 10: cos(λπ/2) = 9/(2 × 11)
    assert _least_exponent(1 + 9.0 * quarter, free) == pytest.approx(square, rel=1e-3)
    assert _least_exponent(1.0 * ~quarter, ~free) == pytest.approx(2 / 3, rel=1e-3)
    assert _least_exponent(1.0 * quarter, np.arange(180) == 0) == pytest.approx(1, rel=1e-3)


SLANTED = {"polygon": [[0.5, 0], [1, 0], [1, 1], [0.9, 1]]}
UPRIGHT = box(None, [0.5, 0], [1, 1])
FLUX = {"ymin": {"flux": 1}, "default": 0}


@pytest.mark.parametrize(
    ("region", "k", "boundary", "point", "kind"),
    [
        (UPRIGHT, 5, PLATES, [0.5, 0], ""),
        (UPRIGHT, 5, PLATES, [0.5, 0.5], ""),
        (UPRIGHT, 5, FLUX, [0.5, 0], "interface"),
        (SLANTED, 0.2, PLATES, [0.5, 0], "interface"),  # the poorer conductor has the acute angle
        (SLANTED, 5, PLATES, [0.5, 0], ""),
        (SLANTED, 5, {"ymin": "insulated", "default": 0}, [0.5, 0], "interface"),
        (box(None, [0.3] * 3, [0.7] * 3), 3, PLATES, [0.3, 0.3, 0.5], "interface"),
        (box(None, [0.3] * 3, [0.7] * 3), 3, PLATES, [0.3, 0.3, 0.7], "interface"),
        (box(None, [0, 0, 0], [1, 0.5, 1]), 3, PLATES, [0, 0.5, 0], ""),
    ],
)
def test_which_corners_are_singular(region, k, boundary, point, kind):
    problem = {"domain": (SQUARE, CUBE)[len(point) - 2], "boundary": boundary, "n": 1}
    problem |= {"regions": [{**region, "conductivity": k}], "points": [point]}
    problem = prepare(load_spec(problem))
    assert singularities_at(problem.model, DirichletValues(problem), problem.targets.points) == kind


def test_a_strip_has_singular_edges_and_a_round_wire_has_none():
    turns = np.arange(48) * np.pi / 24
    corners = 0.25 * np.column_stack([np.cos(turns), np.sin(turns)]) + 0.5
    kinds = []
    for hole in box(None, [0.25, 0.5], [0.75, 0.5]), {"polygon": corners.tolist()}:
        problem = {"domain": {**SQUARE, "holes": [hole]}, "boundary": 0, "surface": True, "n": 1}
        problem = prepare(
            load_spec(problem | {"regions": [box(None, [0, 0], [1, 0.5], permittivity=4)]})
        )
        points = problem.targets.points
        found = singularities_at(problem.model, DirichletValues(problem), points)
        kinds.append({(*points[i].round(5), found[i]) for i in np.flatnonzero(found != "")})
    assert kinds == [{(0.25, 0.5, "edge"), (0.75, 0.5, "edge")}, set()]


@pytest.mark.parametrize("stored", ["cache-v2.h5", "unfinished-v2.h5.partial"])
def test_a_surface_that_was_stored_without_interfaces_resumes(wos, stored, caplog):
    (shutil.copy if stored.endswith(".h5") else shutil.copytree)(
        FIXTURES / stored, wos.folder / stored
    )
    old, spec = open_cache(FIXTURES / "cache-v2.h5"), wos.folder / "v2.yaml"
    spec.write_text(old.problem.spec_text.replace("n: 4", "n: 5"))
    done = run(spec, wos.folder / stored.removesuffix(".partial"), executor=SERIAL)
    assert done.new_walks == len(old.problem.starts) and "--force" in caplog.text
    assert done.cache.contents.identity == old.contents.identity


def test_a_solve_that_was_stopped_without_interfaces_resumes(wos):
    """The file's name is the one that the release which made the fixture gave it."""
    shutil.copytree(FIXTURES / "unfinished-v2.h5.partial", wos.folder / "v2.64e62895.h5.partial")
    (wos.folder / "v2.yaml").write_text(open_cache(FIXTURES / "cache-v2.h5").problem.spec_text)
    source, options = load_spec(wos.folder / "v2.yaml"), ReuseOptions("plain")
    with one_step.solved(source, options, SERIAL, resume_beside=wos.folder / "v2") as answer:
        assert answer.solution.u[1, 0] == pytest.approx(5.219992329261624, rel=1e-9)


def test_a_peak_without_the_interfaces_says_so():
    result, peak = field(SLEEVE, surface={"interfaces": False, "spacing": 1}, tolerance=0.5)
    assert (
        peak["value"] == pytest.approx(28.85, rel=0.1)
        and "may be larger" in facts_of(result.solution)[-1][1]
    )


def test_a_check_where_an_interface_meets_a_wall_raises_no_false_alarm():
    layer = box(None, [0, 0, 0], [1, 0.5, 1], permittivity=4)
    problem = {"domain": CUBE, "regions": [layer], "boundary": PLATES}
    result = solve(problem, points=[[1, 0.5, 0.3]], method="cells", workers=1)
    assert result.statistics["converged"] and abs(result.u[0] - 0.2) < result.stderr[0] < 1e-6
