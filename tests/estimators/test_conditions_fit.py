"""The mixed fit: its edge singularities and where they may lie, its rows, and its growth."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import wos_cli as wos
from wos_cli.estimators.control_variates.cost_model import CostModel, Demand, Stage, StarPrices
from wos_cli.estimators.control_variates.growth import grow
from wos_cli.estimators.control_variates.mixed import mixed_fit
from wos_cli.estimators.control_variates.mixed.edge_candidates import EdgeCandidates
from wos_cli.estimators.control_variates.mixed.edge_singularities import (
    ALONG,
    INWARD,
    EdgeSingularities,
    singularity_responses,
)
from wos_cli.estimators.control_variates.mixed.surface_tiles import SurfaceTiles
from wos_cli.geometry.edges import merge_collinear, shared_edges
from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec

L_SHAPE = [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]
CORNER_FIELD = "hypot(x, y)**(2/3) * cos(2/3 * (3*pi/4 + atan2(-x - y, y - x)))"


def box(low, high, **more):
    return {"box": {"min": low, "max": high}, **more}


def medium_of(domain, point, boundary):
    spec = {"domain": domain, "boundary": boundary, "points": [point], "n": 1}
    return prepare(load_spec(spec)).data.medium


def one_singularity(power, lines=14):
    """Return an edge singularity on the z axis from −0.5 to 0.5, with its lines towards +x."""
    columns = [0, 0, -0.5], np.eye(3), 1, [1, 0], [0.6, 0.8], power, 0.2, 0.45
    return EdgeSingularities(*(np.array([column], float) for column in columns), np.array([lines]))


def response(singularity, points, a, b):
    d, rows = points.shape[1], np.zeros((8, len(points)))
    rows[:d], rows[3 : 3 + d], rows[6] = points.T, np.reshape(b, (-1, 1)), a
    return singularity_responses(rows, singularity, d)[0]


def summed_dipoles(singularity, points):
    """Sum a singularity's lines by quadrature. The last line stands for all shallower ones."""
    ratio, fall = singularity.ratio[0], singularity.ratio[0] ** (1 + singularity.power[0])
    steps = np.arange(singularity.lines[0])
    depths, strengths = singularity.depth[0] * ratio**steps, singularity.depth[0] * fall**steps
    depths[-1] *= (1 - fall) / (1 - fall * ratio)
    strengths[-1] /= 1 - fall
    (nodes, weights), total = np.polynomial.legendre.leggauss(400), 0
    for depth, strength in zip(depths, strengths, strict=True):
        beside = points[:, :2] - [depth, 0]
        squared, facing = (beside**2).sum(1), beside @ singularity.dipole[0]
        if points.shape[1] == 2:
            total += strength * facing / squared
            continue
        half = (1 - depth) / 2
        along = points[:, 2:] - (0.5 - half + half * nodes)
        total += strength * facing * half * ((squared[:, None] + along**2) ** -1.5 @ weights)
    return total


@pytest.mark.parametrize("d", [2, 3])
def test_an_edge_singularity_is_its_dipoles_with_their_gradient(d):
    points = np.random.default_rng(0).uniform([-1, -1, -1], [-0.05, 1, 1], (64, 3))[:, :d]
    singularity, direction = one_singularity(2 / 3), np.array([0.3, -0.5, 0.8])[:d]
    ahead, behind = (summed_dipoles(singularity, points + s * direction) for s in (1e-6, -1e-6))
    values, slopes = (ahead + behind) / 2, (ahead - behind) / 2e-6
    assert response(singularity, points, 1, 0 * direction) == pytest.approx(values, abs=2e-6)
    assert response(singularity, points, 0, direction) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("power", [1 / 3, 1 / 2, 2 / 3])
def test_an_edge_singularity_has_its_power_at_the_edge(d, power):
    away, points = np.geomspace(1e-6, 1e-4, 16), np.zeros((16, d))
    points[:, 0] = -away
    slopes = response(one_singularity(power, 22), points, 0, np.eye(d)[0])
    assert np.polyfit(np.log(away), np.log(np.abs(slopes)), 1)[0] == pytest.approx(
        power - 1, abs=0.02
    )


def assert_singularities_lie_outside(medium):
    """Check points along every line, in up to three proposals. Return how many were proposed."""
    domain, edges, proposed = medium.domain, EdgeCandidates(medium), 0
    points = SurfaceTiles(medium, 4096, np.random.default_rng(0)).points
    for _ in range(3 if domain.dimension == 3 else 1):
        proposal = edges.propose(points, np.ones(len(points)), 400, 0)
        edges.mark_used(proposal.piece)
        singularities, proposed = proposal.singularities, proposed + len(proposal.piece)
        for line in range(singularities.lines.max(initial=0)):
            some = singularities.take(singularities.lines > line)
            depth = some.depth * some.ratio**line
            begin, end = depth * some.insets[:, 0], some.length - depth * some.insets[:, 1]
            for share in np.linspace(0, 1, 9):
                along = (begin + share * (end - begin))[:, None] * some.axes[:, ALONG]
                place = some.first + depth[:, None] * some.axes[:, INWARD] + along
                assert not domain.contains(domain.frame.to_world(place)).any()
    return proposed


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([2, 3]), st.booleans())
def test_singularities_stay_outside_among_holes_that_overlap_and_stick_out(seed, d, round_):
    rng = np.random.default_rng(seed)
    middles, halves = rng.uniform(-0.9, 0.9, (4, d)), 10 ** rng.uniform(-3, -0.4, (4, d))
    middles[:, 0] = np.abs(middles[:, 0])
    holes = [box(*np.array([m - h, m + h]).tolist()) for m, h in zip(middles, halves, strict=True)]
    holes.append(box([0.5] + [-0.1] * (d - 1), [1.5] + [0.1] * (d - 1)))
    outer = {"ball": {"center": [0] * d, "radius": 1}} if round_ else box([-1] * d, [1] * d)
    domain = outer | {"holes": [hole | {"name": f"h{i}"} for i, hole in enumerate(holes)]}
    boundary = {f"h{i}": "insulated" for i in range(len(holes))} | {"default": 1}
    assert assert_singularities_lie_outside(medium_of(domain, [-0.8] + [0] * (d - 1), boundary))


def prism(outline, path):
    from shapely import Polygon, constrained_delaunay_triangles

    cells = constrained_delaunay_triangles(Polygon(outline)).geoms
    corners = np.array([cell.exterior.coords[:3] for cell in cells]).reshape(-1, 2)
    vertices, faces = np.unique(corners, axis=0, return_inverse=True)
    trimesh.creation.extrude_triangulation(vertices, faces.reshape(-1, 3), 1).export(path)
    return {"mesh": str(path)}


@pytest.mark.parametrize("gap", [0.3, 1e-2, 1e-4])
def test_singularities_stay_within_a_narrow_bent_slot(tmp_path, gap):
    slot = [[1, 0], [1, 1], [2, 1], [2, 1 - gap], [1 + gap, 1 - gap], [1 + gap, 0]]
    outline = [[0, 0], *slot, [3, 0], [3, 2], [0, 2]]
    boundary = {"default": {"convection": 1, "ambient": 0}}
    assert assert_singularities_lie_outside(medium_of({"polygon": outline}, [0.5, 0.5], boundary))
    solid = prism(outline, tmp_path / "slot.ply")
    assert assert_singularities_lie_outside(medium_of(solid, [0.5] * 3, boundary))


def test_the_pieces_of_a_straight_edge_are_joined(tmp_path):
    trimesh.creation.box().subdivide().subdivide().export(tmp_path / "cube.ply")
    cooled = {"default": {"convection": 1, "ambient": 0}}
    domain = medium_of({"mesh": str(tmp_path / "cube.ply")}, [0] * 3, cooled).domain
    edges = shared_edges(domain)
    assert len(edges.first) == 3 * len(domain.facets) // 2
    normals = domain.normals[edges.facets]
    bent = np.ptp(normals, axis=1).any(1)
    whole = merge_collinear(domain, edges.take(bent), normals[bent].sum(1))
    assert np.linalg.norm(whole.last - whole.first, axis=1) == pytest.approx(np.ones(12))


def test_tiles_cover_what_walks_can_reach_however_they_are_halved():
    holes = [{"ball": {"center": [0.3] * 3, "radius": 0.1}}, box([0.6] * 3, [2] * 3)]
    boundary = {"xmin": "insulated", "default": 0}
    medium = medium_of(box([0] * 3, [1] * 3, holes=holes), [0.1] * 3, boundary)
    tiles = SurfaceTiles(medium, 1 << 15, np.random.default_rng(0))
    tiles.halve(tiles.halve(np.arange(0, 1 << 15, 3)))
    # Within the error of as many independent points, which these far outdo.
    error = np.sqrt(np.square(tiles.area).sum() / 4)
    assert tiles.area[tiles.exposed].sum() == pytest.approx(6 + 0.04 * np.pi, abs=error)
    assert medium.domain.nearest(tiles.points).distance.max() < 1e-12


@pytest.mark.parametrize("d", [2, 3])
def test_the_fit_follows_an_insulated_reentrant_edge_and_its_error_bars_hold(tmp_path, d):
    """r^⅔ cos ⅔θ has no flux through the two faces that meet there."""
    inner = "(abs(y) < 1e-9 and x > 0) or (abs(x) < 1e-9 and y < 0)"
    points = np.random.default_rng(0).uniform([-1, -1, 0], [1, 1, 1], (400, 3))[:, :d]
    points = points[(points[:, 0] < 0) | (points[:, 1] > 0)]
    spec = {
        "domain": {"polygon": L_SHAPE} if d == 2 else prism(L_SHAPE, tmp_path / "l.ply"),
        "parts": {"inner": {"where": inner}},
        "boundary": {"inner": "insulated", "default": CORNER_FIELD},
    }
    fitted, unfitted = (
        wos.solve(spec, points=points, n=32, scheme=scheme, workers=1)
        for scheme in ("harmonic", "variance")
    )
    turn = np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi)
    exact = np.hypot(*points.T[:2]) ** (2 / 3) * np.cos(2 / 3 * turn)
    z = (fitted.u.ravel() - exact) / fitted.stderr.ravel()
    assert np.abs(z).max() < 4.5 and np.mean(np.abs(z) < 2) > 0.9
    assert 100 * np.linalg.norm(fitted.stderr) < np.linalg.norm(unfitted.stderr)


def test_a_channel_that_is_constant_does_not_cost_the_others_their_fit():
    walls = {"xmin": [1, 7], "xmax": [0, 7], "default": "insulated"}
    spec = {"domain": box([0, 0], [1, 1]), "boundary": walls}
    result = wos.solve(spec, points=[[0.25, 0.5]], n=64, workers=1)
    assert result.u[0] == pytest.approx([0.75, 7], abs=1e-6)


def test_error_bars_on_walls_shrink_with_a_fit_that_is_all_but_exact():
    walls = {"ymin": "cos(pi*x)", "default": "insulated"}
    spec = {"domain": box([0, 0], [1, 1]), "boundary": walls, "grid": {"shape": [17, 17]}}
    result = wos.solve(spec, n=64, workers=1)
    x, y = result.points.reshape(-1, 2).T
    error = result.u.ravel() - np.cos(np.pi * x) * np.cosh(np.pi * (1 - y)) / np.cosh(np.pi)
    assert (np.abs(error) < 4.5 * result.stderr.ravel() + 1e-14).all()
    assert np.linalg.norm(result.stderr) < 3 * np.linalg.norm(error)


class QuadraticFit:
    """A stand-in for a fit whose variance falls as 1/size². Its result is its functions' number."""

    schedule = mixed_fit._IN_SPACE

    def grow_to(self, size):
        stage = Stage(size, size**-2.0, charges=size, singularities=size // 2)
        return stage, stage.functions


def largest_fit(demand):
    return grow(QuadraticFit(), StarPrices(CostModel(demand, 1, 1.0, 3, 1), steps=100, rows=10))


def test_the_fit_grows_with_the_demand_and_has_a_limit():
    by_tolerance = [largest_fit(Demand(10**12, 10.0**-digits)) for digits in (2, 5.5, 12)]
    by_walks = [largest_fit(Demand(10**digits)) for digits in (2, 5, 12)]
    for small, middling, large in (by_tolerance, by_walks):
        assert small < middling < large <= 6000
